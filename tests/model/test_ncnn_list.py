"""Keeps docs/ncnn-layers.md true, and checks each type's number in a binary graph against the ncnn wheel."""

import re
import struct
import unittest
from pathlib import Path

from reference import WheelTest, ncnn

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/ncnn-layers.md").read_text(encoding="utf-8")


def types_under(heading):
    """The names in the second column of the table under that heading."""
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = [line.split("|") for line in section.splitlines() if line.startswith("|")][
        2:
    ]
    return [name for row in rows for name in re.findall(r"`([A-Z]\w+)`", row[2])]


SUPPORTED = types_under("Supported layers")
REFUSED = types_under("Refused layers")


class ListTest(WheelTest):
    def test_the_page_lists_what_the_importer_has(self):
        sources = "".join(
            path.read_text(encoding="utf-8")
            for path in ROOT.glob("model/ncnn/layers_*.c")
        )
        self.assertEqual(
            sorted(SUPPORTED),
            sorted(re.findall(r'\{"(\w+)",\s+\w+,\s+\.type_index', sources)),
        )

    def test_the_page_accounts_for_every_type_of_the_wheel(self):
        built = {number for number in range(256) if ncnn.create_layer(number)}
        self.assertEqual(
            built - {ncnn.layer_to_index(kind) for kind in SUPPORTED + REFUSED}, set()
        )

    def test_a_refused_type_is_refused(self):
        for kind in REFUSED:
            self.check_refused(
                f"{kind} a>y",
                (3,),
                cause=f"{kind} 'l1': this layer type is not supported",
            )

    def test_a_binary_graph_means_the_types_that_ncnn_does(self):
        for kind in SUPPORTED:
            with self.subTest(kind):
                words = [7767517, 2, 2, ncnn.layer_to_index("Input"), 0, 1, 0, -233]
                words += [ncnn.layer_to_index(kind), 1, 1, 0, 1, -233]
                self.graph.write_bytes(struct.pack(f"<{len(words)}i", *words))
                self.assertRegex(
                    self.run_subject("show", self.graph).stdout, rf"\b{kind}\b"
                )


unittest.main()
