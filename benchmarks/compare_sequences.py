#!/usr/bin/env python3
"""Times 1D, transposed, few-output and recurrent layers in matrt, ncnn and ONNX Runtime, in turns.

It needs a shared build of matrt, and `pip install ncnn onnx onnxruntime`. The three results must agree.
"""

import argparse
import ctypes
import statistics
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

try:
    import ncnn  # type: ignore[import-untyped, import-not-found, unused-ignore]
    import numpy as np
    import onnx  # type: ignore[import-untyped, import-not-found, unused-ignore]
    import onnxruntime  # type: ignore[import-untyped, import-not-found, unused-ignore]
    from numpy.typing import NDArray
except ImportError as missing:
    sys.exit(f"compare_sequences: {missing}; `pip install ncnn onnx onnxruntime`")

from compare_layers import KEEP_PACKING, median_ms

Array = NDArray[np.float32]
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
    Layer("1d piper depthwise", "conv", 192, 192, (100,), 3, 1, 9, 9, 192),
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
    """The weights are in ONNX's order. A recurrent layer's one bias is that of its input."""

    layer: Layer
    input: Array
    weights: Array
    bias: Array
    hidden_weights: Array


class Runner(NamedTuple):
    """`idle` costs what Python adds to `run`. `held` must outlive both."""

    run: Callable[[], object]
    idle: Callable[[], object]
    result: Array
    held: object


def make_problem(layer: Layer) -> Problem:
    generator = np.random.default_rng(1)

    def random(*shape: int, scale: float = 1) -> Array:
        return generator.uniform(-scale, scale, shape).astype(np.float32)

    scale = (layer.groups / layer.inputs) ** 0.5
    if layer.kind in GATES:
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


def c_struct(*fields: Any) -> Any:
    """A struct of these values, followed by enough zeros for the fields that are left out."""
    layout = [(f"f{i}", type(field)) for i, field in enumerate(fields)]
    layout.append(("rest", ctypes.c_size_t * 32))
    return type("Struct", (ctypes.Structure,), {"_fields_": layout})(*fields)


def c_ints(*values: int) -> Any:
    return (ctypes.c_int * len(values))(*values)


class Shape(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_int) for name in ("dims", "w", "h", "d", "c"))


class Matrt:
    def __init__(self, library: Path, packed: bool) -> None:
        self.library = ctypes.CDLL(str(library.resolve()))
        self.library.mrt_last_error.restype = ctypes.c_char_p
        self.packed = packed

    def create(self, name: str, *arguments: Any) -> ctypes.c_void_p:
        function = getattr(self.library, f"mrt_{name}_create")
        function.restype = ctypes.c_void_p
        created = function(*arguments)
        self.check(not created)
        return ctypes.c_void_p(created)

    def check(self, status: int) -> None:
        if status:
            raise RuntimeError(self.library.mrt_last_error().decode())

    def mat(self, array: Array | None = None, elempack: int = 1) -> Any:
        mat = ctypes.pointer(c_struct())
        if array is not None:
            shape = Shape(array.ndim, *reversed(array.shape))
            if array.ndim == 3:
                shape.c, shape.d = shape.d, 1
            data = array.ctypes.data_as(ctypes.c_void_p), ctypes.c_size_t(array.nbytes)
            self.check(self.library.mrt_mat_import(mat, *data, shape, 0, 0, None))
            self.check(self.library.mrt_mat_pack(mat, mat, elempack, None))
        return mat

    def convolution(self, problem: Problem) -> ctypes.c_void_p:
        layer, is_2d = problem.layer, len(problem.layer.size) == 2
        window = layer.stride, layer.stride, layer.dilation, layer.dilation
        pads = layer.pad, layer.pad, layer.pad * is_2d, layer.pad * is_2d
        middle = (0, *pads) if layer.kind == "conv" else (*pads, 0, 0)
        hint = layer.size[-1], layer.size[0] if is_2d else 1
        options = c_struct(c_ints(*window, layer.groups, *middle, 0, 0, 0, *hint))
        mats = self.mat(problem.weights), self.mat(problem.bias)
        return self.create(layer.kind, ctypes.byref(options), *mats)

    def recurrent(self, problem: Problem) -> ctypes.c_void_p:
        cell, order = (0, b"iofg") if problem.layer.kind == "lstm" else (1, b"zrn")
        direction = 2 * (problem.layer.directions - 1)
        options = c_struct(c_ints(cell, direction), ctypes.c_char_p(order))
        arrays = problem.weights, problem.hidden_weights, problem.bias
        weights = c_struct(*map(self.mat, arrays))
        return self.create("recurrent", ctypes.byref(options), ctypes.byref(weights))

    def runner(self, problem: Problem, threads: int) -> Runner:
        layer, library = problem.layer, self.library
        packs = self.packed and layer.kind not in GATES
        memory = self.create("pool", None)
        pool = self.create("thread_pool", threads)
        # As in ncnn, a Mat of under 4 channels is left unpacked.
        pack_output = ctypes.c_bool(packs and layer.outputs > 3)
        context = ctypes.byref(c_struct(memory, memory, pool, pack_output))
        elempack = library.mrt_native_elempack() if packs and layer.inputs > 3 else 1
        source, output = self.mat(problem.input, elempack), self.mat()
        arguments: tuple[Any, ...]
        if layer.kind in GATES:
            function = library.mrt_recurrent_run
            arguments = self.recurrent(problem), output, None, source, None, context
        else:
            function = getattr(library, f"mrt_{layer.kind}_run")
            arguments = self.convolution(problem), output, source, context
        self.check(function(*arguments))
        result = np.empty(library.mrt_mat_element_count(output), np.float32)
        data = result.ctypes.data_as(ctypes.c_void_p), ctypes.c_size_t(result.nbytes)
        self.check(library.mrt_mat_export(output, *data, 0))
        return Runner(
            lambda: function(*arguments),
            lambda: library.mrt_mat_is_dense(output),
            result,
            pool,
        )


