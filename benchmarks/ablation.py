"""Switches off each part of the closure's training in turn, and compares the forecasts' errors.

It builds a copy of the source for each change of src/models/stochastic/fit/settings.h, and asks the
questions of forecasts.py. A row has the forecasts within 10%, their mean error with each capped at
30%, and the mean change from the full method, case by case and seed by seed, with its standard error.
"""

import argparse
import os
import re
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from forecasts import HERE, TARGET, Array, config_of, forecast, fresh_runs, train, worst_error
from questions import FAST_HOPPING, QUESTIONS, UNSEEN, Question

SETTINGS = "src/models/stochastic/fit/settings.h"
OFF = {
    "LARGE_TALLY": 1e9,
    "RIM_WEIGHT": 0,
    "WITH_CENSORING": 0,
    "WITH_RECOMBINATIONS": 0,
    "MOST_NARROWING": 0,
    "PASSING_ERROR": 1e9,
    "MOST_PATCH_TURNOVER": 0.7,
}
CORES = len(os.sched_getaffinity(0))


def build(source: Path, name: str) -> str:
    """The program with this setting off, or with all of them on."""
    text = (HERE.parent / SETTINGS).read_text()
    if name in OFF:
        text, found = re.subn(rf"\b{name} =[^;]*;", f"{name} = {OFF[name]};", text)
        if found != 1:
            raise SystemExit(f"{SETTINGS} has no {name}")
    (source / SETTINGS).write_text(text)
    command = ["cmake", "--build", str(source / "build"), "--target", "sdbm-gpu", f"-j{CORES}"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return str(source / "build/sdbm-gpu")


def errors(program: str, off: str, seeds: list[str], cache: Path, question: Question) -> Array:
    found = []
    for seed in seeds:
        out = cache / f"{question.name}-{seed}-{off}"
        with tempfile.TemporaryDirectory() as folder:
            truth = fresh_runs(program, question, Path(folder))
            train(program, config_of(question.name), out, "--seed", seed, "--threads", 1)
            told, _ = forecast(program, question, out / "model.h5", Path(folder))
        found.append(abs(worst_error(told, truth, told.shape[1] - 1)[1]))
    return np.array(found)


def main() -> None:
    known = {q.name: replace(q, longest=3) for q in QUESTIONS + UNSEEN + FAST_HOPPING}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="by default all")
    parser.add_argument("--off", nargs="+", choices=OFF, default=list(OFF))
    parser.add_argument("--seeds", nargs="+", default=["1", "2", "3"])
    parser.add_argument("--cache", type=Path, help="keeps the models, so that a run can resume")
    asked = parser.parse_args()
    if unknown := set(asked.cases) - set(known):
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")
    questions = [known[name] for name in asked.cases or known]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(CORES) as pool:
        source, cache = Path(folder) / "source", asked.cache or Path(folder)
        cache.mkdir(parents=True, exist_ok=True)
        shutil.copytree(HERE.parent, source, ignore=shutil.ignore_patterns("build*", ".git"))
        configure = ["cmake", "-S", str(source), "-B", str(source / "build"), "-DSDBM_CUDA=OFF"]
        subprocess.run(configure, check=True, stdout=subprocess.DEVNULL)
        print("off                  within 10%  mean error   change")
        full = None
        for name in ["nothing", *asked.off]:
            ask = partial(errors, build(source, name), name, asked.seeds, cache)
            found = np.concatenate(list(pool.map(ask, questions)))
            capped = np.minimum(found, 0.3)
            full = capped if full is None else full
            change = capped - full
            row = f"{name:22}{(found <= TARGET).sum():3} of {len(found):<3}{capped.mean():11.1%}"
            if name in OFF:
                worst = questions[int(change.argmax()) // len(asked.seeds)].name
                row += f"{change.mean():+9.1%} ± {change.std() / np.sqrt(len(change)):.1%}"
                row += f", and {change.max():+.0%} in {worst}"
            print(row, flush=True)


if __name__ == "__main__":
    main()
