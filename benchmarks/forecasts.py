"""Trains each case, asks its question, and prints the error against fresh runs.

An error is the largest, over the species and over steps a fifth of the trained time apart, of the
model's mean less the simulator's, beyond twice the sampling noise. It is relative to the simulator's
mean, or to a twentieth of that species' peak if that is more. The exit code is 1 if an error up to
three times the trained time is beyond 10%, unless questions.py expects that failure, or if a forecast
that is over 15% wrong is called good. Nor may the model of an expected failure then be called good.

The simulator's means up to three times the trained time are kept in exact/. They serve while the
config and the question are as they were, and --store makes them anew.
"""

import argparse
import csv
import hashlib
import io
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py  # type: ignore[import-untyped]
import numpy as np
from numpy.typing import NDArray
from questions import FAST_HOPPING, QUESTIONS, UNSEEN, Question

Array = NDArray[np.float64]
HERE = Path(__file__).resolve().parent
TARGET, NEVER_GOOD = 0.1, 0.15
FRESH_SEED = "1001"  # No model is trained with it.


def config_of(name: str) -> Path:
    own = HERE / "cases" / f"{name}.cfg"
    return own if own.exists() else HERE.parent / "configs" / f"{name}.cfg"


def as_options(settings: Iterable[str]) -> list[str]:
    return [word for setting in settings for word in ("--set", setting)]


def run(*command: object) -> tuple[str, float, float]:
    """The output, the seconds and the peak megabytes."""
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as errors:
        words = [*map(str, command), "--quiet", "--force"]
        process = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=errors, text=True)
        text = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
        errors.seek(0)
        if status:
            sys.exit(f"{' '.join(words)} failed: {errors.read()}")
    return text, time.perf_counter() - began, usage.ru_maxrss / 1024


def table_of(text: str, column: str, names: list[str]) -> Array:
    """Means and standard errors, as [2, step, species]."""
    rows = list(csv.DictReader(io.StringIO(text)))
    columns = (column, f"{column}_se")
    found = [[[float(r[c]) for r in rows if r["observable"] == n] for n in names] for c in columns]
    return np.array(found).transpose(0, 2, 1)


def summarise(runs: Array) -> Array:
    return np.array([runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(len(runs))])


def interval(question: Question) -> int:
    return question.trained // 5


def simulate(program: str, question: Question, folder: Path) -> Array:
    config, names = config_of(question.name).read_text(), question.species.split()
    settings = [
        *question.settings,
        f"simulation.steps={question.longest * question.trained}",
        f"simulation.trajectories={question.runs}",
    ]
    if question.counts:
        config = config.split("[initial]")[0]
        settings.append(f"initial.counts={question.counts}")
    if question.size:
        settings.append(f"lattice.size={question.size}")
    (folder / "fresh.cfg").write_text(config)
    every = interval(question) if question.strip else question.longest * question.trained
    where = ["--seed", FRESH_SEED, "--out", folder / "fresh", "--every", every]
    run(program, "simulate", folder / "fresh.cfg", *where, *as_options(settings))
    if not question.strip:
        text = (folder / "fresh/moments.csv").read_text()
        return table_of(text, "data", names)[:, :: interval(question)]
    with h5py.File(folder / "fresh/data.h5") as file:
        listed = file.attrs["species"].decode().split()
        strips = file["lattices"][:, :, slice(*question.strip)]
    strips = strips.reshape(*strips.shape[:2], -1)
    return summarise(np.stack([(strips == listed.index(n) + 1).sum(-1) for n in names], -1))


def stored_runs(question: Question) -> tuple[Path, str]:
    """The file, and the first line that it has if it answers this question."""
    lines = [
        line.split(";")[0].strip() for line in config_of(question.name).read_text().splitlines()
    ]
    asked = repr((list(filter(None, lines)), replace(question, known_misses="", longest=3)))
    digest = hashlib.sha256(asked.encode()).hexdigest()[:12]
    heading = f"Means of {question.species}, then their standard errors, for question {digest}"
    return HERE / "exact" / f"{question.name}.txt", heading


def store_runs(question: Question, truth: Array) -> None:
    path, heading = stored_runs(question)
    np.savetxt(path, np.hstack(list(truth)), "%.7g", header=heading)


def fresh_runs(program: str, question: Question, folder: Path) -> Array:
    path, heading = stored_runs(question)
    if question.longest == 3 and path.exists() and path.read_text().startswith(f"# {heading}"):
        return np.array(np.hsplit(np.loadtxt(path), 2))
    return simulate(program, question, folder)


def predict(program: str, question: Question, model: Path, out: Path, *options: object) -> str:
    """Gives the forecast's verdict."""
    command = [program, "predict", str(model), *as_options(question.settings)]
    command += ["--steps", str(question.longest * question.trained)]
    for option, value in [("--size", question.size), ("--counts", question.counts)]:
        command += [option, value] if value else []
    run(*command, "--out", out, *options)
    return str(json.loads((out / "summary.json").read_text())["forecast_verdict"])


