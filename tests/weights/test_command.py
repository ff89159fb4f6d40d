"""`matrt run --weights` on an ONNX language model's two ends, against NumPy with the weights rounded."""

import unittest

from harness import ProgramTest, require

np = require("numpy")
onnx = require("onnx")

WORDS, WIDTH = 1500, 48


def rounded(rows, weight_type):
    if weight_type == "f16":
        return rows.astype(np.float16)
    if weight_type == "bf16":
        fraction, exponent = np.frexp(rows)
        return np.ldexp(np.rint(fraction * 256), exponent - 8)
    if weight_type == "i8":
        scales = np.abs(rows).max(1, keepdims=True) / np.float32(127)
        return np.rint(rows / scales) * scales
    return rows


def language_model(table, head):
    """Without a head of its own, it transposes the table."""
    make = onnx.helper
    nodes = [
        make.make_node("Gather", ["table", "ids"], ["embedded"]),
        make.make_node("MatMul", ["embedded", "head"], ["logits"]),
    ]
    weights = [onnx.numpy_helper.from_array(table, "table")]
    if head is None:
        nodes.insert(0, make.make_node("Transpose", ["table"], ["head"]))
    else:
        weights.append(onnx.numpy_helper.from_array(head.T.copy(), "head"))
    ids = make.make_tensor_value_info("ids", onnx.TensorProto.INT64, ["batch", "n"])
    logits = make.make_tensor_value_info("logits", onnx.TensorProto.FLOAT, None)
    graph = make.make_graph(nodes, "ends", [ids], [logits], weights)
    return make.make_model(graph, opset_imports=[make.make_opsetid("", 17)])


class WeightsTest(ProgramTest):
    def test_results_are_those_of_the_rounded_weights(self):
        random = np.random.default_rng(1)
        table, other = random.standard_normal((2, WORDS, WIDTH), np.float32)
        ids = random.integers(-WORDS, WORDS, (2, 5))
        paths = self.folder / "ends.onnx", self.folder / "ids.npy"
        np.save(paths[1], ids)
        for head in (None, table, other):
            onnx.save(language_model(table, head), paths[0])
            for weight_type in ("f32", "f16", "bf16", "i8"):
                self.run_subject(
                    "run", *paths, "--weights", weight_type, "--out", self.folder
                )
                rows = rounded(table, weight_type).astype(float)
                columns = rounded(table if head is None else head, weight_type)
                np.testing.assert_allclose(
                    np.load(self.folder / "logits.npy"),
                    rows[ids] @ columns.T,
                    atol=5e-5,
                    err_msg=weight_type,
                )

    def test_an_unknown_type_lists_the_known_ones(self):
        result = self.run_subject("run", "ends.onnx", "--weights", "i4", code=2)
        self.assertIn("f16 bf16 i8", result.stderr)


unittest.main()
