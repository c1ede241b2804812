"""Times whole commands in one run, so that the figures can be quoted as ratios.

Usage: commands.py PROGRAM [RELEASED_PROGRAM]
"""

import os
import subprocess
import sys
import tempfile
import time

START = "A 20%, B 20%, C 20%"


def measure(label: str, *command: str) -> float:
    began = time.perf_counter()
    process = subprocess.Popen([*command, "--quiet"], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if status:
        sys.exit(f"{label} failed")
    print(f"{label:48}{seconds:8.2f} s{usage.ru_maxrss / 1024:8.0f} MB", flush=True)
    return seconds


def simulate(label: str, program: str, *changes: str) -> float:
    options = [word for change in changes for word in ("--set", change)]
    return measure(label, program, "simulate", "rossler.cfg", "--force", *options)


def one_patch(program: str) -> None:
    ode = measure("train rossler.cfg", program, "train", "rossler.cfg")
    new = measure(
        "train rossler-forecast.cfg", program, "train", "rossler-forecast.cfg", "--out", "a"
    )
    runs = ["simulation.trajectories=1000", "simulation.steps=400"]
    simulated = simulate("simulate 1,000 runs of 400 steps", program, *runs)
    forecast = measure(
        "forecast 20,000 of them",
        program,
        "predict",
        "a/model.h5",
        "--steps",
        "400",
        "--chains",
        "20000",
    )
    print(
        f"Training is {ode / new:.1f} times as fast, and a run {20 * simulated / forecast:.0f} times."
    )


def patches(program: str) -> None:
    measure("train rossler-large.cfg", program, "train", "rossler-large.cfg", "--out", "b")
    large = ["lattice.size=256 256 256", "lattice.boundary=periodic", f"initial.counts={START}"]
    runs = ["simulation.crowded=skip", "simulation.trajectories=1", "simulation.steps=30"]
    simulated = simulate("simulate 256^3, 30 steps", program, *large, *runs)
    times = [
        measure(
            f"forecast {side}^3, {steps} steps",
            program,
            "predict",
            "b/model.h5",
            "--size",
            f"{side} {side} {side}",
            "--steps",
            str(steps),
        )
        for side, steps in [(256, 300), (552, 300), (1024, 100)]
    ]
    print(f"A step of 256^3 is {10 * simulated / times[0]:.0f} times as fast as the simulator's.")
    print(f"Ten times the sites take {times[1] / times[0]:.1f} times as long.")


def against_release(program: str, released: str) -> None:
    best = [
        min(simulate(label, which, "simulation.trajectories=1000") for _ in range(3))
        for label, which in [("simulate rossler.cfg, as released", released), ("and now", program)]
    ]
    print(f"The simulator takes {best[1] / best[0]:.2f} times as long as it did.")


def main() -> None:
    programs = [os.path.abspath(path) for path in sys.argv[1:]]
    if len(programs) not in (1, 2):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        if len(programs) == 2:
            against_release(*programs)
        one_patch(programs[0])
        patches(programs[0])


if __name__ == "__main__":
    main()
