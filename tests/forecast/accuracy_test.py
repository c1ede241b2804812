"""Forecasts against fresh runs. SDBM_SEEDS="1 2 3" adds seeds."""

import os
import shutil
import unittest

import numpy as np
from program import FIXTURES, ROOT, ProgramTest, curves, rows, settings

SEEDS = os.environ.get("SDBM_SEEDS", "1").split()
FEW_FRAMES = ["--every", 10]  # The table still has every step.


def root_mean_square(values):
    return np.sqrt((values**2).mean(axis=0))


class Forecasts(ProgramTest):
    def fresh(self, config, runs, *changes):
        """The means and deviations of the counts, from a seed that no model is trained with."""
        changes = settings(f"simulation.trajectories={runs}", *changes)
        self.succeed("simulate", config, "--seed", 1001, "--out", "fresh", *FEW_FRAMES, *changes)
        table = (self.dir / "fresh/moments.csv").read_text()
        shutil.rmtree(self.dir / "fresh")
        names = [
            r["observable"] for r in rows(table) if r["step"] == "0" and "-" not in r["observable"]
        ]
        return names, curves(table, "data", names), curves(table, "data_sd", names)

    def forecast(self, names, *arguments):
        text = self.succeed("predict", "out/model.h5", *arguments).stdout
        return curves(text, "model", names), curves(text, "model_sd", names)

    def models(self, config, *arguments):
        for seed in SEEDS:
            with self.subTest(config=config, seed=seed):
                self.train_once(config, seed, *arguments)
            yield seed

    def assert_close(self, label, found, truth, steps, error, spread):
        miss = root_mean_square((found[0] - truth[1])[steps]).mean()
        ratios = root_mean_square(found[1][steps]) / root_mean_square(truth[2][steps])
        print(label, f"count error {miss:.1f}, deviations {ratios.round(2)}", flush=True)
        with self.subTest(label):
            self.assertLessEqual(miss, error)
            np.testing.assert_allclose(ratios, 1, atol=spread)

    def test_rossler(self):
        start = "A 60, B 400, C 90"
        long = self.fresh("rossler.cfg", 2000, "simulation.steps=400")
        other = self.fresh("rossler.cfg", 1000, f"initial.counts={start}")
        drawn = np.random.default_rng(1).integers(50, 351, (10, 3))
        starts = ["A {}, B {}, C {}".format(*counts) for counts in drawn]
        others = [self.fresh("rossler.cfg", 500, f"initial.counts={counts}") for counts in starts]
        for seed in self.models("rossler-forecast.cfg"):
            for counts, truth in zip(starts, others, strict=True):
                found = self.forecast("ABC", "--counts", counts)
                self.assert_close(f"seed {seed}, {counts}:", found, truth, slice(0, 101), 15, 0.25)
            found = self.forecast("ABC", "--steps", 400)
            self.assert_close(f"seed {seed}, trained time:", found, long, slice(0, 101), 12, 0.15)
            self.assert_close(f"seed {seed}, later:", found, long, slice(111, 401), 18, 0.15)
            found = self.forecast("ABC", "--counts", start)
            self.assert_close(f"seed {seed}, other start:", found, other, slice(0, 101), 20, 0.15)
            means, _ = self.forecast("ABC", "--steps", 10000, "--chains", 256)
            print("step 10,000:", means[-1], flush=True)
            self.assertTrue(100 < means[-1].sum() <= 1000)

    def test_the_advice_mends_a_coarse_closure(self):
        config = ROOT / "benchmarks/cases/switch.cfg"
        starved = settings("train.effort=0.02")
        first = self.train("a", *starved, *settings("dynamics.stride=40"), config=config)
        first = first["verdict_details"]
        self.assertRegex(first["text"], r"^Verdict: (fair|poor).*again without dynamics.stride")
        second = self.train("b", *starved, config=config)["verdict_details"]
        self.assertLess(second["error_possible"], first["error_possible"] / 2)

    def test_unseen_rates(self):
        names = ["birth", "catch", "death"]
        cases = {
            values: list(map("constants.{}={}".format, names, values))
            for values in [(25, 0.45, 9), (35, 0.34, 11.5), (28, 0.36, 8.5)]
        }
        # The mean of 1,000 runs would itself be off by up to 5.
        truths = {key: self.fresh("rossler-rates.cfg", 4000, *cases[key]) for key in cases}
        for seed in self.models("rossler-rates.cfg"):
            for key, case in cases.items():
                found = self.forecast("ABC", *settings(*case))
                label = f"seed {seed}, {key}:"
                self.assert_close(label, found, truths[key], slice(0, 111), 12, 0.25)

    def test_textbook_networks(self):
        """Errors are in deviations between runs, counted as at least 2, as root mean squares."""
        for config in sorted((FIXTURES / "networks").glob("*.cfg")):
            steps = int(config.read_text().split("steps = ")[1].split()[0])
            names, means, deviations = self.fresh(config, 2000, f"simulation.steps={3 * steps}")
            deviations = np.maximum(deviations, 2)
            for seed in self.models(config, "--set", "dynamics.kind=stochastic"):
                found, spread = self.forecast(names, "--steps", 3 * steps)
                misses = abs(found - means) / deviations
                ratios = root_mean_square(np.maximum(spread, 2)) / root_mean_square(deviations)
                print(
                    config.stem,
                    seed,
                    f"worst {misses[: steps + 1].max():.2f}, {misses.max():.2f}",
                    ratios.round(2),
                    flush=True,
                )
                with self.subTest(config=config.stem, seed=seed):
                    self.assertLess(root_mean_square(misses[: steps + 1]).max(), 0.25)
                    self.assertLess(root_mean_square(misses).max(), 0.5)
                    np.testing.assert_allclose(ratios, 1, atol=0.25)


if __name__ == "__main__":
    unittest.main()
