"""Forecasts and inference for models with empty sites and stimuli, against outside values."""

import json
import unittest

import numpy as np
from program import FIXTURES, ROOT, ProgramTest, curves, settings


class Published(ProgramTest):
    def assert_finds(self, truths, table, runs):
        observed = ["--observed", FIXTURES / "measured" / table, "--mean-of", runs]
        self.succeed("infer", "out/model.h5", *observed, "--out", "found")
        found = json.loads((self.dir / "found/summary.json").read_text())["constants"]
        print(table, found, flush=True)
        for name, truth in truths.items():
            self.assertAlmostEqual(found[name]["median"] / truth, 1, delta=0.08, msg=name)

    def test_the_rates_of_an_epidemic(self):
        self.train("out", config="outbreak.cfg")
        self.assert_finds({"infection": 0.1, "recovery": 0.01}, "epidemic.csv", 25)

    def test_the_rates_of_a_colony(self):
        ranges = settings("constants.growth=0.2..1 log", "constants.death=0.1..0.5 log")
        self.train("out", *ranges, config="colony.cfg")
        self.assert_finds({"growth": 0.5, "death": 0.25}, "colony.csv", 50)


class Unseen(ProgramTest):
    def forecast(self, name, steps, change, *arguments):
        """The mean, and the verdict."""
        asked = ["--steps", steps, "--chains", 400, "--set", change, *arguments]
        self.succeed("predict", "out/model.h5", *asked, "--out", "told", "--force")
        verdict = json.loads((self.dir / "told/summary.json").read_text())["forecast_verdict"]
        return curves(self.dir / "told/moments.csv", "model", [name])[:, 0], verdict

    def test_a_stimulus_of_another_period_has_its_closed_form(self):
        self.train_once(ROOT / "benchmarks/cases/stimulus.cfg")
        for period in (30, 200):
            exact = [100.0]
            for step in range(300):
                source = 0.001 * (1 + (step % period < period / 2))
                level = 1e4 * source / (source + 0.1)
                exact.append(level + (exact[-1] - level) * np.exp(-source - 0.1))
            found, _ = self.forecast("X", 300, f"constants.period={period}")
            print(f"period {period}: off by {abs(found / exact - 1).max():.1%}", flush=True)
            np.testing.assert_allclose(found, exact, rtol=0.1)

    def test_near_poisoning_a_turnover_is_right_or_not_called_good(self):
        self.train_once("oxidation.cfg")
        for y in (0.38, 0.39, 0.4, 0.45, 0.51, 0.525, 0.54):
            change = f"constants.y={y}"
            fresh = settings(change, "simulation.steps=180", "simulation.trajectories=200")
            where = ["--out", "fresh", "--force", "--every", 180]
            self.succeed("simulate", "oxidation.cfg", *fresh, "--seed", 1001, *where)
            truth = curves(self.dir / "fresh/moments.csv", "data", ["CO2"])[-1, 0]
            found, plain = self.forecast("CO2", 180, change)
            _, checked = self.forecast("CO2", 180, change, "--check", 3)
            error = found[-1] / truth - 1
            print(f"y = {y}: {error:+.1%}, {plain}, {checked} when checked", flush=True)
            if y == 0.45 or "good" in (plain, checked):
                self.assertLess(abs(error), 0.1, y)


if __name__ == "__main__":
    unittest.main()
