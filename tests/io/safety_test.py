"""Results are never mixed or lost, and users' files are never silently misread."""

import gzip
import os
import signal
import subprocess
import time
import unittest

import h5py
import numpy as np
from program import MODEL, SMALL, ProgramTest, settings


class Outputs(ProgramTest):
    def test_a_second_run_is_refused_and_a_killed_one_leaves_no_lock(self):
        slow = settings(
            "simulation.trajectories=100000", "simulation.steps=20", "reactions.A -> B=rate 1e5"
        )
        for first, second, partial in [
            (
                ["simulate", SMALL, *slow, "--out", "out"],
                ["simulate", SMALL, "--out", "out"],
                "out/data.h5",
            ),
            (
                [
                    "sample",
                    MODEL,
                    "--step",
                    1,
                    "--sweeps",
                    1000000,
                    "--chains",
                    9999,
                    "--out",
                    "a.npy",
                ],
                ["sample", MODEL, "--step", 1, "--out", "a.npy"],
                "a.npy",
            ),
        ]:
            with subprocess.Popen(
                self.command(*first, "--quiet", "--threads", 1), cwd=self.dir
            ) as running:
                try:
                    while (
                        not (self.dir / f"{partial}.partial").exists()
                        or not (self.dir / f"{partial}.partial").stat().st_size
                    ):
                        self.assertIsNone(running.poll())
                        time.sleep(0.01)
                    self.refuse("another run is writing", *second, "--force")
                finally:
                    running.send_signal(signal.SIGKILL)
            self.succeed(*second)

    def test_no_output_replaces_an_input_a_link_or_another_output(self):
        self.write("m.h5", MODEL.read_bytes())
        self.succeed("simulate", SMALL, "--out", "runs")
        draw = ["sample", "m.h5", "--step", 1, "--force"]
        for arguments in [
            [*draw, "--out", "./m.h5"],
            [*draw, "--out", "a.npy", "--report", "runs/../a.npy"],
            ["info", "m.h5", "--out", "m.h5", "--force"],
            ["convert", "runs/data.h5", "runs/data.h5", "--force"],
            ["simulate", SMALL, "--data", "runs/data.h5", "--out", "runs", "--force"],
        ]:
            self.refuse("which the command also uses", *arguments)
        (self.dir / "link.npy").symlink_to("elsewhere")
        os.mkfifo(self.dir / "pipe.npy")
        for name in ["link.npy", "pipe.npy"]:
            self.refuse("link, pipe or device", *draw, "--out", name)
        self.assertEqual((self.dir / "m.h5").read_bytes(), MODEL.read_bytes())

    def test_copies_under_a_foreign_launcher_are_refused(self):
        for name in ["SLURM_STEP_NUM_TASKS", "PMI_SIZE"]:
            self.refuse(f"{name} is 4", "simulate", SMALL, env={**os.environ, name: "4"})
        self.succeed("simulate", SMALL, env={**os.environ, "SLURM_NTASKS": "4"})


