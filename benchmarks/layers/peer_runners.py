"""Runs a layer of compare_sequences.py on ncnn and on ONNX Runtime."""

from typing import Any

import ncnn  # type: ignore[import-untyped, import-not-found, unused-ignore]
import numpy as np
import onnx  # type: ignore[import-untyped, import-not-found, unused-ignore]
import onnxruntime  # type: ignore[import-untyped, import-not-found, unused-ignore]

from layers.ncnn_net import (
    FP32_TAG,
    UNPACK,
    convolution_fields,
    create_pools,
    extract,
    load_net,
)
from layers.problems import Array, Problem, Runner

# For each of ncnn's gates (ifog, rzn), its place in ONNX's order (iofg, zrn).
NCNN_GATE_ORDERS = {"lstm": [0, 2, 1, 3], "gru": [1, 0, 2]}
NCNN_FORWARD, NCNN_BIDIRECTIONAL = 0, 2


def ncnn_recurrent(problem: Problem) -> tuple[str, bytes]:
    """The layer's line in a graph, and its weights."""
    layer = problem.layer
    order = NCNN_GATE_ORDERS[layer.kind]

    def reorder_gates(array: Array) -> Array:
        return array.reshape(layer.directions, len(order), layer.outputs, -1)[:, order]

    bias = reorder_gates(problem.bias)
    if layer.kind == "gru":  # ncnn's has a fourth bias, for the hidden part of gate n
        bias = np.concatenate([bias, np.zeros_like(bias[:, :1])], axis=1)
    arrays = reorder_gates(problem.weights), bias, reorder_gates(problem.hidden_weights)
    direction = NCNN_BIDIRECTIONAL if layer.directions == 2 else NCNN_FORWARD
    fields = f"0={layer.outputs} 1={problem.weights.size} 2={direction}"
    line = f"{layer.kind.upper()} layer 1 1 packed output {fields}"
    return line, b"".join(FP32_TAG + array.tobytes() for array in arrays)


def ncnn_convolution(problem: Problem) -> tuple[str, bytes]:
    """The layer's line in a graph, and its weights."""
    layer, weights = problem.layer, problem.weights
    kind = "Convolution"
    if layer.kind == "deconv":
        kind = "Deconvolution"
        weights = weights.swapaxes(0, 1)
    if layer.groups > 1:
        kind += "DepthWise"
    if len(layer.size) == 1:
        kind += "1D"
    fields = convolution_fields(
        outputs=layer.outputs,
        kernel=layer.kernel,
        dilation=layer.dilation,
        stride=layer.stride,
        pad=layer.pad,
        weight_count=weights.size,
        groups=layer.groups,
    )
    line = f"{kind} layer 1 1 packed output {fields}"
    return line, FP32_TAG + weights.tobytes() + problem.bias.tobytes()


def ncnn_runner(problem: Problem, threads: int) -> Runner:
    name, is_recurrent = problem.layer.name, problem.layer.is_recurrent
    describe = ncnn_recurrent if is_recurrent else ncnn_convolution
    line, weights = describe(problem)
    pools = create_pools()
    net = load_net(name, line, weights, threads, pools, packs=not is_recurrent)
    source = ncnn.Mat(problem.input).clone(pools[0])
    packed = extract(name, net, "input", source, "packed")
    del source  # back to its pool
    return Runner(
        run=lambda: extract(name, net, "packed", packed, "output"),
        idle=lambda: extract(name, net, "packed", packed, "packed"),
        result=np.array(extract(name, net, "packed", packed, "output", UNPACK)),
        held=pools,
    )


def onnx_model(problem: Problem, source: Array) -> bytes:
    layer, axes = problem.layer, len(problem.layer.size)
    attributes: dict[str, Any]
    if layer.is_recurrent:
        kind = layer.kind.upper()
        biases = np.concatenate([problem.bias, np.zeros_like(problem.bias)], axis=1)
        constants = {"w": problem.weights, "r": problem.hidden_weights, "b": biases}
        direction = "bidirectional" if layer.directions == 2 else "forward"
        attributes = {"hidden_size": layer.outputs, "direction": direction}
        if layer.kind == "gru":
            attributes["linear_before_reset"] = 1
    else:
        kind = "Conv" if layer.kind == "conv" else "ConvTranspose"
        constants = {"w": problem.weights, "b": problem.bias}
        attributes = {
            "strides": [layer.stride] * axes,
            "dilations": [layer.dilation] * axes,
            "pads": [layer.pad] * 2 * axes,
            "group": layer.groups,
        }
    helper = onnx.helper
    graph = helper.make_graph(
        [helper.make_node(kind, ["x", *constants], ["y"], **attributes)],
        layer.name,
        [helper.make_tensor_value_info("x", onnx.TensorProto.FLOAT, source.shape)],
        [helper.make_tensor_value_info("y", onnx.TensorProto.FLOAT, None)],
        [onnx.numpy_helper.from_array(data, name) for name, data in constants.items()],
    )
    opsets = [helper.make_opsetid("", 17)]
    model = helper.make_model(graph, ir_version=8, opset_imports=opsets)
    return bytes(model.SerializeToString())


def onnxruntime_runner(problem: Problem, threads: int) -> Runner:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    batch_axis = 1 if problem.layer.is_recurrent else 0
    source = np.expand_dims(problem.input, batch_axis)
    session = onnxruntime.InferenceSession(onnx_model(problem, source), options)
    binding = session.io_binding()
    binding.bind_cpu_input("x", source)
    binding.bind_output("y")
    session.run_with_iobinding(binding)
    result = binding.copy_outputs_to_cpu()[0]
    return Runner(
        run=lambda: session.run_with_iobinding(binding),
        idle=lambda: None,
        result=result,
        held=source,
    )
