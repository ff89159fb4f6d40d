"""Each fault still applies. Trying them takes long, but a change can outdate one at any time."""

import unittest
from pathlib import Path

from harness import require

tomllib = require("tomllib")

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
FAULTS = tomllib.loads((HERE / "faults.toml").read_text())


class FaultTable(unittest.TestCase):
    def test_each_text_is_in_its_file_exactly_once(self):
        for name, fault in FAULTS.items():
            with self.subTest(name):
                text = (ROOT / fault["file"]).read_text()
                self.assertEqual(text.count(fault["right"]), 1, fault["file"])
                self.assertNotEqual(fault["right"], fault["wrong"])

    def test_each_names_a_test_program(self):
        programs = {
            f"test_{source.parent.name}_{source.stem.removeprefix('test_')}"
            for source in ROOT.glob("tests/*/test_*.c")
        }
        for name, fault in FAULTS.items():
            self.assertIn(fault["test"], programs, name)


if __name__ == "__main__":
    unittest.main()
