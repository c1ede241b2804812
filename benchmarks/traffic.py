"""Counts what each main command asks of a GPU, on the emulation, which needs smaller runs.

Usage: traffic.py EMULATED_PROGRAM
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

RUNS = ["--set", "simulation.trajectories=30"]
FEW_CHAINS = ["--set", "train.chains=4", "--set", "evaluate.chains=4", "--set", "train.steps=40"]
PAPER = [
    "train",
    "rossler-paper.cfg",
    *RUNS,
    "--set",
    "evaluate.chains=2",
    "--set",
    "train.fit_start=no",
]
LARGE = [
    "lattice.size=64 64 64",
    "initial.counts=A 20%, B 20%, C 20%",
    "simulation.crowded=skip",
    "simulation.trajectories=1",
    "simulation.steps=10",
]
PATCHES = str(Path(__file__).resolve().parents[1] / "tests/fixtures/v3/patch-model.h5")
COMMANDS = {
    "`simulate rossler.cfg`, 30 runs": ["simulate", "rossler.cfg", *RUNS],
    "The same at 64³ under `skip`, 10 steps": [
        "simulate",
        "rossler.cfg",
        *(word for change in LARGE for word in ("--set", change)),
    ],
    "`train rossler.cfg`, 30 runs, 40 passes": ["train", "rossler.cfg", *RUNS, *FEW_CHAINS],
    "`sample` of it at 128³": ["sample", "2/model.h5", "--step", "20", "--size", "128 128 128"],
    "`train rossler-paper.cfg`, 100 steps": [*PAPER, "--set", "train.steps=100"],
    "The same, 200 steps": [*PAPER, "--set", "train.steps=200"],
    "`train rossler-forecast.cfg`, 30 runs, effort 0.02": [
        "train",
        "rossler-forecast.cfg",
        *RUNS,
        "--set",
        "train.effort=0.02",
    ],
    "`predict` from it, 1,000 runs of 400 steps": [
        "predict",
        "6/model.h5",
        "--steps",
        "400",
        "--chains",
        "1000",
    ],
    "`predict` in patches, 600², 100 steps": [
        "predict",
        PATCHES,
        "--size",
        "600 600",
        "--steps",
        "100",
    ],
}


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    program = os.path.abspath(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        counts = Path(folder, "counts")
        for number, (label, words) in enumerate(COMMANDS.items()):
            out = f"{number}.npy" if words[0] == "sample" else str(number)
            command = [program, *words, "--backend", "cuda", "--quiet", "--out", out]
            environment = os.environ | {"SDBM_EMULATION_COUNTS": str(counts)}
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
            launches, waits, up, down = map(int, counts.read_text().split())
            print(
                f"| {label} | {launches:,} | {waits:,} | {up / 1e6:.2f} | {down / 1e6:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
