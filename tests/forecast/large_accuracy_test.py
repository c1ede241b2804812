"""Patch models against the simulator on larger lattices. They run when SDBM_SEEDS lists seeds."""

import os
import shutil
import unittest

import h5py
import numpy as np
from program import ROOT, ProgramTest, settings

SEEDS = os.environ.get("SDBM_SEEDS", "").split()


def by_patch(lattices, species):
    """Counts [time, x, ...] in patches of side 8, as [time, x, ..., species]."""
    shape = [len(lattices), *(n for side in lattices.shape[1:] for n in (side // 8, 8))]
    within = tuple(range(2, len(shape), 2))
    return np.stack([(lattices == s + 1).reshape(shape).sum(within) for s in range(species)], -1)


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


@unittest.skipUnless(SEEDS, "set SDBM_SEEDS to run the large lattices")
class Large(ProgramTest):
    def simulate(self, config, species, every, *changes):
        """The patches of fresh runs, and their last lattices."""
        bare = self.write("bare.cfg", (ROOT / "configs" / config).read_text().split("[initial]")[0])
        self.succeed("simulate", bare, "--seed", 1001, "--out", "fresh", *settings(*changes))
        with h5py.File(self.dir / "fresh/data.h5") as file:
            runs = file["lattices"]
            found = (
                np.array([by_patch(runs[r, ::every], species) for r in range(len(runs))]),
                runs[:, -1],
            )
        shutil.rmtree(self.dir / "fresh")
        return found

    def models(self, config):
        for seed in SEEDS:
            summary = self.train("out", "--force", "--seed", seed, config=config)
            print(
                config,
                "seed",
                seed,
                summary["verdict"],
                summary["timings"]["total"],
                "s",
                flush=True,
            )
            yield seed

    def fields(self, size, steps, every, *arguments):
        request = ["--size", size, "--steps", steps, "--every", every, "--chains", 16, "--force"]
        self.succeed("predict", "out/model.h5", *request, "--fields", "f.npy", *arguments)
        return np.load(self.dir / "f.npy")

    def test_rossler(self):
        system = [
            "simulation.steps=300",
            "simulation.trajectories=8",
            "initial.counts=A 20%, B 20%, C 20%",
        ]
        truths = {
            size: self.simulate("rossler-large.cfg", 3, 3, *system, f"lattice.size={size}")
            for size in ["64 64 64", "96 56 40"]
        }
        for seed in self.models("rossler-large.cfg"):
            for size, (truth, last) in truths.items():
                both = [self.fields(size, 300, 3), truth]
                means = [x.mean(axis=(0, 2, 3, 4)) / 0.512 for x in both]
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

    def test_fronts(self):
        counts = "prey 30% in seed, fox 10% in seed"
        system = ["simulation.steps=500", "simulation.trajectories=6", f"initial.counts={counts}"]
        cases = [
            ("640 128", "region.seed.box=304..335 *", 1),
            ("512 512", "region.seed.ball=255.5 255.5 radius 16", 0.5),
        ]
        truths = [
            self.simulate("invasion.cfg", 2, 500, *system, f"lattice.size={size}", region)[0]
            for size, region, _ in cases
        ]
        for seed in self.models("invasion.cfg"):
            for (size, region, power), truth in zip(cases, truths, strict=True):
                found = self.fields(size, 500, 500, "--counts", counts, "--set", region)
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


if __name__ == "__main__":
    unittest.main()
