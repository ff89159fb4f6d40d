"""Gives an ncnn model, with the same weights and input, to the engines that read other formats."""

import importlib.util
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .graph import Graph, UnsupportedGraph, read_graph, stored_weights
from .peers import Model, apart


def as_onnx(model: Model, graph: Graph, folder: Path) -> Model:
    from .to_onnx import write_onnx

    path, image = folder / "converted.onnx", folder / "batch.npy"
    write_onnx(graph, path)
    (source,) = model.inputs.values()
    np.save(image, np.load(source)[np.newaxis])
    return replace(
        model, files=[path], inputs={graph.input: image}, output_names=[graph.output]
    )


def as_tflite(model: Model, graph: Graph, folder: Path) -> Model:
    from .to_tflite import write_tflite

    path, image = folder / "converted.tflite", folder / "channels_last.npy"
    write_tflite(graph, path)
    (source,) = model.inputs.values()
    pixels = np.load(source).transpose(1, 2, 0)[np.newaxis]
    np.save(image, np.ascontiguousarray(pixels, np.float32))
    return replace(
        model, files=[path], inputs={graph.input: image}, output_names=[graph.output]
    )


# Each engine, the Python modules that it needs, and how a model is converted for it.
CONVERTED: dict[str, tuple[list[str], Callable[[Model, Graph, Path], Model]]] = {
    "onnxruntime": (["onnx", "onnxruntime"], as_onnx),
    "openvino": (["onnx", "openvino"], as_onnx),
    "xnnpack": (["flatbuffers", "ai_edge_litert"], as_tflite),
}


def convert(model: Model, folder: Path) -> dict[str, Model]:
    param, weights = model.files
    try:
        shapes = [np.load(path).shape for path in model.inputs.values()]
        if len(shapes) != 1 or len(shapes[0]) != 3 or len(model.output_names) != 1:
            raise UnsupportedGraph("it does not have one image and one output")
        graph = read_graph(
            param.read_text(errors="replace"), stored_weights(weights), shapes[0]
        )
    except (UnsupportedGraph, ValueError) as reason:
        print(f"{model.name} is timed against ncnn alone: {reason}", file=sys.stderr)
        return {}
    forms: dict[str, Model] = {}
    made: dict[object, Model] = {}
    for peer, (modules, converter) in CONVERTED.items():
        missing = [name for name in modules if not importlib.util.find_spec(name)]
        if missing:
            print(f"{peer} is left out, for want of {missing[0]}", file=sys.stderr)
            continue
        if converter not in made:
            made[converter] = converter(model, graph, folder)
        forms[peer] = made[converter]
    return forms


def convert_for_peers(model: Model, folder: Path) -> dict[str, Model]:
    """Leaves out, with a remark, an engine that is not installed or cannot be given the graph."""
    forms: dict[str, Model] = apart("the conversion", convert, model, folder)
    return forms
