#!/usr/bin/env python3
"""Turns ncnn graphs of classifiers into ONNX files with seeded weights, and quantises each with
ONNX Runtime: QDQ, per channel, u8 activations. It writes NAME.onnx and NAME_int8.onnx.

`quantize_networks.py --time MODEL...` is compare_networks.py, but it compares only the shapes of the
outputs: without VNNI the peers' sums saturate, and their values can be off by a third.

    pip install numpy onnx onnxruntime
"""

import argparse
import logging
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

try:
    import numpy as np
    import onnx  # type: ignore[import-untyped, import-not-found, unused-ignore]
    import onnxruntime.quantization  # type: ignore[import-untyped, import-not-found, unused-ignore]
except ImportError:
    sys.exit("quantize_networks: needs `pip install numpy onnx onnxruntime`")

helper, numpy_helper = onnx.helper, onnx.numpy_helper
quantization = onnxruntime.quantization

CALIBRATION_INPUTS = 4


class Builder:
    """An ONNX graph, with a method for each type of ncnn layer. Every value is [1, c, h, w]."""

    def __init__(self) -> None:
        self.random = np.random.default_rng(1)
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        self.shapes: dict[str, list[int]] = {}
        self.ids: dict[int, str] = {}  # the parameters of the layer at hand

    def number(self, key: int, fallback: int = 0) -> int:
        return int(self.ids.get(key, fallback))

    def constant(self, array: Any) -> str:
        self.constants.append(numpy_helper.from_array(array, f"c{len(self.constants)}"))
        return str(self.constants[-1].name)

    def node(self, kind: str, inputs: Sequence[str], **attributes: Any) -> str:
        name = f"v{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, inputs, [name], name, **attributes))
        self.shapes[name] = self.shapes[inputs[0]]
        return name

    def model(
        self, input_shape: list[int], output: str, output_shape: list[int]
    ) -> Any:
        first = helper.make_tensor_value_info(
            "input", onnx.TensorProto.FLOAT, input_shape
        )
        last = helper.make_tensor_value_info(
            output, onnx.TensorProto.FLOAT, output_shape
        )
        body = helper.make_graph(self.nodes, "network", [first], [last], self.constants)
        return helper.make_model(
            body, ir_version=8, opset_imports=[helper.make_opsetid("", 17)]
        )

    def reshape(self, x: str, shape: list[int]) -> str:
        return self.node("Reshape", [x, self.constant(np.array(shape, np.int64))])

    def window(
        self, x: str, y: str, channels: int, kernel: int, stride: int, pad: int
    ) -> None:
        self.shapes[y] = [channels] + [
            (n + pad - kernel) // stride + 1 for n in self.shapes[x][1:]
        ]

    def weights(self, shape: Sequence[int]) -> list[str]:
        bound = math.sqrt(4.5 / math.prod(shape[1:]))
        arrays = [
            self.random.uniform(-bound, bound, shape),
            self.random.uniform(-0.1, 0.1, shape[0]),
        ]
        return [self.constant(array.astype(np.float32)) for array in arrays]

    def fused_activation(self, x: str) -> str:
        return (
            self.node({1: "Relu", 4: "Sigmoid"}[self.number(9)], [x])
            if self.number(9)
            else x
        )

    def convolution(self, x: str) -> str:
        outputs, kernel, groups = self.number(0), self.number(1, 1), self.number(7, 1)
        stride, pad = self.number(3, 1), self.number(4)
        pad = kernel // 2 if pad < 0 else pad
        weights = self.weights([outputs, self.shapes[x][0] // groups, kernel, kernel])
        y = self.node(
            "Conv", [x, *weights], strides=[stride] * 2, pads=[pad] * 4, group=groups
        )
        self.window(x, y, outputs, kernel, stride, 2 * pad)
        return self.fused_activation(y)

    def inner_product(self, x: str) -> str:
        """As a 1x1 convolution, which is how PyTorch's squeeze-and-excitation blocks come."""
        y = self.node("Conv", [x, *self.weights([self.number(0), *self.shapes[x]])])
        self.shapes[y] = [self.number(0), 1, 1]
        return self.fused_activation(y)

    def pooling(self, x: str) -> str:
        kind = "AveragePool" if self.number(0) else "MaxPool"
        channels, side = self.shapes[x][:2]
        kernel, stride, pad = self.number(1), self.number(2, 1), self.number(3)
        if self.number(4) or kernel == side:
            y = self.node("Global" + kind, [x])
            self.shapes[y] = [channels, 1, 1]
            return y
        tail = (
            -(side + 2 * pad - kernel) % stride
        )  # ncnn keeps a last window that overhangs
        pads = [pad, pad, pad + tail, pad + tail]
        y = self.node(
            kind, [x], kernel_shape=[kernel] * 2, strides=[stride] * 2, pads=pads
        )
        self.window(x, y, channels, kernel, stride, 2 * pad + tail)
        return y

    def concat(self, inputs: list[str]) -> str:
        y = self.node("Concat", inputs, axis=1)
        self.shapes[y] = [sum(self.shapes[x][0] for x in inputs), *self.shapes[y][1:]]
        return y

    def shuffle(self, x: str) -> str:
        channels, *plane = self.shapes[x]
        grouped = self.reshape(
            x, [1, self.number(0), channels // self.number(0), *plane]
        )
        dealt = self.node("Transpose", [grouped], perm=[0, 2, 1, 3, 4])
        return self.reshape(dealt, [1, channels, *plane])

    def halves(self, x: str) -> list[str]:
        channels, *plane = self.shapes[x]
        names = [f"v{len(self.nodes)}_{half}" for half in range(2)]
        self.nodes.append(helper.make_node("Split", [x], names, names[0], axis=1))
        self.shapes.update({name: [channels // 2, *plane] for name in names})
        return names

    def layer(self, kind: str, inputs: list[str]) -> str:
        x = inputs[0]
        if kind in ("Convolution", "ConvolutionDepthWise"):
            return self.convolution(x)
        if kind in ("BinaryOp", "Eltwise"):
            multiplies = self.number(0) == (2 if kind == "BinaryOp" else 0)
            y = self.node("Mul" if multiplies else "Add", inputs)
            self.shapes[y] = max(self.shapes[name] for name in inputs)
            return y
        builders = {
            "Concat": lambda: self.concat(inputs),
            "HardSigmoid": lambda: self.node(kind, [x], alpha=1 / 6),
            "HardSwish": lambda: self.node(kind, [x]),
            "InnerProduct": lambda: self.inner_product(x),
            "LRN": lambda: self.node(kind, [x], size=self.number(1, 5)),
            "Pooling": lambda: self.pooling(x),
            "ReLU": lambda: self.node("Relu", [x]),
            "ShuffleChannel": lambda: self.shuffle(x),
            "Swish": lambda: self.node("Mul", [x, self.node("Sigmoid", [x])]),
        }
        # Without the softmax the result is the logits, which say more about accuracy.
        return x if kind in ("Split", "Reshape", "Softmax") else builders[kind]()


def convert(graph: str) -> tuple[Any, list[int]]:
    """The model for the text of a .param, and the shape of its input."""
    builder = Builder()
    blobs: dict[str, str] = {}
    last = "input"
    for kind, _, input_count, output_count, *rest in map(
        str.split, graph.strip().splitlines()[2:]
    ):
        first, end = int(input_count), int(input_count) + int(output_count)
        builder.ids = {
            int(key): text for key, text in (word.split("=") for word in rest[end:])
        }
        inputs = [blobs[name] for name in rest[:first]]
        if kind == "Input":
            builder.shapes[last] = [builder.number(key) for key in (2, 1, 0)]
        elif kind == "Slice":
            blobs.update(zip(rest[first:end], builder.halves(inputs[0])))
            continue
        else:
            last = builder.layer(kind, inputs)
        blobs.update(dict.fromkeys(rest[first:end], last))
    shape = [1, *builder.shapes["input"]]
    return builder.model(shape, last, [1, *builder.shapes[last]]), shape


class Samples:
    """What ONNX Runtime calls a calibration data reader."""

    def __init__(self, arrays: Sequence[Any]) -> None:
        self.rest = iter(arrays)

    def get_next(self) -> dict[str, Any] | None:
        array = next(self.rest, None)
        return None if array is None else {"input": array}


def quantize(
    source: Path, target: Path, samples: Sequence[Any], **changes: Any
) -> None:
    logging.getLogger().setLevel(logging.ERROR)
    settings = {
        "quant_format": quantization.QuantFormat.QDQ,
        "per_channel": True,
        "activation_type": quantization.QuantType.QUInt8,
        "weight_type": quantization.QuantType.QInt8,
    }
    quantization.quantize_static(
        source, target, Samples(samples), **(settings | changes)
    )


def time_models() -> int:
    import compare_networks

    compare_networks.TOLERANCE = math.inf
    return compare_networks.main()


def main() -> None:
    if sys.argv[1:2] == ["--time"]:
        del sys.argv[1]
        sys.exit(time_models())
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="where the files go")
    parser.add_argument("graphs", nargs="+", type=Path, metavar="NAME.param")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for graph in options.graphs:
        try:
            model, shape = convert(graph.read_text())
        except KeyError as error:
            sys.exit(f"quantize_networks: {graph}: {error} is not supported")
        plain = options.folder / f"{graph.stem}.onnx"
        onnx.save(model, plain)
        samples = np.random.default_rng(2).uniform(-1, 1, (CALIBRATION_INPUTS, *shape))
        quantize(
            plain,
            plain.with_stem(f"{graph.stem}_int8"),
            list(samples.astype(np.float32)),
        )


if __name__ == "__main__":
    main()
