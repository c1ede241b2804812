"""Times this build against a released one, in turns, and compares their errors.

Usage: released.py BUILD_FOLDER RELEASED_BUILD_FOLDER. Both need -DSDBM_BENCHMARKS=ON.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SEEDS = ["1", "2", "3"]
KERNELS = "gibbs/(10/(portable|avx2|avx512|neon)|(256|dense|couplings|deep)/cpu)/threads:1"


def best_rates(build: Path) -> dict[str, float]:
    options = [f"filter={KERNELS}", "min_time=0.01", "repetitions=10", "format=json"]
    command = [str(build / "kernel_benchmarks"), *(f"--benchmark_{option}" for option in options)]
    rates: dict[str, float] = {}
    for run in json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))[
        "benchmarks"
    ]:
        if run["run_type"] == "iteration" and "rate" in run:
            name = run["name"].split("/threads")[0]
            rates[name] = max(rates.get(name, 0), run["rate"] / 1e9)
    return rates


def compare_kernels(builds: list[Path]) -> None:
    rounds = [[best_rates(build) for build in builds] for _ in range(3)]
    for name in rounds[0][1]:
        now, before = (max(pair[which][name] for pair in rounds) for which in (0, 1))
        print(f"{name:24}{now:6.2f} updates a ns, against {before:.2f}: {now / before:.2f} times")


def train(build: Path, seed: str, folder: str) -> list[float]:
    """Seconds, seconds on the host alone, and the count and pair errors.

    A release does not time its host, so its figure is a lower bound from the times at which its
    stages began: fitting the field, and refining less as many passes of the path.
    """
    command = [str(build / "sdbm-gpu"), "train", "rossler.cfg", "--seed", seed, "--force"]
    began = time.perf_counter()
    stages = {}
    with subprocess.Popen(
        [*command, "--backend", "cpu", "--out", folder],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        for line in process.stderr or []:
            stages[line.strip()] = time.perf_counter()
    seconds = time.perf_counter() - began
    if process.returncode:
        sys.exit("training failed")
    summary = json.loads(Path(folder, "summary.json").read_text())
    if "host_seconds" in summary:
        host = summary["host_seconds"]
    else:
        refinements = 12
        path = stages["fitting the field"] - stages["fitting the path"]
        sampling = path * refinements / (summary["optimisation_steps"] - refinements)
        host = stages["sampling the model"] - stages["fitting the field"] - sampling
    return [seconds, host, summary["errors"]["train"]["count"], summary["errors"]["train"]["pair"]]


def compare_training(builds: list[Path]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        runs = [[train(build, seed, folder) for build in builds] for seed in SEEDS]
    for column, label in enumerate(["seconds", "on the host alone", "count error", "pair error"]):
        now, before = ([pair[which][column] for pair in runs] for which in (0, 1))
        listed = [" ".join(f"{value:.2f}" for value in values) for values in (now, before)]
        ratio = statistics.mean(before) / statistics.mean(now)
        print(f"train rossler.cfg, {label}: {listed[0]}, against {listed[1]}: {ratio:.2f} times")


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    builds = [Path(folder).resolve() for folder in sys.argv[1:]]
    compare_kernels(builds)
    compare_training(builds)


if __name__ == "__main__":
    main()
