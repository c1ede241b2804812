"""Counts the PTX instructions that the tile kernels execute for each site of a Rössler model.

Usage: instructions.py SOURCE_FOLDER [RELEASED_SOURCE_FOLDER]
"""

import random
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

from ptx import Kernel, Thread

SIDE, SPECIES, THREADS = 64, 3, 256
SITES = SIDE**3
SINGLES = [(s,) for s in range(1, SPECIES + 1)]
PAIRS = [(a, b) for (a,) in SINGLES for (b,) in SINGLES if a <= b]
TABLE_BYTES = 2 * SPECIES * 16 * 4
GROUPS_AT, TABLES_AT, PATTERNS_AT, SUMS_AT, STATE_AT = 64, 128, 1024, 2048, 4096
Patterns = list[tuple[int, ...]]


def compile_ptx(folder: str) -> str:
    flags = ["-std=c++17", "--fmad=false", "-arch=sm_90", "-Iinclude", "-Isrc", "-Ikernels"]
    with tempfile.NamedTemporaryFile("r", suffix=".ptx") as file:
        command = ["nvcc", *flags, "-ptx", "kernels/cuda/gibbs.cu", "-o", file.name]
        subprocess.run(command, cwd=folder, check=True)
        return Path(file.name).read_text()


def launch_argument(patterns: int, hidden: bool) -> bytearray:
    """A GibbsLaunch, as kernels/cuda/chain.cuh lays it out."""
    geometry = struct.pack("q8i", SITES, 3, 0, SIDE, SIDE, SIDE, 0, 0, 0)
    machine = struct.pack("6i", 2, 0, 0, 2 * SPECIES, 2 * SPECIES * hidden, 0)
    for depth in range(2):
        factors = b"".join(bytes([1 - depth, 4 * s]) for s in range(SPECIES))
        first = bytes(range(SPECIES + 1))
        machine += struct.pack("4i12s272s", SPECIES, 2 - depth, depth * SPECIES, 0, first, factors)
    region = 2 * geometry + struct.pack("3q", 0, 0, SITES)
    rest = [1, GROUPS_AT, TABLES_AT, 0, PATTERNS_AT, 0, STATE_AT, 0, SUMS_AT, 0]
    tail = struct.pack("10q10i", *rest, 0, 1, 1, 0, 0, patterns, 0, 1, 0, SPECIES)
    return bytearray(region + machine.ljust(1224, b"\0") + tail)


def matches(lattice: bytes, site: int, pattern: tuple[int, ...]) -> int:
    if len(pattern) == 1:
        return lattice[site] == pattern[0]
    strides = [stride for stride in (1, SIDE, SIDE**2) if site // stride % SIDE < SIDE - 1]
    return sum(tuple(sorted((lattice[site], lattice[site + s]))) == pattern for s in strides)


def count(kernel: Kernel, patterns: Patterns, hidden: bool, words: int) -> float:
    """Runs the first thread of several blocks, and checks the patterns that it has counted."""
    state = bytes(random.Random(1).choices(range(SPECIES + 1), k=2 * SITES))
    tables = struct.pack("16f", *(0.17 * 1.8**n for n in range(16))) * 2 * SPECIES
    memory = bytearray(STATE_AT) + state
    memory[TABLES_AT : TABLES_AT + TABLE_BYTES] = tables
    listed = b"".join(struct.pack("2B6s", len(p), 1, bytes(p)) for p in patterns)
    memory[PATTERNS_AT : PATTERNS_AT + len(listed)] = listed
    blocks, total = SITES // 8 // THREADS // words, 0
    for block in range(blocks):
        shared = bytearray(tables) + bytes(1024)
        argument = launch_argument(len(patterns), hidden)
        spaces = {"global": memory, "shared": shared, "param": argument, "local": bytearray(1024)}
        place = {"%ctaid.x": block, "%nctaid.x": blocks, "%ntid.x": THREADS}
        total += kernel.run(Thread(spaces, place))
        firsts = range(8 * THREADS * block, SITES, 8 * THREADS * blocks)
        expected = [
            sum(matches(state, f + i, p) for f in firsts for i in range(8)) for p in patterns
        ]
        if list(struct.unpack_from(f"{len(patterns)}q", shared, TABLE_BYTES)) != expected:
            sys.exit("the kernel has miscounted")
    return total / (8 * words * blocks)


def main() -> None:
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    versions = [compile_ptx(folder) for folder in sys.argv[1:]]
    jobs: list[tuple[str, str, Patterns, bool]] = [
        ("draw_tiles<3>", "draw_tilesILi3", [], False),
        ("measure_tiles, the terms", "measure_tiles", [*SINGLES], True),
        ("measure_tiles, the observables", "measure_tiles", [*SINGLES, *PAIRS], False),
    ]
    for label, name, patterns, hidden in jobs:
        for words in (1, 4):
            counts = [count(Kernel(ptx, name), patterns, hidden, words) for ptx in versions]
            before = f", against {counts[1]:.0f}: {counts[0] / counts[1]:.2f}" if counts[1:] else ""
            print(f"{label}, {words} words a thread: {counts[0]:.0f}{before}", flush=True)


if __name__ == "__main__":
    main()
