"""The bundled configs reach their accuracy targets.

The slower configs run only when SDBM_SEEDS lists seeds, as in SDBM_SEEDS="1 2 3".
"""

import os
import unittest

import numpy as np
from program import ProgramTest, rows, settings

SEEDS = os.environ.get("SDBM_SEEDS", "1").split()
slow = unittest.skipUnless("SDBM_SEEDS" in os.environ, "set SDBM_SEEDS to run the slower configs")


class Accuracy(ProgramTest):
    def runs(self, config, *arguments):
        for seed in SEEDS:
            summary = self.train("out", "--force", "--seed", seed, *arguments, config=config)
            errors = {
                f"{split}.{kind}": round(value, 2)
                for split, found in summary["errors"].items()
                for kind, value in found.items()
                if kind != "observables"
            }
            print(config, "seed", seed, errors, summary["timings"]["total"], "s", flush=True)
            yield summary

    def check_rossler(self, config, count, pair, at_equilibrium=None):
        for summary in self.runs(config):
            self.assertLessEqual(summary["errors"]["train"]["count"], count)
            self.assertLessEqual(summary["errors"]["train"]["pair"], pair)
            if at_equilibrium is not None:
                self.assertEqual(summary["drift"]["at_equilibrium"], at_equilibrium)

    def test_rossler(self):
        self.check_rossler("rossler.cfg", 9, 28, at_equilibrium=False)

    def test_rossler_paper(self):
        # The recipe with an exact adjoint is known to give 34 and 63, and one that loses it 80.
        self.check_rossler("rossler-paper.cfg", 40, 72)

    @slow
    def test_rossler_stable(self):
        self.check_rossler("rossler-stable.cfg", 10, 70, at_equilibrium=True)

    @slow
    def test_rossler_rich(self):
        self.check_rossler("rossler-rich.cfg", 5, 15)

    @slow
    def test_rossler_family(self):
        for summary in self.runs("rossler-family.cfg"):
            for kind in ["count", "pair"]:
                self.assertLessEqual(
                    summary["errors"]["test"][kind], summary["mean_field"]["test"][kind] / 2
                )

    @slow
    def test_annihilation(self):
        for config in ["annihilation-visible.cfg", "annihilation-hidden.cfg"]:
            for summary in self.runs(config):
                self.assertLessEqual(summary["errors"]["test"]["triplet"], 4)

    def test_lotka_volterra(self):
        for summary in self.runs("lotka-volterra.cfg"):
            for split in ["train", "test"]:
                self.assertLessEqual(
                    summary["errors"][split]["pair"],
                    summary["independent_sites"][split]["pair"] / 2,
                )

    def test_diffusion(self):
        for d, k in [(1, 0.5), (0.5, 0.2), (0.5, 1), (2, 0.2), (2, 1)]:
            for summary in self.runs(
                "diffusion.cfg", *settings(f"continuum.diffusion={d}", f"continuum.decay={k}")
            ):
                found = np.array(
                    [summary["pde"][term] for term in ["laplacian", "gradient_squared", "constant"]]
                )
                np.testing.assert_allclose(found, [d, -d, k], rtol=0.05)
                unseen = [
                    row for row in rows(self.dir / "out/density.csv") if row["split"] == "test"
                ]
                t, x, model = (
                    np.array([float(r[key]) for r in unseen]).reshape(21, -1)
                    for key in ["time", "x", "model"]
                )
                exact = 0
                for share, centre, width in [(0.6, 7, 0.8), (0.4, 13, 1.2)]:
                    variance = width**2 + 2 * d * t
                    for image in [centre, -centre, 40 - centre]:
                        exact += (
                            1e4
                            * share
                            * np.exp(-k * t - (x - image) ** 2 / (2 * variance))
                            / np.sqrt(2 * np.pi * variance)
                        )
                miss = (np.abs(model - exact).max(axis=1) / exact.max(axis=1)).max()
                print(
                    "  coefficients off by",
                    np.abs(found / [d, -d, k] - 1).max(),
                    "two bumps by",
                    miss,
                )
                self.assertLess(miss, 0.05)

    def test_annihilation_continuum(self):
        for summary in self.runs("annihilation-continuum.cfg"):
            self.assertLess(summary["largest_relative_count_error"], 0.03)
            late = [row for row in rows(self.dir / "out/moments.csv") if int(row["step"]) >= 20]
            correlations = []
            for column in ["data", "model"]:
                values = np.array([float(row[column]) for row in late]).reshape(-1, 13)
                shells = np.diff(np.pi * np.linspace(0, 1.5, 13) ** 2)
                correlations.append(
                    values[:, 1:].sum(axis=0) / ((values[:, 0] ** 2).sum() / 2 * shells / 400)
                )
            print(
                "  count off by",
                summary["largest_relative_count_error"],
                "g(r):",
                *np.round(correlations, 2),
            )
            self.assertLess(correlations[0][0], 0.3)
            np.testing.assert_allclose(*correlations, atol=0.06)


if __name__ == "__main__":
    unittest.main()
