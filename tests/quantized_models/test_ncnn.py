"""ncnn's int8 layers and graphs, against the ncnn wheel on the same weights.

MATRT_EVERY_COMBINATION=1 takes every int8 graph of the optional data folder.
"""

import json
import os
import struct
import sys
import unittest
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "model"))

from graphs import data_path
from reference import PLANES, WheelTest, as_array, conv, extract, load_net, np

INT8_TAG = 0x000D4B38


def grouped(blobs, channels, groups, more):
    count = channels * channels // groups * 9
    return f"ConvolutionDepthWise {blobs} 0={channels} 1=3 4=1 5=1 6={count} 7={groups} {more}"


def sums(shape):
    return np.random.default_rng(3).integers(-5000, 5000, shape, "i4")


class LayerTest(WheelTest):
    def test_each_kind_of_layer(self):
        for layers in [
            conv("a>y", 12, 20, 3, "8=2 4=1 9=1"),
            conv("a>y", 12, 7, 3, "8=1 3=2 4=-233"),
            conv("a>y", 12, 16, 3, "8=2 4=1 18=5.0"),
            grouped("a>y", 12, 12, "8=1"),
            grouped("a>y", 12, 12, "8=2 3=2"),
            grouped("a>y", 12, 3, "8=1"),
            f"InnerProduct a>y 0=10 1=1 2={10 * np.prod(PLANES)} 8=2 9=1",
            ["Quantize a>q", conv("q>y", 12, 8, 1, "8=2")],
            ["Quantize a>q 0=12", conv("q>y", 12, 8, 1, "8=2")],
        ]:
            self.check(layers, PLANES)

    def test_dequantize_takes_an_input_of_sums(self):
        choices = ["", "1=1", "0=12", "0=12 1=12", "0=12 1=1", "1=12"]
        for shape in [(12, 10), PLANES, (12, 2, 3, 5)]:
            self.check_each("Dequantize", choices, sums(shape))
        self.check_each("Dequantize", choices[:2], sums((24,)))
        self.check(["Permute a>b 0=1", "Dequantize b>y 0=10"], sums((12, 10)))
        self.check_refused("Dequantize a>y 0=5", sums(PLANES), cause="12 channels")
        self.check_refused(["ReLU a>b", "Dequantize b>y"], PLANES, cause="i32")

    def test_requantize_gives_an_int8_blob(self):
        for params in [
            "",
            "0=12 1=12 2=12",
            "0=12 2=1 3=1",
            "1=12 2=12 3=2 -23304=1,0.1",
            "3=3 -23304=2,-0.5,1.5",
        ]:
            layers = [f"Requantize a>q {params}", conv("q>y", 12, 8, 1, "8=2")]
            self.check(layers, sums(PLANES))

    def test_an_int8_blob_is_read_with_the_scale_of_its_reader(self):
        layers = [conv("a>q", 12, 8, 1, "8=102 9=1"), grouped("q>y", 8, 8, "8=1")]
        self.check(layers, (12, 3, 4))

    def test_a_chain_stays_in_8_bits(self):
        layers = [conv("a>q", 12, 32, 1, "8=2 9=1"), conv("q>y", 32, 32, 1, "8=2")]
        paths = self.save_inputs(self.write_graph(layers, [PLANES]))
        report = self.run_subject("run", self.graph, "-", *paths, "--profile", "--json")
        calls = [layer["op"] for layer in json.loads(report.stdout)["layers"]]
        self.assertEqual(calls, ["quantize", "qconv", "qconv", "output"])

    def write_by_hand(self, weight_scale, input_scale):
        """y = [3, -7, 127] * round(x * input_scale) / (weight_scale * input_scale)"""
        weights = self.folder / "int8.bin"
        scales = [weight_scale] * 3 + [input_scale]
        weights.write_bytes(struct.pack("<I4b4f", INT8_TAG, 3, -7, 127, 0, *scales))
        x = np.array([[[0.25, -0.25, 0.75, 1.25, -1.25, 0.2, 99, -99]]], "f4")
        return weights, self.write_graph("Convolution a>y 0=3 1=1 6=3 8=2", [x])

    def test_stored_int8_weights_and_halves_that_round_away_from_zero(self):
        weights, inputs = self.write_by_hand(4, 2)
        expected = np.outer([3, -7, 127], [1, -1, 2, 3, -3, 0, 127, -127]) / 8
        got = self.compare(self.graph, weights, inputs)
        np.testing.assert_array_equal(got["y"][:, 0], expected)
        copy = self.folder / "copy.bin"
        self.run_matrt(self.graph, weights, inputs, "--save-weights", copy)
        self.assertEqual(copy.read_bytes(), weights.read_bytes())

    def test_a_weight_scale_of_zero_gives_zeros_and_an_input_scale_of_zero_is_refused(
        self,
    ):
        weights, inputs = self.write_by_hand(0, 2)
        self.assertFalse(self.run_matrt(self.graph, weights, inputs)["y"].any())
        weights, inputs = self.write_by_hand(4, 0)
        result = self.run_subject(
            "run", self.graph, weights, *self.save_inputs(inputs), code=1
        )
        self.assertIn("scale is 0", result.stderr)


class GraphTest(WheelTest):
    flags = ("--threads", 1)

    def test_published_graphs(self):
        """One rounding that falls the other way spreads through a deep graph. So the measure is
        how far ncnn's own result moves when its input changes in the fifth digit."""
        takes_all = os.environ.get("MATRT_EVERY_COMBINATION") == "1"
        pattern = "*_int8.param" if takes_all else "*squeezenet_int8.param"
        graphs = sorted(data_path(self, "ncnn-graphs").glob(pattern))
        self.assertTrue(graphs)
        for graph in graphs:
            rows = [line.split() for line in graph.read_text().splitlines()[2:]]
            side = int(next(word for word in rows[0] if word.startswith("0="))[2:])
            x = np.random.default_rng(1).uniform(-1, 1, (3, side, side)).astype("f4")
            inputs = {rows[0][4]: x}
            # The logits, or a detector's first input, say more than what is made of them.
            last = [
                row for row in rows if row and row[0] in ("Softmax", "DetectionOutput")
            ][-1:]
            flags = [word for row in last for word in ("--output", row[4])]
            with self.subTest(graph.stem):
                self.run_matrt(graph, "-", inputs)
                got = self.run_matrt(graph, self.random_weights, inputs, *flags)
                net = load_net(graph, self.random_weights)
                nudged = extract(net, {rows[0][4]: x * np.float32(1 + 1e-5)}, got)
                for name, mat in extract(net, inputs, got).items():
                    expected = as_array(mat)
                    ours, theirs = (
                        np.linalg.norm(y - expected) / np.linalg.norm(expected)
                        for y in (got[name], as_array(nudged[name]))
                    )
                    print(f"{graph.stem}: {ours:.4f}, ncnn {theirs:.4f}", flush=True)
                    self.assertLess(ours, 1.5 * theirs)


unittest.main()
