"""The layers of compare_sequences.py, and their operands."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float32]
# The kinds of recurrent layer, and the count of gates in each.
GATES = {"lstm": 4, "gru": 3}


class Layer(NamedTuple):
    """`size` is (length,) or (h, w). A recurrent layer's is its steps, and its outputs are its units."""

    name: str
    kind: str
    inputs: int
    outputs: int
    size: tuple[int, ...]
    kernel: int = 1
    stride: int = 1
    pad: int = 0
    dilation: int = 1
    groups: int = 1
    directions: int = 1

    @property
    def is_recurrent(self) -> bool:
        return self.kind in GATES


# name, kind, inputs, outputs, size, kernel, stride, pad
LAYERS = (
    Layer("1d piper 1x1", "conv", 192, 384, (200,)),
    Layer("1d piper encoder", "conv", 192, 768, (100,), 3, pad=1),
    Layer("1d piper flow", "conv", 192, 384, (200,), 5, pad=2),
    Layer("1d piper first", "conv", 192, 256, (200,), 7, pad=3),
    Layer("1d piper 128 k3", "conv", 128, 128, (1600,), 3, pad=2, dilation=2),
    Layer("1d piper 128 k7", "conv", 128, 128, (1600,), 7, pad=36, dilation=12),
    Layer("1d piper 64 k5", "conv", 64, 64, (12800,), 5, pad=12, dilation=6),
    Layer("1d piper 32 k3", "conv", 32, 32, (51200,), 3, pad=1),
    Layer("1d piper 32 k7", "conv", 32, 32, (51200,), 7, pad=9, dilation=3),
    Layer("1d piper last", "conv", 32, 1, (51200,), 7, pad=3),
    Layer(
        "1d piper depthwise", "conv", 192, 192, (100,), 3, pad=9, dilation=9, groups=192
    ),
    Layer("1d piper up 256", "deconv", 256, 128, (200,), 16, 8, 4),
    Layer("1d piper up 128", "deconv", 128, 64, (1600,), 16, 8, 4),
    Layer("1d piper up 64", "deconv", 64, 32, (12800,), 8, 4, 2),
    Layer("1d whisper stem 1", "conv", 80, 384, (3000,), 3, pad=1),
    Layer("1d whisper stem 2", "conv", 384, 384, (3000,), 3, 2, 1),
    Layer("1d conformer depthwise", "conv", 256, 256, (250,), 31, pad=15, groups=256),
    Layer("1d dense k31", "conv", 64, 64, (2000,), 31, pad=15),
    Layer("1d grouped k31", "conv", 256, 256, (500,), 31, pad=15, groups=16),
    Layer("1d wav2vec stem", "conv", 1, 512, (16000,), 10, 5),
    Layer("few 3x3 64 to 3", "conv", 64, 3, (200, 200), 3, pad=1),
    Layer("few 3x3 64 to 2", "conv", 64, 2, (80, 80), 3, pad=1),
    Layer("few 3x3 16 to 1", "conv", 16, 1, (250, 250), 3, pad=1),
    Layer("few 3x3 32 to 4", "conv", 32, 4, (200, 200), 3, pad=1),
    Layer("few 9x9 32 to 3", "conv", 32, 3, (128, 128), 9, pad=4),
    Layer("few 1x1 64 to 1", "conv", 64, 1, (160, 160)),
    Layer("few 1x1 16 to 4", "conv", 16, 4, (250, 250)),
    Layer("few up 2x2 24 to 1", "deconv", 24, 1, (320, 320), 2, 2),
    Layer("few up 4x4 64 to 3", "deconv", 64, 3, (150, 150), 4, 2, 3),
    Layer("few up 5x5 64 to 3", "deconv", 64, 3, (150, 150), 5, 3, 2),
    Layer("few up 4x4 256 to 3", "deconv", 256, 3, (100, 100), 4, 2, 3),
    Layer("few up 4x4 192 to 4", "deconv", 192, 4, (34, 60), 4, 2, 1),
    Layer("few up 4x4 32 to 4", "deconv", 32, 4, (136, 240), 4, 2, 1),
    Layer("wide up 2x2 64", "deconv", 64, 64, (100, 100), 2, 2),
    Layer("wide up 4x4 256", "deconv", 256, 128, (16, 16), 4, 2, 1),
    Layer("rnn lstm 48 both ways", "lstm", 288, 48, (80,), directions=2),
    Layer("rnn lstm 128", "lstm", 128, 128, (100,)),
    Layer("rnn lstm 256", "lstm", 256, 256, (100,)),
    Layer("rnn lstm 256 both ways", "lstm", 512, 256, (100,), directions=2),
    Layer("rnn lstm 512", "lstm", 512, 512, (50,)),
    Layer("rnn gru 96", "gru", 64, 96, (200,)),
    Layer("rnn gru 256 both ways", "gru", 256, 256, (100,), directions=2),
)


class Problem(NamedTuple):
    """A layer with seeded operands. The weights are in ONNX's order.
    A recurrent layer's one bias is that of its input."""

    layer: Layer
    input: Array
    weights: Array
    bias: Array
    hidden_weights: Array


class Runner(NamedTuple):
    """One library, ready to run one problem. `idle` makes the same Python calls as `run` but does no work.
    `held` is whatever must outlive both."""

    run: Callable[[], object]
    idle: Callable[[], object]
    result: Array
    held: object


def make_problem(layer: Layer) -> Problem:
    generator = np.random.default_rng(1)

    def random(*shape: int, scale: float = 1) -> Array:
        return generator.uniform(-scale, scale, shape).astype(np.float32)

    scale = (layer.groups / layer.inputs) ** 0.5
    if layer.is_recurrent:
        rows = layer.directions, GATES[layer.kind] * layer.outputs
        return Problem(
            layer,
            random(*layer.size, layer.inputs),
            random(*rows, layer.inputs, scale=scale),
            random(*rows),
            random(*rows, layer.outputs, scale=layer.outputs**-0.5),
        )
    outer, inner = layer.outputs, layer.inputs
    if layer.kind == "deconv":
        outer, inner = inner, outer
    taps = [layer.kernel] * len(layer.size)
    weights = random(outer, inner // layer.groups, *taps, scale=scale)
    image = random(layer.inputs, *layer.size)
    return Problem(layer, image, weights, random(layer.outputs), random(0))


def multiply_adds(layer: Layer) -> int:
    """Those of the plain algorithm."""
    if layer.is_recurrent:
        steps = layer.size[0]
        rows = layer.directions * GATES[layer.kind] * layer.outputs
        return steps * rows * (layer.inputs + layer.outputs)
    products = layer.inputs * layer.outputs // layer.groups
    reach = (layer.kernel - 1) * layer.dilation + 1
    for extent in layer.size:
        if layer.kind == "deconv":
            positions = extent
        else:
            positions = (extent + 2 * layer.pad - reach) // layer.stride + 1
        products *= layer.kernel * positions
    return products
