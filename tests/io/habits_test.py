"""Files as other programs and people leave them, and outputs that are replaced whole."""

import os
import pty
import re
import shutil
import signal
import subprocess
import time
import unittest

import h5py
import numpy as np
from program import FIXTURES, SMALL, ProgramTest

PATCHES = FIXTURES / "v3" / "patch-model.h5"


def dump(rows, columns, step="0"):
    head = f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(rows)}\n"
    return head + f"ITEM: BOX BOUNDS\n0 10\n0 10\n-0.5 0.5\nITEM: ATOMS {columns}\n" + "".join(rows)


class Reading(ProgramTest):
    def counts(self, source, *options):
        """As [trajectory, frame, species]."""
        self.said = self.succeed("convert", source, "a.h5", "--force", "--quiet", *options).stderr
        with h5py.File(self.dir / "a.h5") as file:
            self.names = file.attrs["species"].decode().split()
            ends = np.cumsum(file["counts"][:].ravel())
            frames = np.split(file["particle_species"][:], ends[:-1])
            found = [np.bincount(frame, minlength=len(self.names) + 1)[1:] for frame in frames]
            return np.reshape(found, (file.attrs["trajectories"], -1, len(self.names))).tolist()

    def test_smoldyn_frames_that_are_empty_at_the_start(self):
        totals = [0] * 30 + [2, 0, 3]
        for lines in ["{t} 0\n", "{t} 0\n{t} {n} 7\n"]:
            text = "".join(
                lines.format(t=frame / 10, n=n) + "A(solution) 1.5 2.5 1\n" * n
                for frame, n in enumerate(totals)
            )
            self.assertEqual(self.counts(self.write("a.txt", text)), [[[n] for n in totals]])

    def test_smoldyn_lists_of_one_species_and_unwrapped(self):
        self.write("b.txt", "1 2 0 1.5 2.5 1\n2 2 0 -13.5 27 1\n")
        config = "[continuum]\nsize = 10 10\nboundary = periodic\nspecies = B\ngrid = 4\n"
        result = self.succeed("fit", self.write("b.cfg", config), "--data", "b.txt")
        self.assertIn("wrapped into the periodic box", result.stderr)
        self.write("b.txt", "1 2 0 1.5 2.5 1\n1 1 0 1.5 2.5 2\n")
        self.refuse("species 2 and 1, and the config one", "fit", "b.cfg", "--data", "b.txt")

    def test_runs_under_other_names(self):
        body = [(run, t, 0.5 + t) for run in (0, 1) for t in (0, 1)]
        for header, row in [
            *((f"{name},time,species,x", "{},{},A,{}") for name in ["replicate", "Rep", "trial"]),
            ("run,time,species,x", "run{},{},A,{}"),
            ('"run" "time" "species" "x"', '"9" {} {} "A" {}'),
        ]:
            text = "\n".join([header, *(row.format(*values) for values in body)])
            self.assertEqual(self.counts(self.write("a.csv", text)), [[[1], [1]]] * 2, header)
        text = "dish,time,species,x\n" + "".join("{},{},A,{}\n".format(*v) for v in body)
        self.counts(self.write("a.csv", text))
        self.assertIn('--columns "trajectory=dish"', self.said)
        self.assertEqual(len(self.counts("a.csv", "--columns", "trajectory=dish")), 2)
        self.assertEqual(self.said, "")

    def test_vacant_sites_and_default_elements_in_dumps(self):
        sites = [f"{i} {1 + (i % 10 == 3)} {i % 10} {i // 10} 0\n" for i in range(100)]
        self.write("s.dump", dump(sites, "id type x y z", "0 0"))
        self.counts("s.dump")
        self.assertIn("Is 1 a vacant site", self.said)
        self.assertEqual(self.counts("s.dump", "--columns", "empty=1"), [[[10]]])
        for elements, names in [("CCC", ["A", "B"]), ("OOH", ["H", "O"])]:
            atoms = [f"{i} {1 + i // 2} {e} {i}.5 {i} 0\n" for i, e in enumerate(elements)]
            found = self.counts(self.write("l.dump", dump(atoms, "id type element x y z")))
            self.assertEqual((sorted(found[0][0]), self.names), ([1, 2], names))

    def test_mcell_names_lost_frames_and_a_last_line_without_its_end(self):
        names = ["X(p~0,p~0)", "A(a)@PM", "@PM:A(a!1).B(b!1)", "L(" + "site," * 20 + "end)"]
        text = "".join(f"{names[i % 4]} {i} 0.{i} 0.2{i} 0.3{i} 0 0 0\n" for i in range(12))
        for step, content in enumerate([text, "", text[:-1]]):
            self.write(f"viz/Scene.ascii.{step}.dat", content)
        self.assertEqual(self.counts("viz"), [[[3] * 4, [0] * 4, [3] * 4]])
        self.assertLessEqual({"X(p~0/p~0)", "A(a)@PM", "A(a!1).B(b!1)@PM"}, set(self.names))
        self.assertIn("empty at step 1, between full frames", self.said)
        self.assertIn("the last line has no end", self.said)

    def test_a_legacy_unit_in_a_trackers_header(self):
        head = "LABEL,POSITION_X,POSITION_Y,FRAME\nLabel,X,Y,Frame\nLabel,X,Y,Frame\n,(µm),(µm),\n"
        self.write("t.csv", (head + "ID1,1.5,2.5,0\nID2,2.5,1.5,1\n").encode("cp1252"))
        self.assertEqual(self.counts("t.csv"), [[[1], [1]]])

    def test_notes_among_arrays_and_a_blank_frame(self):
        run = np.ones((3, 4, 5), np.uint8)
        self.write("runs/notes.txt", "Made on Monday.")
        np.save(self.dir / "runs/run1.npy", run)
        run[1] = 0
        np.save(self.dir / "runs/run2.npy", run)
        said = self.succeed("convert", "runs", "a.npy").stderr
        self.assertEqual(np.load(self.dir / "a.npy").shape, (2, 3, 4, 5))
        self.assertIn("trajectory 1 is empty at step 1", said)


