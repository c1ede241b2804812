"""Times this build against a released one, in turns, and compares their errors.

Usage: released.py BUILD_FOLDER RELEASED_BUILD_FOLDER. Both need -DSDBM_BENCHMARKS=ON.
"""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from forecasts import run

SEEDS = ["1", "2", "3"]
KERNELS = "gibbs/(10/(portable|avx2|avx512|neon)|(256|dense|couplings|deep)/cpu)/threads:1"


def best_rates(build: Path) -> dict[str, float]:
    options = [f"filter={KERNELS}", "min_time=0.01", "repetitions=10", "format=json"]
    command = [str(build / "kernel_benchmarks"), *(f"--benchmark_{option}" for option in options)]
    rates: dict[str, float] = {}
    for entry in json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))[
        "benchmarks"
    ]:
        if entry["run_type"] == "iteration" and "rate" in entry:
            name = entry["name"].split("/threads")[0]
            rates[name] = max(rates.get(name, 0), entry["rate"] / 1e9)
    return rates


def compare_kernels(builds: list[Path]) -> None:
    rounds = [[best_rates(build) for build in builds] for _ in range(3)]
    for name in rounds[0][1]:
        now, before = (max(pair[which][name] for pair in rounds) for which in (0, 1))
        print(f"{name:24}{now:6.2f} updates a ns, against {before:.2f}: {now / before:.2f} times")


def train(build: Path, config: str, seed: str, folder: Path) -> list[float]:
    """Seconds, and the count and pair errors."""
    asked = ["train", config, "--seed", seed, "--backend", "cpu", "--out", folder]
    _, seconds, _ = run(str(build / "sdbm-gpu"), *asked)
    errors = json.loads((folder / "summary.json").read_text())["errors"]["train"]
    return [seconds, errors["count"], errors["pair"]]


def compare_training(builds: list[Path], config: str, folder: Path) -> None:
    runs = [[train(build, config, seed, folder) for build in builds] for seed in SEEDS]
    for column, label in enumerate(["seconds", "count error", "pair error"]):
        now, before = ([pair[which][column] for pair in runs] for which in (0, 1))
        listed = [" ".join(f"{value:.2f}" for value in values) for values in (now, before)]
        ratio = statistics.mean(before) / statistics.mean(now)
        print(f"train {config}, {label}: {listed[0]}, against {listed[1]}: {ratio:.2f} times")


def compare_drawing(builds: list[Path], folder: Path) -> None:
    """Each release draws from a model of its own."""
    models = [folder / str(which) for which in (0, 1)]
    for build, model in zip(builds, models, strict=True):
        train(build, "rossler-large.cfg", SEEDS[0], model)
    asked = ["--size", "192 192 192", "--step", 50, "--chains", 1]
    now, before = (
        min(run(str(build / "sdbm-gpu"), "sample", model / "model.h5", *asked)[1] for _ in SEEDS)
        for build, model in zip(builds, models, strict=True)
    )
    print(f"sample at 192^3: {now:.2f} s, against {before:.2f} s: {before / now:.1f} times")


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    builds = [Path(folder).resolve() for folder in sys.argv[1:]]
    compare_kernels(builds)
    with tempfile.TemporaryDirectory() as folder:
        for config in ["rossler.cfg", "rossler-paper.cfg"]:
            compare_training(builds, config, Path(folder))
        compare_drawing(builds, Path(folder))


if __name__ == "__main__":
    main()
