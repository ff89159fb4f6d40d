"""ONNX's own tests of single nodes, and the list of operators in the docs."""

import os
import unittest
import warnings
from concurrent.futures import ThreadPoolExecutor

from harness import require
from models import Refused, documented_operators, np, onnx, run_model

T = onnx.TensorProto
TYPES = {T.FLOAT, T.BOOL, T.INT8, T.INT16, T.INT32, T.INT64}
TYPES |= {T.UINT8, T.UINT16, T.UINT32, T.UINT64}
OPERATORS = documented_operators()


def collect_cases():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cases = require("onnx.backend.test.case.node").collect_testcases()
    return [
        case
        for case in cases
        if len((graph := case.model.graph).node) == 1
        and graph.node[0].op_type in OPERATORS
        and all(
            port.type.tensor_type.elem_type in TYPES
            for port in [*graph.input, *graph.output]
        )
    ]


def as_array(value):
    is_proto = isinstance(value, onnx.TensorProto)
    return onnx.numpy_helper.to_array(value) if is_proto else np.asarray(value)


def check(case, got, expected):
    operator = case.model.graph.node[0].op_type
    for ours, theirs in zip(got, map(as_array, expected), strict=True):
        assert ours.shape == theirs.shape, f"{ours.shape}, not {theirs.shape}"
        if theirs.dtype.kind != "f":
            # A type that the library lacks comes out as a wider one.
            if theirs.dtype.name not in ("int16", "uint16", "uint32", "uint64"):
                assert ours.dtype == theirs.dtype, ours.dtype
            np.testing.assert_array_equal(ours, theirs)
        elif not operator.startswith("Random"):
            np.testing.assert_allclose(ours, theirs, case.rtol, case.atol)


def outcome(case, with_constants):
    """None if it passes; otherwise the refusal, or what is wrong."""
    inputs, expected = case.data_sets[0]
    inputs = [as_array(value) for value in inputs]
    model = onnx.ModelProto()
    model.CopyFrom(case.model)
    if with_constants:
        for port, array in zip(model.graph.input[1:], inputs[1:]):
            model.graph.initializer.append(
                onnx.numpy_helper.from_array(array, port.name)
            )
        del model.graph.input[1:]
        del inputs[1:]
    try:
        check(case, run_model(model, inputs, "--threads", "1"), expected)
    except (Refused, AssertionError) as error:
        return error
    return None


class NodeTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.cases = collect_cases()

    def share_that_passes(self, cases, with_constants):
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            errors = list(pool.map(lambda case: outcome(case, with_constants), cases))
        for case, error in zip(cases, errors):
            if error is None:
                continue
            with self.subTest(case.name):
                self.assertIsInstance(error, Refused, error)
                print(f"{case.name}: {str(error).split(': ', 2)[-1]}")
                if with_constants:
                    self.assertIn(f" {case.model.graph.node[0].op_type} '", str(error))
        print(f"{errors.count(None)} of {len(cases)} pass")
        return errors.count(None) / len(cases)

    def test_with_constant_inputs_nearly_all_pass_and_the_rest_are_refused(self):
        self.assertGreater(len(self.cases), 700)
        self.assertGreater(self.share_that_passes(self.cases, True), 0.95)

    def test_with_computed_inputs_none_is_wrong(self):
        cases = [case for case in self.cases if len(case.model.graph.input) > 1]
        self.assertGreater(self.share_that_passes(cases, False), 0.85)

    def test_the_docs_list_exactly_the_operators_that_are_known(self):
        standard = {s.name for s in onnx.defs.get_all_schemas() if not s.domain}
        self.assertLessEqual(OPERATORS, standard)
        for name in sorted(standard):
            node = onnx.helper.make_node(name, [], ["y"])
            output = onnx.helper.make_empty_tensor_value_info("y")
            graph = onnx.helper.make_graph([node], "graph", [], [output])
            with self.assertRaises(Refused) as refusal:
                run_model(onnx.helper.make_model(graph), [])
            is_known = "this operator is not supported" not in str(refusal.exception)
            self.assertEqual(is_known, name in OPERATORS, name)


if __name__ == "__main__":
    unittest.main()
