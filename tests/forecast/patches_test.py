"""Models with patches: transport, fields, drawn lattices and windows."""

import unittest
import xml.etree.ElementTree as ElementTree

import h5py
import numpy as np
from program import FIXTURES, MODEL, ProgramTest, settings

CONFIG = FIXTURES / "spread.cfg"
BAND = [
    "--size",
    "62 45",
    "--counts",
    "A 60% in band, W 5% in band",
    "--set",
    "region.band.box=24..37 *",
]


def by_patch(lattices, edges):
    """Sums [..., x, y] over patches."""
    return np.add.reduceat(
        np.add.reduceat(lattices.astype(int), edges[0][:-1], -2), edges[1][:-1], -1
    )


class Patches(ProgramTest):
    stored = FIXTURES / "v3" / "patch-model.h5"

    def fields(self, *arguments):
        self.succeed("predict", self.stored, *BAND, *arguments, "--fields", "f.h5", "--force")
        with h5py.File(self.dir / "f.h5") as file:
            return file["counts"][:], [file[name][:].ravel() for name in ["x_edges", "y_edges"]]

    def test_a_band_spreads_as_in_the_simulator(self):
        counts, edges = self.fields(
            "--steps", 90, "--every", 30, "--chains", 100, "--set", "region.sink.box=48..53 *"
        )
        self.assertEqual(counts.shape, (100, 4, 10, 8, 2))
        exact = [
            "lattice.size=62 45",
            "region.sink.box=48..53 *",
            "region.band.box=24..37 *",
            "simulation.steps=90",
            "simulation.trajectories=100",
            "initial.counts=A 60% in band, W 5% in band",
        ]
        bare = self.write("bare.cfg", CONFIG.read_text().split("[initial]")[0])
        self.succeed("simulate", bare, *settings(*exact), "--out", "runs")
        with h5py.File(self.dir / "runs/data.h5") as file:
            truth = by_patch(file["lattices"][:, ::30] == 1, edges).sum(axis=3).mean(axis=0)
        # Within 8% of the start's peak, for every column of patches.
        np.testing.assert_allclose(
            counts[..., 0].sum(axis=3).mean(axis=0), truth, atol=0.08 * truth.max()
        )
        self.assertTrue((counts[..., 1] == counts[:, :1, ..., 1]).all())  # W is immobile.

    def test_the_formats_of_fields_agree(self):
        counts, _ = self.fields("--steps", 5, "--every", 2, "--chains", 2)
        for name in ["f.npy", "series/f.vti"]:
            self.succeed(
                "predict",
                self.stored,
                *BAND,
                "--steps",
                5,
                "--every",
                2,
                "--chains",
                2,
                "--fields",
                name,
            )
        np.testing.assert_array_equal(np.load(self.dir / "f.npy"), counts)
        listed = ElementTree.parse(self.dir / "series/f.pvd").findall(".//DataSet")
        self.assertEqual([float(item.get("timestep")) for item in listed], [0, 0.02, 0.04])
        raw = (self.dir / "series" / listed[2].get("file")).read_bytes().split(b'"raw">\n_')[1]
        np.testing.assert_array_equal(
            np.frombuffer(raw, "<i4", 80, 8).reshape(8, 10).T, counts[0, 2, :, :, 0]
        )

    def test_drawn_lattices_and_windows_have_their_patches_counts(self):
        counts, edges = self.fields("--steps", 20, "--chains", 2)
        draw = ["sample", self.stored, *BAND, "--step", 20, "--chains", 2]
        self.succeed(*draw, "--out", "whole.npy")
        whole = np.load(self.dir / "whole.npy")[:, 0]
        self.succeed(
            *draw,
            "--window",
            f"{edges[0][3]}..{edges[0][6] - 1} {edges[1][4]}..44",
            "--out",
            "part.h5",
        )
        with h5py.File(self.dir / "part.h5") as file:
            part = file["lattices"][:, 0]
        inner = [edges[0][3:7] - edges[0][3], edges[1][4:] - edges[1][4]]
        for s in range(2):
            np.testing.assert_array_equal(by_patch(whole == s + 1, edges), counts[:, -1, :, :, s])
            np.testing.assert_array_equal(by_patch(part == s + 1, inner), counts[:, -1, 3:6, 4:, s])
        self.succeed(
            "simulate",
            CONFIG,
            "--data",
            "part.h5",
            "--set",
            "simulation.trajectories=2",
            "--out",
            "zoom",
        )
        with h5py.File(self.dir / "zoom/data.h5") as file:
            np.testing.assert_array_equal(file["lattices"][:, 0], part)

    def test_reports_play_the_forecast_beside_the_runs(self):
        small = settings("initial.train=8", "simulation.steps=4", "lattice.size=18 6")
        summary = self.train("out", *small, "--chains", 4, config=CONFIG)
        self.assertIn("18x6 lattice", summary["verdict_details"]["text"])
        self.succeed("simulate", CONFIG, *small, "--out", "runs")
        self.succeed(
            "predict", "out/model.h5", "--data", "runs/data.h5", "--chains", 2, "--report", "p.html"
        )
        for page, films in [("out/report.html", 2), ("p.html", 2), ("runs/report.html", 1)]:
            text = (self.dir / page).read_text()
            self.assertEqual(text.count("<canvas"), films)
            self.assertIn("type='range'", text)

    def test_impossible_requests_are_refused(self):
        self.refuse("larger than the 24x18 lattice", "train", CONFIG, "--set", "dynamics.patch=30")
        self.refuse("three patches in a row", "train", CONFIG, "--set", "dynamics.patch=12")
        self.refuse("x = 30 is outside", "sample", self.stored, "--step", 1, "--window", "0..30 *")
        self.refuse(
            "MB of disk space",
            "predict",
            self.stored,
            "--size",
            "9000 9000",
            "--steps",
            1000000,
            "--fields",
            "f.npy",
        )
        self.refuse("unknown format", "predict", self.stored, "--fields", "f.txt")
        self.refuse("dynamics.kind = stochastic", "predict", MODEL, "--fields", "f.npy")


class PatchesOfFormatTwo(Patches):
    stored = FIXTURES / "v2" / "patch-model.h5"
    test_reports_play_the_forecast_beside_the_runs = None


if __name__ == "__main__":
    unittest.main()