def ncnn_layer(problem: Problem) -> tuple[str, list[bytes]]:
    """The layer's line in a graph, and its weights."""
    layer, weights, tag = problem.layer, problem.weights, bytes(4)
    if layer.kind in GATES:
        arrays = weights, problem.bias, problem.hidden_weights
        order = [0, 2, 1, 3] if layer.kind == "lstm" else [1, 0, 2]
        split = layer.directions, len(order), layer.outputs, -1
        first, bias, second = (array.reshape(split)[:, order] for array in arrays)
        if layer.kind == "gru":
            bias = np.concatenate([bias, np.zeros_like(bias[:, :1])], axis=1)
        fields = f"0={layer.outputs} 1={weights.size} 2={2 * (layer.directions - 1)}"
        blobs = [tag + array.tobytes() for array in (first, bias, second)]
        return f"{layer.kind.upper()} layer 1 1 packed output {fields}", blobs
    kind = "Convolution" if layer.kind == "conv" else "Deconvolution"
    kind += "DepthWise" * (layer.groups > 1) + "1D" * (len(layer.size) == 1)
    fields = (
        f"0={layer.outputs} 1={layer.kernel} 2={layer.dilation} 3={layer.stride} "
        f"4={layer.pad} 5=1 6={weights.size} 7={layer.groups}"
    )
    if layer.kind == "deconv":
        weights = weights.swapaxes(0, 1)
    blobs = [tag + weights.tobytes(), problem.bias.tobytes()]
    return f"{kind} layer 1 1 packed output {fields}", blobs


def ncnn_runner(problem: Problem, threads: int) -> Runner:
    """As in a network: a leaky ReLU of slope 1 leaves the input in the packing that ncnn likes."""
    pools = ncnn.UnlockedPoolAllocator(), ncnn.PoolAllocator()
    net = ncnn.Net()
    net.opt.num_threads = threads
    for option in ("fp16_packed", "fp16_storage", "fp16_arithmetic", "bf16_storage"):
        setattr(net.opt, f"use_{option}", False)
    net.opt.blob_allocator, net.opt.workspace_allocator = pools
    line, blobs = ncnn_layer(problem)
    packer = "Noop" if problem.layer.kind in GATES else "ReLU"
    with tempfile.TemporaryDirectory() as folder:
        graph, weights = Path(folder, "layer.param"), Path(folder, "layer.bin")
        graph.write_text(
            f"7767517\n3 3\nInput in 0 1 in\n{packer} pack 1 1 in packed 0=1.0\n{line}\n"
        )
        weights.write_bytes(b"".join(blobs))
        if net.load_param(str(graph)) or net.load_model(str(weights)):
            raise RuntimeError(f"ncnn cannot load {problem.layer.name}")

    def extract(source: str, mat: Any, target: str, packing: int = KEEP_PACKING) -> Any:
        result, extractor = ncnn.Mat(), net.create_extractor()
        extractor.input(source, mat)
        if extractor.extract(target, result, packing):
            raise RuntimeError(f"ncnn cannot run {problem.layer.name}")
        return result

    packed = extract("in", ncnn.Mat(problem.input).clone(pools[0]), "packed")
    return Runner(
        lambda: extract("packed", packed, "output"),
        lambda: extract("packed", packed, "packed"),
        np.array(extract("packed", packed, "output", packing=0)),
        pools,
    )


