"""Everything that a release offered is still there."""

import json
import subprocess
import unittest

from interface import record
from program import FIXTURES, ROOT, SMALL, ProgramTest

RELEASES = sorted(path.parent for path in FIXTURES.glob("v*/interface.json"))


class Released(ProgramTest):
    def test_commands_flags_columns_summaries_and_symbols(self):
        today = record()
        recorded = [json.loads((folder / "interface.json").read_text()) for folder in RELEASES]
        for name, released in [item for release in recorded for item in release.items()]:
            with self.subTest(name):
                if name.endswith(".csv"):  # New columns may only follow the old ones.
                    self.assertTrue((today[name] + ",").startswith(released + ","), today[name])
                else:
                    self.assertLessEqual(set(released.split()), set(today[name].split()))

    def test_config_keys(self):
        for key in {key for r in RELEASES for key in (r / "keys.txt").read_text().split()}:
            self.assertNotIn("unknown", self.attempt("info", SMALL, "--set", f"{key}=").stderr)
        self.assertIn("unknown", self.attempt("info", SMALL, "--set", "train.nothing=").stderr)

    def test_functions_keep_their_signatures(self):
        # Declaring a function again with another type is an error in C.
        command = ["cc", "-x", "c", "-fsyntax-only", "-I", ROOT / "include"]
        subprocess.run([*command, *(folder / "functions.txt" for folder in RELEASES)], check=True)


if __name__ == "__main__":
    unittest.main()
