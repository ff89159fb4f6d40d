"""`matrt run` on named blobs and on pipes, and `matrt show` on a model."""

import json
import os
import threading
import unittest
import zlib

from harness import ProgramTest, require

np = require("numpy")

GRAPH = """7767517
6 6
Input        in0  0 1 x 0=4 1=2 2=3
BinaryOp     twice 1 1 x a 0=2 1=1 2=2.0
ReLU         relu 1 1 a b
Proposal     first 1 1 b c
ROIPooling   second 1 1 c d
Proposal     third 1 1 d y
"""


class CommandTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.graph, self.array = self.folder / "m.param", self.folder / "x.npy"
        self.graph.write_text(GRAPH)
        self.x = np.arange(-12, 12, dtype="f4").reshape(3, 2, 4)
        np.save(self.array, self.x)

    def run_on(self, *arguments, code=0):
        return self.run_subject("run", *arguments, "--out", self.folder, code=code)

    def test_a_refusal_lists_every_kind(self):
        message = self.run_on(self.graph, "-", self.array, code=1).stderr
        self.assertRegex(
            message, "line 6: Proposal 'first' and 1 more.*line 7: ROIPooling"
        )

    def test_a_long_refusal_is_listed_whole(self):
        layers = [f"Unheard{i} l{i} 1 1 b{i} b{i + 1}" for i in range(40)]
        self.graph.write_text("7767517\n41 41\nInput in 0 1 b0\n" + "\n".join(layers))
        message = self.run_on(self.graph, "-", self.array, code=1).stderr
        for i in range(40):
            self.assertIn(f"Unheard{i} 'l{i}'", message)

    def test_named_outputs_stop_before_what_is_not_supported(self):
        self.run_on(self.graph, "-", self.array, "--output", "b", "--output", "a")
        np.testing.assert_equal(np.load(self.folder / "a.npy"), 2 * self.x)
        np.testing.assert_equal(
            np.load(self.folder / "b.npy"), np.maximum(2 * self.x, 0)
        )

    def test_a_named_input_starts_after_the_first_layers(self):
        self.run_on(self.graph, "-", self.array, "--input", "a", "--output", "b")
        np.testing.assert_equal(np.load(self.folder / "b.npy"), np.maximum(self.x, 0))
        result = self.run_on(self.graph, "-", self.array, "--output", "e", code=1)
        self.assertIn("no blob named 'e'", result.stderr)

    def test_the_graph_and_the_weights_may_come_through_pipes(self):
        contents = {
            self.folder / "graph": b"7767517\n2 2\nInput i 0 1 x\nScale s 1 1 x y 0=3",
            self.folder / "weights": np.float32([1, 2, 3]).tobytes(),
        }
        for path, content in contents.items():
            os.mkfifo(path)
            threading.Thread(
                target=path.write_bytes, args=[content], daemon=True
            ).start()
        self.run_on(*contents, self.array)
        expected = self.x * np.reshape([1, 2, 3], (3, 1, 1))
        np.testing.assert_equal(np.load(self.folder / "y.npy"), expected)

    def test_a_graph_that_version_0_1_ran_keeps_its_random_weights(self):
        sums = [f"BinaryOp s{i} 2 1 b{i} b{i} b{i + 1}" for i in range(6)]
        layers = [
            "Input i 0 1 b0",
            *sums,
            "MemoryData m 0 1 m 0=1",
            "InnerProduct y 1 1 b6 y 0=1 2=24",
        ]
        self.graph.write_text("7767517\n9 9\n" + "\n".join(layers))
        saved = self.folder / "saved.bin"
        self.run_on(self.graph, "-", self.array, "--save-weights", saved)
        self.assertEqual(zlib.crc32(saved.read_bytes()), 0xEF0239A5)  # as 0.1 wrote it

    def test_more_than_sixteen_inputs(self):
        names = " ".join(f"x{i}" for i in range(20))
        self.graph.write_text(
            f"7767517\n2 21\nInput i 0 20 {names}\nEltwise e 20 1 {names} y 0=1"
        )
        self.run_on(self.graph, "-", *[self.array] * 20)
        np.testing.assert_equal(np.load(self.folder / "y.npy"), 20 * self.x)

    def test_show_lists_ports_operators_and_all_that_is_unsupported(self):
        shown = json.loads(self.run_subject("show", self.graph, "--json").stdout)
        self.assertEqual(
            shown["inputs"], [{"name": "x", "type": "f32", "shape": [3, 2, 4]}]
        )
        self.assertEqual(
            shown["outputs"], [{"name": "y", "type": "f32", "shape": None}]
        )
        self.assertEqual((shown["layers"], shown["operators"]["Proposal"]), (6, 2))
        self.assertEqual([layer["line"] for layer in shown["unsupported"]], [6, 7, 8])
        text = self.run_subject("show", self.graph).stdout
        self.assertRegex(
            text, r"(?s)input +x +f32 +3x2x4.*cannot run.*first.*second.*third"
        )

    def test_show_needs_no_weights_and_gives_the_shapes_that_follow(self):
        self.graph.write_text(
            "7767517\n2 2\nInput i 0 1 x 0=9 1=7 2=3\nConvolution c 1 1 x y 0=5 1=3 5=1 6=135"
        )
        text = self.run_subject("show", self.graph).stdout
        self.assertRegex(text, r"(?s)140 weights.*output +y +f32 +5x5x7.*is supported")
        self.run_subject("show", self.graph, "--values", code=2)


unittest.main()
