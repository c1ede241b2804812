"""Times infer, with its training, against pyABC driving our own simulator.

Usage: against_pyabc.py [POPULATION], where the packages sdbm and pyabc are installed.

Both get the mean of 25 runs of outbreak.cfg, and all cores. pyABC has arrived once its 95%
intervals are at most 1.1 times as wide as infer's. It gets about twelve times infer's time.
"""

import sys
import tempfile
import time
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pyabc  # type: ignore[import-not-found,import-untyped,unused-ignore]
import sdbm  # type: ignore[import-not-found,unused-ignore]

CONFIG, RUNS, EVERY = "outbreak.cfg", 25, 10
TRUTH = {"infection": 0.1, "recovery": 0.01}
RANGES = {"infection": (0.04, 0.25), "recovery": (0.004, 0.025)}
Intervals = dict[str, tuple[float, float]]


def measure(constants: dict[str, float], seed: int) -> dict[str, Any]:
    each = {"simulation.trajectories": RUNS}
    runs = sdbm.simulate(CONFIG, constants=constants, settings=each, seed=seed, threads=1)
    return {name: runs.mean[name][EVERY::EVERY] for name in "IR"}


def mimic(logarithms: dict[str, float]) -> dict[str, Any]:
    constants = {name: float(np.exp(value)) for name, value in logarithms.items()}
    return measure(constants, int(np.random.default_rng().integers(2**31)))


def show(label: str, seconds: float, intervals: Intervals) -> None:
    listed = [f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in intervals.items()]
    print(f"{label:28}{seconds:7.1f} s  {', '.join(listed)}", flush=True)


def run_infer(observed: dict[str, Any]) -> tuple[float, Intervals]:
    began = time.perf_counter()
    model = sdbm.train(CONFIG)
    trained = time.perf_counter()
    steps = EVERY * np.arange(1, len(observed["I"]) + 1)
    found = model.infer({"step": steps, **observed}, mean_of=RUNS, noise=0).constants
    intervals = {name: (found[name]["low"], found[name]["high"]) for name in TRUTH}
    show("infer", time.perf_counter() - trained, intervals)
    return time.perf_counter() - began, intervals


def run_pyabc(
    observed: dict[str, Any], population: int, wanted: Intervals, limit: float, folder: str
) -> tuple[float, bool]:
    """The seconds, and whether it got there."""
    began = datetime.now()
    priors = {
        name: pyabc.RV("uniform", np.log(low), np.log(high / low))
        for name, (low, high) in RANGES.items()
    }
    distance = pyabc.AdaptivePNormDistance(p=2)
    study = pyabc.ABCSMC(mimic, pyabc.Distribution(**priors), distance, population)
    study.new(f"sqlite:///{folder}/history.db", observed)
    # One call, since each sets the threshold and the weights anew.
    history = study.run(max_walltime=timedelta(seconds=limit))
    populations = history.get_all_populations()
    for index, row in populations[populations.t >= 0].iterrows():
        draws, weights = history.get_distribution(t=row.t)
        intervals: Intervals = {}
        for name in TRUTH:
            values = np.exp(draws[name].to_numpy())
            low, high = (pyabc.weighted_quantile(values, weights, alpha=a) for a in (0.025, 0.975))
            intervals[name] = low, high
        seconds = float((row.population_end_time - began).total_seconds())
        show(f"pyABC, {populations.samples.loc[:index].sum()} simulations", seconds, intervals)
        if all(np.ptp(intervals[name]) <= 1.1 * np.ptp(wanted[name]) for name in TRUTH):
            return seconds, True
    return seconds, False


def main() -> None:
    observed = measure(TRUTH, seed=77)
    seconds, intervals = run_infer(observed)
    show("infer, with its training", seconds, intervals)
    with tempfile.TemporaryDirectory() as folder:
        population = int(sys.argv[1]) if sys.argv[1:] else 200
        other, arrived = run_pyabc(observed, population, intervals, 12 * seconds, folder)
    print(f"infer is {'' if arrived else 'over '}{other / seconds:.1f} times sooner")


if __name__ == "__main__":
    main()