def forecast(program: str, question: Question, model: Path, folder: Path) -> tuple[Array, str]:
    """The means and standard errors, and the verdict."""
    names, out = question.species.split(), folder / "forecast"
    chains = ("--chains", 2 * question.runs)
    if not question.strip:
        verdict = predict(program, question, model, out, *chains)
        text = (out / "moments.csv").read_text()
        return table_of(text, "model", names)[:, :: interval(question)], verdict
    fields = ("--every", interval(question), "--fields", folder / "fields.h5")
    verdict = predict(program, question, model, out, *chains, *fields)
    with h5py.File(folder / "fields.h5") as file:
        listed, edges = file.attrs["species"].decode().split(), file["x_edges"][:].ravel()
        counts = file["counts"][:][..., [listed.index(name) for name in names]]
    shares = np.diff(np.clip(edges, *question.strip)) / np.diff(edges)
    by_x = counts.reshape(*counts.shape[:3], -1, len(names)).sum(axis=3)
    return summarise(np.einsum("rtxs,x->rts", by_x, shares)), verdict


def worst_error(found: Array, truth: Array, instants: int) -> tuple[float, float]:
    """As it is, and beyond the noise. Both have a sign."""
    found, truth = found[:, : instants + 1], truth[:, : instants + 1]
    scale = np.maximum(truth[0], truth[0].max(axis=0) / 20)
    miss = (found[0] - truth[0]) / scale
    beyond = np.maximum(abs(miss) - 2 * np.hypot(found[1], truth[1]) / scale, 0)
    worst = np.unravel_index((beyond + 1e-3 * abs(miss)).argmax(), miss.shape)
    return float(miss[worst]), float(np.copysign(beyond[worst], miss[worst]))


def train(program: str, config: Path, out: Path, *options: object) -> dict[str, Any]:
    """The summary. A model that is already there is kept."""
    if not (out / "summary.json").exists():
        run(program, "train", config, "--out", out, *options)
    return dict(json.loads((out / "summary.json").read_text()))


def ask(asked: argparse.Namespace, question: Question, folder: Path) -> bool:
    question = replace(question, longest=min(question.longest, asked.times))
    kept = asked.cache or folder
    if asked.store:
        store_runs(question, simulate(asked.program, replace(question, longest=3), folder))
    truth = fresh_runs(asked.program, question, folder)
    within = True
    for seed in asked.seeds:
        out = kept / f"{question.name}-{seed}"
        summary = train(
            asked.program, config_of(question.name), out, "--seed", seed, *as_options(asked.set)
        )
        found, verdict = forecast(asked.program, question, out / "model.h5", folder)
        raw, near = worst_error(found, truth, 3 * question.trained // interval(question))
        _, far = worst_error(found, truth, found.shape[1] - 1)
        missed, expected = abs(near) > TARGET, seed in question.known_misses.split()
        praised = "good" in (verdict, summary["verdict"]) and abs(near) > NEVER_GOOD
        within = within and not praised and (expected or not missed)
        print(
            f"{question.name:14}{seed:>4}{near:+9.1%}{raw:+9.1%}{far:+9.1%}  {summary['verdict']:8}"
            f"{summary.get('stride', 1):6}{summary['timings']['total']:8.1f}"
            + (f"  {'expected failure' if expected else 'FAILED'}" if missed else ""),
            flush=True,
        )
    return within


def ask_all(
    parser: argparse.ArgumentParser,
    heading: str,
    ask_one: Callable[[argparse.Namespace, Question, Path], bool],
) -> list[str]:
    """Adds the usual arguments, and gives the cases that failed."""
    parser.add_argument("program")
    parser.add_argument("cases", nargs="*", help="by default all")
    parser.add_argument("--without", nargs="+", default=[], help="cases to leave out")
    parser.add_argument("--seeds", nargs="+", default=["1", "2", "3"])
    parser.add_argument("--cache", type=Path, help="a folder that keeps the models")
    parser.add_argument("--jobs", type=int, default=1, help="cases at once")
    asked = parser.parse_args()
    known = {question.name: question for question in QUESTIONS + UNSEEN + FAST_HOPPING}
    if unknown := {*asked.cases, *asked.without} - set(known):
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")
    if asked.cache:
        asked.cache.mkdir(parents=True, exist_ok=True)

    def passes(name: str) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            return ask_one(asked, known[name], Path(folder))

    print(heading)
    # The dearest begin first.
    names = [name for name in asked.cases or reversed(known) if name not in asked.without]
    with ThreadPoolExecutor(asked.jobs) as pool:
        return [name for name, ok in zip(names, pool.map(passes, names), strict=True) if not ok]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", action="append", default=[], help="passed on to train")
    parser.add_argument("--times", type=int, choices=range(3, 11), default=10, help="the longest")
    parser.add_argument("--store", action="store_true", help="renews the files in exact/")
    heading = "case          seed  3 times    (raw)  longest  verdict stride seconds"
    if failed := ask_all(parser, heading, ask):
        sys.exit(f"beyond the allowed error: {', '.join(failed)}")


if __name__ == "__main__":
    main()