class Inputs(ProgramTest):
    def setUp(self):
        super().setUp()
        self.succeed("simulate", SMALL, "--out", "runs")
        with h5py.File(self.dir / "runs/data.h5") as file:
            self.array, self.offset = file["lattices"][:], file["lattices"].id.get_offset()

    def plain(self, attributes=(), rows=Ellipsis, **options):
        with h5py.File(self.dir / "plain.h5", "w") as file:
            file.create_dataset("x", self.array.shape, **options)[rows] = self.array[rows]
            file.attrs.update(attributes)
        return "plain.h5"

    def table(self, header, rows):
        return self.write(
            "a.csv", header + "\n" + "".join(",".join(map(str, r)) + "\n" for r in rows)
        )

    def assert_reads(self, name, expected, *options):
        self.succeed(
            "convert", name, "read.npy", "--force", "--species", "A B", "--size", "8 6", *options
        )
        np.testing.assert_array_equal(np.load(self.dir / "read.npy"), expected)

    def warnings(self, name):
        return self.succeed("fit", SMALL, "--data", name, "--quiet").stderr

    def test_half_written_arrays(self):
        half = slice(0, len(self.array) // 2)
        for options in [{"dtype": "u1", "compression": "gzip"}, {"dtype": "i8"}]:
            self.refuse(
                "not fully written", "info", self.plain(rows=half, chunks=(1, 7, 8, 6), **options)
            )
        self.assertIn("may not be fully written", self.warnings(self.plain(rows=half, dtype="u1")))
        self.assertEqual(self.warnings(self.plain(dtype="u1")), "")

    def test_a_changed_site_fails_its_checksum(self):
        damaged = bytearray((self.dir / "runs/data.h5").read_bytes())
        damaged[self.offset + np.flatnonzero(self.array == 1)[500]] ^= 1
        self.refuse("fails its checksum", "convert", self.write("bad.h5", bytes(damaged)), "a.npy")

    def test_descriptions_are_held_against_the_config(self):
        for key, value in [("species", "B A"), ("dt", 0.5), ("boundary", "walls")]:
            self.refuse(
                f"file's {key}", "fit", SMALL, "--data", self.plain({key: value}, dtype="u1")
            )
        self.succeed("convert", "runs/data.h5", "ours.csv")
        for change, key in [("simulation.dt=1", "dt"), ("lattice.boundary=walls", "boundary")]:
            self.refuse(f"file's {key}", "fit", SMALL, "--data", "ours.csv", "--set", change)

    def test_particle_files_record_their_box(self):
        few = settings(
            "simulation.trajectories=2", "simulation.steps=2", "continuum.boundary=reflecting"
        )
        self.succeed("simulate", "diffusion.cfg", *few, "--out", "cloud")
        self.succeed("convert", "cloud/data.h5", "cloud.csv")
        for name in ["cloud/data.h5", "cloud.csv"]:
            for key, change in [("box", "size=1000"), ("boundary", "boundary=periodic")]:
                self.refuse(
                    f"file's {key}",
                    "fit",
                    "diffusion.cfg",
                    "--data",
                    name,
                    *settings(f"continuum.{change}"),
                )

    def test_what_looks_wrong_is_said(self):
        np.save(self.dir / "turned.npy", self.array.swapaxes(0, 1))
        self.assertIn("with time second", self.warnings("turned.npy"))
        rows = [
            (*at, "AB"[self.array[tuple(at)] - 1]) for at in np.argwhere(self.array[:, :, :4, :4])
        ]
        self.assertIn(
            "x covers only 4 of the lattice's 8",
            self.warnings(self.table("trajectory,step,x,y,species", rows)),
        )
        result = self.succeed(
            "convert", self.table("step,x,species", [(0, 0, "prey"), (0, 1, "PREY")]), "b.npy"
        )
        self.assertIn("read as two species", result.stderr)
        self.assertIn("1 = PREY, 2 = prey", result.stdout)

    def test_names_that_may_be_one_species(self):
        for other, warned in [("PREY", True), ("prey.", True), ("ｐｒｅｙ", True), ("fox", False)]:
            table = self.table("time,x,species", [(0, 0.5, "prey"), (0, 1.5, other)])
            self.assertEqual("two species" in self.succeed("info", table).stderr, warned)

    def test_ordinary_files_are_read(self):
        for kind in ["<f4", ">f8"]:
            np.save(self.dir / "a.npy", self.array.astype(kind))
            self.assert_reads("a.npy", self.array)
            self.assert_reads(self.plain(dtype=kind, compression="gzip"), self.array)
        layout = h5py.VirtualLayout(self.array.shape, "u1")
        layout[:] = h5py.VirtualSource(self.dir / "runs/data.h5", "lattices", self.array.shape)
        with h5py.File(self.dir / "virtual.h5", "w") as file:
            file.create_virtual_dataset("x", layout)
        self.assert_reads("virtual.h5", self.array)
        first = self.array[0]
        table = self.table(
            "frame,x,y,species",
            [(t, x + 1, y + 1, first[t, x, y]) for t, x, y in np.argwhere(first)],
        )
        self.refuse("give --origin 1", "fit", SMALL, "--data", table, "--step", 6)
        self.assert_reads(
            self.write("a.csv.gz", gzip.compress(table.read_bytes())), self.array[:1], "--origin", 1
        )
        self.refuse(
            "cut off", "info", self.write("a.csv.gz", gzip.compress(table.read_bytes())[:-20])
        )

    def test_arrays_in_archives_series_and_several_files(self):
        np.savez(self.dir / "a.npz", times=np.arange(7), runs=self.array)
        np.savez_compressed(self.dir / "b.npz", *self.array)
        np.save(self.dir / "flat.npy", self.array[..., None])
        (self.dir / "each").mkdir()
        with h5py.File(self.dir / "series.h5", "w") as file:
            for number, run in enumerate(self.array):
                file[f"run{number}/lattice"] = run
                np.save(self.dir / f"each/run{number}.npy", np.asfortranarray(run))
        names = [f"each/run{number}.npy" for number in range(len(self.array))]
        flat = self.plain(dtype="u1")
        with h5py.File(self.dir / flat, "w") as file:
            file["x"] = self.array[..., None]
        for name in ["a.npz", "b.npz", "series.h5", "each", "each/run*", "flat.npy", flat]:
            self.assert_reads(name, self.array)
        self.assert_reads(names[3], self.array[3:4])
        self.succeed("convert", *names, "joined.npy")
        np.testing.assert_array_equal(np.load(self.dir / "joined.npy"), self.array)
        self.assertEqual(
            self.succeed("fit", "--data", *names, SMALL).stdout,
            self.succeed("fit", SMALL, "--data", "runs/data.h5").stdout,
        )
        self.refuse("also uses", "convert", "each", names[0], "--force")
        np.save(self.dir / names[1], self.array[1, :-1])
        self.refuse("one may be cut off", "info", "each")
        damaged = bytearray((self.dir / "a.npz").read_bytes())
        damaged[1000] ^= 1
        self.refuse("cut off or damaged", "info", self.write("a.npz", bytes(damaged)))

    def test_times_strides_gaps_and_a_constant_z(self):
        sites = [(*at, self.array[tuple(at)]) for at in np.argwhere(self.array)]
        for header, change, options in [
            ("run,time,x,y,species", lambda r, t, *rest: (r, 3 + t / 100, *rest), []),
            ("run,step,x,y,species", lambda r, t, *rest: (r * r, 10 * t, *rest), []),
            ("run,step,z,x,y,species", lambda r, t, *rest: (r, t + 1, 0.5, *rest), []),
            ("a,b,c,d,e", lambda *row: row, ["--columns", "run=a,step=b,x=c,y=d,species=e"]),
            ("", lambda *row: ("-", *row), ["--columns", "_,run,step,x,y,species"]),
        ]:
            table = self.table(header, [change(*site) for site in sites])
            self.assert_reads(table, self.array, *options)
        tenth = self.table("run,step,x,y,species", [(r, 10 * t, *rest) for r, t, *rest in sites])
        self.assertIn("10 of its own steps apart", self.warnings(tenth))
        slow = self.table("run,time,x,y,species", [(r, t / 10, *rest) for r, t, *rest in sites])
        self.refuse("set simulation.dt = 0.1", "fit", SMALL, "--data", slow)
        deep = self.table("run,step,x,y,z,species", [(*site[:4], site[0], 1) for site in sites])
        self.refuse("z varies", "fit", SMALL, "--data", deep)

    def test_a_legacy_code_page_passes_only_in_a_comment(self):
        self.write("a.cfg", "; Rössler\n".encode("cp1252") + SMALL.read_bytes() + b"# \xb5m\n")
        self.assertEqual(self.succeed("fit", "a.cfg").stdout, self.succeed("fit", SMALL).stdout)
        self.succeed("info", self.write("a.csv", b"# \xb5m\nstep,x,species\n0,0,A\n"))
        self.refuse(
            "a.csv:2: the text is not", "info", self.write("a.csv", b"step;x;species\n0;0;\xb5")
        )

    def test_an_empty_trajectory_in_the_middle(self):
        self.array[2] = 0
        self.assertIn("trajectory 2, and 0 more", self.warnings(self.plain(dtype="u1")))

    def test_other_formats_are_named(self):
        np.save(self.dir / "a.npy", self.array / 2)
        self.refuse("needs a whole number", "convert", "a.npy", "b.npy")
        self.refuse("compressed with lzf", "info", self.plain(dtype="u1", compression="lzf"))
        self.refuse("MATLAB file", "info", self.write("a.mat", "MATLAB 5.0 MAT-file"))


if __name__ == "__main__":
    unittest.main()
