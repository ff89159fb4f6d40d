"""The runtimes that compare_networks.py times matrt against, all in fp32.

Each peer is a function that loads a model and returns a function for one pass. Only a child
process calls it, so that no runtime's threads spin while another is timed.
"""

import multiprocessing
import os
import statistics
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

WARM_UP_PASSES = 3


class ComparisonError(Exception):
    """A model that cannot be timed, and why."""


@dataclass
class Model:
    name: str
    files: list[Path]  # the graph, and then an ncnn graph's weights
    inputs: dict[str, Path]  # .npy files
    output_names: list[str]
    repeat: int


# Its results are anything that NumPy can copy, so that the copy stays outside the timing.
Pass = Callable[[], list[Any]]


def load_inputs(model: Model) -> dict[str, Any]:
    return {name: np.load(path) for name, path in model.inputs.items()}


def load_ncnn(model: Model, threads: int) -> Pass:
    import ncnn  # type: ignore[import-untyped, import-not-found, unused-ignore]

    pools = ncnn.UnlockedPoolAllocator(), ncnn.PoolAllocator()
    for pool in pools:
        pool.set_size_compare_ratio(0)
    net = ncnn.Net()
    net.opt.num_threads = threads
    net.opt.blob_allocator, net.opt.workspace_allocator = pools
    for option in ("packed", "storage", "arithmetic"):
        setattr(net.opt, f"use_fp16_{option}", False)
    net.opt.use_bf16_storage = net.opt.use_vulkan_compute = False
    graph, weights = map(str, model.files)
    if net.load_param(graph) != 0 or net.load_model(weights) != 0:
        raise ComparisonError("ncnn cannot load it")
    sources = {}
    for name, array in load_inputs(model).items():
        kind = np.int32 if array.dtype.kind in "iu" else np.float32
        dense = np.ascontiguousarray(array, dtype=kind)
        sources[name] = ncnn.Mat(dense).clone()

    def run(_pools_that_must_live: object = pools) -> list[Any]:
        extractor = net.create_extractor()
        for name, source in sources.items():
            extractor.input(name, source)
        results = [extractor.extract(name) for name in model.output_names]
        if any(status != 0 for status, _ in results):
            raise ComparisonError("ncnn cannot run it")
        return [mat for _, mat in results]

    return run


def open_session(graph: Path, threads: int) -> Any:
    import onnxruntime  # type: ignore[import-untyped, import-not-found, unused-ignore]

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(str(graph), options, ["CPUExecutionProvider"])


def load_onnxruntime(model: Model, threads: int) -> Pass:
    session = open_session(model.files[0], threads)
    inputs = load_inputs(model)
    return lambda: list(session.run(model.output_names, inputs))


def load_openvino(model: Model, threads: int) -> Pass:
    import openvino  # type: ignore[import-untyped, import-not-found, unused-ignore]

    inputs = load_inputs(model)
    core = openvino.Core()
    graph = core.read_model(model.files[0])
    # It is at its best when it knows the shapes.
    graph.reshape({name: list(array.shape) for name, array in inputs.items()})
    settings = {
        "INFERENCE_PRECISION_HINT": "f32",
        "PERFORMANCE_HINT": "LATENCY",
        "INFERENCE_NUM_THREADS": threads,
        "ENABLE_HYPER_THREADING": True,  # or it may take fewer threads than it is given
    }
    request = core.compile_model(graph, "CPU", settings).create_infer_request()
    request.infer(inputs)
    outputs = [request.get_tensor(name) for name in model.output_names]

    def run() -> list[Any]:
        request.infer()
        return [tensor.data for tensor in outputs]

    return run


def load_xnnpack(model: Model, threads: int) -> Pass:
    from ai_edge_litert.interpreter import (  # type: ignore[import-untyped, import-not-found, unused-ignore]
        Interpreter,
    )

    # LiteRT announces XNNPACK on stderr, and has no setting against that.
    with open(os.devnull, "wb") as nowhere, open(os.dup(2), "wb") as stderr:
        os.dup2(nowhere.fileno(), 2)
        try:
            interpreter = Interpreter(str(model.files[0]), num_threads=threads)
            interpreter.allocate_tensors()
        finally:
            os.dup2(stderr.fileno(), 2)
    (source,), (result,) = (
        interpreter.get_input_details(),
        interpreter.get_output_details(),
    )
    (pixels,) = load_inputs(model).values()
    interpreter.set_tensor(source["index"], pixels)

    def run() -> list[Any]:
        interpreter.invoke()
        return [interpreter.get_tensor(result["index"]).transpose(0, 3, 1, 2)]

    return run


# By the name of their Python module, but for XNNPACK.
LOADERS = {
    "ncnn": load_ncnn,
    "onnxruntime": load_onnxruntime,
    "openvino": load_openvino,
    "xnnpack": load_xnnpack,
}


def apart(peer: str, function: Callable[..., Any], *arguments: object) -> Any:
    """Calls `function` in a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        try:
            return pool.submit(call_peer, peer, function, *arguments).result()
        except BrokenExecutor as error:
            raise ComparisonError(f"{peer} crashed") from error


def call_peer(peer: str, function: Callable[..., Any], *arguments: object) -> Any:
    try:
        return function(*arguments)
    except ComparisonError:
        raise
    except Exception as error:  # each has classes of its own, which do not all pickle
        raise ComparisonError(f"{peer}: {error}") from error


# Every model that this process has loaded. Keeping them means that none is ever destroyed, which
# could free ncnn's pools before the Mats that came from them.
loaded: list[Pass] = []


def time_passes(
    peer: str, model: Model, threads: int, repeat: int
) -> tuple[float, list[Any]]:
    """Returns the median milliseconds of a pass, and the outputs."""
    run = LOADERS[peer](model, threads)
    loaded.append(run)
    outputs = [np.array(result) for result in run()]
    seconds = []
    for _ in range(WARM_UP_PASSES - 1 + repeat):
        start = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds[-repeat:]) * 1e3, outputs


def run_peer(
    peer: str, model: Model, threads: int, repeat: int
) -> tuple[float, list[Any]]:
    milliseconds, outputs = apart(peer, time_passes, peer, model, threads, repeat)
    return milliseconds, outputs
