"""Quantised ONNX models in each form that ONNX Runtime writes, and single patterns against its results."""

import unittest

from distances import DistanceTest, networks, np, onnx, reference

tools = networks.quantization
U8, I8 = tools.QuantType.QUInt8, tools.QuantType.QInt8
RANDOM = np.random.default_rng(1)


def parse(text, **constants):
    header = '<ir_version: 9, opset_import: ["" : 19]> graph'
    model = onnx.parser.parse_model(f"{header} {text}")
    for name, array in constants.items():
        model.graph.initializer.append(
            onnx.numpy_helper.from_array(np.asarray(array), name)
        )
    return model


def weights(*shape):
    return (RANDOM.standard_normal(shape) / np.sqrt(np.prod(shape[1:]))).astype("f4")


def image(*shape):
    return {"input": RANDOM.uniform(-1, 1, shape).astype("f4")}


NETWORK = parse(
    """(float[n,3,h,w] input) => (float[n,40] y) {
        c1 = Conv<pads=[1, 1, 1, 1]>(input, w1, b1) r1 = Relu(c1)
        p = MaxPool<kernel_shape=[3, 3], strides=[2, 2], pads=[1, 1, 1, 1]>(r1)
        c2 = Conv<pads=[1, 1, 1, 1], group=32>(p, w2) s = Sigmoid(c2) swish = Mul(c2, s)
        m = GlobalAveragePool(swish) c3 = Conv(m, w3, b3) gate = HardSigmoid(c3) gated = Mul(gate, swish)
        c4 = Conv(gated, w4) sum = Add(c4, p) r4 = Relu(sum)
        c5 = Conv(r4, w5) leaky = LeakyRelu(c5) c6 = Conv(r4, w6) r6 = Relu(c6) j = Concat<axis=1>(r6, leaky)
        left, right = Split<axis=1, num_outputs=2>(j) swapped = Concat<axis=1>(right, left)
        a = AveragePool<kernel_shape=[2, 2], strides=[2, 2]>(swapped) g = GlobalAveragePool(a) f = Flatten(g)
        l = Gemm<transB=1>(f, w7, b7) y = MatMul(l, w8) }""",
    w1=weights(32, 3, 3, 3),
    b1=weights(32) / 4,
    w2=weights(32, 1, 3, 3),
    w3=weights(32, 32, 1, 1),
    b3=weights(32),
    w4=weights(32, 32, 1, 1),
    w5=weights(12, 32, 1, 1),
    w6=weights(16, 32, 1, 1),
    w7=weights(300, 28),
    b7=weights(300) / 4,
    w8=weights(300, 40) / 3,
)

SHUFFLE = """7767517
6 6
Input l 0 1 a 0=12 1=12 2=3
Convolution l 1 1 a b 0=36 1=1 9=1
Slice l 1 2 b c d -23300=2,-233,-233
Convolution l 1 1 d e 0=18 1=1 9=1
Concat l 2 1 c e f
ShuffleChannel l 1 1 f g 0=2
Convolution l 1 1 g h 0=8 1=1
"""


