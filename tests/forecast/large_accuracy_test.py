"""Patch models against the simulator on larger lattices. SDBM_SEEDS="1 2 3" adds seeds."""

import os
import shutil
import unittest

import h5py
import numpy as np
from program import ROOT, ProgramTest, curves, settings

SEEDS = os.environ.get("SDBM_SEEDS", "1").split()


def by_patch(lattices, edges, species):
    """Sums [run, time, x, ...] over patches, as [run, time, x, ..., species]."""
    found = []
    for s in range(species):
        counts = lattices == s + 1
        for axis, starts in enumerate(edges):
            counts = np.add.reduceat(counts, starts[:-1], axis + 2, dtype=np.int32)
        found.append(counts)
    return np.stack(found, -1)


def period(counts):
    """From the times at which the first 400 steps rise through their mean."""
    swing = counts[:400] - counts[100:400].mean()
    steps = np.flatnonzero((swing[:-1] < 0) & (swing[1:] >= 0))[:5]
    return np.diff(steps + swing[steps] / (swing[steps] - swing[steps + 1])).mean()


def wavelength(patches, side):
    """Of the strongest waves in square fields [run, x, y], weighted by the square of their power."""
    power = (abs(np.fft.fft2(patches - patches.mean(axis=(1, 2), keepdims=True))) ** 2).mean(axis=0)
    waves = np.fft.fftfreq(patches.shape[1], side)
    return (power**2).sum() / (power**2 * np.hypot(*np.meshgrid(waves, waves))).sum()


def farthest(patches, power):
    """How far from the middle any run ends with a particle: along x, or in a round front, in all."""
    x, y = np.nonzero(patches[:, -1].any(axis=(0, 3)))
    return np.hypot(
        x + 0.5 - patches.shape[2] / 2, (y + 0.5 - patches.shape[3] / 2) * (power < 1)
    ).max()


def unfitted(lattices):
    """The shares of triplets, and of all pairs two and three sites apart."""
    found = [[lattice == s for s in (1, 2, 3)] for lattice in lattices]
    return np.mean(
        [
            [(a & np.roll(a, 1, axis) & np.roll(a, 2, axis)).mean() for a in one]
            + [
                (a & np.roll(b, gap, axis)).mean()
                for gap in (2, 3)
                for i, a in enumerate(one)
                for b in one[i:]
            ]
            for one in found
            for axis in range(3)
        ],
        axis=0,
    )


