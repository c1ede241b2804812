"""Everything that a release offered is still there."""

import json
import subprocess
import unittest

from interface import record
from program import FIXTURES, ROOT, SMALL, ProgramTest


class Released(ProgramTest):
    def test_commands_flags_columns_summaries_and_symbols(self):
        today = record()
        for name, released in json.loads((FIXTURES / "v1/interface.json").read_text()).items():
            with self.subTest(name):
                if name.endswith(".csv"):  # New columns may only follow the old ones.
                    self.assertTrue((today[name] + ",").startswith(released + ","), today[name])
                else:
                    self.assertLessEqual(set(released.split()), set(today[name].split()))

    def test_config_keys(self):
        for key in (FIXTURES / "v1/keys.txt").read_text().split():
            self.assertNotIn("unknown", self.attempt("info", SMALL, "--set", f"{key}=").stderr)
        self.assertIn("unknown", self.attempt("info", SMALL, "--set", "train.nothing=").stderr)

    def test_functions_keep_their_signatures(self):
        # Declaring a function again with another type is an error in C.
        command = ["cc", "-fsyntax-only", "-I", ROOT / "include", FIXTURES / "v1/functions.txt"]
        subprocess.run([*command[:1], "-x", "c", *command[1:]], check=True)


if __name__ == "__main__":
    unittest.main()
