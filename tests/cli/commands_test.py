"""Each command, as a user runs it."""

import html.parser
import json
import os
import pty
import re
import subprocess
import unittest
import xml.etree.ElementTree as ElementTree

import h5py
import numpy as np
from program import MODEL, PROGRAM, ROOT, SGD, SMALL, ProgramTest, rows, settings

DECAY = """
[lattice]
size = 400
species = A B
[reactions]
A -> B : rate 8
[simulation]
steps = 12
trajectories = 60
[initial]
counts = A 200, B 60
[model]
couplings = A-A
sweeps = 2
[dynamics]
cell = 2
[train]
chains = 8
steps = 150
[evaluate]
chains = 100
"""


class Tags(html.parser.HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(page)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


class Commands(ProgramTest):
    def test_train_writes_the_documented_files(self):
        result = self.succeed("train", SMALL)
        out = self.dir / "small-results"
        self.assertIn("independent sites", result.stdout)
        self.assertRegex(result.stdout, r"small-results/report.html\n\nVerdict: \w+\. .*\n$")
        self.assertLess(result.stderr.count("\n"), 12)
        path, moments = rows(out / "trajectory.csv"), rows(out / "moments.csv")
        self.assertEqual(",".join(path[0]), "condition,step,time,b_A,b_B,W_AX,W_BY,b_X,b_Y")
        self.assertEqual(
            ",".join(moments[0]),
            "condition,split,step,time,observable,data,data_se,model,model_se,data_sd,model_sd",
        )
        misses = np.array([float(r["model"]) - float(r["data"]) for r in moments]).reshape(7, 5)
        errors = np.sqrt((misses**2).mean(axis=0))
        summary = json.loads((out / "summary.json").read_text())
        self.assertAlmostEqual(summary["errors"]["train"]["count"], errors[:2].mean())
        self.assertAlmostEqual(summary["errors"]["train"]["pair"], errors[2:].mean())
        self.assertEqual(summary["drift"]["sweeps"], 60)
        page = (out / "report.html").read_text()
        self.assertNotRegex(page, r"https?:|<script|\bnan\b|\binf\b")
        for heading in [
            "Data against model",
            "Lattices",
            "learned field",
            "Training curve",
            "[reactions]",
        ]:
            self.assertIn(heading, Tags(page).text)

    def test_a_seed_gives_one_answer(self):
        many = settings("initial.train=3", "initial.test=1", "initial.counts=A 8..20, B 8")
        for name, extra in [("natural", many), ("sgd", settings(*SGD, "train.batch=3"))]:
            self.train(name, *extra)
            for other in [["--backend", "reference"], ["--backend", "portable", "--threads", 3]]:
                self.train("other", *extra, *other, "--force")
                self.assert_same_files(name, "other")
        self.train("seed", *many, "--seed", 2)
        self.assertNotEqual(
            rows(self.dir / "seed/moments.csv"), rows(self.dir / "natural/moments.csv")
        )

    def test_commands_agree_with_each_other(self):
        self.succeed("simulate", SMALL, "--out", "runs")
        self.train("own")
        self.train("given", "--data", "runs/data.h5")
        self.assert_same_models("own", "given")
        self.succeed("evaluate", "own/model.h5", "--data", "runs/data.h5", "--out", "judged")
        self.assert_same_files("given", "judged", ["moments.csv", "trajectory.csv", "report.html"])
        trained = [row["model"] for row in rows(self.dir / "own/moments.csv")]
        for start in [[], ["--data", "runs/data.h5"], ["--counts", "A 14, B 8"]]:
            predicted = rows(self.succeed("predict", "own/model.h5", *start).stdout)
            self.assertEqual([row["model"] for row in predicted], trained)
        self.assertEqual(
            rows(self.succeed("fit", SMALL).stdout), rows(self.dir / "own/trajectory.csv")[:1]
        )
        self.assertIn("3 sweeps", self.succeed("info", "own/model.h5").stdout)
        self.assertIn("8x6, periodic", self.succeed("info", "runs/data.h5").stdout)

    def test_every_training_option_learns(self):
        config = self.write("decay.cfg", DECAY)
        sgd, adam = (
            ["train.optimizer=sgd", "train.rate=1.5", "train.steps=600"],
            ["train.optimizer=adam", "train.rate=0.15"],
        )
        for options in [
            ["train.optimizer=natural"],
            ["dynamics.basis=polynomial", "train.stride=3"],
            ["model.hidden=X Y | U"],
            [*sgd, "train.schedule=linear"],
            [*sgd, "train.rate=8", "dynamics.cell=0.3", "train.window=4", "train.batch=20"],
            [*sgd, "train.asleep=cd", "train.asleep_sweeps=1", "train.schedule=inverse"],
            [*adam, "train.asleep=persistent", "train.schedule=cosine"],
        ]:
            with self.subTest(options):
                summary = self.train("out", "--force", *settings(*options), config=config)
                # A model that stood still would be off by 80.
                self.assertLess(summary["errors"]["train"]["count"], 8)

    def test_penalties_ties_and_fixed_parameters(self):
        config = self.write("decay.cfg", DECAY)
        pulled = settings("parameter.J_AA.penalty=1e4", "parameter.J_AA.target=0 0.6")
        self.train("pulled", *pulled, config=config)
        path = [float(row["J_AA"]) for row in rows(self.dir / "pulled/trajectory.csv")]
        np.testing.assert_allclose(path, np.linspace(0, 0.6, 13), atol=0.02)
        self.train(
            "tied",
            *settings("model.tie=W_AX W_BY", "parameter.b_X.fixed=yes", "parameter.b_X.start=-2"),
        )
        path = rows(self.dir / "tied/trajectory.csv")
        self.assertNotIn("W_BY", path[0])
        self.assertEqual({row["b_X"] for row in path}, {"-2"})

    def test_a_conservation_law_is_kept(self):
        # A penalty on b_B makes the model lose particles, unless the law is enforced.
        config = self.write("decay.cfg", DECAY + "[parameter.b_B]\npenalty = 30\ntarget = -2\n")
        departures = []
        for weight in [0, 1]:
            summary = self.train(
                "out", "--force", *settings(f"train.conservation={weight}"), config=config
            )
            self.assertEqual(summary["conserved"], ["A + B"])
            counts = np.array([float(row["model"]) for row in rows(self.dir / "out/moments.csv")])
            departures.append(np.abs(counts.reshape(13, 5)[1:, :2].sum(axis=1) - 260).max())
        self.assertGreater(departures[0], 15)
        self.assertLess(departures[1], 4.5)  # The sampling error of a total is 1.

    def test_the_test_split_is_never_trained_on(self):
        self.train("one", *settings("initial.held.counts=A 5", "initial.held.test=1"))
        self.train("two", *settings("initial.held.counts=B 30", "initial.held.test=1"))
        with h5py.File(self.dir / "one/model.h5") as one, h5py.File(
            self.dir / "two/model.h5"
        ) as two:
            np.testing.assert_array_equal(one["coefficients"], two["coefficients"])
            self.assertFalse(np.array_equal(one["starts"][1], two["starts"][1]))
        self.assertIn("Error over time", (self.dir / "one/report.html").read_text())

    def test_predict_warns_outside_the_training_region(self):
        self.assertEqual(self.succeed("predict", MODEL, "--quiet").stderr, "")
        for start in [["--counts", "A 1, B 40"], ["--start", "b_A 3"]]:
            self.assertIn(
                "leaves the region", self.succeed("predict", MODEL, *start, "--quiet").stderr
            )

    def test_sample_measures_what_it_writes(self):
        request = ["sample", MODEL, "--step", 3, "--size", "70 45", "--distance", 5]
        printed = self.succeed(*request, "--out", "a.npy", "--report", "a.html").stdout
        self.assertEqual(self.succeed(*request).stdout, printed)
        lattice = np.load(self.dir / "a.npy")[0, 0]
        a, b = lattice == 1, lattice == 2
        for row in rows(printed):
            if row["observable"] == "A-B":
                gap = int(row["distance"])
                pairs = sum(
                    (a & np.roll(b, s * gap, axis)).sum() for s in (1, -1) for axis in (0, 1)
                )
                self.assertEqual(float(row["mean"]), pairs)
                self.assertAlmostEqual(
                    float(row["correlation"]), pairs * 3150 / (4 * a.sum() * b.sum()), 4
                )
        self.assertIn("Pair correlation", (self.dir / "a.html").read_text())
        self.succeed(*request, "--chains", 3, "--out", "a.h5")
        with h5py.File(self.dir / "a.h5") as file:
            self.assertEqual(file["lattices"].shape, (3, 1, 70, 45))
            np.testing.assert_array_equal(file["lattices"][0, 0], lattice)

    def test_names_stay_text(self):
        name = '<i>"x"&y\\'
        config = self.write(
            "odd.cfg", re.sub(r"\bB\b", lambda _: name, SMALL.read_text()) + "; </pre><script>\n"
        )
        summary = self.train("out", config=config)
        self.assertIn(name, summary["errors"]["train"]["observables"])
        self.assertEqual(rows(self.dir / "out/moments.csv")[1]["observable"], name)
        self.assertIn("b_" + name, rows(self.dir / "out/trajectory.csv")[0])
        self.succeed("sample", "out/model.h5", "--step", 0, "--out", "a.vti", "--report", "a.html")
        for page in ["out/report.html", "a.html"]:
            parsed = Tags((self.dir / page).read_text().replace("<i>b</i>", ""))
            self.assertNotIn("script", parsed.tags)
            self.assertIn("A-" + name, parsed.text)
        header = (self.dir / "a.vti").read_bytes().split(b"<AppendedData")[0] + b"</VTKFile>"
        self.assertEqual(ElementTree.fromstring(header).get("species"), "empty A " + name)

    def test_help_manual_and_completion_list_every_option(self):
        manual = (ROOT / "packaging/sdbm-gpu.1").read_text().replace("\\-", "-")
        listing = subprocess.check_output([PROGRAM, "--help"], text=True)
        commands = re.findall(r"^  ([a-z]+)  ", listing, re.M)
        self.assertEqual(len(commands), 11)
        for command in commands:
            text = self.succeed(command, "--help").stdout
            self.assertIn(f"Example:\n  sdbm-gpu {command}", text)
            for word in [command, *re.findall(r"^  (--[a-z-]+)", text, re.M)]:
                self.assertIn(word, manual)
        script = f"source {ROOT}/packaging/sdbm-gpu.bash; COMP_WORDS=({PROGRAM} sample --s); COMP_CWORD=2; "
        completed = subprocess.check_output(
            ["bash", "-c", script + '_sdbm_gpu; echo "${COMPREPLY[@]}"'], text=True
        )
        self.assertIn("--sweeps", completed.split())

    def test_a_terminal_gets_a_progress_bar(self):
        reader, terminal = pty.openpty()
        subprocess.run(
            self.command("simulate", SMALL),
            cwd=self.dir,
            stdout=subprocess.DEVNULL,
            stderr=terminal,
            check=True,
        )
        self.assertRegex(os.read(reader, 4096).decode(), r"simulating +\[[#.]+\] +0%")
        os.close(reader)
        os.close(terminal)

    def test_bench_gives_json(self):
        printed = self.succeed(
            "bench", "--backend", "reference", "--json", "--out", "a.json"
        ).stdout
        self.assertEqual((self.dir / "a.json").read_text(), printed)
        report = json.loads(printed)
        for key in ["sampling_10", "random_ceiling", "memory_bandwidth", "hops_10", "training"]:
            self.assertGreater(report["backends"][0][key]["value"], 0)


if __name__ == "__main__":
    unittest.main()