class Large(ProgramTest):
    def simulate(self, config, every, *changes):
        """The lattices of fresh runs. Their table stays."""
        bare = self.write("bare.cfg", (ROOT / "configs" / config).read_text().split("[initial]")[0])
        self.succeed(
            "simulate",
            bare,
            "--seed",
            1001,
            "--out",
            "fresh",
            "--every",
            every,
            *settings(*changes),
        )
        with h5py.File(self.dir / "fresh/data.h5") as file:
            lattices = file["lattices"][:]
        self.table = (self.dir / "fresh/moments.csv").read_text()
        shutil.rmtree(self.dir / "fresh")
        return lattices

    def models(self, config, *changes):
        for seed in SEEDS:
            summary = self.train_once(config, seed, *settings(*changes))
            facts = [summary[key] for key in ("patch", "stride", "verdict")]
            print(config, "seed", seed, *facts, summary["timings"]["total"], "s", flush=True)
            yield seed

    def beside(self, lattices, species, steps, every, *arguments):
        """The forecast's patches, and the same of the lattices."""
        size = " ".join(map(str, lattices.shape[2:]))
        request = ["--size", size, "--steps", steps, "--every", every, "--chains", 16, "--force"]
        self.succeed("predict", "out/model.h5", *request, "--fields", "f.h5", *arguments)
        with h5py.File(self.dir / "f.h5") as file:
            edges = [file[f"{axis}_edges"][:].ravel() for axis in "xyz"[: lattices.ndim - 2]]
            return file["counts"][:], by_patch(lattices, edges, species)

    def test_rossler(self):
        system = [
            "simulation.steps=300",
            "simulation.trajectories=8",
            "initial.counts=A 20%, B 20%, C 20%",
        ]
        truths = {
            size: self.simulate("rossler-large.cfg", 6, *system, f"lattice.size={size}")
            for size in ["64 64 64", "96 56 40"]
        }
        for seed in self.models("rossler-large.cfg"):
            for size, truth in truths.items():
                both, last = self.beside(truth, 3, 300, 6), truth[:, -1]
                means = [x.sum(axis=(2, 3, 4)).mean(axis=0) * 1000 / last[0].size for x in both]
                error = np.sqrt(((means[0] - means[1]) ** 2).mean(axis=0)).mean()
                spread = np.sqrt(
                    np.divide(*[x.var(axis=(2, 3, 4)).mean(axis=(0, 1)) for x in both])
                )
                self.succeed(
                    "sample",
                    "out/model.h5",
                    "--size",
                    size,
                    "--step",
                    300,
                    "--chains",
                    8,
                    "--out",
                    "a.npy",
                    "--force",
                )
                ratios = unfitted(np.load(self.dir / "a.npy")[:, 0]) / unfitted(last)
                print(
                    size,
                    f"count error {error:.1f}, patches {spread.round(2)}, unfitted {ratios.min():.2f} to {ratios.max():.2f}",
                    flush=True,
                )
                with self.subTest(seed=seed, size=size):
                    self.assertLessEqual(error, 7)
                    np.testing.assert_allclose(spread, 1, atol=0.1)
                    np.testing.assert_allclose(ratios, 1, atol=0.2)

    def test_prey_and_foxes(self):
        counts = "prey 30% in seed, fox 10% in seed"
        system = ["simulation.steps=500", "simulation.trajectories=6", f"initial.counts={counts}"]
        cases = [
            ("640 128", "region.seed.box=304..335 *", 1),
            ("512 512", "region.seed.ball=255.5 255.5 radius 16", 0.5),
        ]
        truths = [
            self.simulate("invasion.cfg", 500, *system, f"lattice.size={size}", region)
            for size, region, _ in cases
        ]
        uniform = ["simulation.steps=600", "simulation.trajectories=2", "lattice.size=1024 1024"]
        self.simulate("invasion.cfg", 600, *uniform, "initial.counts=prey 30%, fox 10%")
        foxes = curves(self.table, "data", ["fox"])[:, 0]
        for seed in self.models("invasion.cfg"):
            asked = ["--size", "1024 1024", "--steps", 600, "--counts", "prey 30%, fox 10%"]
            told = curves(self.succeed("predict", "out/model.h5", *asked).stdout, "model", ["fox"])[
                :, 0
            ]
            worst = abs(told / foxes - 1).max()
            print(
                f"foxes off by {worst:.1%}, period {period(told):.1f} for {period(foxes):.1f}",
                flush=True,
            )
            with self.subTest(seed=seed):
                self.assertLessEqual(worst, 0.06)
                self.assertAlmostEqual(period(told) / period(foxes), 1, delta=0.02)
            for (size, region, power), lattices in zip(cases, truths, strict=True):
                found, truth = self.beside(
                    lattices, 2, 500, 500, "--counts", counts, "--set", region
                )
                # A front's distance goes with the occupied area, or with its root.
                reach = [
                    np.diff((x > 0).sum(axis=(2, 3)).mean(axis=0) ** power, axis=0)[0]
                    for x in (found, truth)
                ]
                print(
                    size,
                    "distance over the simulator's",
                    (reach[0] / reach[1]).round(2),
                    flush=True,
                )
                with self.subTest(seed=seed, size=size):
                    np.testing.assert_allclose(reach[0], reach[1], rtol=0.1)
                    self.assertLess(farthest(found, power), 1.25 * farthest(truth, power))

    def test_the_wavelength_of_turings_spots(self):
        system = [
            "simulation.trajectories=2",
            "lattice.size=240 240",
            "initial.counts=U 14%, V 17%",
        ]
        lattices = self.simulate("turing.cfg", 1000, *system)
        for seed in self.models("turing.cfg", "lattice.size=80 80", "simulation.steps=500"):
            found, truth = (
                wavelength(x[:, -1, :, :, 0], 10) for x in self.beside(lattices, 2, 1000, 1000)
            )
            print(f"wavelength {found:.1f} for {truth:.1f}", flush=True)
            with self.subTest(seed=seed):
                self.assertAlmostEqual(found / truth, 1, delta=0.15)


if __name__ == "__main__":
    unittest.main()
