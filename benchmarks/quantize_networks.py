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
    import onnxruntime.quantization  # type: ignore[import-untyped, import-not-found, unused-ignore]
    from networks.graph import UnsupportedGraph, read_graph, seeded_weights
    from networks.to_onnx import write_onnx
except ImportError:
    sys.exit("quantize_networks: needs `pip install numpy onnx onnxruntime`")

quantization = onnxruntime.quantization

CALIBRATION_INPUTS = 4


def convert(text: str, path: Path) -> list[int]:
    """Writes the ONNX file for the text of a .param, and returns the shape of its input."""
    graph = read_graph(text, seeded_weights())
    if graph.layers[-1].kind == "softmax":  # the logits say more about accuracy
        graph.output = graph.layers.pop().inputs[0]
    for layer in graph.layers:
        if layer.kind in ("hard-sigmoid", "hard-swish"):
            layer.alpha = 1 / 6  # PyTorch's, for which ONNX has one operator
    write_onnx(graph, path)
    return [1, *graph.shapes[graph.input]]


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
        plain = options.folder / f"{graph.stem}.onnx"
        try:
            shape = convert(graph.read_text(), plain)
        except (UnsupportedGraph, OSError) as error:
            sys.exit(f"quantize_networks: {graph}: {error}")
        samples = np.random.default_rng(2).uniform(-1, 1, (CALIBRATION_INPUTS, *shape))
        quantize(
            plain,
            plain.with_stem(f"{graph.stem}_int8"),
            list(samples.astype(np.float32)),
        )


if __name__ == "__main__":
    main()
