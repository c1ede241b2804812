"""Limits, locks and file systems as clusters have them. The sanitizers cannot run under these."""

import fcntl
import os
import re
import resource
import subprocess
import unittest
from pathlib import Path

import h5py
import numpy as np
from program import MODEL, SMALL, ProgramTest

# Says when a folder is synced.
SPY = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <sys/stat.h>
int fsync(int descriptor) {
  struct stat status;
  if (!fstat(descriptor, &status) && S_ISDIR(status.st_mode)) fputs("synced a folder\\n", stderr);
  return ((int (*)(int))dlsym(RTLD_NEXT, "fsync"))(descriptor);
}
"""


def bytes_read():
    """By this process and the children that it has waited for."""
    return int(re.search(r"rchar: (\d+)", Path("/proc/self/io").read_text()).group(1))


class Clusters(ProgramTest):
    def test_a_model_opens_where_it_cannot_be_locked(self):
        with open(self.write("model.h5", MODEL.read_bytes()), "rb") as held:
            fcntl.flock(held, fcntl.LOCK_EX)
            self.succeed("predict", "model.h5")

    def test_the_folder_is_synced(self):
        subprocess.run(
            ["cc", "-shared", "-fPIC", self.write("spy.c", SPY), "-o", self.dir / "spy.so"],
            check=True,
        )
        spied = dict(os.environ, LD_PRELOAD=str(self.dir / "spy.so"))
        self.assertIn("synced a folder", self.succeed("simulate", SMALL, env=spied).stderr)

    def test_an_array_larger_than_the_address_space(self):
        np.lib.format.open_memmap(self.dir / "a.npy", "w+", "u1", (2000, 2000, 100, 100)).flush()
        said = self.succeed(
            "info",
            "a.npy",
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (8 << 30,) * 2),
        )
        self.assertIn("2000", said.stdout)

    def test_each_compressed_chunk_is_read_once(self):
        array = np.random.default_rng(1).integers(0, 3, (32, 64, 64, 64), dtype="u1")
        with h5py.File(self.dir / "a.h5", "w") as file:
            file.create_dataset(
                "x", data=array, chunks=(16, 8, 16, 16), compression="gzip", compression_opts=1
            )
        before = bytes_read()
        self.succeed("convert", "a.h5", "a.npy")
        self.assertLess(bytes_read() - before, 3 * (self.dir / "a.h5").stat().st_size)

    def test_a_config_with_too_many_keys_is_refused_at_once(self):
        keys = "".join(f"[initial.c{number}]\ncounts = A 1\n" for number in range(10001))
        self.refuse(
            "at most 10000 keys",
            "info",
            self.write("a.cfg", keys),
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (3, 3)),
        )

    def test_twenty_pairs_of_runs_never_mix(self):
        whole = []
        for seed in [1, 2]:
            self.succeed("simulate", SMALL, "--seed", seed, "--out", f"alone{seed}")
            whole.append(
                [(self.dir / f"alone{seed}" / n).read_bytes() for n in ["data.h5", "moments.csv"]]
            )
        for pair in range(20):
            runs = [
                subprocess.Popen(
                    self.command("simulate", SMALL, "--seed", seed, "--out", pair, "--force"),
                    cwd=self.dir,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                for seed in [1, 2]
            ]
            self.assertIn(sorted(run.wait() for run in runs), [[0, 0], [0, 2]])
            self.assertIn(
                [(self.dir / str(pair) / n).read_bytes() for n in ["data.h5", "moments.csv"]], whole
            )


if __name__ == "__main__":
    unittest.main()
