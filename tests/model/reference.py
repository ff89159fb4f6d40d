"""Runs a graph through the command and through the ncnn wheel, on the same weights."""

import json
import string

from graphs import graph_text
from harness import ProgramTest, require

np = require("numpy")
ncnn = require("ncnn")

RANKS = [(24,), (12, 10), (12, 6, 10), (12, 4, 6, 10)]
PLANES = (12, 9, 11)


def conv(blobs, inputs, outputs, kernel=1, more=""):
    return f"Convolution {blobs} 0={outputs} 1={kernel} 5=1 6={inputs * outputs * kernel**2} {more}"


def load_net(graph, weights):
    net = ncnn.Net()
    for option in (
        "packing_layout",
        "winograd_convolution",
        "fp16_storage",
        "bf16_storage",
    ):
        setattr(net.opt, f"use_{option}", False)
    net.opt.num_threads = 1
    if net.load_param(str(graph)) != 0 or net.load_model(str(weights)) != 0:
        raise AssertionError(f"ncnn cannot load {graph}")
    return net


def as_mat(value):
    if isinstance(value, ncnn.Mat):
        return value
    return ncnn.Mat(value).clone() if value.size else ncnn.Mat()


def as_array(mat):
    return np.zeros(0, "f4") if mat.empty() else np.array(mat)


def extract(net, inputs, names):
    """The named blobs, as ncnn's own Mats."""
    extractor = net.create_extractor()
    for name, value in inputs.items():
        extractor.input(name, as_mat(value))
    mats = {}
    for name in names:
        status, mats[name] = extractor.extract(name)
        if status != 0:
            raise AssertionError(f"ncnn gives {status} for {name}")
    return mats


class WheelTest(ProgramTest):
    modes = ((), ("--no-fusion",))  # each graph runs once with each set of flags
    flags = ("--threads", 1, "--allocator", "guard")

    def setUp(self):
        super().setUp()
        self.graph = self.folder / "model.param"
        self.random_weights = self.folder / "random.bin"

    def save_inputs(self, inputs):
        paths = [self.folder / f"input {i}.npy" for i in range(len(inputs))]
        for path, array in zip(paths, inputs.values()):
            np.save(path, array)
        return paths

    def run_matrt(self, graph, weights, inputs, *flags):
        """The outputs by name. The weights "-" are saved as self.random_weights."""
        if weights == "-":
            self.random_weights.unlink(missing_ok=True)
            flags += ("--save-weights", self.random_weights)
        paths = self.save_inputs(inputs)
        result = self.run_subject(
            "run",
            graph,
            weights,
            *paths,
            "--out",
            self.folder,
            "--json",
            *self.flags,
            *flags,
        )
        names = [output["name"] for output in json.loads(result.stdout)["outputs"]]
        return {
            name: np.load(self.folder / f"{name.replace('/', '_')}.npy")
            for name in names
        }

    def assert_close(self, got, expected, tolerance, name):
        if expected.size == 0:
            self.assertEqual(got.size, 0, name)
            return
        self.assertEqual(got.shape, expected.shape, name)
        largest = np.abs(expected[expected > -1e38]).max()
        self.assertLessEqual(np.abs(got - expected).max(), tolerance * largest, name)

    def compare(self, graph, weights, inputs, tolerance=2e-5):
        """Returns the outputs."""
        expected = None
        for mode in self.modes:
            got = self.run_matrt(graph, weights, inputs, *mode)
            if expected is None:
                weights = self.random_weights if weights == "-" else weights
                net = load_net(graph, weights)
                expected = extract(net, inputs, net.output_names())
            self.assertEqual(sorted(got), sorted(expected))
            for name, mat in expected.items():
                self.assert_close(got[name], as_array(mat), tolerance, name)
        return got

    def write_graph(self, layers, operands, lowest=-3):
        """Each operand is an array, or the shape of a random one. Returns the inputs by name."""
        random = np.random.default_rng(1)
        arrays = [
            random.uniform(lowest, 3, x).astype("f4") if isinstance(x, tuple) else x
            for x in operands
        ]
        layers = [layers] if isinstance(layers, str) else layers
        self.graph.write_text(graph_text(layers, [array.shape for array in arrays]))
        return dict(zip(string.ascii_lowercase, arrays))

    def check(self, layers, *operands, lowest=-3):
        shapes = [getattr(x, "shape", x) for x in operands]
        with self.subTest(layers=layers, shapes=shapes):
            self.compare(self.graph, "-", self.write_graph(layers, operands, lowest))

    def check_each(self, kind, choices, *operands, **options):
        """One graph, with a layer and an output for each choice of parameters."""
        sources = ",".join(string.ascii_lowercase[: len(operands)])
        self.check(
            [f"{kind} {sources}>y{i} {params}" for i, params in enumerate(choices)],
            *operands,
            **options,
        )

    def check_refused(self, layers, *operands, cause):
        with self.subTest(layers=layers):
            paths = self.save_inputs(self.write_graph(layers, operands))
            self.assertIn(
                cause, self.run_subject("run", self.graph, "-", *paths, code=1).stderr
            )
