"""Writes a graph for XNNPACK, as a .tflite file in LiteRT's own schema. Values are [1, h, w, c]."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import flatbuffers  # type: ignore[import-untyped, import-not-found, unused-ignore]
import numpy as np
from ai_edge_litert import (  # type: ignore[import-untyped, import-not-found, unused-ignore]
    schema_py_generated as schema,
)

from .graph import Graph, Layer

SCHEMA_VERSION = 3
BUFFER_ALIGNMENT = 16
LAST_BYTE_CODE = (
    127  # an operator's code once had one byte; this value says to read the wide field
)
TAKE_A_RELU = ("conv", "add")
# The kinds that are one operator on the layer's input, with no options.
PLAIN_OPERATORS = {"relu": "RELU", "sigmoid": "LOGISTIC"}


class AligningBuilder(flatbuffers.Builder):  # type: ignore[misc, unused-ignore]
    """The schema wants its buffers aligned, which its Python form leaves out."""

    def CreateNumpyVector(self, array: Any) -> Any:
        self.Prep(BUFFER_ALIGNMENT, array.nbytes)
        return super().CreateNumpyVector(array)


class Subgraph:
    """A tensor is its index."""

    def __init__(self) -> None:
        self.tensors: list[Any] = []
        self.operators: list[Any] = []
        self.buffers = [schema.BufferT()]  # the first is empty by rule
        self.codes: list[int] = []

    def tensor(self, shape: Sequence[int]) -> int:
        name = f"t{len(self.tensors)}"
        self.tensors.append(schema.TensorT(shape=list(shape), name=name))
        return len(self.tensors) - 1

    def constant(self, values: Any, dtype: type = np.float32) -> int:
        array: Any = np.ascontiguousarray(values, dtype)
        index = self.tensor(array.shape)
        if dtype is np.int32:
            self.tensors[index].type = schema.TensorType.INT32
        self.tensors[index].buffer = len(self.buffers)
        self.buffers.append(schema.BufferT(data=array.reshape(-1).view(np.uint8)))
        return index

    def integers(self, values: Any) -> int:
        return self.constant(values, np.int32)

    def shape(self, tensor: int) -> list[int]:
        return list(self.tensors[tensor].shape)

    def operator(
        self,
        name: str,
        inputs: list[int],
        shape: Sequence[int] = (),
        options: Any = None,
    ) -> int:
        """It has one output, by default of its first input's shape."""
        code = getattr(schema.BuiltinOperator, name)
        if code not in self.codes:
            self.codes.append(code)
        output = self.tensor(shape or self.shape(inputs[0]))
        operator = schema.OperatorT(self.codes.index(code), inputs, [output])
        if options:
            kind = type(options).__name__.removesuffix("T")
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, kind)
            operator.builtinOptions = options
        self.operators.append(operator)
        return output

    def fuse(self, activation: int) -> None:
        """Into the last operator."""
        self.operators[-1].builtinOptions.fusedActivationFunction = activation

    def serialize(self, first: int, last: int) -> Any:
        codes = [
            schema.OperatorCodeT(
                deprecatedBuiltinCode=min(code, LAST_BYTE_CODE), builtinCode=code
            )
            for code in self.codes
        ]
        body = schema.SubGraphT(self.tensors, [first], [last], self.operators)
        model = schema.ModelT(SCHEMA_VERSION, codes, [body], buffers=self.buffers)
        builder = AligningBuilder()
        builder.Finish(model.Pack(builder), b"TFL3")
        return builder.Output()


