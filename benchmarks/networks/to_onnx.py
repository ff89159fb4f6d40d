"""Writes a graph for ONNX Runtime and OpenVINO, in the operators that PyTorch exports."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx  # type: ignore[import-untyped, import-not-found, unused-ignore]

from .graph import Graph, Layer

OPSET, IR_VERSION = 17, 8  # those of ONNX 1.12

# The kinds that are one ONNX node on the layer's own inputs, with no attributes.
PLAIN_OPERATORS = {
    "add": "Add",
    "multiply": "Mul",
    "relu": "Relu",
    "sigmoid": "Sigmoid",
    "global-max": "GlobalMaxPool",
    "global-average": "GlobalAveragePool",
}


class Writer:
    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def constant(self, array: Any) -> str:
        name = f"c{len(self.constants)}"
        self.constants.append(onnx.numpy_helper.from_array(array, name))
        return name

    def integers(self, numbers: Sequence[int]) -> str:
        return self.constant(np.array(numbers, np.int64))

    def node(
        self,
        kind: str,
        inputs: Sequence[str],
        outputs: Sequence[str] = (),
        **attributes: Any,
    ) -> str:
        name = f"n{len(self.nodes)}"
        outputs = outputs or [name]
        self.nodes.append(
            onnx.helper.make_node(kind, inputs, outputs, name, **attributes)
        )
        return outputs[0]

    def shuffle(self, layer: Layer, graph: Graph) -> None:
        channels, *plane = graph.shapes[layer.inputs[0]]
        by_group = self.integers([1, layer.groups, channels // layer.groups, *plane])
        grouped = self.node("Reshape", [layer.inputs[0], by_group])
        dealt = self.node("Transpose", [grouped], perm=[0, 2, 1, 3, 4])
        self.node(
            "Reshape", [dealt, self.integers([1, channels, *plane])], layer.outputs
        )

    def write(self, layer: Layer, graph: Graph) -> None:
        x, y = layer.inputs[0], layer.outputs
        window = {
            "kernel_shape": [layer.window.kernel] * 2,
            "strides": [layer.window.stride] * 2,
            "pads": layer.window.pads,
        }
        coefficients: dict[str, Any] = {"alpha": layer.alpha, "beta": layer.beta}
        match layer.kind:
            case "conv":
                operands = [x, self.constant(layer.weights), self.constant(layer.bias)]
                self.node("Conv", operands, y, group=layer.groups, **window)
            case "max" | "average":
                self.node(f"{layer.kind.title()}Pool", [x], y, **window)
            case "concat":
                self.node("Concat", layer.inputs, y, axis=1)
            case "split":
                counts = self.integers([graph.shapes[name][0] for name in y])
                self.node("Split", [x, counts], y, axis=1)
            case "shuffle":
                self.shuffle(layer, graph)
            case "lrn":
                self.node("LRN", [x], y, size=layer.window.kernel, **coefficients)
            case "softmax":
                self.node("Softmax", [x], y, axis=1)
            case "swish":
                self.node("Mul", [x, self.node("Sigmoid", [x])], y)
            case "hard-sigmoid":
                self.node("HardSigmoid", [x], y, **coefficients)
            case "hard-swish" if (
                math.isclose(layer.alpha, 1 / 6, rel_tol=1e-5) and layer.beta == 0.5
            ):
                self.node("HardSwish", [x], y)
            case "hard-swish":
                self.node("Mul", [x, self.node("HardSigmoid", [x], **coefficients)], y)
            case _:
                self.node(PLAIN_OPERATORS[layer.kind], layer.inputs, y)

    def save(self, path: Path, ports: dict[str, list[int]]) -> None:
        """`ports` has the shape of the input, and then of the output."""
        first, last = (
            onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape)
            for name, shape in ports.items()
        )
        body = onnx.helper.make_graph(
            self.nodes, "network", [first], [last], self.constants
        )
        opsets = [onnx.helper.make_opsetid("", OPSET)]
        model = onnx.helper.make_model(
            body, ir_version=IR_VERSION, opset_imports=opsets
        )
        onnx.save(model, path)


def write_onnx(graph: Graph, path: Path) -> None:
    """Every value is [1, c, h, w]."""
    writer = Writer()
    for layer in graph.layers:
        writer.write(layer, graph)
    writer.save(
        path, {name: [1, *graph.shapes[name]] for name in (graph.input, graph.output)}
    )
