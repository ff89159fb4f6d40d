"""Reads the ncnn graph of a plain image classifier, so that it can be written for other engines."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .ncnn_ids import (
    ADD,
    MAX_POOLING,
    MULTIPLY,
    PARAMETER_IDS,
    RELU,
    SHAPE_HINTS,
    SIGMOID,
    THE_REST,
)

Shape = tuple[int, int, int]  # channels, height, width


class UnsupportedGraph(Exception):
    """The graph has a layer or a parameter that only ncnn and matrt are given."""


@dataclass
class Window:
    kernel: int = 1
    stride: int = 1
    pads: tuple[int, int, int, int] = (0, 0, 0, 0)  # top, left, bottom, right


@dataclass
class Layer:
    """`kind` is conv, max, average, global-max, global-average, add, multiply, concat, shuffle,
    split, lrn, softmax, relu, sigmoid, swish, hard-sigmoid or hard-swish. Every value has three
    axes, so an inner product is a conv whose kernel covers its input."""

    kind: str
    inputs: list[str]
    outputs: list[str]
    window: Window = field(default_factory=Window)
    groups: int = 1  # of a conv or a shuffle
    weights: Any = None  # [outputs, inputs / groups, kernel, kernel]
    bias: Any = None
    alpha: float = 0  # of an lrn, a hard sigmoid or a hard swish
    beta: float = 0


@dataclass
class Graph:
    input: str = ""
    output: str = ""
    layers: list[Layer] = field(default_factory=list)
    shapes: dict[str, Shape] = field(default_factory=dict)


# Gives a layer's weights, in this shape, and its bias if it has one.
WeightSource = Callable[[Sequence[int], bool], tuple[Any, Any]]


def stored_weights(path: Path) -> WeightSource:
    """From an fp32 .bin, in which a tag of zero stands before each block of weights."""
    words = np.frombuffer(path.read_bytes(), np.uint8)
    floats = words[: words.size // 4 * 4].view(np.float32)

    def take(count: int) -> Any:
        nonlocal floats
        if count > floats.size:
            raise UnsupportedGraph("its weights are not all fp32")
        taken, floats = floats[:count], floats[count:]
        return taken

    def source(shape: Sequence[int], has_bias: bool) -> tuple[Any, Any]:
        if take(1).view(np.uint32)[0] != 0:
            raise UnsupportedGraph("its weights are not all fp32")
        weights = take(math.prod(shape)).reshape(shape)
        return weights, take(shape[0]) if has_bias else np.zeros(shape[0], np.float32)

    return source


def seeded_weights() -> WeightSource:
    """Of a size that keeps the activations from growing or dying out with depth."""
    random = np.random.default_rng(1)

    def source(shape: Sequence[int], _has_bias: bool) -> tuple[Any, Any]:
        # A variance of 1.5 / fan-in: between Xavier's 1, and He's 2 for a ReLU after every layer.
        bound = math.sqrt(4.5 / math.prod(shape[1:]))
        weights = random.uniform(-bound, bound, shape).astype(np.float32)
        return weights, random.uniform(-0.1, 0.1, shape[0]).astype(np.float32)

    return source


class Parameters:
    """The `id=value` words of a layer, by the names of PARAMETER_IDS. Reading one removes it, so
    those that are left in `unread` are the ones that this reader does not understand."""

    def __init__(self, kind: str, words: list[str]) -> None:
        self.ids = PARAMETER_IDS.get(kind, {})
        pairs = (word.split("=", 1) for word in words)
        self.unread = {int(key): text for key, text in pairs}
        self.unread.pop(SHAPE_HINTS, None)

    def replace(self, name: str, number: int) -> None:
        self.unread[self.ids[name]] = str(number)

    def real(self, name: str, default: float) -> float:
        return float(self.unread.pop(self.ids[name], default))

    def integer(self, name: str, default: int = 0) -> int:
        return int(self.unread.pop(self.ids[name], default))

    def integers(self, name: str) -> list[int]:
        _length, *items = self.unread.pop(self.ids[name], "0").split(",")
        return [int(item) for item in items]


ACTIVATIONS = {"ReLU": "relu", "Sigmoid": "sigmoid", "Swish": "swish"}
FUSED_ACTIVATIONS = {RELU: "relu", SIGMOID: "sigmoid"}
ARITHMETIC = {
    "BinaryOp": {ADD: "add", MULTIPLY: "multiply"},
    "Eltwise": {0: "multiply", 1: "add"},  # it numbers them in its own way
}


class Reader:
    """Has a method for each type of layer, which appends it and returns its outputs."""

    def __init__(self, weights: WeightSource) -> None:
        self.graph = Graph()
        self.weights = weights

    def append(
        self,
        kind: str,
        inputs: list[str],
        shapes: list[Shape] | None = None,
        **fields: Any,
    ) -> list[str]:
        shapes = shapes or [self.graph.shapes[inputs[0]]]
        names = [f"v{len(self.graph.layers)}_{i}" for i in range(len(shapes))]
        self.graph.layers.append(Layer(kind, inputs, names, **fields))
        self.graph.shapes.update(zip(names, shapes))
        return names

    def slide(self, x: str, channels: int, window: Window) -> list[Shape]:
        _, height, width = self.graph.shapes[x]
        top, left, bottom, right = window.pads
        rows = (height + top + bottom - window.kernel) // window.stride + 1
        columns = (width + left + right - window.kernel) // window.stride + 1
        return [(channels, rows, columns)]

    def product(
        self, x: str, ids: Parameters, window: Window, groups: int, has_bias: bool
    ) -> list[str]:
        outputs = ids.integer("outputs")
        shape = outputs, self.graph.shapes[x][0] // groups, window.kernel, window.kernel
        weights, bias = self.weights(shape, has_bias)
        result = self.append(
            "conv",
            [x],
            self.slide(x, outputs, window),
            window=window,
            groups=groups,
            weights=weights,
            bias=bias,
        )
        activation = ids.integer("activation")
        if activation:
            return self.append(FUSED_ACTIVATIONS[activation], result)
        return result

    def convolution(self, x: str, ids: Parameters) -> list[str]:
        pad = ids.integer("pad")
        if pad < 0:
            raise UnsupportedGraph("SAME padding is not supported")
        ids.integer("weight_count")  # it follows from the rest
        window = Window(
            ids.integer("kernel"), ids.integer("stride", 1), (pad, pad, pad, pad)
        )
        return self.product(
            x, ids, window, ids.integer("groups", 1), bool(ids.integer("has_bias"))
        )

    def inner_product(self, x: str, ids: Parameters) -> list[str]:
        _, height, width = self.graph.shapes[x]
        if height != width:
            raise UnsupportedGraph("an inner product needs a square map")
        ids.integer("weight_count")  # it follows from the rest
        return self.product(x, ids, Window(height), 1, bool(ids.integer("has_bias")))

    def pooling(self, x: str, ids: Parameters) -> list[str]:
        kind = "max" if ids.integer("type") == MAX_POOLING else "average"
        channels, height, width = self.graph.shapes[x]
        kernel = ids.integer("kernel")
        stride = ids.integer("stride", 1)
        pad = ids.integer("pad")
        if ids.integer("is_global") or (kernel == height == width and pad == 0):
            return self.append(f"global-{kind}", [x], [(channels, 1, 1)])
        # ncnn keeps a last window that overhangs.
        bottom, right = (pad + (kernel - n - 2 * pad) % stride for n in (height, width))
        window = Window(kernel, stride, (pad, pad, bottom, right))
        return self.append(kind, [x], self.slide(x, channels, window), window=window)

    def slice(self, x: str, ids: Parameters) -> list[str]:
        channels, height, width = self.graph.shapes[x]
        counts = ids.integers("sizes")
        for i, count in enumerate(counts):
            if count == THE_REST:
                counts[i] = (channels - sum(counts[:i])) // (len(counts) - i)
        return self.append("split", [x], [(count, height, width) for count in counts])

    def layer(self, kind: str, inputs: list[str], ids: Parameters) -> list[str]:
        x = inputs[0]
        shapes = [self.graph.shapes[name] for name in inputs]
        is_vector = shapes[0][1:] == (1, 1)
        match kind:
            case "Convolution" | "ConvolutionDepthWise":
                return self.convolution(x, ids)
            case "InnerProduct":
                return self.inner_product(x, ids)
            case "Pooling":
                return self.pooling(x, ids)
            case "Slice":
                return self.slice(x, ids)
            case "BinaryOp" | "Eltwise" if len(inputs) == 2:
                return self.append(
                    ARITHMETIC[kind][ids.integer("op")], inputs, [max(shapes)]
                )
            case "Concat":
                channels = sum(shape[0] for shape in shapes)
                return self.append("concat", inputs, [(channels, *shapes[0][1:])])
            case "ShuffleChannel":
                return self.append("shuffle", inputs, groups=ids.integer("groups"))
            case "LRN":
                window = Window(ids.integer("size", 5))
                return self.append(
                    "lrn",
                    inputs,
                    window=window,
                    alpha=ids.real("alpha", 1),
                    beta=ids.real("beta", 0.75),
                )
            case "HardSigmoid" | "HardSwish":
                name = "hard-sigmoid" if kind == "HardSigmoid" else "hard-swish"
                return self.append(
                    name,
                    inputs,
                    alpha=ids.real("alpha", 0.2),
                    beta=ids.real("beta", 0.5),
                )
            case "Softmax" if is_vector:
                return self.append("softmax", inputs)
            case "Reshape" if is_vector and ids.integer("w") == -1:
                return inputs
        return self.append(ACTIVATIONS[kind], inputs)

    def input(self, name: str, ids: Parameters) -> list[str]:
        shape = ids.integer("c"), ids.integer("h"), ids.integer("w")
        if self.graph.input or 0 in shape:
            raise UnsupportedGraph("it must have one input, whose shape it gives")
        self.graph.input = name
        self.graph.shapes[name] = shape
        return [name]


def read_graph(
    text: str, weights: WeightSource, input_shape: Shape | None = None
) -> Graph:
    """The input is named "input". `input_shape` replaces the one that the text gives."""
    reader = Reader(weights)
    values: dict[str, str] = {}  # by the names of ncnn's blobs
    for line in text.strip().splitlines()[2:]:
        kind, name, input_count, output_count, *rest = line.split()
        first, end = int(input_count), int(input_count) + int(output_count)
        ids = Parameters(kind, rest[end:])
        inputs = [values[blob] for blob in rest[:first]]
        try:
            if kind == "Input":
                if input_shape:
                    for axis, extent in zip("chw", input_shape):
                        ids.replace(axis, extent)
                outputs = reader.input("input", ids)
            elif kind == "Split":
                outputs = inputs * (end - first)
            else:
                outputs = reader.layer(kind, inputs, ids)
        except (KeyError, IndexError, ValueError, ZeroDivisionError) as error:
            raise UnsupportedGraph(f"{kind} '{name}' is not supported") from error
        if ids.unread:
            raise UnsupportedGraph(
                f"{kind} '{name}': parameter {min(ids.unread)} is not supported"
            )
        values.update(zip(rest[first:end], outputs))
        reader.graph.output = outputs[0]
    return reader.graph
