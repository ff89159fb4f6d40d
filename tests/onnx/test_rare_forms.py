"""Forms of operators that neither ONNX's node tests nor common models have, and nodes that must be refused."""

import re
import unittest

from models import Refused, assert_matches, np, parse, run_model
from test_runtime import floats, reference


def integers(*values):
    return np.array(values, "i8")


def model_of(body, x, opset, result, constants):
    """`body` goes from x to y. Only the constants that it names are kept."""
    kind = "float" if x.dtype.kind == "f" else x.dtype.name
    axes = ",".join(f"d{axis}" for axis in range(x.ndim))
    words = set(re.findall(r"\w+", body))
    named = {name: array for name, array in constants.items() if name in words}
    text = f"({kind}[{axes}] x) => ({result or kind}[] y) {{ {body} }}"
    return parse(text, opset, **named)


class RareFormTest(unittest.TestCase):
    def compare(self, bodies, x, opset=18, result=None, **constants):
        for body in bodies:
            with self.subTest(body):
                model = model_of(body, x, opset, result, constants)
                assert_matches(run_model(model, [x]), reference(model, x), 1e-5)

    def test_constants_and_activations(self):
        bodies = [
            "c = Constant<value_float=1.5>() y = Add(x, c)",
            "c = Constant<value_ints=[3, -1]>() y = Reshape(x, c)",
            "c = Constant<value_int=1>() y = Gather(x, c)",
            "c = CastLike(pair, x) y = Mul(x, c)",
            "y = HardSigmoid<alpha=0.0, beta=0.0>(x)",
            "y = PRelu(x, slope)",
        ]
        self.compare(bodies, floats(2, 3, 2), pair=integers(2, 3), slope=floats(1))
        self.compare(["y = Clip<max=0.5>(x)"], floats(5), opset=7)

    def test_a_swish_with_another_slope(self):
        x = floats(7)
        model = model_of("y = Swish<alpha=1.5>(x)", x, 24, None, {})
        assert_matches(run_model(model, [x]), [x / (1 + np.exp(-1.5 * x))], 1e-5)

    def test_a_group_norm_with_weights_for_each_group(self):
        x, gamma, beta = floats(2, 6, 5), floats(3), floats(3)
        body = "y = GroupNormalization<num_groups=3>(x, gamma, beta)"
        model = model_of(body, x, 18, None, {"gamma": gamma, "beta": beta})
        groups = x.reshape(2, 3, -1)
        centred = groups - groups.mean(2, keepdims=True)
        normal = centred / np.sqrt(groups.var(2, keepdims=True) + 1e-5)
        expected = normal * gamma[:, None] + beta[:, None]
        assert_matches(run_model(model, [x]), [expected.reshape(x.shape)], 1e-5)

    def test_einsum(self):
        equations = ["...ij, ...jk -> ...ik", "...ij,...jk", "bij,bjk", "bij,bjk->kb"]
        bodies = [f'y = Einsum<equation="{e}">(x, w)' for e in equations]
        self.compare(bodies, floats(2, 3, 4), w=floats(2, 4, 5))

    def test_more_axes_than_a_mat_has(self):
        x = floats(2, 3, 2, 3, 4)
        bodies = [
            "y = MatMul(x, w)",
            "y = ReduceSum(x, alternate)",
            "y = Slice(x, ones, ends)",
        ]
        constants = {
            "w": floats(3, 1, 4, 2),
            "alternate": integers(0, 2, 4),
            "ones": integers(1, 1, 1, 1, 1),
            "ends": integers(2, 3, 2, 3, 3),
        }
        self.compare(bodies, x, **constants)

    def test_integers(self):
        x = np.array([[-3, 4], [12, -5]], "i4")
        reductions = [f"y = Reduce{op}(x, last)" for op in ("L1", "L2", "SumSquare")]
        self.compare([*reductions, "y = Relu(x)"], x, last=integers(-1))
        self.compare(["y = Pow(x, root)"], abs(x), root=np.float32(0.5))

    def test_an_lstm_that_names_the_usual_activations(self):
        body = """y = LSTM<hidden_size=2, activations=["Sigmoid", "Tanh", "Tanh"]>(x, w, r)"""
        self.compare([body], floats(3, 1, 4), w=floats(1, 8, 4), r=floats(1, 8, 2))

    def test_a_fill_too_large_to_fold_at_once(self):
        body = "z = ConstantOfShape(size) y = Add(z, x)"
        self.compare([body], floats(1, 3), size=integers(8000, 3))

    def test_tensors_with_no_elements(self):
        bodies = [
            "e = Slice(x, zero, zero) j = Concat<axis=0>(e, e) y = Concat<axis=0>(x, j, x)",
            "e = Slice(x, zero, zero) y = Pad(e, pads)",
        ]
        self.compare(bodies, floats(2, 3), zero=integers(0), pads=integers(1, 0, 2, 0))


