"""Files as exporters write them, damaged ones, and the arrays that go in and out."""

import json
import re
import unittest

from harness import ProgramTest
from models import Refused, assert_matches, np, onnx, parse, run_file, run_model

RANDOM = np.random.default_rng(1)
X = RANDOM.standard_normal((2, 20), "f4")
W = RANDOM.standard_normal((20, 30), "f4")
PRODUCT = "(float[n,20] x) => (float[n,30] y) { y = MatMul(x, w) }"


class FileTest(ProgramTest):
    def check(self, model, inputs, *expected, tolerance=1e-5):
        for options in [], ["--no-fusion"]:
            got = run_model(model, inputs, *options)
            assert_matches(got, [np.asarray(e) for e in expected], tolerance)

    def check_refused(self, model, inputs, words, *options):
        with self.assertRaisesRegex(Refused, re.escape(words)):
            run_model(model, inputs, *options)

    def profile(self, model, x):
        onnx.save(model, self.folder / "m.onnx")
        np.save(self.folder / "x.npy", x)
        files = self.folder / "m.onnx", self.folder / "x.npy"
        report = self.run_subject("run", *files, "--profile", "--json").stdout
        return re.findall(r'"op": "([^"]+)"', json.dumps(json.loads(report)))


class WeightTest(FileTest):
    def test_weights_may_be_raw_bytes_or_lists_of_any_float_type(self):
        T = onnx.TensorProto
        weights = np.round(W * 8) / 8  # which every type holds exactly
        text = (
            "(float[n,20] x) => (float[n,30] y) { f = Cast<to=1>(w) y = MatMul(x, f) }"
        )
        for kind in T.FLOAT, T.FLOAT16, T.BFLOAT16, T.DOUBLE:
            array = weights.astype(onnx.helper.tensor_dtype_to_np_dtype(kind))
            self.check(parse(text, w=array), [X], X @ weights)
            model = parse(text)
            listed = onnx.helper.make_tensor("w", kind, W.shape, array.flatten())
            model.graph.initializer.append(listed)
            self.check(model, [X], X @ weights)

    def test_a_model_in_half_precision_is_computed_as_f32(self):
        model = parse(PRODUCT.replace("float", "float16"), w=W.astype("f2"))
        x = X.astype("f2")
        self.check(model, [x], x.astype("f4") @ W.astype("f2").astype("f4"))

    def test_weights_behind_constant_nodes_are_still_packed(self):
        model = parse("""(float[n,20] x) => (float[n,30] y) {
            same = Identity(stored) w = Transpose(same) y = MatMul(x, w) }""")
        tensor = onnx.numpy_helper.from_array(W.T.copy())
        constant = onnx.helper.make_node("Constant", [], ["stored"], value=tensor)
        model.graph.node.insert(0, constant)
        self.check(model, [X], X @ W)
        self.assertEqual(self.profile(model, X), ["linear", "output"])

    def test_an_initializer_that_is_listed_as_an_input_is_one_only_on_request(self):
        model = parse(
            """(float[20,30] v, float[n,20] x) => (float[n,30] y) {
                w = Neg(v) y = MatMul(x, w) }""",
            v=W,
        )
        self.check(model, [X], X @ -W)
        assert_matches(run_model(model, [2 * W, X], "--input", "v"), [X @ W * -2], 1e-5)

    def test_a_tensor_whose_size_is_not_that_of_its_shape_is_refused(self):
        model = parse(PRODUCT, w=W)
        model.graph.initializer[0].dims[1] = 31
        self.check_refused(model, [X], "the initializer 'w': it has 2400 bytes")
        model.graph.initializer[0].dims[1] = -1
        self.check_refused(model, [X], "negative extent")


