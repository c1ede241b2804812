"""The stochastic kind, against closed forms and through every command."""

import json
import unittest

import h5py
import numpy as np
from program import CHAIN, FIXTURES, MODEL, SMALL, ProgramTest, curves, rows, settings

FEW = ["--chains", 64]
STORED = FIXTURES / "v2" / "model.h5"


def chain_means(total, rate, steps):
    time = 0.01 * np.arange(steps + 1)
    a = np.exp(-rate * time)
    b = 2 * (np.exp(-rate / 2 * time) - a)
    return total * np.array([a, b, 1 - a - b]).T


class Forecasts(ProgramTest):
    def assert_follows_chain(self, model, total, rate, *arguments):
        """Means within 0.5 deviations, and deviations within 25%, of the multinomial's."""
        text = self.succeed("predict", model, "--steps", 40, "--chains", 600, *arguments).stdout
        exact = chain_means(total, rate, 40)
        deviation = np.maximum(np.sqrt(np.maximum(exact * (1 - exact / total), 0)), 2)
        self.assertLess((abs(curves(text, "model", "ABC") - exact) / deviation).max(), 0.5)
        found = np.maximum(curves(text, "model_sd", "ABC"), 2)
        np.testing.assert_allclose(found, deviation, rtol=0.25)

    def test_later_times_and_other_starts(self):
        summary = self.train("out", *FEW, config=CHAIN)
        self.assertEqual(summary["verdict_details"]["basis"], "fresh runs")
        self.assertEqual(summary["verdict_details"]["steps"], 48)
        self.assert_follows_chain("out/model.h5", 50, 6)
        self.assert_follows_chain("out/model.h5", 30, 6, "--counts", "A 30")
        self.assertRegex(
            self.succeed("info", "out/model.h5").stdout, r"A -> B : acts like rate [56]"
        )
        self.assertIn("Forecast", (self.dir / "out/report.html").read_text())

    def test_the_effect_of_a_range(self):
        ranged = settings("constants.k=3..9", "simulation.trajectories=200")
        self.train("out", *FEW, *ranged, config=CHAIN)
        for rate in [4, 8]:
            self.assert_follows_chain("out/model.h5", 50, rate, "--set", f"constants.k={rate}")
        beyond = self.succeed("predict", "out/model.h5", *FEW, "--set", "constants.k=20", "--quiet")
        self.assertIn("outside the range that training saw, 3..9", beyond.stderr)

    def test_data_without_reactions(self):
        self.succeed("simulate", CHAIN, "--out", "runs", "--set", "simulation.trajectories=150")
        self.succeed("convert", "runs/data.h5", "runs.npy")
        bare = self.write(
            "bare.cfg",
            "[lattice]\nsize = 9 8\nboundary = periodic\nspecies = A B C\n[dynamics]\nkind = stochastic\n",
        )
        summary = self.train("out", *FEW, "--data", "runs.npy", config=bare)
        self.assertEqual(summary["verdict_details"]["basis"], "held-out runs")
        self.assert_follows_chain("out/model.h5", 50, 6)
        self.assert_whole_runs("out/model.h5")

    def assert_whole_runs(self, model):
        """Each drawn lattice has its own counts, and every one keeps the conserved total."""
        self.succeed("sample", model, "--step", 25, "--chains", 40, "--out", "drawn.npy", "--force")
        drawn = np.load(self.dir / "drawn.npy").reshape(40, -1)
        np.testing.assert_array_equal((drawn > 0).sum(axis=1), 50)
        self.assertGreater((drawn == 1).sum(axis=1).std(), 2)

    def test_a_stored_model(self):
        self.assert_follows_chain(STORED, 50, 6)
        self.assert_whole_runs(STORED)
        text = self.succeed("predict", STORED, "--counts", "B 20", "--steps", 600, *FEW).stdout
        counts = curves(text, "model", "ABC")
        np.testing.assert_array_equal(counts[:, 0], 0)  # Nothing makes A.
        np.testing.assert_array_equal(counts[-1], [0, 0, 20])

    def test_warnings_beyond_the_evidence(self):
        self.assertEqual(self.succeed("predict", STORED, *FEW, "--quiet").stderr, "")
        for message, arguments in [
            ("100% of the runs left the states", ["--counts", "C 70"]),
            ("train with dynamics.patch", ["--size", "40 40"]),
        ]:
            self.assertIn(
                message, self.succeed("predict", STORED, *FEW, "--quiet", *arguments).stderr
            )
        self.refuse("--start is for the ode kind", "predict", STORED, "--start", "A 1")

    def test_one_answer_on_every_backend_and_after_resuming(self):
        small = [*FEW, *settings("simulation.trajectories=12", "simulation.steps=6")]
        self.train("out", *small, config=CHAIN)
        self.train("other", *small, "--backend", "reference", config=CHAIN)
        self.assert_same_files("out", "other")
        self.train(
            "other", *small, "--resume", "--backend", "portable", "--threads", 3, config=CHAIN
        )
        self.assert_same_files("out", "other")

    def test_other_dimensions_and_eight_species(self):
        names = "ABCDEFGH"
        cascade = "".join(f"{a} -> {b} : rate 20\n" for a, b in zip(names, names[1:], strict=False))
        for size in ["64", "4 4 4"]:
            config = self.write(
                "eight.cfg",
                f"[lattice]\nsize = {size}\nspecies = {' '.join(names)}\n[reactions]\n{cascade}"
                "[simulation]\nsteps = 8\ntrajectories = 12\n[initial]\ncounts = A 40\n[dynamics]\nkind = stochastic\n",
            )
            self.train("out", *FEW, "--force", config=config)
            counts = curves(self.dir / "out/moments.csv", "model", names)
            np.testing.assert_allclose(counts.sum(axis=1), 40)
            self.assertAlmostEqual(counts[-1, 0], 40 * np.exp(-1.6), delta=3)