IMAGE = floats(1, 4, 5, 5)
CONSTANTS = {
    "w": floats(4, 4, 3, 3),
    "four": np.ones(4, "f4"),
    "three": floats(3),
    "half": np.float32(0.5),
    "zeros": np.zeros(4, "f4"),
    "zero": np.int64(0),
    "pair": integers(1, 2),
    "minus": integers(-1, 1, 1, 1),
    "cuts": integers(0, 0, -9, 0, 0, 0, 0, 0),
    "byte": np.uint8(1),
    "signed": np.int8(1),
    "gates": floats(1, 8, 5),
    "hidden": floats(1, 8, 2),
}
AS_INTEGERS = "i = Cast<to=7>(x)"

# Each body, and words that its message must have.
INVALID_NODES = {
    "y = Conv<strides=[1]>(x, w)": "strides has 1 values, but should have 2",
    "y = Conv<strides=[1, 1, 1, 1]>(x, w)": "strides has more than 3 values",
    "y = Conv<kernel_shape=[2, 2]>(x, w)": "kernel_shape is not that of its weights",
    "y = Conv<group=3>(x, w)": "4 channels do not divide into 3 groups",
    "y = Conv(x, w, three)": "its bias has the shape 3, but it has 4 output channels",
    "y = Conv(x, w, x)": "a bias that is not a constant",
    "y = ConvTranspose<output_shape=[9]>(x, w)": "output_shape has too few values",
    'y = ConvTranspose<auto_pad="SAME_UPPER", strides=[4, 4]>(x, w)': "SAME padding with this kernel",
    "y = MaxPool(x)": "it has no kernel_shape",
    "y = DepthToSpace(x)": "it has no blocksize",
    "y = Pad(x)": "it has no pads",
    "y = Slice(x)": "it needs starts and ends",
    "y, z = Split<num_outputs=3>(x)": "each of its parts must have a named output",
    "y = ConstantOfShape<value=float[2] {1, 2}>(pair)": "its value must have one element",
    "y = Einsum(x)": "it has no equation",
    f'{AS_INTEGERS} y = Einsum<equation="abcd">(i)': "integers are not supported",
    f"{AS_INTEGERS} y = Gemm(i, i)": "integers are not supported",
    "y = Celu<alpha=0.0>(x)": "an alpha that is not above zero",
    "y = LRN<size=2>(x)": "an even size",
    "y = InstanceNormalization<epsilon=-1.0>(x, four, four)": "epsilon must not be negative",
    "y = BatchNormalization<spatial=0>(x, four, four, four, four)": "statistics for each cell",
    "y = RandomNormalLike<dtype=7>(x)": "its result must hold floats",
    "y = Cast<to=99>(x)": "element type 99 is not supported",
    "y = If(x)": "it needs two branches",
    "z, y = Relu(x)": "its output 1 is not supported",
    "y = LSTM<input_forget=1>(x, gates, hidden)": "input_forget is not supported",
    'y = LSTM<activations=["Relu"]>(x, gates, hidden)': "activations other than the usual ones",
    "y = GRU(x, gates, hidden)": "input 1 has the shape 1x8x5, but should have 1x6x5",
    "y = DequantizeLinear(x, half)": "input 0 does not hold integers",
    "y = DequantizeLinear(byte, zero)": "its scale and its result should be floats",
    "y = DequantizeLinear(byte, half, signed)": "its zero point differ in type",
    "y = Relu(x) y = Tanh(x)": "the name 'y' is given to two values",
}

