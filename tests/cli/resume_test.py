"""Interrupted training ends as unbroken training does."""

import random
import shutil
import signal
import subprocess
import time
import unittest

from program import SMALL, ProgramTest, settings

NATURAL = settings("train.steps=60", "train.checkpoint_seconds=0")
ADAM = settings(
    "train.optimizer=adam",
    "train.asleep=persistent",
    "train.window=3",
    "train.steps=100",
    "train.checkpoint_seconds=0",
)


class Resume(ProgramTest):
    def start(self, options):
        shutil.rmtree(self.dir / "broken", ignore_errors=True)
        command = self.command("train", SMALL, "--out", "broken", "--threads", 1, *options)
        return subprocess.Popen(
            command, cwd=self.dir, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )

    def resume(self, options):
        result = self.succeed(
            "train", SMALL, "--out", "broken", "--threads", 1, "--resume", *options
        )
        self.assert_same_files("whole", "broken")
        self.assertEqual(list((self.dir / "broken").glob("*.partial")), [])
        return result.stderr

    def test_twenty_kills_at_random_moments(self):
        moments, resumed_steps = random.Random(1), set()
        for options in [NATURAL, ADAM]:
            began = time.monotonic()
            self.train("whole", "--force", "--threads", 1, *options)
            duration, kills = time.monotonic() - began, 0
            while kills < 10:
                process = self.start(options)
                time.sleep(moments.uniform(0, duration))
                process.kill()
                kills += process.wait() == -signal.SIGKILL
                resumed_steps.update(
                    line for line in self.resume(options).splitlines() if "resuming" in line
                )
        self.assertGreater(len(resumed_steps), 2)

    def test_signals_stop_cleanly(self):
        options = [*ADAM, *settings("train.steps=600")]
        self.train("whole", *options)
        for number in [signal.SIGINT, signal.SIGTERM]:
            process = self.start(options)
            while not (self.dir / "broken/checkpoint.h5").exists() and process.poll() is None:
                time.sleep(0.001)
            process.send_signal(number)
            self.assertEqual(process.wait(), 128 + number)
            self.assertFalse((self.dir / "broken/model.h5").exists())
            self.assertIn("resuming", self.resume(options))

    def test_another_run_is_not_resumed(self):
        self.succeed("simulate", SMALL, "--out", "runs", "--seed", 5)
        self.train("out")
        again = ["train", SMALL, "--out", "out", "--resume"]
        self.refuse("different config", *again, "--set", "model.sweeps=4")
        self.refuse("different seed", *again, "--seed", 2)
        self.refuse("different data", *again, "--data", "runs/data.h5")
        commented = self.write("commented.cfg", "; a note\n" + SMALL.read_text())
        self.train("out", "--resume", config=commented)


if __name__ == "__main__":
    unittest.main()
