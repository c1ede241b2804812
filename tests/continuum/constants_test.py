"""The mass-action law recovers known constants, and says how sure it is."""

import os
import signal
import subprocess
import time
import unittest

import numpy as np
from program import FIXTURES, ProgramTest, curves, rows, settings

CONVERSION = FIXTURES / "continuum/conversion.cfg"
UNKNOWN = "[continuum]\nsize = 20\nspecies = A B\n[simulation]\ndt = 0.1\n"
TRUTH = {"D of A": 1, "D of B": 0.3, "A -> B": 1}


class Constants(ProgramTest):
    def assert_finds(self, constants, truth):
        """Each is within 4 of its standard errors, and those are small."""
        for name, value in truth.items():
            found = constants[name]
            self.assertLess(abs(found["value"] - value), 4 * found["standard_error"], name)
            self.assertEqual(found["status"], "determined", name)

    def test_conversion_follows_its_closed_form_past_the_data(self):
        summary = self.train("out", config=CONVERSION)
        self.assert_finds(summary["constants"], TRUTH)
        self.assertEqual(summary["verdict"], "good")
        counts = curves(
            self.succeed("predict", "out/model.h5", "--steps", 50).stdout, "model", "AB"
        )
        np.testing.assert_allclose(counts[:, 0], 1000 * np.exp(-0.1 * np.arange(51)), atol=10)
        np.testing.assert_allclose(counts.sum(axis=1), 1000)
        self.assertEqual(counts[0, 1], 0)

    def test_the_data_choose_the_reactions_and_runs_are_held_out(self):
        self.succeed("simulate", CONVERSION, "--out", "runs")
        summary = self.train("out", "--data", "runs/data.h5", config=self.write("a.cfg", UNKNOWN))
        self.assertEqual(list(summary["constants"]), list(TRUTH))
        self.assert_finds(summary["constants"], TRUTH)
        self.assertEqual(summary["verdict_details"]["basis"], "held-out runs")
        wrong = self.write("b.cfg", UNKNOWN + "[reactions]\nA -> 0 : rate ?\n")
        self.assertEqual(self.train("b", "--data", "runs/data.h5", config=wrong)["verdict"], "poor")
        self.refuse("cannot be simulated", "simulate", wrong, "--set", "initial.counts=A 1")

    def test_a_few_particles_size_the_grid_of_the_fit(self):
        few = settings("simulation.trajectories=2", "initial.counts=A 12")
        self.succeed("simulate", CONVERSION, *few, "--out", "runs")
        given = ["--force", "--data", "runs/data.h5"]
        sized, coarse, fine = (
            self.train("out", *given, *settings(*grid), config=CONVERSION)["constants"]
            for grid in ([], ["continuum.grid=24"], ["continuum.grid=128"])
        )
        self.assertEqual(sized, coarse)
        self.assertNotEqual(sized, fine)

    def test_binding_is_found_as_two_reactions(self):
        box = UNKNOWN.replace("20", "10 10\nboundary = periodic\ngrid = 4").replace("A B", "A B C")
        binding = "steps = 30\ntrajectories = 40\n[reactions]\nA + B <-> C : rate 1, 1 radius 0.7\n[initial]\ncounts = A 100, B 100\n"
        self.succeed(
            "simulate",
            self.write("a.cfg", box + binding),
            "--set",
            "continuum.diffusion=1",
            "--out",
            "runs",
        )
        found = self.train("out", "--data", "runs/data.h5", config=self.write("b.cfg", box))
        self.assertEqual(sorted(list(found["constants"])[3:]), ["A + B -> C", "C -> A + B"])

    def test_a_fast_species_leaves_a_slow_one_alone_and_even_data_give_no_d(self):
        constants = self.train("out", config=FIXTURES / "continuum/three-decays.cfg")["constants"]
        self.assert_finds(constants, {"slow -> 0": 0.1, "mid -> 0": 1, "fast -> 0": 10})
        self.assertNotEqual(constants["D of fast"]["status"], "determined")
        said = self.succeed("predict", "out/model.h5", "--counts", "fast 5", "--quiet").stderr
        self.assertIn("did not determine", said)

    def test_birth_cannot_be_told_from_death(self):
        both = self.write(
            "a.cfg",
            UNKNOWN
            + "[reactions]\nA -> 2 A : rate 1\nA -> 0 : rate 2\n[initial]\ncounts = A 200\n",
        )
        summary = self.train("out", "--set", "simulation.steps=10", config=both)
        self.assertEqual(summary["constants"]["A -> 0"], {"status": "not determined"})
        self.assertAlmostEqual(summary["pde"]["constant"], 1, delta=0.06)

    def test_intervals_cover_the_truth(self):
        # Of 60 honest 95% intervals, more than 9 miss once in 1,400 times.
        few = settings("simulation.trajectories=12", "simulation.steps=15")
        errors, misses = [], 0
        for seed in range(1, 21):
            found = self.train("out", *few, "--seed", seed, "--force", config=CONVERSION)[
                "constants"
            ]
            for name, value in TRUTH.items():
                misses += not found[name]["low"] < value < found[name]["high"]
                errors.append((found[name]["value"] - value) / found[name]["standard_error"])
        self.assertLessEqual(misses, 9)
        self.assertGreater(np.std(errors), 0.7)

    def test_fine_grids_are_cheap_or_refused(self):
        few = settings("initial.counts=A 40", "continuum.grid=2000")
        self.train("out", *few, config=CONVERSION)
        self.assertAlmostEqual(float(rows(self.dir / "out/moments.csv")[0]["model"]), 40)
        self.refuse("would take about", "train", CONVERSION, "--set", "continuum.grid=200000")
        self.refuse(
            "would take about", "train", CONVERSION, *few, "--set", "continuum.coefficients=q3"
        )

    def test_a_signal_stops_a_long_trajectory(self):
        long = settings("continuum.substeps=1000000", "simulation.steps=1000")
        command = self.command("train", CONVERSION, *long)
        with subprocess.Popen(command, cwd=self.dir, stderr=subprocess.PIPE) as running:
            running.stderr.readline()
            time.sleep(0.2)
            os.kill(running.pid, signal.SIGTERM)
            self.assertEqual(running.wait(timeout=60), 128 + signal.SIGTERM)

    def test_a_stored_law_opens(self):
        stored = FIXTURES / "v2/density-model.h5"
        counts = curves(self.succeed("predict", stored).stdout, "model", "AB")
        np.testing.assert_allclose(counts[20], [135, 865], atol=6)
        self.assertIn("A -> B", self.succeed("info", stored).stdout)


if __name__ == "__main__":
    unittest.main()
