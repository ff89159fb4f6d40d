"""What the node tests leave out, against ONNX Runtime: older opsets, batches, and random attributes."""

import random
import unittest

from harness import require
from models import assert_matches, np, parse, run_model

runtime = require("onnxruntime")
runtime.set_default_logger_severity(3)
RANDOM = np.random.default_rng(2)


def floats(*shape):
    return RANDOM.standard_normal(shape, "f4")


def reference(model, x):
    options = runtime.SessionOptions()
    options.intra_op_num_threads = 1
    options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_DISABLE_ALL
    return runtime.InferenceSession(model.SerializeToString(), options).run(
        None, {"x": x}
    )


class RuntimeTest(unittest.TestCase):
    def compare(self, body, x, opset=17, result=None, **constants):
        """`body` goes from x to y. Only the rank of x is declared."""
        kind = "float" if x.dtype.kind == "f" else x.dtype.name
        axes = ",".join(f"d{axis}" for axis in range(x.ndim))
        text = f"({kind}[{axes}] x) => ({result or kind}[] y) {{ {body} }}"
        model = parse(text, opset, **constants)
        with self.subTest(body, opset=opset, shape=x.shape):
            expected = reference(model, x)
            for options in [], ["--no-fusion"]:
                assert_matches(run_model(model, [x], *options), expected, 1e-4)

    def test_older_forms(self):
        x = floats(2, 4, 6, 1)
        scales = np.array([1, 1, 2, 3], "f4")
        for opset, body in [
            (7, "y = Softmax(x)"),
            (11, "y = LogSoftmax<axis=2>(x)"),
            (7, "y = Clip<min=-0.5>(x)"),
            (7, "y = Slice<starts=[1, -4], ends=[1000, -1], axes=[1, 2]>(x)"),
            (7, "y = Pad<pads=[0, 1, 2, 0, 0, 0, 1, 3], value=1.5>(x)"),
            (7, 'y = Pad<pads=[0, 0, 2, 0, 0, -1, 1, 0], mode="reflect">(x)'),
            (7, "a, y = Split<axis=2, split=[2, 4]>(x)"),
            (7, "a = Squeeze<axes=[3]>(x) y = Unsqueeze<axes=[0, 4]>(a)"),
            (7, "y = ReduceSum<axes=[0, 2], keepdims=0>(x)"),
            (7, "y, places = TopK<k=2, axis=2>(x)"),
            (7, "y = Dropout<ratio=0.5>(x)"),
            (7, 'y = Upsample<mode="linear", scales=[1.0, 1.0, 2.0, 3.0]>(x)'),
            (9, "y = Upsample(x, scales)"),
            (10, 'y = Resize<mode="linear">(x, scales)'),
            (11, 'y = Resize<coordinate_transformation_mode="tf_half_pixel_for_nn">(x, none, scales)'),
            (7, "y = BatchNormalization<spatial=1>(x, g, g, g, g)"),
        ]:  # fmt: skip
            constants = {"scales": scales, "none": floats(0), "g": abs(floats(4))}
            self.compare(body, x, opset, **constants)

    def test_each_sample_of_a_batch_through_a_network(self):
        body = """a = Conv<pads=[1, 1, 1, 1]>(x, w, b) n = BatchNormalization(a, b, b, b, v)
            p = PRelu(n, slopes) d = Conv<group=16, strides=[2, 2], auto_pad="SAME_LOWER">(p, depthwise)
            m = GlobalAveragePool(d) s = HardSigmoid(m) gated = Mul(d, s)
            u = ConvTranspose<strides=[2, 2], group=2>(gated, up) i = InstanceNormalization(u, b, v)
            r = Resize<mode="linear">(d, , twice) j = Concat<axis=1>(i, r) left, right = Split<axis=1>(j)
            sum = Add(left, right) small = MaxPool<kernel_shape=[3, 3], strides=[2, 2], ceil_mode=1>(sum)
            blocks = DepthToSpace<blocksize=2>(small) last = Transpose<perm=[0, 2, 3, 1]>(blocks)
            normal = LayerNormalization(last, gamma) mixed = MatMul(normal, mixing) y = LogSoftmax<axis=1>(mixed)"""
        constants = {
            "w": floats(16, 3, 3, 3),
            "b": floats(16),
            "v": abs(floats(16)),
            "slopes": floats(16, 1, 1),
            "depthwise": floats(16, 1, 3, 3),
            "up": floats(16, 8, 2, 2),
            "twice": np.array([1, 1, 2, 2], "f4"),
            "gamma": floats(4),
            "mixing": floats(4, 5),
        }
        for shape in (1, 3, 12, 10), (3, 3, 9, 14), (2, 3, 5, 5):
            self.compare(body, floats(*shape), **constants)

    def test_recurrent_layers_in_both_directions(self):
        for name, gates, options in [
            ("LSTM", 4, ""),
            ("GRU", 3, ""),
            ("GRU", 3, ", linear_before_reset=1"),
        ]:
            self.compare(
                f'y = {name}<hidden_size=5, direction="bidirectional"{options}>(x, w, r, b, lengths, h)',
                floats(4, 3, 6),
                w=floats(2, 5 * gates, 6),
                r=floats(2, 5 * gates, 5),
                b=floats(2, 10 * gates),
                lengths=np.full(3, 4, "i4"),
                h=floats(2, 3, 5),
            )

    def test_integers(self):
        x = RANDOM.integers(-9, 9, (2, 3, 4))
        for body in [
            "y = MatMul(x, m)",
            "y = MatMul(x, v)",
            "y = CumSum<reverse=1, exclusive=1>(x, one)",
            "y = ReduceProd<axes=[0, 2]>(x)",
            "y = ReduceMean<axes=[1]>(x)",
            "y = ArgMin<axis=1, select_last_index=1>(x)",
            "values, y = TopK<axis=2>(x, k)",
            "a = Abs(x) s = Sign(x) y = Sub(s, a)",
            "y = Tile(x, pair)",
        ]:
            constants = {
                "m": x[0].T,
                "v": x[0, 0],
                "one": 1,
                "k": [3],
                "pair": [2, 1, 2],
            }
            self.compare(body, x, **constants)

    def test_random_windows(self):
        pick = random.Random(1)
        for _ in range(40):
            rank = pick.choice([1, 2, 2, 3])
            kernel, strides, dilations = (
                [pick.randint(1, 3) for _ in range(rank)] for _ in range(3)
            )
            pads = [pick.randrange(k) for k in kernel * 2]
            window = f"kernel_shape={kernel}, strides={strides}, pads={pads}"
            pooling = f"{window}, ceil_mode={pick.randrange(2)}"
            bodies = [
                f"y = MaxPool<{pooling}>(x)",
                f"y = MaxPool<{pooling}, dilations={dilations}>(x)",
                f"y = AveragePool<{pooling}, count_include_pad={pick.randrange(2)}>(x)",
                f"y = Conv<{window}, dilations={dilations}, group=2>(x, w)",
                f"y = ConvTranspose<{window}, dilations={dilations}>(x, w)",
            ]
            x = floats(
                pick.randint(1, 2), 6, *(pick.randint(7, 11) for _ in range(rank))
            )
            self.compare(
                pick.choice(bodies[: 3 if rank == 3 else 5]), x, w=floats(6, 3, *kernel)
            )

    def test_random_resizes(self):
        pick = random.Random(2)
        for _ in range(50):
            mode = pick.choice(["nearest", "nearest", "linear", "cubic"])
            mapping = pick.choice(
                ["half_pixel", "pytorch_half_pixel", "asymmetric", "align_corners"]
            )
            rounding = pick.choice(
                ["round_prefer_floor", "round_prefer_ceil", "floor", "ceil"]
            )
            x = floats(pick.randint(1, 2), 5, pick.randint(4, 12), pick.randint(4, 12))
            sizes = [*x.shape[:2], pick.randint(2, 20), pick.randint(2, 20)]
            scales = np.array([1, 1, *pick.choices([0.5, 0.7, 1.5, 2, 3], k=2)], "f4")
            attributes = f'mode="{mode}", coordinate_transformation_mode="{mapping}", nearest_mode="{rounding}"'
            inputs = pick.choice(["x, , scales", "x, , , sizes"])
            self.compare(
                f"y = Resize<{attributes}>({inputs})", x, scales=scales, sizes=sizes
            )


if __name__ == "__main__":
    unittest.main()
