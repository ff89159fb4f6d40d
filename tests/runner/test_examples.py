"""The examples that load a model. The other two programs lie beside the detector."""

import re
import subprocess
import sys
import unittest
from pathlib import Path

from harness import SUBJECT, ProgramTest, require

sys.path.append(str(Path(__file__).parents[1] / "model"))
from graphs import data_path, graph_text

np = require("numpy")
Image = require("PIL.Image")

CAT, CUP = 15, 41


def run_example(name, *arguments):
    program = Path(SUBJECT).with_name(f"example_{name}")
    words = [program, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


class ExampleTest(ProgramTest):
    def test_classify_prints_the_best_class(self):
        (self.folder / "m.param").write_text(graph_text(["Softmax a>y"]))
        np.save(self.folder / "x.npy", np.float32([1, 5, 9, 2]))
        printed = run_example(
            "classify", self.folder / "m.param", self.folder / "x.npy"
        )
        self.assertEqual(printed, "class 2\n")

    def test_the_focus_layer_is_that_of_yolov5(self):
        (self.folder / "m.param").write_text(graph_text(["YoloV5Focus a>y"]))
        x = np.arange(48, dtype="f4").reshape(2, 4, 6)
        np.save(self.folder / "x.npy", x)
        printed = run_example(
            "custom_layer", self.folder / "m.param", self.folder / "x.npy"
        )
        corners = [x[:, ::2, ::2], x[:, 1::2, ::2], x[:, ::2, 1::2], x[:, 1::2, 1::2]]
        numbers = [int(word) for word in re.findall(r"\d+", printed)]
        self.assertEqual(numbers, list(np.concatenate(corners).ravel()))

    def test_the_detector_finds_things_in_frames_of_changing_size(self):
        model = data_path(self, "models/nanodet/model.param")
        cat = Image.open(data_path(self, "photos/cat.png")).convert("RGB")
        wide = Image.new("RGB", (2 * cat.width, cat.height), "gray")
        wide.paste(cat, (cat.width, 0))
        frames = {
            "cat": cat,
            "wide": wide,
            "blank": Image.new("RGB", (100, 300), "gray"),
            "cup": Image.open(data_path(self, "photos/coffee.png")),
        }
        for name, frame in frames.items():
            frame.save(self.folder / f"{name}.png")
        paths = [self.folder / f"{name}.png" for name in frames]
        found = {}
        for line in self.run_subject(model, *paths).stdout.splitlines():
            path, kind, _, *corners = line.rsplit(maxsplit=6)
            found[Path(path).stem, int(kind)] = list(map(int, corners))
        self.assertLessEqual({("cat", CAT), ("wide", CAT), ("cup", CUP)}, set(found))
        self.assertNotIn("blank", [name for name, _ in found])
        self.assertGreater(found["wide", CAT][0], 0.9 * cat.width)


unittest.main()
