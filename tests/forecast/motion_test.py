"""The closure learns drift, media, reservoirs and other neighbours, judged by the exact simulator."""

import unittest

import numpy as np
from program import SimulatorTest, curves, settings

LEFT = "[region.left]|box = 0..11 *|[region.right]|box = 24..47 *"
SYSTEMS = {
    "drift": (
        "size = 48 16|boundary = walls periodic|species = A|diffusion = 1|drift = A 0.25 0",
        "A -> 0 : rate 0.005",
        "A 50% in left",
    ),
    "media": ("size = 48 16|species = A|diffusion = A 2, A 0.4 in right", "", "A 60% in left"),
    "reservoir": ("size = 48 16|species = A|diffusion = 2|hold = A 40% in left", "", "A 0"),
    "direction": (
        "size = 48 16|species = A|diffusion = 0.1",
        "A + _ -> _ + A : rate 0.5 toward +x",
        "A 40% in left",
    ),
}


class Motion(SimulatorTest):
    def assert_learns(self, config, observable, *asked):
        self.train("model", "--force", *settings("dynamics.kind=stochastic"), config=config)
        means = []
        for source in (["model/model.h5"], ["model/model.h5", "--exact"]):
            self.succeed("predict", *source, *asked, "--chains", 256, "--out", "told", "--force")
            means.append(curves(self.dir / "told/moments.csv", "model", [observable])[:, 0])
        np.testing.assert_allclose(*means, atol=0.1 * means[1].max())

    def test_with_patches(self):
        for name, (lattice, reactions, counts) in SYSTEMS.items():
            with self.subTest(name):
                more = LEFT + "|[dynamics]|patch = 8"
                config = self.config(lattice, reactions, "dt = 1|steps = 60", counts, more)
                self.assert_learns(
                    config, "A in right", "--steps", 120, *settings("simulation.observe=A in right")
                )

    def assert_scatters(self, held, patch=""):
        lattice = "size = 24 16|species = A|diffusion = 2|hold = A 40% in held"
        more = f"[region.held]|box = {held} *|[dynamics]|kind = stochastic|{patch}"
        config = self.config(lattice, "", "dt = 1|steps = 20|trajectories = 20", "A 40%", more)
        self.train("model", "--force", config=config)
        tables = [
            self.succeed("predict", source, "--steps", 60, "--chains", 1000).stdout
            for source in ("model/model.h5", config)
        ]
        told, exact = (curves(table, "model_sd", ["A"])[30:].mean() for table in tables)
        self.assertAlmostEqual(told / exact, 1, delta=0.2)

    def test_a_reservoir_keeps_the_counts_scattering(self):
        self.assert_scatters("8..23", "patch = 8")
        self.assert_scatters("8..23")

    @unittest.expectedFailure
    def test_so_does_a_thin_one_without_patches(self):
        self.assert_scatters("22..23")

    def test_other_neighbours_with_one_patch(self):
        config = self.config(
            "size = 16 16|boundary = periodic|neighbours = triangular|species = S I|diffusion = 0.1",
            "I + S -> I + I : rate 0.5 * (1 + near(I, 2) / 6)|I -> S : rate 0.15",
            "dt = 0.5|steps = 30|trajectories = 200",
            "S 180, I 10",
        )
        self.assert_learns(config, "S-I", "--steps", 60)
        self.refuse("sample --exact simulates them", "sample", "model/model.h5", "--step", 3)


if __name__ == "__main__":
    unittest.main()
