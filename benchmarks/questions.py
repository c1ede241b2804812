"""What forecasts.py asks of each network. The configs are in cases/, or else bundled."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Question:
    name: str
    trained: int  # Steps.
    species: str  # Whose counts are judged.
    runs: int  # Of the simulator.
    size: str = ""
    counts: str = ""
    settings: tuple[str, ...] = ()
    strip: tuple[int, int] | None = None  # Counts only these values of x.
    known_misses: str = ""  # The training seeds that are expected failures.
    longest: int = 10  # Times the trained steps.


def seeded(shape: str) -> tuple[str, ...]:
    return (f"region.seed.{shape}",)


OUTBREAK = ("256 256", "I 30% in seed, S 50%", seeded("ball=128 128 radius 3"))
QUESTIONS = [
    Question("frap", 100, "F B", 400, strip=(16, 32)),
    Question("epidemic", 100, "I R", 120, *OUTBREAK, known_misses="2"),
    Question("invasion", 160, "prey fox", 4, "384 384", "prey 30%, fox 10%"),
    Question("contact", 100, "A", 1500, settings=("constants.lam=1.65",)),
    Question("segregation", 100, "A", 16, "256 256", "A 30%, B 30%"),
    Question("decay", 20, "A", 1000, strip=(0, 5)),
    Question("chain", 16, "A B", 200, "1000", "A 400", ("constants.k=5",)),
    Question("stiff", 20, "A B C", 1000),
    Question("switch", 40, "Off On", 8000),
    Question("ring", 30, "A E", 2000, counts="A 50, B 5, C 15, D 15, E 2, F 15, G 15, H 3"),
    Question("fisher", 100, "A", 600, "640", "A 30% in home"),
    Question("interface", 80, "A B C", 40),
    Question("autocatalysis", 80, "V", 12, "256 256", "V 40% in seed, U 40%", longest=5),
    Question("fire", 100, "fire ash", 16, "384 96", "fire 100% in seed, tree 85%"),
    Question("colony", 400, "C", 12, longest=3),
    Question("stimulus", 100, "X", 100),
    Question("oxidation", 60, "CO2 O", 200, settings=("constants.y=0.45",)),
    Question("cascade", 100, "P1 B4 P5 K7 P10", 40),
    Question("morphogen", 100, "M C", 2000),
    Question("cycle", 100, "R P S", 3000, known_misses="1 2 3"),
    Question("trimer", 60, "A T", 12, "48 48 48", "A 40% in drop"),
    Question("walkers", 150, "A", 100, "4000", "A 25%"),
    Question("synapse", 80, "N C", 100),
    Question("dimers", 120, "M D", 1000, "300", "M 0"),
    Question("partners", 100, "A B", 24, "256 64", "A 30% in seed, B 30% in seed", longest=5),
]
# These were first run when the method was final.
UNSEEN = [
    Question("alloy", 60, "A C", 60, longest=5),
    Question("ligand", 60, "L C", 100, longest=5),
    Question("grazing", 100, "grass sheep", 16, "192 192", "grass 50%, sheep 5%", longest=5),
]
# Particles hop 60 times a step or more, so these take the longest.
FRONT = ("480 480", "prey 30% in seed, fox 10% in seed", seeded("ball=240 240 radius 40"))
FAST_HOPPING = [
    Question("wide-invasion", 40, "prey fox", 48, *FRONT, known_misses="2", longest=3),
    Question("wave", 30, "I R", 4, "128 128 128", longest=3),
]
