"""The manual's commands run, and print what it shows."""

import os
import pty
import re
import shlex
import shutil
import subprocess
import unittest

from program import ROOT, ProgramTest

NUMBER = r"\d+(?:\.\d+)?(?:e[-+]\d+)?"


def sessions(page):
    """Each command of a page, with the lines that are shown after it."""
    text = (ROOT / page).read_text().replace("\\\n", "")
    for block in re.findall(r"```console\n(.*?)```", text, re.S):
        for part in block.split("$ sdbm-gpu ")[1:]:
            command, *shown = part.splitlines()
            yield shlex.split(command), [line for line in shown if line != "..."]


def resembles(shown, printed):
    """Another build of the C library may round a rate otherwise, and so draw other runs."""
    words = [re.sub(NUMBER, "#", line).split() for line in (shown, printed)]
    numbers = [map(float, re.findall(NUMBER, line)) for line in (shown, printed)]
    return words[0] == words[1] and all(
        abs(a - b) <= 0.05 * a for a, b in zip(*numbers, strict=True)
    )


class Manual(ProgramTest):
    def on_a_terminal(self, arguments):
        ours, theirs = pty.openpty()
        self.addCleanup(os.close, ours)
        result = subprocess.run(
            self.command(*arguments),
            cwd=self.dir,
            stdout=theirs,
            stderr=subprocess.PIPE,
            check=False,
        )
        os.write(theirs, b"\0")
        os.close(theirs)
        self.assertEqual(result.returncode, 0, result.stderr)
        printed = b""
        while not printed.endswith(b"\0"):
            printed += os.read(ours, 4096)
        return printed.decode().splitlines()

    def follow(self, page, done=()):
        commands = []
        for arguments, shown in sessions(page):
            commands.append(arguments)
            printed = [] if arguments in done else self.on_a_terminal(arguments)
            for line in shown:
                self.assertTrue(any(resembles(line, own) for own in printed), (line, printed))
        return commands

    def test_the_gallery(self):
        (self.dir / "tests").symlink_to(ROOT / "tests")
        self.assertEqual(len(self.follow("docs/gallery.md")), 5)

    def test_the_tutorial_and_the_readme(self):
        config = re.search(r"```ini\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
        self.write("foxes.cfg", config[1])
        self.assertEqual(len(self.follow("README.md", self.follow("docs/tutorial.md"))), 2)
        if kept := os.environ.get("SDBM_MODELS"):
            shutil.copytree(self.dir / "invasion", f"{kept}/wide-invasion-1", dirs_exist_ok=True)

    def test_links_lead_somewhere(self):
        for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
            for path, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text()):
                target = page.parent / path if path else page
                self.assertTrue(target.exists(), f"{page.name}: {path}")
                if anchor:
                    headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                    anchors = [
                        re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
                    ]
                    self.assertIn(anchor, anchors, page.name)


if __name__ == "__main__":
    unittest.main()
