"""Positions from other programs. Smoldyn and ReaDDy write their own files here."""

import gzip
import os
import subprocess
import unittest

import h5py
import numpy as np
from program import FIXTURES, ProgramTest, settings

PEERS = os.environ["SDBM_PEERS_PYTHON"]
BOX = "[continuum]\nsize = 20 20\nspecies = A B\n[simulation]\ndt = 0.1\n"
# [trajectory][frame][particle] of (species, x, y), in a box about 0.
RUNS = np.random.default_rng(1).uniform(-9, 9, (2, 3, 5, 3)).round(4)
RUNS[..., 0] = [1, 2, 1, 1, 2]
SMOLDYN = """dim 2
species A B
difc A 1
difc B 0.3
boundaries 0 -10 10 r
boundaries 1 -10 10 r
time_start 0
time_stop {stop}
time_step 0.002
random_seed {seed}
reaction turn A -> B 1
mol {count} A 0 0
{commands}
end_file
"""
READDY = """
import numpy as np, readdy
system = readdy.ReactionDiffusionSystem([10, 10, 8], unit_system=None)
system.add_species("B", 0.3)
system.add_species("A", 1)
system.reactions.add("turn: A -> B", rate=5)
for name in ["recorded", "observed"]:
    run = system.simulation(output_file=f"{name}.h5")
    run.add_particles("A", np.random.default_rng(1).normal(size=(40, 3)))
    run.observe.particles(stride=10)
    if name == "recorded":
        run.record_trajectory(stride=10)
    run.show_progress = False
    run.run(30, 0.01, show_summary=False)
    written = readdy.Trajectory(f"{name}.h5")
    _, types, _, positions = written.read_observable_particles()
    is_b = np.array(list(types)) == written.particle_types["B"]
    np.save(f"{name}.npy", np.dstack([1 + is_b, np.array(list(positions))]))
"""


def dump(frames, columns="id type x y z", box="pp pp pp", times=False, first=0):
    text = ""
    for number, frame in enumerate(frames, first):
        text += (
            f"ITEM: TIMESTEP\n{number} {0.1 * number + 0.003}\n"
            if times
            else f"ITEM: TIMESTEP\n{100 * number}\n"
        )
        text += f"ITEM: NUMBER OF ATOMS\n{len(frame)}\nITEM: BOX BOUNDS {box}\n-10 10\n-10 10\n-0.5 0.5\n"
        text += f"ITEM: ATOMS {columns}\n"
        text += "".join(f"{i} {s:.0f} {x} {y} 0\n" for i, (s, x, y) in enumerate(frame))
    return text