def onnx_model(problem: Problem, source: Array) -> bytes:
    layer, axes = problem.layer, len(problem.layer.size)
    attributes: dict[str, Any]
    if layer.kind in GATES:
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
    source = np.expand_dims(problem.input, 1 if problem.layer.kind in GATES else 0)
    session = onnxruntime.InferenceSession(onnx_model(problem, source), options)
    binding = session.io_binding()
    binding.bind_cpu_input("x", source)
    binding.bind_output("y")
    session.run_with_iobinding(binding)
    result = binding.copy_outputs_to_cpu()[0]
    return Runner(lambda: session.run_with_iobinding(binding), int, result, source)


def race(
    matrt: Matrt, layer: Layer, threads: int, arguments: argparse.Namespace
) -> list[float]:
    """The median milliseconds of matrt, ncnn and ONNX Runtime."""
    problem = make_problem(layer)
    makers = matrt.runner, ncnn_runner, onnxruntime_runner
    own = matrt.runner(problem, threads)
    turns: list[list[float]] = [[] for _ in makers]
    for _ in range(arguments.rounds):
        for make, times in zip(makers, turns, strict=True):
            # A peer is made anew for each turn, so that its threads do not spin through the others'.
            runner = own if times is turns[0] else make(problem, threads)
            if not np.allclose(runner.result.ravel(), own.result, atol=1e-3):
                raise RuntimeError(f"{make.__name__} disagrees on {layer.name}")
            whole = median_ms(runner.run, arguments.seconds)
            times.append(whole - median_ms(runner.idle, 0.002))
            held = runner.held
            del runner  # ncnn's net goes before its pools
            del held
    matrt.library.mrt_thread_pool_destroy(own.held)
    return [statistics.median(times) for times in turns]


def gigaflops(layer: Layer, milliseconds: float) -> float:
    """Those of the plain algorithm."""
    if layer.kind in GATES:
        rows = layer.directions * GATES[layer.kind] * layer.outputs
        return (
            2e-6 * layer.size[0] * rows * (layer.inputs + layer.outputs) / milliseconds
        )
    products = layer.inputs * layer.outputs // layer.groups
    for extent in layer.size:
        spare = extent + 2 * layer.pad - (layer.kernel - 1) * layer.dilation - 1
        positions = extent if layer.kind == "deconv" else spare // layer.stride + 1
        products *= layer.kernel * positions
    return 2e-6 * products / milliseconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    library = Path(__file__).resolve().parents[1] / "build/shared/libmatrt.so"
    add = parser.add_argument
    add("--library", type=Path, default=library, help="default: the shared preset's")
    add("--filter", default="", metavar="A,B", help="names that hold A or B")
    add("--threads", type=int, nargs="+", default=[1, 2], help="default: 1 2")
    add("--rounds", type=int, default=3, help="turns for each library (default 3)")
    add("--seconds", type=float, default=0.1, help="for each turn (default 0.1)")
    add("--unpacked", action="store_true", help="give matrt unpacked Mats")
    arguments = parser.parse_args()
    if min(arguments.rounds, *arguments.threads) < 1:
        parser.error("--rounds and --threads must be at least 1")
    matrt = Matrt(arguments.library, not arguments.unpacked)
    print(f"ncnn {ncnn.__version__}, ONNX Runtime {onnxruntime.__version__}\n")
    print("| Layer | Threads | ms | GFLOP/s | Against ncnn | Against ONNX Runtime |")
    print("|---|---|---|---|---|---|")
    for threads in arguments.threads:
        for layer in LAYERS:
            if any(part in layer.name for part in arguments.filter.split(",")):
                own, *peers = race(matrt, layer, threads, arguments)
                ratios = " | ".join(f"{peer / own:.2f}x" for peer in peers)
                speed = f"{own:7.3f} | {gigaflops(layer, own):4.0f}"
                print(
                    f"| {layer.name:22} | {threads} | {speed} | {ratios} |", flush=True
                )


if __name__ == "__main__":
    try:
        main()
    except (OSError, RuntimeError) as failure:
        sys.exit(f"compare_sequences: {failure}")
