"""Continuous space through the commands."""

import unittest

import numpy as np
from program import ProgramTest, rows, settings

FIELD = settings(
    "simulation.trajectories=4",
    "simulation.steps=5",
    "continuum.grid=20",
    "initial.counts=A 300",
    "initial.two.counts=A 300",
)
PAIRS = settings(
    "simulation.trajectories=6",
    "simulation.steps=3",
    "continuum.size=6 6",
    "initial.counts=A 20",
    "train.steps=8",
    "train.chains=4",
    "evaluate.chains=4",
    "model.sweeps=1",
)


class Continuum(ProgramTest):
    def test_commands_agree_with_each_other(self):
        for config, small in [("diffusion.cfg", FIELD), ("annihilation-continuum.cfg", PAIRS)]:
            self.succeed("simulate", config, *small, "--out", "runs", "--force")
            self.train("own", *small, "--force", config=config)
            self.train(
                "given", *small, "--force", "--threads", 1, "--data", "runs/data.h5", config=config
            )
            self.assert_same_models("own", "given")
            self.train("own", *small, "--resume", config=config)
            self.assert_same_models("own", "given")
            self.succeed(
                "evaluate", "own/model.h5", "--data", "runs/data.h5", "--out", "judged", "--force"
            )
            self.assert_same_files("given", "judged", ["moments.csv", "report.html"])
            predicted = [
                row["model"] for row in rows(self.succeed("predict", "own/model.h5").stdout)
            ]
            self.assertEqual(
                predicted,
                [r["model"] for r in rows(self.dir / "own/moments.csv") if r["condition"] == "0"],
            )
            self.assertEqual(
                rows(self.succeed("fit", config, *small).stdout)[0],
                rows(self.dir / "own/trajectory.csv")[0],
            )
            sampled = self.succeed(
                "sample", "own/model.h5", "--step", 2, "--chains", 2, "--out", "a.csv", "--force"
            ).stdout
            self.assertEqual(
                (self.dir / "a.csv").read_text().count(",A,"), 2 * float(rows(sampled)[0]["model"])
            )
            restarted = rows(
                self.succeed("predict", "own/model.h5", "--counts", "A 40", "--chains", 200).stdout
            )
            self.assertAlmostEqual(float(restarted[0]["model"]), 40, delta=3)
            self.assertIn("/dt", self.succeed("info", "own/model.h5").stdout)

    def test_a_table_gives_the_same_as_the_simulation(self):
        one = [*FIELD, *settings("initial.two.test=0")]
        self.succeed("simulate", "diffusion.cfg", *one, "--out", "runs")
        self.succeed("convert", "runs/data.h5", "a.csv")
        table = (self.dir / "a.csv").read_text()
        self.write("b.csv", table.replace(",", ";").replace(".", ",").encode("utf-16"))
        self.train("own", *one, config="diffusion.cfg")
        for name in ["a.csv", "b.csv"]:
            self.train("given", *one, "--data", name, "--force", config="diffusion.cfg")
            self.assert_same_models("own", "given")

    def test_q3_coefficients_learn_a_rate_that_depends_on_density(self):
        # Creation at a fixed rate c gives d nu/dt = -c exp(nu), which a Q3 function must learn.
        config = self.write(
            "source.cfg",
            "[continuum]\nsize = 2 2\ngrid = 2\nspecies = A\ncell = 1\n[reactions]\n0 -> A : rate 100\n"
            "[simulation]\ndt = 0.1\nsteps = 10\n[initial]\ncounts = A 40\n[train]\nsteps = 200\n",
        )
        for kind in ["constant", "q3"]:
            change = settings(f"continuum.coefficients={kind} constant constant")
            summary = self.train(kind, *change, config=config)
            self.assertLess(summary["largest_relative_count_error"], 0.03)

    def test_unstable_steps_and_stray_particles_are_refused(self):
        free = settings("continuum.coefficients=q3")
        self.refuse(
            "would be unstable", "train", "diffusion.cfg", *free, *settings("dynamics.substeps=2")
        )
        coarse = [*PAIRS, *settings("continuum.substeps=1"), "--quiet"]
        self.assertIn(
            "too coarse", self.succeed("simulate", "annihilation-continuum.cfg", *coarse).stderr
        )
        self.refuse(
            "outside the box", "train", "diffusion.cfg", "--set", "initial.bumps=1 at 25 width 1"
        )
        self.refuse("runs on the host", "train", "diffusion.cfg", "--backend", "cuda")
        for message, row in [
            ("a.csv:3: the particle is outside the box", "0,0.1,A,20.5"),
            ("a.csv:3: time 0.15", "0,0.15,A,1"),
        ]:
            self.write("a.csv", f"trajectory,time,species,x\n0,0,A,3\n{row}\n")
            self.refuse(message, "train", "diffusion.cfg", "--data", "a.csv")
        # Data can diffuse faster than the config says.
        fast = [*FIELD, *settings("continuum.diffusion=8", "initial.counts=A 3000")]
        self.succeed("simulate", "diffusion.cfg", *fast, "--out", "runs")
        slow = free + settings("continuum.diffusion=1", "dynamics.substeps=1")
        self.refuse(
            "raise dynamics.substeps",
            "train",
            "diffusion.cfg",
            *fast,
            *slow,
            "--data",
            "runs/data.h5",
            code=1,
        )

    def test_two_dimensions(self):
        plane = settings(
            "continuum.size=8 8",
            "continuum.grid=32",
            "initial.bumps=1 at 4 4 width 1",
            "initial.two.test=0",
            "simulation.steps=8",
            "simulation.trajectories=40",
        )
        pde = self.train("out", *plane, config="diffusion.cfg")["pde"]
        np.testing.assert_allclose(
            [pde["laplacian"], pde["gradient_squared"], pde["constant"]], [1, -1, 0.5], rtol=0.05
        )


if __name__ == "__main__":
    unittest.main()