class Peers(ProgramTest):
    def run_smoldyn(self, commands, seed=1, count=30, stop=0.3):
        files = " ".join(command.split()[-1] for command in commands)
        lines = [
            f"output_files {' '.join(set(files.split()))}",
            *(f"cmd N 50 {c}" for c in commands),
        ]
        self.write(
            "s.txt",
            SMOLDYN.format(seed=seed, count=count, stop=stop + 0.001, commands="\n".join(lines)),
        )
        self.run_peer("import smoldyn; smoldyn.Simulation.fromFile('s.txt', 'wq').runSim()")

    def run_peer(self, script):
        subprocess.run([PEERS, "-c", script], cwd=self.dir, check=True, capture_output=True)

    def read(self, *arguments):
        """As [trajectory][frame][particle] of (species, x, ...)."""
        self.succeed("convert", *arguments, "read.h5", "--force")
        with h5py.File(self.dir / "read.h5") as file:
            found = np.column_stack([file["particle_species"], file["positions"]])
            return found.reshape(*file["counts"].shape, -1, found.shape[1])

    def assert_reads(self, expected, *arguments, corner=(-10, -10)):
        np.testing.assert_allclose(self.read(*arguments), expected - [0, *corner], atol=1e-4)

    def test_smoldyn_lists(self):
        self.run_smoldyn(
            [
                "listmols2 2.txt",
                "listmols3 all 3.txt",
                "listmols4 all 4.txt",
                "executiontime 1.txt",
                "listmols 1.txt",
                "listmols 0.txt",
            ]
        )
        expected = np.loadtxt(self.dir / "2.txt")[:, [1, 3, 4]].reshape(1, 4, 30, 3)
        for name in ["1.txt", "2.txt", "3.txt", "4.txt"]:
            self.assert_reads(expected, name, "--size", "20 20")
        self.assertIn("listmols marks no frames", self.succeed("info", "0.txt").stderr)
        text = (self.dir / "2.txt").read_text()
        self.assert_reads(
            np.vstack([expected] * 2), self.write("twice.txt", 2 * text), corner=(0, 0)
        )
        self.assertIn(
            "may be cut off", self.attempt("info", self.write("cut.txt", text[:-1])).stderr
        )
        self.write("short.txt", text[: text.index("\n4 ") + 1])
        self.assertIn(
            "ends after 3 of 4", self.succeed("convert", "2.txt", "short.txt", "a.h5").stderr
        )

    def test_three_constants_from_smoldyn(self):
        for seed in [1, 2]:
            self.run_smoldyn([f"listmols2 run{seed}.txt"], seed, count=4000, stop=1.5)
        config = self.write("a.cfg", BOX + "[reactions]\nA -> B : rate ?\n")
        found = self.train("out", "--data", "run1.txt", "run2.txt", config=config)["constants"]
        np.testing.assert_allclose([c["value"] for c in found.values()], [1, 0.3, 1], rtol=0.05)

    def test_readdy_output(self):
        self.run_peer(READDY)
        for name in ["recorded", "observed"]:
            self.assert_reads(
                np.load(self.dir / f"{name}.npy")[None], f"{name}.h5", corner=(-5, -5, -4)
            )
        config = self.write("a.cfg", BOX.replace("20 20", "10 10 8"))
        self.refuse("boundary is 'periodic'", "fit", config, "--data", "recorded.h5")

    def test_dumps(self):
        scaled, unwrapped = (
            self.read(FIXTURES / "peers" / name) for name in ["atom.dump", "custom.dump"]
        )
        np.testing.assert_allclose(scaled[0, 1, 0], [2, 8.11583, 5.41626], atol=1e-4)
        np.testing.assert_allclose(scaled, unwrapped, atol=1e-4)
        self.assert_reads(
            RUNS,
            self.write("appended.dump", dump(RUNS[0]) + dump(RUNS[0][2:], first=2) + dump(RUNS[1])),
        )
        self.assert_reads(
            RUNS[:1], self.write("a.dump", dump(RUNS[0] + [0, 40, -20], "id type xu yu zu"))
        )
        self.assert_reads(
            RUNS[:1],
            self.write("a.dump", dump(RUNS[0], "id i2 x y z", "", True)),
            "--columns",
            "species=i2",
        )
        for run, frames in enumerate(RUNS):
            for number in range(3):
                self.write(
                    f"each/run{run}.{100 * number}.gz",
                    gzip.compress(dump(frames[number:][:1], first=number).encode()),
                )
        self.assert_reads(RUNS, "each")
        whole = dump(RUNS[0])
        for message, text in [
            ("cut off", whole[: whole.rindex("4 2")]),
            ("triclinic", dump(RUNS[0], box="xy xz yz pp pp pp")),
            ("differ from the first", whole + dump(RUNS[0], first=3).replace("-10 10", "-11 11")),
            ("no row for step 300", whole + dump(RUNS[0], first=4)),
        ]:
            self.refuse(message, "info", self.write("a.dump", text))

    def test_mcell_frames(self):
        for run, frames in enumerate(RUNS):
            for number, frame in enumerate(frames):
                lines = [
                    f"{' AB'[int(s)]} {i} {x} {y} 0.5 0 0 0\n" for i, (s, x, y) in enumerate(frame)
                ]
                self.write(f"viz/seed_0000{run}/Scene.ascii.{50 * number:03}.dat", "".join(lines))
        self.assert_reads(RUNS, "viz", "--size", "20 20", "--origin", "-10")

    def test_trackmate_and_other_tables(self):
        header = "LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
        header += 2 * "Label,Spot ID,Track ID,X,Y,Z,T,Frame\n" + ",,,(µm),(µm),(µm),(sec),\n"
        by_track = [(i, f, *RUNS[0, f, i]) for i in range(5) for f in range(3)]
        self.write(
            "spots.csv",
            header
            + "".join(f"ID,0,{i},{x},{y},0.0,{7 + f / 10},{f}\n" for i, f, _, x, y in by_track),
        )
        self.assert_reads(RUNS[:1] * [0, 1, 1] + [1, 0, 0], "spots.csv", "--size", "20 20")
        rows = "".join(
            f"{x + 110};{y + 110};{f / 10};{s:.0f}\n".replace(".", ",")
            for _, f, s, x, y in by_track
        )
        for table, columns in [
            (rows, "x,y,time,species"),
            ("X pos;Y pos;s;kind\n" + rows, "x=X pos, y=Y pos, t=s, species=kind"),
        ]:
            self.assert_reads(
                RUNS[:1],
                self.write("a.csv", table),
                "--columns",
                columns,
                "--origin",
                "100 100",
                "--size",
                "20 20",
            )
        config = self.write("a.cfg", BOX)
        self.refuse("--origin moves", "fit", config, "--data", "a.csv", "--columns", columns)
        self.refuse("no column named: species", "fit", config, "--data", "spots.csv")
        self.refuse(
            "set simulation.dt = 0.1",
            "fit",
            config,
            "--data",
            "spots.csv",
            *settings("continuum.species=A", "simulation.dt=0.05"),
        )

    def test_positions_onto_a_lattice(self):
        self.write("a.csv", "time,species,x,y\n0,A,1.2,0.7\n0,B,1.9,0.3\n0,B,2.9,1.5\n")
        said = self.succeed("convert", "a.csv", "a.npy", "--spacing", 1, "--size", "3 2").stdout
        self.assertEqual(np.load(self.dir / "a.npy").tolist(), [[[[0, 0], [1, 0], [2, 2]]]])
        self.assertIn(
            "1 of 3 particles had to share a site; each went to the nearest free one, 0.63", said
        )
        self.refuse("smaller spacing", "convert", "a.csv", "b.npy", "--spacing", 2, "--size", "4 2")
        self.write("a.dump", dump(RUNS[0], box="", times=True))
        for spacing in [10 / 3, 20 / 3]:
            self.succeed("convert", "a.dump", "c.npy", "--spacing", spacing, "--force")
            self.assertEqual(
                (np.load(self.dir / "c.npy") == 1).sum(axis=(2, 3)).tolist(), [[3, 3, 3]]
            )
        config = self.write("a.cfg", BOX.replace("continuum", "lattice"))
        self.assertIn("0 of 15 particles", self.succeed("fit", config, "--data", "a.dump").stderr)
        self.refuse("convert --spacing", "fit", config, "--data", "a.csv")


if __name__ == "__main__":
    unittest.main()
