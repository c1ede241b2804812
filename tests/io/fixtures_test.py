"""Files of every released format version still open, whole."""

import shutil
import unittest

import h5py
import numpy as np
from program import FIXTURES, ProgramTest, rows


def numbers(path):
    return np.array([[float(value) for value in row.values()] for row in rows(path)])


class VersionOne(ProgramTest):
    folder = FIXTURES / "v1"

    def test_models_give_their_recorded_paths(self):
        for name in ["model", "field-model", "pair-model"]:
            self.succeed("predict", self.folder / f"{name}.h5", "--chains", 2, "--out", name)
            np.testing.assert_allclose(
                numbers(self.dir / name / "trajectory.csv"),
                numbers(self.folder / f"{name}.csv"),
                atol=1e-9,
            )

    def test_lattice_data(self):
        for name in ["data.h5", "data.csv"]:
            self.succeed("convert", self.folder / name, "a.npy", "--force")
            with h5py.File(self.folder / "data.h5") as file:
                np.testing.assert_array_equal(np.load(self.dir / "a.npy"), file["lattices"])

    def test_particle_data(self):
        self.succeed("convert", self.folder / "particles.h5", "a.csv")
        self.assertEqual(
            (self.dir / "a.csv").read_text(), (self.folder / "particles.csv").read_text()
        )
        self.succeed(
            "evaluate", self.folder / "field-model.h5", "--data", self.folder / "particles.csv"
        )

    def test_the_checkpoint_resumes(self):
        (self.dir / "out").mkdir()
        shutil.copy(self.folder / "checkpoint.h5", self.dir / "out")
        self.train(
            "out", "--resume", "--data", self.folder / "data.h5", config=self.folder / "model.cfg"
        )
        np.testing.assert_allclose(
            numbers(self.dir / "out/trajectory.csv"), numbers(self.folder / "model.csv"), atol=1e-9
        )


if __name__ == "__main__":
    unittest.main()