class FormTest(DistanceTest):
    def setUp(self):
        super().setUp()
        self.plain, self.quantized = (
            self.folder / "plain.onnx",
            self.folder / "int8.onnx",
        )
        onnx.save(NETWORK, self.plain)

    def check_sizes(self):
        self.check_distance(self.plain, self.quantized, image(3, 3, 13, 22))
        return self.check_distance(self.plain, self.quantized, image(1, 3, 16, 16))[2]

    def check_static(self, **settings):
        samples = [image(4, 3, side, side)["input"] for side in (12, 16, 24)]
        networks.quantize(self.plain, self.quantized, samples, **settings)
        return self.check_sizes()

    def assert_stays_in_bytes(self, calls):
        self.assertEqual(
            (calls.count("quantize"), calls.count("dequantize")), (1, 1), calls
        )
        self.assertLessEqual(
            {"qconv", "qlinear", "qadd", "qmultiply", "byte-table"}, set(calls)
        )

    def test_qdq_with_u8_activations(self):
        self.assert_stays_in_bytes(self.check_static())

    def test_qdq_with_i8_activations_and_one_scale_for_each_tensor(self):
        self.assert_stays_in_bytes(
            self.check_static(activation_type=I8, per_channel=False)
        )

    def test_qdq_with_weights_that_are_quantised_at_load(self):
        self.assert_stays_in_bytes(
            self.check_static(extra_options={"AddQDQPairToWeight": True})
        )

    def test_u8_weights_with_zero_points_run_as_f32(self):
        self.assertIn("conv", self.check_static(weight_type=U8, per_channel=False))

    def test_symmetric_u8_weights_run_in_8_bits(self):
        calls = self.check_static(
            weight_type=U8, extra_options={"WeightSymmetric": True}
        )
        self.assertIn("qconv", calls)

    def test_qlinear_operators(self):
        self.assert_stays_in_bytes(
            self.check_static(quant_format=tools.QuantFormat.QOperator)
        )

    def test_dynamic_quantisation(self):
        for kind, per_channel in (I8, True), (I8, False), (U8, False):
            tools.quantize_dynamic(
                self.plain, self.quantized, weight_type=kind, per_channel=per_channel
            )
            calls = self.check_sizes()
            self.assertEqual(calls.count("qlinear"), 2 if kind == I8 else 0)
            self.assertNotIn("dynamic-quantize", calls)

    def test_a_channel_shuffle_is_one_gather_of_bytes(self):
        shape = networks.convert(SHUFFLE, self.plain)
        networks.quantize(self.plain, self.quantized, [image(*shape)["input"]] * 2)
        calls = self.check_distance(self.plain, self.quantized, image(*shape))[2]
        self.assertEqual(
            (calls.count("gather"), calls.count("dequantize")), (1, 1), calls
        )