class Verdicts(ProgramTest):
    def test_a_model_of_another_system_is_poor(self):
        self.succeed("simulate", CHAIN, "--set", "constants.k=30", "--out", "fast")
        self.succeed("simulate", CHAIN, "--seed", 7, "--out", "same")
        good = self.succeed(
            "evaluate",
            STORED,
            "--data",
            "same/data.h5",
            "--strict",
            "--quiet",
            "--chains",
            400,
            "--out",
            "a",
        )
        self.assertIn("Verdict: good. Against 80 given runs, over steps 0 to 16", good.stdout)
        poor = self.attempt(
            "evaluate", STORED, "--data", "fast/data.h5", "--strict", "--quiet", *FEW, "--out", "b"
        )
        self.assertEqual(poor.returncode, 1)
        self.assertIn("warning: Verdict: poor", poor.stderr)
        self.assertEqual(json.loads((self.dir / "b/summary.json").read_text())["verdict"], "poor")
        self.assertIn(
            "</h1><div><p class='verdict poor'>", (self.dir / "b/report.html").read_text()
        )

    def test_an_untrained_ode_is_poor_and_says_so_later(self):
        idle = settings(
            "train.optimizer=sgd",
            "train.rate=1e-9",
            "train.steps=2",
            "reactions.A -> 0=rate 60",
            "simulation.trajectories=40",
        )
        result = self.succeed("train", SMALL, *idle, "--out", "out", "--quiet")
        self.assertIn("Verdict: poor", result.stderr)
        self.assertIn("train.rate", result.stderr)
        with h5py.File(self.dir / "out/model.h5") as file:
            self.assertEqual(file.attrs["verdict"], b"poor")
        self.assertIn("verdict was poor", self.succeed("predict", "out/model.h5", "--quiet").stderr)

    def test_one_condition_from_a_file_is_in_sample(self):
        self.succeed("simulate", SMALL, "--out", "runs")
        self.assertIn("in sample", self.succeed("train", SMALL, "--data", "runs/data.h5").stdout)

    def test_the_ode_kind_warns_where_it_cannot_forecast(self):
        steps = int(rows(FIXTURES / "v1" / "model.csv")[-1]["step"])
        for arguments in [
            ["predict", "--steps", steps + 1],
            ["predict", "--counts", "A 2, B 30"],
            ["sample", "--step", 1, "--size", "40 40"],
        ]:
            warned = self.succeed(arguments[0], MODEL, *arguments[1:], "--quiet").stderr
            self.assertIn("dynamics.kind = stochastic", warned)


if __name__ == "__main__":
    unittest.main()
