import csv
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sdbm

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
CHAIN = FIXTURES / "chain.cfg"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def runs():
    return sdbm.simulate(CHAIN)


@pytest.fixture(scope="session")
def model():
    return sdbm.train(CHAIN)


def command(*arguments):
    words = [sys.executable, "-m", "sdbm", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


def column(table, observable, name):
    rows = csv.DictReader(io.StringIO(table))
    return np.array([float(row[name]) for row in rows if row["observable"] == observable])