class PatternTest(DistanceTest):
    def compare(self, text, inputs, steps=0, **constants):
        """The integers may differ by `steps`. Returns the calls."""
        path = self.folder / "model.onnx"
        onnx.save(parse(text, **constants), path)
        expected = reference(path, inputs).astype("i8")
        self.assertGreater(len(np.unique(expected)), 8)
        for flags in ["--no-fusion"], ["--allocator", "guard"]:
            got, calls = self.run_file(path, inputs, *flags)
            self.assertEqual(got.shape, expected.shape)
            self.assertLessEqual(np.abs(got - expected).max(), steps, (text, flags))
        return calls

    @staticmethod
    def bytes(*shape, dtype="u1"):
        return RANDOM.integers(0, 256, shape).astype(dtype)

    def test_pointwise_steps_are_one_table_that_keeps_each_rounding(self):
        text = """(int8[n] x) => (uint8[n] y) {
            f = DequantizeLinear(x, s, z) t = Mul(f, f) q = QuantizeLinear(t, coarse) g = DequantizeLinear(q, coarse)
            d = Sub(g, f) e = Add(d, s) y = QuantizeLinear(e, s) }"""
        x = np.arange(-128, 128).astype("i1")
        calls = self.compare(
            text, {"x": x}, s=np.float32(0.125), z=np.int8(-3), coarse=np.float32(2)
        )
        self.assertEqual(calls, ["byte-table", "output"])

    def test_sums_and_products_broadcast_in_every_way(self):
        for operator in "Add", "Mul":
            text = f"""(uint8[n,c,h,w] a, uint8[i,j,k,l] b) => (uint8[] y) {{
                f = DequantizeLinear(a, s, z) g = DequantizeLinear(b, t) r = {operator}(f, g)
                y = QuantizeLinear(r, s, z) }}"""
            constants = {
                "s": np.float32(0.1),
                "t": np.float32(0.01),
                "z": np.uint8(120),
            }
            whole = (2, 5, 5, 5)
            for shapes in [
                (whole, (2, 5, 1, 1)),
                ((1, 5, 1, 1), (1, 5, 5, 5)),
                ((1, 5, 5, 5), (1, 1, 5, 1)),
                ((2, 1, 5, 1), (1, 5, 1, 5)),
            ]:
                inputs = {name: self.bytes(*shape) for name, shape in zip("ab", shapes)}
                self.assertEqual(len(self.compare(text, inputs, 1, **constants)), 2)

    def test_saturation_that_stands_for_a_clip_is_kept(self):
        """A convolution's range is narrow here, as where a tool has left a Clip out."""
        start = """(uint8[n,16,h,w] x) => (uint8[] y) {
            f = DequantizeLinear(x, s, z) k = DequantizeLinear(w, narrow) c = Conv(f, k)
            q = QuantizeLinear(c, narrow, z) clipped = DequantizeLinear(q, narrow, z) """
        constants = {
            "s": np.float32(0.02),
            "narrow": np.float32(0.004),
            "z": np.uint8(128),
        }
        for ending in "r = Add(clipped, f)", "r = Concat<axis=1>(clipped, f)":
            text = start + ending + " y = QuantizeLinear(r, s, z) }"
            w = self.bytes(16, 16, 1, 1, dtype="i1")
            self.assertIn(
                "qconv",
                self.compare(text, {"x": self.bytes(1, 16, 9, 7)}, 1, w=w, **constants),
            )

    def test_a_residual_of_bytes_is_added_by_the_convolution(self):
        text = """(uint8[1,16,h,w] x, uint8[1,16,i,j] r) => (uint8[] y) {
            f = DequantizeLinear(x, s, z) k = DequantizeLinear(w, t) c = Conv(f, k)
            g = DequantizeLinear(r, s) sum = Add(c, g) a = Relu(sum) y = QuantizeLinear(a, s) }"""
        constants = {"s": np.float32(0.02), "t": np.float32(0.002), "z": np.uint8(100)}
        inputs = {"x": self.bytes(1, 16, 9, 7), "r": self.bytes(1, 16, 9, 7)}
        w = self.bytes(16, 16, 1, 1, dtype="i1")
        self.assertEqual(
            self.compare(text, inputs, 1, w=w, **constants), ["qconv", "output"]
        )
        self.compare(text, inputs | {"r": self.bytes(1, 16, 1, 7)}, 1, w=w, **constants)

    def test_a_stride_moves_back_through_a_sum(self):
        text = """(uint8[n,16,h,w] x) => (uint8[] y) {
            f = DequantizeLinear(x, s, z) k = DequantizeLinear(w, t)
            a = Conv(f, k) qa = QuantizeLinear(a, s, z) fa = DequantizeLinear(qa, s, z)
            b = Conv(fa, k) qb = QuantizeLinear(b, wide, z) fb = DequantizeLinear(qb, wide, z)
            sum = Add(fb, f) qs = QuantizeLinear(sum, wide, z) fs = DequantizeLinear(qs, wide, z)
            c = Conv<strides=[2, 3]>(fs, k) y = QuantizeLinear(c, wide, z) }"""
        constants = {
            "s": np.float32(2**-6),
            "wide": np.float32(2**-5),
            "t": np.float32(2**-9),
            "z": np.uint8(128),
        }
        constants["w"] = self.bytes(16, 16, 1, 1, dtype="i1")
        for shape in (1, 16, 9, 7), (2, 16, 4, 12):
            calls = self.compare(text, {"x": self.bytes(*shape)}, **constants)
            self.assertEqual(
                calls, ["qconv", "qconv", "qpooling", "qadd", "qconv", "output"]
            )

    def test_integer_sums_are_exact_past_the_precision_of_f32(self):
        x = RANDOM.integers(250, 256, (3, 2001)).astype("u1")
        w = RANDOM.integers(120, 128, (2001, 5)).astype("i1")
        path = self.folder / "model.onnx"
        text = "(uint8[n,2001] x) => (int32[n,5] y) { y = MatMulInteger(x, w, z) }"
        onnx.save(parse(text, w=w, z=np.uint8(1)), path)
        for flags in ["--no-fusion"], []:
            got = self.run_file(path, {"x": x}, *flags)[0]
            np.testing.assert_array_equal(got, (x.astype("i8") - 1) @ w.astype("i8"))

    def test_scales_that_do_not_fit_their_axis_are_refused(self):
        path = self.folder / "model.onnx"
        text = "(uint8[2,3] x) => (float[2,3] y) { y = DequantizeLinear(x, s) }"
        onnx.save(parse(text, s=np.ones(2, "f4")), path)
        np.save(self.folder / "x.npy", self.bytes(2, 3))
        result = self.run_subject("run", path, self.folder / "x.npy", code=1)
        self.assertIn("do not fit axis 1", result.stderr)


unittest.main()
