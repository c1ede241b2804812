"""What the tests of the program share."""

import csv
import io
import json
import math
import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

import h5py
import numpy as np

PROGRAM = os.environ["SDBM_GPU"]
ROOT = Path(__file__).resolve().parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
SMALL = FIXTURES / "small.cfg"
CHAIN = FIXTURES / "chain.cfg"
MODEL = FIXTURES / "v1" / "model.h5"
RESULTS = ["model.h5", "trajectory.csv", "moments.csv", "report.html"]
ALLOWED_Z = 4.5
SGD = ["train.optimizer=sgd", "train.window=3", "train.rate=0.2"]


def settings(*pairs):
    return [word for pair in pairs for word in ("--set", pair)]


def rows(source):
    text = source.read_text() if isinstance(source, Path) else source
    return list(csv.DictReader(io.StringIO(text)))


def curves(source, column, observables):
    """A table's column as [condition and step, observable]."""
    table = rows(source)
    return np.array(
        [[float(r[column]) for r in table if r["observable"] == o] for o in observables]
    ).T


class ProgramTest(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.dir = Path(folder.name)

    def command(self, *arguments):
        words = [str(argument) for argument in arguments]
        return [PROGRAM, *words[:1], "--backend", "cpu", *words[1:]]

    def attempt(self, *arguments, launcher=(), **options):
        return subprocess.run(
            [*launcher, *self.command(*arguments)],
            cwd=self.dir,
            capture_output=True,
            text=True,
            timeout=600,
            check=False,
            **options,
        )

    def succeed(self, *arguments, **options):
        result = self.attempt(*arguments, **options)
        self.assertEqual(result.returncode, 0, result.stderr)
        return result

    def refuse(self, message, *arguments, code=2, **options):
        """The command must fail with one line, beside any warnings, that holds the message."""
        result = self.attempt(*arguments, "--quiet", **options)
        self.assertEqual(result.returncode, code, result.stderr)
        self.assertIn(message, result.stderr)
        errors = [line for line in result.stderr.splitlines() if not line.startswith("warning:")]
        self.assertEqual(len(errors), 1, result.stderr)
        self.assertEqual(result.stdout, "")

    def train(self, out, *arguments, config=SMALL, **options):
        self.succeed("train", config, "--out", out, *arguments, **options)
        return json.loads((self.dir / out / "summary.json").read_text())

    def train_once(self, config, seed=1, *arguments):
        """Into `out`. CI shares the models of unchanged configs through the folder SDBM_MODELS."""
        if arguments:
            return self.train("out", "--force", "--seed", seed, *arguments, config=config)
        kept = Path(os.environ.get("SDBM_MODELS", self.dir), f"{Path(config).stem}-{seed}")
        if not kept.exists():
            self.train(kept, "--seed", seed, config=config)
        shutil.copytree(kept, self.dir / "out", dirs_exist_ok=True)
        return json.loads((kept / "summary.json").read_text())

    def write(self, name, content):
        path = self.dir / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def assert_same_files(self, first, second, names=RESULTS):
        for name in names:
            same = (self.dir / first / name).read_bytes() == (self.dir / second / name).read_bytes()
            self.assertTrue(same, f"{name} differs between {first} and {second}")

    def assert_same_models(self, first, second):
        """Their verdicts may differ, since only a simulator can supply fresh runs."""
        self.assert_same_files(first, second, ["trajectory.csv", "moments.csv"])
        with h5py.File(self.dir / first / "model.h5") as a:
            with h5py.File(self.dir / second / "model.h5") as b:
                self.assertEqual(list(a), list(b))
                for name in a:
                    self.assertEqual(a[name][()].tobytes(), b[name][()].tobytes(), name)


class SimulatorTest(ProgramTest):
    """A config's parts have `|` between their lines."""

    def config(self, lattice, reactions, simulation, counts, more=""):
        text = f"[lattice]|{lattice}|[reactions]|{reactions}|[simulation]|{simulation}|[initial]|counts = {counts}|{more}"
        return self.write("a.cfg", text.replace("|", "\n"))

    def simulate(self, *parts, arguments=()):
        self.result = self.succeed(
            "simulate", self.config(*parts), "--out", "out", "--force", *arguments
        )
        with h5py.File(self.dir / "out/data.h5") as file:
            return file["lattices"][:]

    def assert_mean(self, values, expected, bias=0.0):
        error = values.std() / math.sqrt(len(values))
        self.assertAlmostEqual(values.mean(), expected, delta=ALLOWED_Z * error + bias * expected)
