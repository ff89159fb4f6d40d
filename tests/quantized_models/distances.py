"""How far a quantised model's outputs are from the fp32 model's, in matrt and in ONNX Runtime."""

import json
import sys
from pathlib import Path

from harness import ProgramTest, require

np = require("numpy")
onnx = require("onnx")
onnxruntime = require("onnxruntime")
sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
networks = require("quantize_networks")


def reference(path, inputs):
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = (
        onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    )
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(path, options).run(None, inputs)[0]


class DistanceTest(ProgramTest):
    def run_file(self, path, inputs, *flags):
        """The first output, and the names of the calls."""
        for name, array in inputs.items():
            np.save(self.folder / f"{name}.npy", array)
            flags += ("--input", name, self.folder / f"{name}.npy")
        result = self.run_subject(
            "run", path, *flags, "--out", self.folder, "--profile", "--json"
        )
        report = json.loads(result.stdout)
        name = report["outputs"][0]["name"].replace("/", "_")
        return np.load(self.folder / f"{name}.npy"), [
            layer["op"] for layer in report["layers"]
        ]

    def check_distance(self, plain, quantized, inputs):
        """Returns the fp32 model's output, and matrt's with its calls."""
        exact = reference(plain, inputs)
        allowed = 1.5 * np.linalg.norm(reference(quantized, inputs) - exact)
        self.assertLess(allowed, 0.5 * np.linalg.norm(exact))
        for flags in ["--no-fusion"], []:
            got, calls = self.run_file(quantized, inputs, *flags)
            self.assertEqual(got.shape, exact.shape)
            self.assertLessEqual(np.linalg.norm(got - exact), allowed, flags)
        return exact, got, calls
