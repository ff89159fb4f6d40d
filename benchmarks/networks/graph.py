"""Reads the ncnn graph of a plain image classifier, so that it can be written for other engines."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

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
        bound = math.sqrt(4.5 / math.prod(shape[1:]))
        weights = random.uniform(-bound, bound, shape).astype(np.float32)
        return weights, random.uniform(-0.1, 0.1, shape[0]).astype(np.float32)

    return source


class Parameters:
    """The `id=value` words of a layer. One that is never asked for is not understood."""

    SHAPE_HINTS = -23330

    def __init__(self, words: list[str]) -> None:
        pairs = (word.split("=", 1) for word in words)
        self.unread = {int(key): text for key, text in pairs}
        self.unread.pop(self.SHAPE_HINTS, None)

    def real(self, key: int, default: float) -> float:
        return float(self.unread.pop(key, default))

    def integer(self, key: int, default: int = 0) -> int:
        return int(self.unread.pop(key, default))

    def integers(self, key: int) -> list[int]:
        return [int(word) for word in self.unread.pop(key, "0").split(",")[1:]]


ACTIVATIONS = {"ReLU": "relu", "Sigmoid": "sigmoid", "Swish": "swish"}
FUSED_ACTIVATIONS = {1: "relu", 4: "sigmoid"}
ARITHMETIC = {
    "BinaryOp": {0: "add", 2: "multiply"},
    "Eltwise": {0: "multiply", 1: "add"},
}
THE_REST = -233  # in a Slice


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
        outputs = ids.integer(0)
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
        activation = ids.integer(9)
        return (
            self.append(FUSED_ACTIVATIONS[activation], result) if activation else result
        )

    def convolution(self, x: str, ids: Parameters) -> list[str]:
        pad = ids.integer(4)
        if pad < 0:
            raise UnsupportedGraph("SAME padding is not supported")
        ids.integer(6)  # the count of weights
        window = Window(ids.integer(1), ids.integer(3, 1), (pad, pad, pad, pad))
        return self.product(x, ids, window, ids.integer(7, 1), bool(ids.integer(5)))

    def inner_product(self, x: str, ids: Parameters) -> list[str]:
        _, height, width = self.graph.shapes[x]
        if height != width:
            raise UnsupportedGraph("an inner product needs a square map")
        ids.integer(2)  # the count of weights
        return self.product(x, ids, Window(height), 1, bool(ids.integer(1)))

    def pooling(self, x: str, ids: Parameters) -> list[str]:
        kind = "average" if ids.integer(0) else "max"
        channels, height, width = self.graph.shapes[x]
        kernel, stride, pad = ids.integer(1), ids.integer(2, 1), ids.integer(3)
        if ids.integer(4) or (kernel == height == width and pad == 0):
            return self.append(f"global-{kind}", [x], [(channels, 1, 1)])
        # ncnn keeps a last window that overhangs.
        bottom, right = (pad + (kernel - n - 2 * pad) % stride for n in (height, width))
        window = Window(kernel, stride, (pad, pad, bottom, right))
        return self.append(kind, [x], self.slide(x, channels, window), window=window)

    def slice(self, x: str, ids: Parameters) -> list[str]:
        channels, height, width = self.graph.shapes[x]
        counts = ids.integers(-23300)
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
                    ARITHMETIC[kind][ids.integer(0)], inputs, [max(shapes)]
                )
            case "Concat":
                channels = sum(shape[0] for shape in shapes)
                return self.append("concat", inputs, [(channels, *shapes[0][1:])])
            case "ShuffleChannel":
                return self.append("shuffle", inputs, groups=ids.integer(0))
            case "LRN":
                window = Window(ids.integer(1, 5))
                return self.append(
                    "lrn",
                    inputs,
                    window=window,
                    alpha=ids.real(2, 1),
                    beta=ids.real(3, 0.75),
                )
            case "HardSigmoid" | "HardSwish":
                name = "hard-sigmoid" if kind == "HardSigmoid" else "hard-swish"
                return self.append(
                    name, inputs, alpha=ids.real(0, 0.2), beta=ids.real(1, 0.5)
                )
            case "Softmax" if is_vector:
                return self.append("softmax", inputs)
            case "Reshape" if is_vector and ids.integer(0) == -1:
                return inputs
        return self.append(ACTIVATIONS[kind], inputs)

    def input(self, name: str, ids: Parameters) -> list[str]:
        shape = ids.integer(2), ids.integer(1), ids.integer(0)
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
        ids = Parameters(rest[end:])
        inputs = [values[blob] for blob in rest[:first]]
        try:
            if kind == "Input":
                if input_shape:
                    ids.unread.update(zip((2, 1, 0), map(str, input_shape)))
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
