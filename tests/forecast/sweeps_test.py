"""Many settings in one forecast, against the closed form of a chain of decays."""

import unittest

import numpy as np
from program import CHAIN, MODEL, ProgramTest, rows, settings

RANGED = settings("constants.k=3..12", "constants.j=1..4", "reactions.B -> C=rate j")


class Sweeps(ProgramTest):
    def setUp(self):
        super().setUp()
        self.train("m", *RANGED, "--set", "train.effort=0.1", config=CHAIN)

    def last(self, observable, *arguments):
        table = rows(self.succeed("predict", "m/model.h5", *arguments).stdout)
        return [r for r in table if r["step"] == "16" and r["observable"] == observable]

    def test_a_grid_has_each_settings_closed_form(self):
        asked = ["--sweep", "k=4..12 by 0.8", "--sweep", "j = 1, 2, 3.5", "--chains", 401]
        found = self.last("B", *asked, "--report", "r.html")
        k, j, mean = np.array([[float(r[c]) for r in found] for c in ("k", "j", "model")])
        np.testing.assert_allclose(k, np.repeat(np.linspace(4, 12, 11), 3))
        np.testing.assert_allclose(j, np.tile([1, 2, 3.5], 11))
        self.assertEqual([int(r["condition"]) for r in found], list(range(33)))
        exact = 50 * k / (k - j) * (np.exp(-0.16 * j) - np.exp(-0.16 * k))
        np.testing.assert_allclose(mean, exact, atol=0.9)  # Five standard errors.
        self.assertIn("j = 3.5", (self.dir / "r.html").read_text())
        self.assertEqual(found, self.last("B", *asked, "--backend", "reference"))

    def test_constants_can_vary_together_and_be_checked(self):
        result = self.succeed(
            "predict", "m/model.h5", "--sweep", "k=4 11 & j=3 1", "--check", 0.5, "--out", "o"
        )
        self.assertIn("this forecast is good", result.stderr)
        found = [(r["k"], r["j"]) for r in rows(self.dir / "o/moments.csv")]
        self.assertEqual(sorted(set(found)), [("11", "1"), ("4", "3")])

    def test_a_fine_grid_is_a_phase_diagram_and_one_beyond_the_range_warns(self):
        grid = ["--sweep", "k=3..14 by 1", "--sweep", "j=1..4 by 0.25", "--chains", 4]
        result = self.succeed("predict", "m/model.h5", *grid, "--report", "r.html")
        self.assertIn("value of k outside the range", result.stderr)
        self.assertEqual((self.dir / "r.html").read_text().count("fill='hsl("), 3 * 12 * 13)

    def test_bad_sweeps(self):
        for message, sweep in [
            ("unknown ranged constant 'q'", "q=1 2"),
            ("write 'k=1..3 by 0.1'", "k=1..3"),
            ("equally many", "k=4 5 & j=1"),
            ("at most 10000 settings", "k=3..12 by 1e-9"),
            ("given twice", "k=4 & k=5"),
        ]:
            self.refuse(message, "predict", "m/model.h5", "--sweep", sweep)
        self.refuse("dynamics.kind = stochastic", "predict", MODEL, "--sweep", "k=1 2")


if __name__ == "__main__":
    unittest.main()
