"""Includes point down the list of layers in docs/code.md."""

import re
import unittest

from program import ROOT


class Layers(unittest.TestCase):
    def test_includes_point_down(self):
        listed = re.findall(r"^\| `([a-z/]+)`", (ROOT / "docs/code.md").read_text(), re.M)
        layers = [ROOT / name for name in listed if name.startswith(("src", "kernels"))]

        def depth(path):
            return max(
                (len(layer.parts), i) for i, layer in enumerate(layers) if layer in path.parents
            )[1]

        checked = 0
        for source in [*(ROOT / "src").rglob("*.[ch]"), *(ROOT / "kernels").rglob("*.[ch]*")]:
            for name in re.findall(r'#include "(.*)"', source.read_text()):
                for header in [ROOT / "src" / name, ROOT / "kernels" / name]:
                    if header.exists():
                        self.assertGreaterEqual(depth(header), depth(source), f"{source}: {name}")
                        checked += 1
        self.assertGreater(checked, 200)


if __name__ == "__main__":
    unittest.main()
