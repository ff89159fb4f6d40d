"""Published graphs from the optional data folder, against the ncnn wheel on the same random weights.

MATRT_EVERY_COMBINATION=1 takes every graph, which needs some minutes and 8 GB of memory.
"""

import csv
import os
import unittest

from graphs import data_path
from reference import WheelTest, as_array, extract, load_net, np

TOLERANCE = 1e-3
QUICK = {"assets_PP_OCRv5_mobile_rec", "assets_yolo11n", "assets_mobilenetv3_ssdlite_voc", "bench_yolo-fastest-1.1",
         "bench_yolo-fastestv2", "bench_efficientnetv2_b0", "nihui_rvm_mobilenetv3", "piper_en_dec", "piper_en_flow",
         "sherpa_decoder", "assets_yolov5s"}  # fmt: skip
# This one has its size written into its reshapes, and at the size in the index ncnn crashes.
OTHER_SHAPES = {"assets_yolov8s_worldv2": "3x640x640"}
REFUSED_TYPES = {"Proposal", "ROIPooling", "PSROIPooling"}
DETECTORS = {"DetectionOutput", "YoloDetectionOutput", "Yolov3DetectionOutput"}


def read_layers(graph):
    """The type, inputs and outputs of each."""
    layers = []
    for kind, _, inputs, outputs, *rest in filter(
        None, map(str.split, graph.read_text().splitlines()[2:])
    ):
        inputs, outputs = int(inputs), int(outputs)
        layers.append((kind, rest[:inputs], rest[inputs : inputs + outputs]))
    return layers


def make_inputs(row, layers):
    names = [name for kind, _, outputs in layers if kind == "Input" for name in outputs]
    shapes = OTHER_SHAPES.get(row["name"], row["inputs"]).split()
    if shapes == [
        "?"
    ]:  # a language model's decoder: tokens, a mask, two rotary tables and empty caches
        shapes = ["5x1024", "5x5", "5x64", "5x64"] + ["0"] * len(names)
    random = np.random.default_rng(1)
    arrays = [
        random.uniform(-1, 1, tuple(map(int, shape.split("x")))).astype("f4")
        for shape in shapes
    ]
    if any(kind == "Embed" for kind, _, _ in layers):
        arrays = [random.integers(0, 100, array.shape, "i4") for array in arrays]
    return dict(zip(names, arrays))


def causes_of_refusal(row):
    """Words of which a refusal must have one."""
    needs = row[next(column for column in row if column.startswith("lacking"))].split()
    return [
        x.removeprefix("custom:")
        for x in needs
        if x.startswith("custom:") or x in REFUSED_TYPES
    ]


class GraphsTest(WheelTest):
    flags = ("--threads", 1)

    def compare_rows(self, got, expected):
        """Boxes whose scores round alike may change places."""
        self.assertEqual(got.size, expected.size)
        for row in expected:
            distances = (np.abs(got - row) / np.maximum(np.abs(row), 1)).max(axis=1)
            self.assertLessEqual(distances.min(), TOLERANCE, row)
        if got.size:
            self.assert_close(got[:, 1], expected[:, 1], TOLERANCE, "the scores")

    def compare_graph(self, graph, row):
        layers = read_layers(graph)
        inputs = make_inputs(row, layers)
        got = self.run_matrt(graph, "-", inputs)
        net = load_net(graph, self.random_weights)
        self.assertEqual(sorted(got), sorted(net.output_names()))
        for kind, sources, outputs in layers:
            if (
                kind == "SDPA" and len(outputs) > 1
            ):  # ncnn's layout of this cache is private
                del got[outputs[1]], got[outputs[2]]
            if kind in DETECTORS:
                # Rounding decides between boxes that nearly tie. So what feeds the layer is compared, and then
                # its result on the very same values.
                flags = [word for name in sources for word in ("--output", name)]
                feeds = self.run_matrt(graph, self.random_weights, inputs, *flags)
                boxes = got.pop(outputs[0], None)
                if boxes is not None:
                    rows = as_array(extract(net, feeds, outputs)[outputs[0]])
                    # Where YoloDetectionOutput finds nothing, ncnn gives its input back.
                    self.compare_rows(boxes, rows if rows.ndim < 3 else np.zeros(0))
                got.update(feeds)
        for name, mat in extract(net, inputs, got).items():
            self.assert_close(got[name], as_array(mat), TOLERANCE, name)

    def test_each_graph_matches_or_is_refused_by_name(self):
        folder = data_path(self, "ncnn-graphs")
        with open(folder / "index.tsv", encoding="utf-8") as index:
            rows = list(csv.DictReader(index, delimiter="\t"))
        for row in rows:
            if (
                row["name"] not in QUICK
                and os.environ.get("MATRT_EVERY_COMBINATION") != "1"
            ):
                continue
            if row["name"].endswith("_int8"):  # they have a test of their own
                continue
            with self.subTest(row["name"]):
                graph = folder / f"{row['name']}.param"
                causes = causes_of_refusal(row)
                if causes:
                    paths = self.save_inputs(make_inputs(row, read_layers(graph)))
                    message = self.run_subject("run", graph, "-", *paths, code=1).stderr
                    self.assertTrue(
                        any(cause[:60] in message for cause in causes), message
                    )
                else:
                    self.compare_graph(graph, row)
                print(
                    f"{row['name']}: {'refused' if causes else 'matches'}", flush=True
                )


unittest.main()
