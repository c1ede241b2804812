"""Times training, and forecasts beside the simulator, in one run so that ratios can be quoted.

Usage: commands.py PROGRAM [RELEASED_PROGRAM]

The simulator is the released program's if that is given. Its cost is that of the whole command, and
then of its kernels alone. A forecast's is always that of the whole command.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from forecasts import as_options, config_of, run

TRAINED = ["gene", "rossler-forecast", "rossler-rates", "turing"]
RING = "A 15, B 15, C 15, D 15, E 15, F 15, G 15, H 15"
# The size and the start; then the runs and steps of the simulator, and of the forecast.
COMPARED = {
    "invasion": ("1024 1024", "prey 30%, fox 10%", (2, 150), (4, 1500)),
    "rossler-large": ("256 256 256", "A 20%, B 20%, C 20%", (1, 15), (8, 300)),
    "ring": ("16 16", RING, (2000, 300), (40000, 300)),
}


def train(program: str, name: str) -> None:
    _, seconds, megabytes = run(program, "train", config_of(name), "--out", name)
    verdict = json.loads(Path(name, "summary.json").read_text())["verdict"]
    print(f"train {name + '.cfg':22}{seconds:6.0f} s{megabytes:6.0f} MB  {verdict}", flush=True)


def compare(program: str, simulator: str, name: str) -> None:
    size, counts, (runs, steps), (chains, length) = COMPARED[name]
    Path("bare.cfg").write_text(config_of(name).read_text().split("[initial]")[0])
    changes = [f"lattice.size={size}", f"initial.counts={counts}"]
    changes += [f"simulation.trajectories={runs}", f"simulation.steps={steps}"]
    _, whole, _ = run(simulator, "simulate", "bare.cfg", "--out", "runs", *as_options(changes))
    kernels = whole - json.loads(Path("runs/summary.json").read_text())["host_seconds"]
    asked = ["--size", size, "--counts", counts, "--chains", chains, "--steps", length]
    _, seconds, _ = run(program, "predict", f"{name}/model.h5", *asked)
    scale = chains * length / (runs * steps) / seconds
    print(
        f"  {chains} runs of {length} steps on {size} take {seconds:.2f} s:"
        f" {whole * scale:.0f} and {kernels * scale:.0f} times less than simulating",
        flush=True,
    )


def main() -> None:
    programs = [os.path.abspath(path) for path in sys.argv[1:]]
    if len(programs) not in (1, 2):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in [*COMPARED, *TRAINED]:
            train(programs[0], name)
            if name in COMPARED:
                compare(programs[0], programs[-1], name)


if __name__ == "__main__":
    main()
