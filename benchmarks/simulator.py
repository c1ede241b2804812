"""Times `simulate` against a released program, in turns, on lattices of each sort.

Usage: simulator.py PROGRAM RELEASED_PROGRAM [CASE...]

The first ratio is of the whole command, which also counts and writes the lattices. The second is of
its time in the backend. Each time is the best of three, on one thread unless the lattice is large.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from forecasts import HERE, run

PREDATORS = "A -> 2 A : rate 0.2|A + B -> 2 B : probability 0.02|B -> 0 : rate 0.1"
ROSSLER = (HERE.parent / "configs/rossler.cfg").read_text().split("[reactions]")[1].split("[")[0]
# The lattice, the reactions, the simulation and the start.
CASES = {
    "dense": (
        "size = 48 48|species = A B|diffusion = 2.5",
        "A -> B : rate 0.1|B -> A : rate 0.1",
        "dt = 1|steps = 100|trajectories = 40",
        "A 25%, B 25%",
    ),
    "dense-meeting": (
        "size = 48 48|species = A B|diffusion = 2.5",
        PREDATORS,
        "dt = 1|steps = 100|trajectories = 40|crowded = skip",
        "A 25%, B 25%",
    ),
    "rossler": (
        "size = 10 10 10|species = A B C",
        ROSSLER,
        "steps = 100|trajectories = 400",
        "A 200, B 200, C 200",
    ),
    "dilute": (
        "size = 48 48 48|species = A B C|diffusion = 10",
        "A + B <-> C : rate 5, 0.1",
        "dt = 1|steps = 20|trajectories = 4",
        "A 200, B 200",
    ),
    "stiff": (
        "size = 64 64|species = A B|diffusion = 0",
        "0 -> A : rate 0.05|0 -> B : rate 0.05|A + B -> 0 : rate 1000",
        "dt = 1|steps = 20|trajectories = 4",
        "A 0",
    ),
    "large": (
        "size = 256 256 256|species = A B C",
        ROSSLER,
        "steps = 3|trajectories = 1|crowded = skip",
        "A 20%, B 20%, C 20%",
    ),
}


def seconds(program: str, config: str, threads: int) -> tuple[float, float]:
    _, whole, _ = run(program, "simulate", config, "--out", "runs", "--threads", threads)
    summary = json.loads(Path("runs/summary.json").read_text())
    return whole, summary["timings"]["total"] - summary["host_seconds"]


def compare(programs: list[str], name: str) -> None:
    config, threads = name, os.cpu_count() or 1
    if name in CASES:
        text = "[lattice]|{}|[reactions]|{}|[simulation]|{}|[initial]|counts = {}"
        config, threads = "case.cfg", threads if name == "large" else 1
        Path(config).write_text(text.format(*CASES[name]).replace("|", "\n"))
    rounds = [[seconds(program, config, threads) for program in programs] for _ in range(3)]
    now, before = ([min(pair[k][i] for pair in rounds) for i in (0, 1)] for k in (0, 1))
    kernels = f"{before[1] / now[1]:8.1f}" if name in CASES else ""
    print(
        f"{name:28}{now[0]:7.2f} s{before[0]:7.2f} s{before[0] / now[0]:8.1f}{kernels}", flush=True
    )


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    programs = [os.path.abspath(path) for path in sys.argv[1:3]]
    print(f"{'case':28}{'now':>9}{'released':>9}{'command':>8}{'backend':>8}")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in sys.argv[3:] or [*CASES, "annihilation-continuum.cfg"]:
            compare(programs, name)


if __name__ == "__main__":
    main()
