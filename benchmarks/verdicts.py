"""Sets the verdicts of forecasts beside their errors, for sound models and for spoiled ones.

The questions and errors are those of forecasts.py, to three times the trained time. A spoiled model is
starved of data, far too coarse in time, has its first rate 20% too high or its transport 30%, or was
stored by an earlier release. The exit code is 1 if a forecast that is over 15% wrong is good, or if
under 80% of those within 5% are good when checked. Any verdict but a good one comes with a warning.
"""

import argparse
import shutil
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py  # type: ignore[import-untyped]
import numpy as np
from forecasts import (
    as_options,
    ask_all,
    config_of,
    forecast,
    fresh_runs,
    predict,
    train,
    worst_error,
)
from questions import Question

KINDS = ["sound", "starved", "coarse", "rate", "transport", "released"]
ACCURATE: list[bool] = []  # Whether each forecast within 5% was good when checked.


def spoil(model: Path, copy: Path, kind: str) -> bool:
    """False if the closure has no such part. An output's row has no range, and begins with its bias."""
    shutil.copy(model, copy)
    with h5py.File(copy, "r+") as file:
        outputs = np.flatnonzero(file["law_inputs"][:, 0] < -1e29)
        inside, *faces = np.split(outputs, np.flatnonzero(np.diff(outputs) > 1) + 1)
        weights = file["law_weights"][:]
        if kind == "rate" and len(file["law_bounds"]):
            weights[inside[0], 0] += np.log(1.2)
            file["law_bounds"][0, :2] += np.log(1.2)
        elif kind == "transport" and faces:
            weights[faces[0], 0] += np.log(1.3)
        else:
            return False
        file["law_weights"][:] = weights
        del file.attrs["digests"]
    return True


def models(
    asked: argparse.Namespace, question: Question, seed: str, folder: Path
) -> Iterator[tuple[str, Path]]:
    changes = {
        "starved": ["train.effort=0.005"],
        "coarse": [f"dynamics.stride={question.trained // 2}", "train.effort=0.2"],
    }
    for kind in asked.kinds:
        trained = kind if kind in (*changes, "released") else ""
        out = (asked.cache or folder) / "-".join(filter(None, [question.name, seed, trained]))
        if kind == "released" and not asked.released:
            continue
        program, config = asked.program, config_of(question.name)
        if kind == "released":  # That release has its own form of the bundled configs.
            program, config = (
                asked.released,
                config if config.parent.name == "cases" else Path(config.name),
            )
        try:
            train(program, config, out, "--seed", seed, *as_options(changes.get(kind, [])))
        except SystemExit:
            if kind != "released":
                raise
            continue
        if trained or kind == "sound":
            yield kind, out / "model.h5"
        elif spoil(out / "model.h5", folder / "spoiled.h5", kind):
            yield kind, folder / "spoiled.h5"


def ask(asked: argparse.Namespace, question: Question, folder: Path) -> bool:
    question = replace(question, longest=3)
    truth = fresh_runs(asked.program, question, folder)
    honest = True
    for seed in asked.seeds:
        for kind, model in models(asked, question, seed, folder):
            found, verdict = forecast(asked.program, question, model, folder)
            if kind in (
                "rate",
                "transport",
            ):  # The stored verdict is of the closure before the edit.
                verdict = "-"
            raw, error = worst_error(found, truth, found.shape[1] - 1)
            options = ("--chains", 1, "--check", asked.check, "--seed", seed)
            checked = predict(asked.program, question, model, folder / "checked", *options)
            honest = honest and not (abs(error) > 0.15 and "good" in (verdict, checked))
            if abs(raw) <= 0.05:
                ACCURATE.append(checked == "good")
            row = f"{question.name:14}{seed:>4}  {kind:10}{error:+9.1%}{raw:+9.1%}"
            print(f"{row}  {verdict:10}{checked}", flush=True)
    return honest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--released", help="the program of release 1808f91")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--check", default="10", help="the seconds of each check")
    heading = "case          seed  model         error    (raw)  verdict   checked"
    failed = ask_all(parser, heading, ask)
    print(f"Of {len(ACCURATE)} forecasts within 5%, {sum(ACCURATE)} are good when checked.")
    if failed:
        sys.exit(f"wrong, and called good: {', '.join(failed)}")
    if sum(ACCURATE) < 0.8 * len(ACCURATE):
        sys.exit("too few accurate forecasts are called good")


if __name__ == "__main__":
    main()