# These depend on a shape or a type, so only a run can tell.
INVALID_OPERANDS = {
    'y = Einsum<equation="ab?d">(x)': "its equation is not valid",
    'y = Einsum<equation="abcd->aa">(x)': "has an index twice",
    'y = Einsum<equation="abcd">(x, x)': "one term for each input",
    'y = Einsum<equation="a,a,a,a">(x, x, x, x)': "more than 3 inputs",
    'y = Einsum<equation="abcd,efgh,ijkl">(x, x, x)': "more than 8 indices",
    "y = Add(x, pair)": "its inputs hold f32 and i64",
    "y = Concat<axis=0>(four, pair)": "inputs of f32 and i64 cannot be joined",
    "y = Where(x, x, x)": "its condition holds f32",
    "y = Gather(x, half)": "its indices are f32",
    f"{AS_INTEGERS} y = Exp(i)": "only f32 is supported",
    f"{AS_INTEGERS} y = Softmax(i)": "input 0 holds i64",
    f"{AS_INTEGERS} y = ReduceLogSumExp(i)": "this reduction of integers",
    f"{AS_INTEGERS} y = MaxPool<kernel_shape=[2, 2]>(i)": "pooling i64",
    "y = MaxPool<kernel_shape=[3, 3], dilations=[4, 4]>(x)": "too small for its kernel",
    "y = Range(zero, zero, zero)": "its step is 0",
    "y = Range(pair, zero, zero)": "must be one value",
    "y = Tile(x, minus)": "it repeats an axis -1 times",
    "y = Expand(x, pair)": "does not broadcast to an extent of 2",
    "y = SpaceToDepth<blocksize=2>(x)": "do not divide into blocks of 2x2",
    'y = Pad<mode="edge">(x, pair)': "it has 2 pads for 4 axes",
    "y = Pad(x, cuts)": "its pads cut more than all of axis 2",
    "y = Resize(x, , three)": "input 2 must hold 4 floats",
    "y = Resize(x, , zeros)": "a scale is 0",
    "y = Resize(x, , , pair)": "it has 2 sizes for 4 axes",
    "y, z = TopK(x, pair)": "input 1 has 2 values, but may have only 1",
    "y = ConvTranspose<pads=[4, 4, 4, 4]>(x, w)": "its result would be empty",
    "s = Squeeze(x) y = Attention<q_num_heads=2, kv_num_heads=2>(s, s, s)": "does not divide into 2 heads",
    "y = Attention(x, x, x, w)": "do not broadcast",
    "y = Attention(x, x, x, , , , pair)": "a count of keys for each of 1 samples",
}


class RefusalTest(unittest.TestCase):
    def test_each_message_names_the_cause(self):
        for body, words in {**INVALID_NODES, **INVALID_OPERANDS}.items():
            with self.subTest(body), self.assertRaisesRegex(Refused, re.escape(words)):
                run_model(model_of(body, IMAGE, 18, None, CONSTANTS), [IMAGE])

    def test_an_input_of_an_unsupported_type_refuses_its_readers(self):
        model = parse("(float[2] x, string[2] s) => (float[2] y) { y = Add(x, s) }")
        with self.assertRaisesRegex(Refused, "the input 's'"):
            run_model(model, [floats(2)])

    def test_a_model_must_name_its_opset(self):
        model = parse("(float[2] x) => (float[2] y) { y = Relu(x) }")
        del model.opset_import[:]
        with self.assertRaisesRegex(Refused, "does not say which opset"):
            run_model(model, [floats(2)])


if __name__ == "__main__":
    unittest.main()
