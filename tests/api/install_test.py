"""The installed program and library, with the build folder out of the picture."""

import os
import re
import subprocess
import unittest
from pathlib import Path

from program import MODEL, PROGRAM, ROOT, ProgramTest


class Install(ProgramTest):
    def shell(self, command, **environment):
        result = subprocess.run(
            command,
            shell=True,
            cwd=self.dir,
            env=dict(os.environ, **environment),
            capture_output=True,
            text=True,
            check=False,
        )
        self.assertEqual(result.returncode, 0, result.stdout + result.stderr)
        return result.stdout

    def test_install_to_a_prefix(self):
        prefix = self.dir / "prefix"
        self.shell(f"cmake --install '{Path(PROGRAM).parent}' --prefix '{prefix}'")
        for name in [
            "share/man/man1/sdbm-gpu.1",
            "share/bash-completion/completions/sdbm-gpu",
            "share/sdbm-gpu/configs/rossler.cfg",
        ]:
            self.assertTrue((prefix / name).exists(), name)
        self.assertIn("[reactions]", self.shell("prefix/bin/sdbm-gpu info rossler.cfg"))

        library = next(prefix.rglob("libsdbm.so"))
        exported = set(
            self.shell(f"nm -D --defined-only --format=just-symbols '{library}'").split()
        )
        declared = set(
            re.findall(r"SDBM_API [^(]*?(sdbm_\w+)\(", (ROOT / "include/sdbm/sdbm.h").read_text())
        )
        self.assertEqual(exported, declared)

        self.shell(
            f"cmake -S '{ROOT}/examples' -B example -DCMAKE_PREFIX_PATH='{prefix}' && cmake --build example"
        )
        printed = self.shell(f"example/predict '{MODEL}'")
        self.assertIn("A-B", printed)
        self.shell(
            f"cc '{ROOT}/examples/predict.c' $(pkg-config --cflags --libs sdbm)",
            PKG_CONFIG_PATH=str(library.parent / "pkgconfig"),
        )
        self.assertEqual(
            self.shell(f"./a.out '{MODEL}'", LD_LIBRARY_PATH=str(library.parent)), printed
        )


if __name__ == "__main__":
    unittest.main()