class ExternalDataTest(FileTest):
    def run_with(self, location, offset=0, length=W.nbytes):
        model = parse(PRODUCT, w=W)
        weights = model.graph.initializer[0]
        weights.ClearField("raw_data")
        weights.data_location = onnx.TensorProto.EXTERNAL
        for key, value in (
            ("location", location),
            ("offset", offset),
            ("length", length),
        ):
            if value is not None:
                weights.external_data.add(key=key, value=str(value))
        (self.inside / "m.onnx").write_bytes(model.SerializeToString())
        return run_file(self.inside / "m.onnx", [X], ["y"])

    def setUp(self):
        super().setUp()
        self.inside = self.folder / "model"
        (self.inside / "below").mkdir(parents=True)
        (self.folder / "outside").write_bytes(W.tobytes())
        (self.inside / "data").write_bytes(W.tobytes())
        (self.inside / "below" / "data").write_bytes(b"odd" + W.tobytes() + b"more")

    def test_it_may_lie_at_any_offset_in_the_folder_or_below(self):
        assert_matches(self.run_with("data", None, None), [X @ W], 1e-5)
        assert_matches(self.run_with("below/data", 3), [X @ W], 1e-5)

    def test_a_path_or_a_link_that_leaves_the_folder_is_refused(self):
        (self.inside / "link").symlink_to(self.folder / "outside")
        (self.inside / "up").symlink_to(self.folder)
        outside = self.folder / "outside"
        for location in (
            "../outside",
            "below/../../outside",
            outside,
            "link",
            "up/outside",
        ):
            with self.assertRaisesRegex(Refused, "its data is in the file.*folder"):
                self.run_with(location)

    def test_data_that_is_missing_or_out_of_bounds_is_refused(self):
        for arguments, words in [
            (["gone"], "'gone'"),
            (["data", 4], "past the end"),
            (["data", 2**64 + 4], "past the end"),
            (["data", -1], "not a number"),
            (["data", 0, 8], "it has 8 bytes"),
        ]:
            with self.assertRaisesRegex(Refused, words):
                self.run_with(*arguments)