class Writing(ProgramTest):
    def series(self, *arguments):
        return ["predict", PATCHES, "--chains", 1, "--fields", "f.vti", "--force", *arguments]

    def contents(self):
        return {p.name: p.is_file() and p.read_bytes() for p in self.dir.iterdir()}

    def test_a_series_is_replaced_whole_or_not_at_all(self):
        self.succeed(*self.series("--steps", 6, "--report", "r.html"))
        self.write("f_0000009.vti", "not ours")
        before = self.contents()
        long = self.command(*self.series("--steps", 100000, "--seed", 2, "--report", "r.html"))
        with subprocess.Popen(long, cwd=self.dir, stderr=subprocess.DEVNULL) as running:
            while running.poll() is None and not (self.dir / "f.frames.partial/3").exists():
                time.sleep(0.01)
            running.send_signal(signal.SIGINT)
        self.assertEqual(running.returncode, 130)
        self.assertEqual(self.contents(), before)
        self.succeed(*self.series("--steps", 4, "--every", 2))
        frames = [f"f_000000{step}.vti" for step in (0, 2, 4, 9)]
        self.assertEqual(sorted(self.contents()), ["f.pvd", *frames, "r.html"])

    def test_a_film_shows_a_rod_along_its_length(self):
        for size in ["20 6 5", "5 20 6", "6 5 20"]:
            self.succeed(
                "simulate", SMALL, "--set", f"lattice.size={size}", "--out", "a", "--force"
            )
            self.assertRegex(
                (self.dir / "a/report.html").read_text(), "width='(20' height='6|6' height='20)'"
            )

    def test_paraview_gets_the_spacing_and_uneven_patches(self):
        text = (
            (FIXTURES / "spread.cfg").read_text().replace("A 25, W 0", "A 1, W 0\nspacing = 0.25")
        )
        self.train("m", "--set", "train.effort=0.01", config=self.write("a.cfg", text))
        self.succeed("sample", "m/model.h5", "--step", 1, "--out", "s.h5")
        self.succeed("convert", "s.h5", "s.vti")
        self.assertIn(b'Spacing="0.25 0.25 0.25"', (self.dir / "s.vti").read_bytes())
        self.succeed("predict", "m/model.h5", "--steps", 0, "--size", "26 18", "--fields", "f.vti")
        (name,) = re.findall('file="(.*)"', (self.dir / "f.pvd").read_text())
        self.assertIn(b">0 1.75 3.5 5 6.5 <", (self.dir / name).read_bytes())

    def test_no_flipped_bit_of_a_chunk_index_changes_a_forecast(self):
        self.train("m", "--set", "train.effort=0.01", config=FIXTURES / "chain.cfg")
        for model in [self.dir / "m/model.h5", FIXTURES / "v2/model.h5", FIXTURES / "v1/model.h5"]:
            image = model.read_bytes()
            asked = ["predict", "x.h5", "--chains", 2, "--steps", 2]
            self.write("x.h5", image)
            expected = self.succeed(*asked).stdout
            for node in list(re.finditer(b"TREE", image))[:7]:
                for offset in (6, 32):  # The number of chunks, and the first one's place.
                    spoilt = bytearray(image)
                    spoilt[node.start() + offset] ^= 1
                    self.write("x.h5", bytes(spoilt))
                    result = self.attempt(*asked)
                    self.assertIn((result.returncode, result.stdout), [(0, expected), (2, "")])
        shutil.copy(self.dir / "m/model.h5", self.dir / "x.h5")
        with h5py.File(self.dir / "x.h5", "r+") as file:
            file["law_weights"][0, 0] += 1
        self.refuse("'law_weights' is damaged", "predict", "x.h5")

    def test_a_terminal_gets_a_summary(self):
        ours, theirs = pty.openpty()
        subprocess.run(self.command("predict", PATCHES, "--quiet"), stdout=theirs, check=True)
        lines = os.read(ours, 1 << 16).decode().splitlines()
        os.close(ours)
        os.close(theirs)
        self.assertEqual((len(lines), lines[0].split()[:3]), (13, ["step", "A", "sd"]))


if __name__ == "__main__":
    unittest.main()
