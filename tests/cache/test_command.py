"""`matrt run --cache` on ONNX models with each kind of layer that packs weights."""

import json
import os
import subprocess
import unittest

from harness import SUBJECT, ProgramTest, require

np, onnx = require("numpy"), require("onnx")
RANDOM = np.random.default_rng(1)


def floats(*shape):
    return (RANDOM.standard_normal(shape) / np.sqrt(np.prod(shape[1:]))).astype("f4")


def integers(*shape):
    return RANDOM.integers(-127, 128, shape).astype("i1")


def parse(text, **constants):
    model = onnx.parser.parse_model(
        f'<ir_version: 9, opset_import: ["" : 19]> g {text}'
    )
    for name, array in constants.items():
        model.graph.initializer.append(
            onnx.numpy_helper.from_array(np.asarray(array), name)
        )
    return model


def norm(channels):
    return {
        "g": floats(channels),
        "b": floats(channels),
        "m": floats(channels),
        "v": np.abs(floats(channels)) + 1,
    }


CONVS = parse(
    """(float[1,64,16,16] x) => (float[1,3,h,w] y) {
        n1 = BatchNormalization(x, g, b, m, v) c1 = Conv(n1, w1) r1 = Relu(c1)
        c2 = Conv<pads=[1, 1, 1, 1], group=2>(r1, w2) n2 = BatchNormalization(c2, g, b, m, v) r2 = Relu(n2)
        c3 = Conv<strides=[2, 2]>(r2, w3, b) r3 = Relu(c3)
        d1 = ConvTranspose<strides=[2, 2]>(r3, w4) n3 = BatchNormalization(d1, g, b, m, v) r4 = Relu(n3)
        d2 = ConvTranspose<strides=[2, 2]>(r4, w5) y = Conv(d2, w6) }""",
    **norm(64),
    w1=floats(64, 64, 1, 1),
    w2=floats(64, 32, 3, 3),
    w3=floats(64, 64, 3, 3),
    w4=floats(64, 64, 3, 3),
    w5=floats(64, 16, 2, 2),
    w6=floats(3, 16, 3, 3),
)
SEQUENCE = parse(
    """(int64[5,1] x) => (float[5,2,1,30] y) {
        e = Gather(table, x) l = LSTM<hidden_size=20, direction="bidirectional">(e, w1, r1, b1, "", "", "", p1)
        joined = Reshape(l, shape) u = GRU<hidden_size=20, direction="bidirectional">(joined, w2, r2)
        m = MatMul(u, w3) scaled = Mul(m, s) r = Relu(scaled) y = MatMul(r, w4) }""",
    table=floats(5000, 64),
    w1=floats(2, 80, 64),
    r1=floats(2, 80, 20),
    b1=floats(2, 160),
    p1=floats(2, 60),
    shape=np.array([5, 1, 40]),
    w2=floats(2, 60, 40),
    r2=floats(2, 60, 20),
    w3=floats(20, 50),
    s=floats(50),
    w4=floats(50, 30),
)
QUANTIZED = parse(
    """(float[1,32,28,28] x) => (float[1,32,28,40] y) {
        q = QuantizeLinear(x, s, z) c1 = QLinearConv<pads=[1, 1, 1, 1]>(q, s, z, w1, ws, wz, s, z)
        c2 = QLinearConv<pads=[1, 1, 1, 1], group=32>(c1, s, z, w2, ws, wz, s, z)
        c3 = QLinearConv(c2, s, z, w3, ws, wz, s, z) m = QLinearMatMul(c3, s, z, w4, ws, wz, s, z)
        y = DequantizeLinear(m, s, z) }""",
    s=np.float32(0.01),
    z=np.uint8(128),
    ws=np.float32(0.002),
    wz=np.int8(0),
    w1=integers(32, 32, 3, 3),
    w2=integers(32, 1, 3, 3),
    w3=integers(32, 32, 1, 1),
    w4=integers(28, 40),
)
IMAGE = floats(1, 64, 16, 16) * 100


class CacheTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.model, self.cache = self.folder / "model.onnx", self.folder / "model.cache"

    def save(self, model, array):
        onnx.save(model, self.model)
        np.save(self.folder / "x.npy", array)

    def arguments(self, out, *more):
        return [
            "run",
            self.model,
            self.folder / "x.npy",
            "--json",
            "--out",
            self.folder / out,
            *more,
        ]

    def result(self, out):
        return (self.folder / out / "y.npy").read_bytes()

    def check(self, uses, *options):
        """Runs with the cache once for each of `uses`, and returns the ops that ran."""
        plain = self.run_subject(*self.arguments("plain", "--profile", *options))
        report = json.loads(plain.stdout)
        self.assertIsNone(report["cache"])
        self.assertLess(report["outputs"][0]["min"], report["outputs"][0]["max"])
        for use in uses:
            done = self.run_subject(
                *self.arguments("cached", "--cache", self.cache, *options)
            )
            self.assertEqual(json.loads(done.stdout)["cache"], use)
            self.assertEqual("was not written" in done.stderr, use == "failed")
            self.assertEqual(self.result("cached"), self.result("plain"))
        return {layer["op"] for layer in report["layers"]}

    def test_convs_and_deconvs_with_folded_norms_give_the_same_bits(self):
        self.save(CONVS, IMAGE)
        self.assertIn("deconv", self.check(["written", "read"]))
        self.check(["read"], "--threads", 3)

    def test_tables_recurrent_and_linear_layers_give_the_same_bits_in_each_type(self):
        self.save(SEQUENCE, RANDOM.integers(0, 5000, (5, 1)))
        for weight_type in ("f32", "f16", "bf16", "i8"):
            ops = self.check(["written", "read"], "--weights", weight_type)
            self.assertLessEqual({"recurrent", "linear"}, ops)

    def test_weights_at_any_alignment_give_the_same_bits(self):
        for model, array in [(CONVS, IMAGE), (SEQUENCE, np.arange(5).reshape(5, 1))]:
            results = set()
            for shift in range(1, 5):
                model.producer_name = "x" * shift  # it comes before the graph
                self.save(model, array)
                self.check(["written", "read"])
                results.add(self.result("cached"))
            self.assertEqual(len(results), 1)

    def test_8_bit_layers_give_the_same_bits_and_are_in_the_file(self):
        self.save(QUANTIZED, RANDOM.uniform(-1, 1, (1, 32, 28, 28)).astype("f4"))
        self.assertLessEqual({"qconv", "qlinear"}, self.check(["written", "read"]))
        self.assertGreater(self.cache.stat().st_size, 32 * 32 * 9)

    def test_external_data_that_changes_behind_its_old_time_rebuilds_it(self):
        self.save(CONVS, IMAGE)
        onnx.save(
            onnx.load(self.model),
            self.model,
            save_as_external_data=True,
            location="data",
        )
        self.check(["written", "read"])
        old_result, data = self.result("plain"), self.folder / "data"
        old = data.stat()
        with open(data, "r+b") as file:
            file.write(np.float32(3).tobytes())
        os.utime(data, ns=(old.st_atime_ns, old.st_mtime_ns))
        self.check(["written", "read"])
        self.assertNotEqual(self.result("plain"), old_result)

    def test_processes_may_write_it_at_once(self):
        self.save(CONVS, IMAGE)
        names = [f"out{i}" for i in range(4)]
        commands = [
            [SUBJECT, *map(str, self.arguments(name, "--cache", self.cache))]
            for name in names
        ]
        processes = [
            subprocess.Popen(command, stdout=subprocess.DEVNULL) for command in commands
        ]
        self.assertEqual([process.wait() for process in processes], [0] * len(names))
        self.check(["read"])
        self.assertEqual({self.result(name) for name in names}, {self.result("plain")})
        self.assertEqual(list(self.folder.glob(".*")), [])

    def test_a_folder_that_cannot_be_written_gives_only_a_notice(self):
        self.save(CONVS, IMAGE)
        self.cache = self.folder / "absent" / "model.cache"
        self.check(["failed", "failed"])

    def test_the_model_given_as_its_own_cache_is_refused_and_unharmed(self):
        self.save(CONVS, IMAGE)
        before = self.model.read_bytes()
        done = self.run_subject(*self.arguments("out", "--cache", self.model), code=1)
        self.assertIn("is some other file than a matrt cache", done.stderr)
        self.assertEqual(self.model.read_bytes(), before)


if __name__ == "__main__":
    unittest.main()