class ArrayTest(FileTest):
    def test_an_extent_may_be_free_as_a_name_as_minus_one_or_as_nothing(self):
        model = parse("(float[n,1,1,4] x) => (float[] y) { y = Neg(x) }")
        axes = model.graph.input[0].type.tensor_type.shape.dim
        axes[1].dim_value = -1
        axes[2].Clear()
        x = RANDOM.standard_normal((2, 3, 5, 4), "f4")
        self.check(model, [x], -x)
        self.check_refused(model, [x[..., :3]], "the model takes ?x?x?x4")

    def test_without_a_declared_rank_every_shape_comes_back_as_it_went_in(self):
        model = parse("(float[] x) => (float[] y) { y = Neg(x) }")
        for shape in (), (1,), (1, 1, 1, 3), (0, 3), (1, 2, 1, 2, 3, 1, 2, 2):
            x = RANDOM.standard_normal(shape, "f4")
            self.check(model, [x], -x)

    def test_rank_eight_is_transposed_and_broadcast_and_rank_nine_is_refused(self):
        x = RANDOM.standard_normal((2, 3, 2, 3, 2, 3, 2, 3), "f4")
        b = RANDOM.standard_normal((3, 1, 3, 1, 3, 1, 3, 1), "f4")
        text = "(float[2,3,2,3,2,3,2,3] x) => (float[] y) { t = Transpose(x) y = %s(t, b) }"
        self.check(parse(text % "Add", b=b), [x], x.T + b)
        self.check_refused(parse(text % "Unsqueeze", b=[0]), [x], "a rank above 8")

    def test_integers_and_bools_keep_their_types_and_every_bit(self):
        model = parse(
            """(int64[n] x) => (int64[n] y, bool[n] z) {
                big = Mul(x, factor) odd = Add(big, one) y = Mod(odd, prime) z = Greater(odd, big) }""",
            factor=2**40 + 1,
            one=1,
            prime=1_000_003,
        )
        x = np.array([-(2**22), 2**22 + 1, 7])
        y, z = run_model(model, [x])
        self.assertEqual((y.dtype, z.dtype), (np.int64, np.bool_))
        self.assertEqual(
            y.tolist(), [(int(i) * (2**40 + 1) + 1) % 1_000_003 for i in x]
        )
        self.assertTrue(z.all())

    def test_narrow_integers_wrap_as_their_own_types_do(self):
        for name in "int8", "uint8", "int16", "uint16", "int32":
            x = np.array([np.iinfo(name).max, np.iinfo(name).min, 100], name)
            text = f"({name}[3] x) => ({name}[3] y) {{ s = Add(x, x) y = Mul(s, c) }}"
            self.check(
                parse(text, c=np.array(101, name)), [x], (x + x) * x.dtype.type(101)
            )

    def test_divisions_that_would_trap_do_not(self):
        text = (
            "(int32[2] x) => (int32[2] q, int32[2] r) { q = Div(x, d) r = Mod(x, d) }"
        )
        x = np.array([-(2**31), 5], "i4")
        self.check(parse(text, d=np.array([-1, 0], "i4")), [x], [-(2**31), 0], [0, 0])

    def test_what_no_mat_can_hold_is_an_error(self):
        x = np.array([3])
        text = "(%s[1] x) => (%s[1] y) { y = Sub(x, c) }"
        self.check_refused(parse(text % ("int64", "int64"), c=2**40), [x], "no i32 Mat")
        model = parse(text % ("uint64", "uint64"), c=np.uint64(4))
        self.check_refused(model, [x], "2^63")

    def test_a_token_id_out_of_range_is_an_error_that_gives_it(self):
        model = parse("(int64[n] x) => (float[n,30] y) { y = Gather(w, x) }", w=W[:3])
        self.check(model, [np.array([2, -3])], W[[2, 0]])
        for token in -5, 3:
            self.check_refused(
                model, [np.array([0, token])], f"the index {token} is out"
            )

    def test_shapes_may_depend_on_values_and_come_out_empty(self):
        model = parse(
            """(float[n] x) => (float[m] y, int64[m] counted) {
                is_kept = Greater(x, zero) places = NonZero(is_kept) flat = Reshape(places, any)
                kept = Gather(x, flat) y = Sqrt(kept) size = Size(y) counted = Range(start, size, one) }""",
            zero=np.float32(0),
            any=[-1],
            start=0,
            one=1,
        )
        for x in X[0], -np.abs(X[0]), X[0, :0]:
            self.check(model, [x], np.sqrt(x[x > 0]), np.arange((x > 0).sum()))

    def test_random_numbers_have_their_distribution(self):
        model = parse("""(float[n] x) => (float[n] a, float[n] b, float[n] u) {
            a = RandomNormalLike<mean=2.0, scale=3.0>(x) b = RandomNormalLike(x)
            u = RandomUniformLike<low=1.0, high=5.0, seed=7.0>(x) }""")
        a, b, u = run_model(model, [np.zeros(40_000, "f4")])
        moments = [
            a.mean(),
            a.std(),
            np.corrcoef(a, b)[0, 1],
            u.min(),
            u.mean(),
            u.max(),
        ]
        np.testing.assert_allclose(moments, [2, 3, 0, 1, 3, 5], atol=0.06)


