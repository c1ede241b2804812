"""Wrong input, warnings and interruptions."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import sdbm
from conftest import CHAIN, FIXTURES

DESCRIBED = {"species": ["A", "B"], "boundary": "walls", "dt": 0.01}
MINUTES_OF_WORK = {"simulation.trajectories": 100000}


def lattices(value, dtype):
    array = np.ones((6, 4, 5, 5), dtype)
    array[2, 1, 3, 4] = value
    return array


@pytest.mark.parametrize(
    "data, error, words",
    [
        (np.zeros(5), ValueError, r"shape \(5,\)"),
        (np.zeros((5, 5)), ValueError, r"shape \(5, 5\)"),
        (np.zeros((2,) * 7), ValueError, "shape"),
        (np.zeros((0, 4, 5)), ValueError, r"shape \(0, 4, 5\)"),
        (np.ones((3, 1, 5)), ValueError, "at least one time step"),
        ([[[1, 2], [1]]], ValueError, "rectangular"),
        (lattices(3, np.uint8), ValueError, "trajectory 2, step 1, site 3 4 holds 3"),
        (lattices(257, int), ValueError, r"257 at \(2, 1, 3, 4\)"),
        (lattices(-1, np.int8), ValueError, "-1 at"),
        (lattices(0.5, float), ValueError, "0.5 at"),
        (lattices(np.nan, float), ValueError, "nan at"),
        (np.ma.masked_equal(lattices(2, int), 2), ValueError, "masked"),
        (lattices(1, complex), TypeError, "complex128"),
        (lattices("A", "U1"), TypeError, "numbers"),
        (object(), TypeError, "data must be an array"),
    ],
)
def test_wrong_data(data, error, words):
    with pytest.raises(error, match=words):
        sdbm.train(data=data, **DESCRIBED)


@pytest.mark.parametrize(
    "arguments, error, words",
    [
        ({"steps": -1}, ValueError, "steps"),
        ({"steps": 2.5}, TypeError, "steps must be a whole number"),
        ({"steps": 10**30}, ValueError, "steps"),
        ({"size": (4, 4, 4)}, ValueError, "2 dimensions"),
        ({"size": (0, 4)}, ValueError, "size"),
        ({"size": ()}, ValueError, "size"),
        ({"size": {4}}, TypeError, "size"),
        ({"counts": {"Z": 3}}, ValueError, "'Z'"),
        ({"counts": {"A": 1000}}, ValueError, "counts"),
        ({"constants": {"k": 3}}, ValueError, "has not learned"),
        ({"constants": [3]}, TypeError, "constants must be a dict"),
        ({"settings": {"lattice.sise": 3}}, ValueError, "sise"),
        ({"settings": {"initial.counts": "A 1\n[train]"}}, ValueError, "line end"),
        ({"seed": -1}, ValueError, "seed"),
        ({"threads": 0}, ValueError, "threads"),
        ({"backend": "tpu"}, ValueError, "tpu"),
        ({"runs": True}, TypeError, "runs"),
        ({"sede": 1}, TypeError, "sede"),
        ({"data": "missing.npy"}, ValueError, "missing.npy"),
        ({"particles": np.zeros((3, 5))}, ValueError, "float64"),
    ],
)
def test_wrong_request(model, arguments, error, words):
    with pytest.raises(error, match=words):
        model.predict(**arguments)


@pytest.mark.parametrize(
    "config, error, words",
    [
        ("nothing.cfg", sdbm.InputError, "nothing.cfg: no such file"),
        ("[lattice]\nsize = 4\nspeceis = A\n", sdbm.InputError, "<config>:3.*speceis"),
        ("[lattice]\nsize = 4\0\n", sdbm.InputError, "zero byte"),
        ("a\0b", sdbm.InputError, "zero byte"),
        ({"lattice": 4}, TypeError, "lattice"),
        ({"lattice": {"size": None}}, TypeError, "lattice.size"),
        (4, TypeError, "config"),
        (None, sdbm.InputError, "config"),
    ],
)
def test_wrong_config(config, error, words):
    with pytest.raises(error, match=words):
        sdbm.train(config)


@pytest.mark.parametrize(
    "row, words",
    [
        ([0, 0, 2, 1], "species is 2"),
        ([0, 0.5, 1, 1], "step is 0.5"),
        ([0, 0, 1, np.nan], "x = nan"),
        ([-1, 0, 1, 1], "trajectory is -1"),
        ([0, 0, 1, 1, 1], "5 columns"),
    ],
)
def test_wrong_particles(row, words):
    with pytest.raises(sdbm.InputError, match=words):
        sdbm.train({"continuum": {"size": 5, "species": "A"}}, particles=[row])


def test_data_must_be_described_and_must_match(runs):
    with pytest.raises(sdbm.InputError, match="needs boundary and dt"):
        sdbm.train(data=runs.lattices, species=["A", "B", "C"])
    with pytest.raises(sdbm.InputError, match="dt is 0.01"):
        sdbm.train(data=runs, dt=0.02)
    with pytest.raises(sdbm.InputError, match="species 1 is 'A'"):
        sdbm.train(data=runs, species=["B", "A", "C"])
    with pytest.raises(sdbm.InputError, match="6 trajectories"):
        sdbm.train(data=lattices(1, int), constants={"k": [1, 2, 3]}, **DESCRIBED)


def test_what_cannot_fit_in_memory_is_refused():
    with pytest.raises(sdbm.InputError, match="memory"):
        sdbm.simulate(CHAIN, settings={"lattice.size": (9000, 9000), "simulation.steps": 100000})


def test_damaged_models_are_refused(model):
    model.save("whole.h5")
    whole = Path("whole.h5").read_bytes()
    for content in [b"", b"text", whole[: len(whole) // 2], (FIXTURES / "v1/data.h5").read_bytes()]:
        Path("bad.h5").write_bytes(content)
        with pytest.raises(sdbm.InputError, match="bad.h5"):
            sdbm.load("bad.h5")
    with pytest.raises(FileNotFoundError, match="nowhere"):
        model.save("nowhere/model.h5")


def test_fields_never_come_from_changed_data(model, runs):
    start = runs.lattices[:4].copy()
    forecast = model.predict(data=start)
    start[start == 1] = 2
    with pytest.raises(sdbm.Error, match="changed"):
        print(forecast.fields)


def test_a_warning_points_at_the_caller(model):
    with pytest.warns(sdbm.ModelWarning, match="one patch") as caught:
        model.predict(size=(90, 80), steps=2)
    assert caught[0].filename == __file__


def test_another_thread_runs_meanwhile_and_ctrl_c_stops_the_call(capsys):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    timer = threading.Timer(2, os.kill, [os.getpid(), signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        sdbm.train("rossler-paper.cfg", settings=MINUTES_OF_WORK)
    timer.join()
    assert "simulating" in capsys.readouterr().err
    assert sdbm.simulate(CHAIN).mean["A"][0] == 50


def test_threads_take_turns(model):
    with ThreadPoolExecutor(4) as pool:
        means = list(pool.map(lambda _: model.predict(runs=200).mean["B"], range(8)))
    np.testing.assert_array_equal(means, [means[0]] * 8)


def test_each_mpi_rank_works_on_its_own():
    script = (
        "from mpi4py import MPI; import h5py, sdbm; world = MPI.COMM_WORLD\n"
        f"means = world.gather(sdbm.simulate({str(CHAIN)!r}, seed=world.rank).mean['B'][-1])\n"
        "if world.rank == 0: print(*means)"
    )
    launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", "2"]
    printed = subprocess.check_output([*launcher, sys.executable, "-c", script], timeout=120)
    expected = [sdbm.simulate(CHAIN, seed=seed).mean["B"][-1] for seed in range(2)]
    assert list(map(float, printed.split())) == expected
