"""Results do not depend on the number of MPI ranks."""

import os
import unittest

from program import CHAIN, FIXTURES, MODEL, SGD, SMALL, ProgramTest, settings

# Open MPI keeps memory until exit, and must stay on this machine.
ENVIRONMENT = dict(
    os.environ,
    ASAN_OPTIONS="detect_leaks=0",
    OMPI_MCA_btl="self,vader",
    OMPI_MCA_pml="ob1",
    OMPI_MCA_oob_tcp_if_include="lo",
    OMPI_MCA_plm="isolated",
)


def ranks(count):
    launcher = ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", str(count)]
    return {"launcher": launcher if count > 1 else [], "env": ENVIRONMENT}


class Ranks(ProgramTest):
    def test_simulate(self):
        conditions = settings("initial.train=2", "simulation.trajectories=7")
        for count in [1, 2, 3]:
            self.succeed("simulate", SMALL, *conditions, "--out", count, **ranks(count))
            self.assert_same_files("1", str(count), ["data.h5", "moments.csv"])

    def test_a_given_number_of_threads_is_not_divided(self):
        job = ranks(2)
        job["env"] = dict(ENVIRONMENT, OMP_NUM_THREADS="2")
        job["launcher"] += ["--bind-to", "none"]
        self.assertIn("2 threads", self.succeed("info", **job).stdout)

    def test_train(self):
        for options in [[], [*SGD, "train.batch=5", "train.asleep=persistent"]]:
            for count in [1, 2, 3]:
                summary = self.train(str(count), "--force", *settings(*options), **ranks(count))
                self.assertEqual(summary["ranks"], count)
                self.assert_same_files(
                    "1", str(count), ["model.h5", "moments.csv", "report.html", "checkpoint.h5"]
                )

    def test_sample_in_slabs_and_by_chains(self):
        walls = ["lattice.boundary=walls", "model.couplings=pairs A-A-A", "model.hidden=X Y | U"]
        self.train("walls", *settings(*walls, "lattice.size=4 4 4"))
        self.train(
            "line", *settings("model.couplings=pairs", "model.hidden=none", "lattice.size=50")
        )
        for model, size, chains in [
            (MODEL, "50 37", 1),
            (MODEL, "9 7", 5),
            ("walls/model.h5", "29 5 6", 1),
            ("line/model.h5", "1001", 1),
        ]:
            printed = set()
            for count in [1, 2, 3]:
                request = [
                    "--step",
                    2,
                    "--size",
                    size,
                    "--chains",
                    chains,
                    "--distance",
                    3,
                    "--force",
                ]
                files = ["--out", f"{count}/a.npy", "--report", f"{count}/a.html"]
                printed.add(self.succeed("sample", model, *request, *files, **ranks(count)).stdout)
                self.assert_same_files("1", str(count), ["a.npy", "a.html"])
            self.assertEqual(len(printed), 1)

    def test_forecasts_by_runs_and_in_slabs(self):
        model = FIXTURES / "v2" / "patch-model.h5"
        small = settings("simulation.trajectories=12", "simulation.steps=5")
        for count in [1, 3]:
            self.train(str(count), *small, "--chains", 10, config=CHAIN, **ranks(count))
            for name, size in [("runs", "24 18"), ("slabs", "200 110")]:
                request = ["--size", size, "--chains", 4, "--counts", "A 90% in sink, W 5%"]
                files = ["--fields", f"{count}/{name}.npy", "--report", f"{count}/{name}.html"]
                self.succeed("predict", model, *request, *files, **ranks(count))
            self.succeed(
                "sample",
                model,
                "--step",
                3,
                "--chains",
                2,
                "--out",
                f"{count}/a.npy",
                **ranks(count),
            )
        self.assert_same_files(
            "1", "3", ["model.h5", "runs.npy", "slabs.npy", "slabs.html", "a.npy"]
        )

    def test_an_error_on_one_rank_ends_all(self):
        # With three ranks, only the last reads the last trajectory.
        self.succeed("simulate", SMALL, "--out", "runs")
        self.succeed("convert", "runs/data.h5", "data.npy")
        self.write("data.npy", (self.dir / "data.npy").read_bytes()[:-1] + b"\x07")
        result = self.attempt("train", SMALL, "--data", "data.npy", **ranks(3))
        self.assertEqual(result.returncode, 2)
        self.assertEqual(result.stderr.count("trajectory 11, step 6"), 1, result.stderr)


if __name__ == "__main__":
    unittest.main()