class Writer(Subgraph):
    """A method for a kind of layer takes its input and the shape of its output."""

    def pad(self, layer: Layer, x: int, fill: float) -> tuple[int, int]:
        """The input of a window, and its mode of padding. Pads that are neither VALID nor SAME
        become a PAD operator, which XNNPACK fuses into its conv."""
        window = layer.window
        _, *size, channels = self.shape(x)
        pads = [list(window.pads[0::2]), list(window.pads[1::2])]
        # What SAME would add along each axis.
        totals = [
            max((n - 1) // window.stride * window.stride + window.kernel - n, 0)
            for n in size
        ]
        if not any(window.pads):
            return x, schema.Padding.VALID
        if pads == [[total // 2, total - total // 2] for total in totals]:
            return x, schema.Padding.SAME
        inputs = [x, self.integers([[0, 0], *pads, [0, 0]])]
        inputs += [self.constant([fill])] if fill else []
        shape = [1, *(n + sum(pad) for n, pad in zip(size, pads)), channels]
        padded = self.operator("PADV2" if fill else "PAD", inputs, shape)
        return padded, schema.Padding.VALID

    def conv(self, layer: Layer, x: int, shape: list[int]) -> int:
        x, padding = self.pad(layer, x, 0)
        _, *size, channels = self.shape(x)
        stride = layer.window.stride
        if layer.groups == channels > 1:
            name, weights = "DEPTHWISE_CONV_2D", layer.weights.transpose(1, 2, 3, 0)
            multiplier = shape[3] // channels
            options = schema.DepthwiseConv2DOptionsT(
                padding, stride, stride, multiplier
            )
        elif size == [1, 1] and layer.window.kernel == layer.groups == 1:
            name, weights = "FULLY_CONNECTED", layer.weights[:, :, 0, 0]
            options = schema.FullyConnectedOptionsT(keepNumDims=True)
        else:
            name, weights = "CONV_2D", layer.weights.transpose(0, 2, 3, 1)
            options = schema.Conv2DOptionsT(padding, stride, stride)
        inputs = [x, self.constant(weights), self.constant(layer.bias)]
        return self.operator(name, inputs, shape, options)

    def pooling(self, layer: Layer, x: int, shape: list[int]) -> int:
        lowest = float(np.finfo(np.float32).min)
        x, padding = self.pad(layer, x, lowest if layer.kind == "max" else 0)
        stride, kernel = layer.window.stride, layer.window.kernel
        options = schema.Pool2DOptionsT(padding, stride, stride, kernel, kernel)
        return self.operator(f"{layer.kind.upper()}_POOL_2D", [x], shape, options)

    def global_pooling(self, layer: Layer, x: int, shape: list[int]) -> int:
        name = "REDUCE_MAX" if layer.kind == "global-max" else "MEAN"
        options = schema.ReducerOptionsT(keepDims=True)
        return self.operator(name, [x, self.integers([1, 2])], shape, options)

    def add(self, a: int, b: int, shape: Sequence[int] = ()) -> int:
        return self.operator("ADD", [a, b], shape, schema.AddOptionsT())

    def multiply(self, a: int, b: int, shape: Sequence[int] = ()) -> int:
        return self.operator("MUL", [a, b], shape, schema.MulOptionsT())

    def scale(self, x: int, factor: float) -> int:
        if math.isclose(factor, 1, rel_tol=1e-4):
            return x
        return self.multiply(x, self.constant([factor]))

    def hard_sigmoid(self, layer: Layer, x: int) -> int:
        """By way of a ReLU6, as Keras has it: XNNPACK is not given a clip to [0, 1]."""
        y = self.add(self.scale(x, 6 * layer.alpha), self.constant([6 * layer.beta]))
        self.fuse(schema.ActivationFunctionType.RELU6)
        return self.scale(y, 1 / 6)

    def hard_swish(self, layer: Layer, x: int) -> int:
        """LiteRT's has the slope 1/6. Another is the same of a scaled input, scaled back."""
        if layer.beta != 0.5:
            return self.multiply(x, self.hard_sigmoid(layer, x))
        factor = 6 * layer.alpha
        y = self.operator("HARD_SWISH", [self.scale(x, factor)])
        return self.scale(y, 1 / factor)

    def reshape(self, x: int, shape: list[int]) -> int:
        return self.operator("RESHAPE", [x, self.integers(shape)], shape)

    def shuffle(self, layer: Layer, x: int, shape: list[int]) -> int:
        pixels, width = shape[1] * shape[2], shape[3] // layer.groups
        grouped = self.reshape(x, [pixels, layer.groups, width])
        inputs = [grouped, self.integers([0, 2, 1])]
        dealt = self.operator("TRANSPOSE", inputs, [pixels, width, layer.groups])
        return self.reshape(dealt, shape)

    def split(self, x: int, shapes: list[list[int]]) -> list[int]:
        pieces, first = [], 0
        for shape in shapes:
            inputs = [x, self.integers([0, 0, 0, first]), self.integers(shape)]
            pieces.append(self.operator("SLICE", inputs, shape))
            first += shape[3]
        return pieces

    def lrn(self, layer: Layer, x: int) -> int:
        size = layer.window.kernel
        options = schema.LocalResponseNormalizationOptionsT(
            radius=size // 2, bias=1, alpha=layer.alpha / size, beta=layer.beta
        )
        return self.operator("LOCAL_RESPONSE_NORMALIZATION", [x], options=options)

    def write(self, layer: Layer, inputs: list[int], shape: list[int]) -> int:
        x = inputs[0]
        match layer.kind:
            case "conv":
                return self.conv(layer, x, shape)
            case "max" | "average":
                return self.pooling(layer, x, shape)
            case "global-max" | "global-average":
                return self.global_pooling(layer, x, shape)
            case "add":
                return self.add(x, inputs[1], shape)
            case "multiply":
                return self.multiply(x, inputs[1], shape)
            case "concat":
                options = schema.ConcatenationOptionsT(axis=3)
                return self.operator("CONCATENATION", inputs, shape, options)
            case "shuffle":
                return self.shuffle(layer, x, shape)
            case "lrn":
                return self.lrn(layer, x)
            case "softmax":
                options = schema.SoftmaxOptionsT(beta=1)
                return self.operator("SOFTMAX", [x], shape, options)
            case "swish":
                return self.multiply(x, self.operator("LOGISTIC", [x]))
            case "hard-sigmoid":
                return self.hard_sigmoid(layer, x)
            case "hard-swish":
                return self.hard_swish(layer, x)
        return self.operator(PLAIN_OPERATORS[layer.kind], [x])


def write_tflite(graph: Graph, path: Path) -> None:
    """A ReLU joins the layer before it, as TensorFlow's converter would have it."""
    writer = Writer()
    shapes = {name: [1, h, w, c] for name, (c, h, w) in graph.shapes.items()}
    readers = Counter(name for layer in graph.layers for name in layer.inputs)
    tensors = {graph.input: writer.tensor(shapes[graph.input])}
    open_to_a_relu = None
    for layer in graph.layers:
        inputs = [tensors[name] for name in layer.inputs]
        output = layer.outputs[0]
        if layer.kind == "split":
            pieces = writer.split(inputs[0], [shapes[name] for name in layer.outputs])
            tensors.update(zip(layer.outputs, pieces))
        elif layer.kind == "relu" and layer.inputs[0] == open_to_a_relu:
            writer.fuse(schema.ActivationFunctionType.RELU)
            tensors[output] = inputs[0]
        else:
            tensors[output] = writer.write(layer, inputs, shapes[output])
        is_open = layer.kind in TAKE_A_RELU and readers[output] == 1
        open_to_a_relu = output if is_open else None
    path.write_bytes(writer.serialize(tensors[graph.input], tensors[graph.output]))