class ControlTest(FileTest):
    def test_nested_branches_run_only_what_is_taken(self):
        # The inner condition is known at load, and the reshape fits only inputs that reach it.
        model = parse(
            """(float[n] x, bool outer, bool middle, float[2] fixed) => (float[] y) {
                y = If(outer) <then_branch = a () => (float[] r) {
                    doubled = Add(x, x)
                    r = If(middle) <then_branch = b () => (float[] s) {
                        size = Size(fixed) inner = Equal(size, two)
                        s = If(inner) <then_branch = c () => (float[] t) { t = Reshape(doubled, square) },
                                       else_branch = d () => (float[] t) { t = Identity(x) }>
                    }, else_branch = e () => (float[] s) { s = Constant<value_floats=[7.0]>() }>
                }, else_branch = f () => (float[] r) { r = Identity(x) }> }""",
            two=2,
            square=[2, 2],
        )
        x, yes, no = X[0, :4], np.array(True), np.array(False)
        self.check(model, [x, yes, yes, x[:2]], 2 * x.reshape(2, 2))
        self.check(model, [x[:3], yes, no, x[:2]], [7.0])
        self.check(model, [x[:3], no, yes, x[:2]], x[:3])

    def test_a_constant_condition_leaves_no_trace(self):
        model = parse(
            """(float[n,20] x) => (float[] y) {
                chosen = Not(flag)
                y = If(chosen) <then_branch = a () => (float[] r) { r = MatMul(x, w) },
                                else_branch = b () => (float[] r) { r = Det(x) }> }""",
            flag=False,
            w=W,
        )
        self.check(model, [X], X @ W)
        self.assertEqual(self.profile(model, X), ["linear", "output"])

    def test_functions_take_attributes_defaults_and_each_other(self):
        model = parse("""(float[n,20] x) => (float[] y, float[] z) {
                y = local.outer<slope=0.5>(x) z = local.outer(x) }
            <domain: "local", opset_import: ["" : 17, "local" : 1]>
            outer <slope> (a) => (b) { x = local.inner<alpha: float = @slope>(a) b = Neg(x) }
            <domain: "local", opset_import: ["" : 17]>
            inner <alpha: float = 0.25> (a, unused) => (b) { b = LeakyRelu<alpha: float = @alpha>(a) }""")
        self.check(model, [X], -np.where(X < 0, X / 2, X), -np.where(X < 0, X / 4, X))

    def test_a_function_that_calls_itself_is_refused(self):
        for calls, words in (1, "nested more than 32"), (4, "past the limit of 262144"):
            body = " ".join(f"v{i + 1} = local.f(v{i})" for i in range(calls))
            model = parse(f"""(float[n,20] x) => (float[] y) {{ y = local.f(x) }}
                <domain: "local", opset_import: ["local" : 1]> f (v0) => (v{calls}) {{ {body} }}""")
            self.check_refused(model, [X], words)


class RefusalTest(FileTest):
    def test_all_that_is_not_supported_is_named_unless_no_output_needs_it(self):
        model = parse("""(float[n,20] x) => (float[] y) {
            a = Neg(x) b = Det(a) c = com.example.Blur(b) y = Relu<cap=6>(c) }""")
        for words in "node 2: Det 'b'", "Blur 'c'", "com.example", "the attribute cap":
            self.check_refused(model, [X], words)
        model.graph.output[0].name = "a"
        self.check(model, [X], -X)

    def test_a_node_that_is_wrong_says_how(self):
        for node, words in [
            ("Add(x)", "it cannot take 1 inputs"),
            ("Add(x, nothing)", "'nothing' is no input"),
            ("Concat<axis=0>(x, , x)", "input 1 is left out"),
            ("Transpose<perm=[0, 0]>(x)", "each axis once"),
            ("Softmax<axis=1.5>(x)", "axis has the wrong type"),
            ("Softmax<axis=2>(x)", "the rank is 2"),
            ("Cast<to=8>(x)", "string is not supported"),
            ("MaxPool<kernel_shape=[2], strides=[0]>(x)", "strides has 0"),
            ("Conv(x, x)", "not constant"),
        ]:
            model = parse(f"(float[n,20] x) => (float[] y) {{ y = {node} }}")
            self.check_refused(model, [X], words)

    def test_a_file_that_is_cut_short_is_refused(self):
        content = parse(PRODUCT, w=W).SerializeToString()
        for size in 6, 40, len(content) // 2, len(content) - 1:
            (self.folder / "m.onnx").write_bytes(content[:size])
            with self.assertRaisesRegex(Refused, "cut short or damaged"):
                run_file(self.folder / "m.onnx", [X], [])


if __name__ == "__main__":
    unittest.main()
