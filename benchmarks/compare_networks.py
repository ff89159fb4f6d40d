#!/usr/bin/env python3
"""Times `matrt run` on whole networks, and prints a Markdown table. An ONNX file is timed against
ONNX Runtime and OpenVINO, and an ncnn model against the ncnn wheel. The ncnn graph of a plain
classifier is also converted for every other engine that is installed. The fastest peer counts.

All get the same fp32 weights and inputs, and their outputs are compared before any timing. They
then take turns, each in a process of its own, so that one's threads do not spin while another is
timed. ncnn runs as in its own benchmark: pooled allocators, Winograd, sgemm and packing on,
denormals flushed, and no copy to NumPy inside the timing. OpenVINO is given the inputs' shapes.

    pip install numpy ncnn onnx onnxruntime ai-edge-litert
    pip install --no-deps openvino    # which leaves out its telemetry package
"""

import argparse
import importlib.util
import json
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

try:
    import numpy as np
    from networks.conversions import convert_for_peers
    from networks.peers import ComparisonError, Model, apart, open_session, run_peer
except ImportError:
    sys.exit("compare_networks: needs `pip install numpy`")

TOLERANCE = 1e-3  # of the largest value of an output
USUAL_IMAGE = (3, 224, 224)  # c, h and w, where an ncnn graph leaves them out
NCNN_INPUT_IDS = ("2", "11", "1", "0")  # of an Input layer's c, d, h and w
# The passes in one turn, however slow or quick the model is.
LEAST_REPEAT, MOST_REPEAT = 5, 10000

# The milliseconds of each runtime, for each count of threads, for each model.
Times = dict[str, dict[int, dict[str, float]]]


@dataclass
class Port:
    """One input of a model."""

    name: str
    shape: list[int]
    dtype: str = "float32"


def run_matrt(command: str, *arguments: object) -> Any:
    words = [command, "run", "--json", *map(str, arguments)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise ComparisonError(done.stderr.strip())
    return json.loads(done.stdout)


def input_arguments(inputs: dict[str, Path]) -> list[object]:
    return [word for name, path in inputs.items() for word in ("--input", name, path)]


def find_graph(path: Path) -> Path:
    if not path.is_dir():
        return path
    ncnn_graph, onnx_graph = path / "model.param", path / "model.onnx"
    if onnx_graph.exists() and not ncnn_graph.exists():
        return onnx_graph
    return ncnn_graph


def peers_for(graph: Path) -> list[str]:
    return ["onnxruntime", "openvino"] if graph.suffix == ".onnx" else ["ncnn"]


def read_ncnn_inputs(graph: Path) -> list[Port]:
    """An Input layer's line is "Input NAME 0 1 BLOB ID=VALUE...". One without a depth is taken for an
    image if it is the first, or if it gives no extent at all."""
    ports: list[Port] = []
    for words in map(str.split, graph.read_text(errors="replace").splitlines()):
        if len(words) > 4 and words[0] == "Input":
            given = dict(word.split("=", 1) for word in words[5:])
            c, d, h, w = (int(given.get(key, 0)) for key in NCNN_INPUT_IDS)
            shape = [extent for extent in (c, d, h, w) if extent]
            is_image = not d and (not ports or not shape)
            if is_image:
                shape = [
                    extent or usual for extent, usual in zip((c, h, w), USUAL_IMAGE)
                ]
            ports.append(Port(words[4], shape))
    if not ports:
        raise ComparisonError("it has no Input layer")
    return ports


def choose_extent(declared: object, axis: int, free_extent: int) -> int:
    """ONNX leaves an extent open with a name, None or a number below 1. The batch is then 1."""
    if isinstance(declared, int) and declared > 0:
        return declared
    return 1 if axis == 0 else free_extent


def read_onnx_inputs(graph: Path, free_extent: int) -> list[Port]:
    ports = []
    for port in open_session(graph, 1).get_inputs():
        shape = [
            choose_extent(declared, axis, free_extent)
            for axis, declared in enumerate(port.shape)
        ]
        element = port.type.removeprefix("tensor(").removesuffix(")")
        ports.append(
            Port(port.name, shape, "float32" if element == "float" else element)
        )
    return ports


def find_inputs(
    graph: Path, folder: Path, options: argparse.Namespace
) -> dict[str, Path]:
    """A .npy file for each input: one from beside the graph, or else a new one in `folder`."""
    if graph.suffix == ".onnx":
        ports = apart("onnxruntime", read_onnx_inputs, graph, options.free_extent)
    else:
        ports = read_ncnn_inputs(graph)
    random = np.random.default_rng(1)
    inputs = {}
    for number, port in enumerate(ports):
        files = [graph.with_name(f"{port.name.replace('/', '_')}.npy")]
        if number == 0:
            files.append(graph.with_name("input.npy"))
        if number == 0 and options.shape:
            files = []
            batch = port.shape[: -len(options.shape)] if graph.suffix == ".onnx" else []
            port.shape = batch + options.shape
        source = next(filter(Path.exists, files), None)
        if not source:
            source = folder / f"input{number}.npy"
            # A one is a fair token, segment and mask alike.
            is_float = port.dtype.startswith("float")
            array = (
                random.uniform(-1, 1, port.shape) if is_float else np.ones(port.shape)
            )
            np.save(source, array.astype(port.dtype))
        inputs[port.name] = source
    return inputs


def check_outputs(model: Model, peer: str, names: list[str], folder: Path) -> None:
    """`names` are matrt's for the outputs, which it has written to `folder`."""
    _, peer_outputs = run_peer(peer, model, 1, 1)
    for output, expected in zip(names, peer_outputs):
        got = np.load(folder / f"{output.replace('/', '_')}.npy")
        if peer != "ncnn" and got.size == expected.size:
            got = got.reshape(expected.shape)  # a Mat has at most four axes
        expected = expected.astype(np.float64)
        bound = TOLERANCE * np.abs(expected).max(initial=0)
        if got.shape != expected.shape or not np.all(np.abs(got - expected) <= bound):
            raise ComparisonError(f"matrt and {peer} disagree on the output '{output}'")


def name_of(graph: Path) -> str:
    folder = graph.absolute().parent.name
    if graph.stem == "model":
        return folder
    is_variant = graph.suffix == ".onnx" and graph.with_stem("model").exists()
    return f"{folder}/{graph.stem}" if is_variant else graph.stem


def prepare(graph: Path, folder: Path, options: argparse.Namespace) -> dict[str, Model]:
    """Finds or makes the weights and the inputs, and checks that the runtimes agree. Returns the
    model as each runtime is given it."""
    inputs = find_inputs(graph, folder, options)
    files = [graph] if graph.suffix == ".onnx" else [graph, graph.with_suffix(".bin")]
    operands: list[object] = [*files]
    if not files[-1].exists():
        files[-1] = folder / "random.bin"
        operands = [graph, "-", "--save-weights", files[-1]]
    report = run_matrt(
        options.matrt, *operands, *input_arguments(inputs), "--out", folder / "outputs"
    )
    names = [output["name"] for output in report["outputs"]]
    repeat = round(options.seconds * 1e3 / report["median_ms"])
    repeat = min(max(repeat, LEAST_REPEAT), MOST_REPEAT)
    model = Model(name_of(graph), files, inputs, names, repeat)
    forms = dict.fromkeys(peers_for(graph), model)
    for peer in forms:
        check_outputs(model, peer, names, folder / "outputs")
    converted = {} if graph.suffix == ".onnx" else convert_for_peers(model, folder)
    for peer, form in converted.items():
        try:
            check_outputs(form, peer, names, folder / "outputs")
            forms[peer] = form
        except ComparisonError as reason:
            # matrt agrees with ncnn, so the fault is the conversion's or this peer's.
            print(f"{peer} is left out on {model.name}: {reason}", file=sys.stderr)
    return {"matrt": model} | forms


def measure(
    forms: dict[str, Model], threads: int, options: argparse.Namespace
) -> dict[str, float]:
    model = forms["matrt"]
    peers = [runtime for runtime in forms if runtime != "matrt"]
    turns: dict[str, list[float]] = {runtime: [] for runtime in forms}
    operands = [*model.files, *input_arguments(model.inputs)]
    for _ in range(options.rounds):
        report = run_matrt(
            options.matrt, *operands, "--threads", threads, "--repeat", model.repeat
        )
        turns["matrt"].append(report["median_ms"])
        for peer in peers:
            milliseconds, _ = run_peer(peer, forms[peer], threads, model.repeat)
            turns[peer].append(milliseconds)
    return {runtime: statistics.median(times) for runtime, times in turns.items()}


def speed_up(times: dict[str, float]) -> float:
    """Over the fastest peer."""
    return (
        min(ms for runtime, ms in times.items() if runtime != "matrt") / times["matrt"]
    )


def print_markdown(rows: list[list[str]]) -> None:
    """The first row is the header. The first column is set to the left, and the others to the right."""
    first_width, *widths = (max(map(len, column)) for column in zip(*rows))
    rule = ["-" * first_width] + ["-" * (width - 1) + ":" for width in widths]
    for first, *cells in [rows[0], rule, *rows[1:]]:
        padded = [cell.rjust(width) for cell, width in zip(cells, widths)]
        print("| " + " | ".join([first.ljust(first_width), *padded]) + " |")


def print_table(times: Times, thread_counts: list[int]) -> None:
    """Each count of threads has a column for each runtime, and one for the speed-up."""
    runtimes: list[str] = []
    for by_threads in times.values():
        runtimes += [
            name for name in by_threads[thread_counts[0]] if name not in runtimes
        ]
    header, mean_row, worst_row = ["Network"], ["Geometric mean"], ["Worst"]
    rows = {network: [network] for network in times}
    for threads in thread_counts:
        header += [f"{name} ms, {threads} thr" for name in runtimes] + ["speed-up"]
        ratios = []
        for network, row in rows.items():
            ms = times[network][threads]
            ratios.append(speed_up(ms))
            row += [f"{ms[name]:.2f}" if name in ms else "" for name in runtimes]
            row.append(f"{ratios[-1]:.2f}x")
        blanks = [""] * len(runtimes)
        mean_row += [*blanks, f"{statistics.geometric_mean(ratios):.2f}x"]
        worst_row += [*blanks, f"{min(ratios):.2f}x"]
    print_markdown([header, *rows.values(), mean_row, worst_row])


def positive_integers(text: str) -> list[int]:
    numbers = [int(word) for word in text.replace("x", ",").split(",")]
    if min(numbers) < 1:
        raise ValueError(text)
    return numbers


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "models",
        nargs="+",
        type=Path,
        metavar="MODEL",
        help="NAME.onnx, NAME.param, or a folder with model.param or else model.onnx. Beside it, NAME.bin gives an ncnn graph's weights, INPUT.npy gives the input of that name, and input.npy the first; what is missing is random",
    )
    parser.add_argument(
        "--matrt",
        default=str(Path(__file__).resolve().parent.parent / "build" / "matrt"),
        help="the command (default: build/matrt)",
    )
    parser.add_argument(
        "--shape",
        type=positive_integers,
        metavar="CxHxW",
        help="of a random first input",
    )
    parser.add_argument(
        "--free-extent",
        type=int,
        default=128,
        metavar="N",
        help="of a random ONNX input, wherever the file leaves one open after the batch (default: 128)",
    )


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_model_arguments(parser)
    parser.add_argument(
        "--threads",
        type=positive_integers,
        default=[1, 2],
        metavar="N,N",
        help="default: 1,2",
    )
    parser.add_argument(
        "--rounds", type=int, default=3, help="turns that each takes (default: 3)"
    )
    parser.add_argument(
        "--seconds",
        type=float,
        default=0.2,
        help="about the length of a turn (default: 0.2)",
    )
    parser.add_argument(
        "--json", action="store_true", help="print rows as matrt-bench does"
    )
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if options.free_extent < 1:
        parser.error("--free-extent must be at least 1")
    return options


def main() -> int:
    options = parse_options()
    for path in options.models:
        for peer in peers_for(find_graph(path)):
            if not importlib.util.find_spec(peer):
                flags = "--no-deps " if peer == "openvino" else ""
                sys.exit(f"compare_networks: needs `pip install {flags}{peer}`")
    times: Times = {}
    for path in options.models:
        try:
            with tempfile.TemporaryDirectory() as folder:
                forms = prepare(find_graph(path), Path(folder), options)
                model = forms["matrt"]
                if sys.stderr.isatty():
                    print(f"timing {model.name}", file=sys.stderr)
                name = str(path) if model.name in times else model.name
                times[name] = {n: measure(forms, n, options) for n in options.threads}
        except (ComparisonError, OSError, ValueError) as error:
            print(f"compare_networks: {path}: {error}", file=sys.stderr)
    if options.json:
        rows = [
            {"name": name, "impl": impl, "threads": threads, "median_ms": ms}
            for name, by_threads in times.items()
            for threads, by_runtime in by_threads.items()
            for impl, ms in by_runtime.items()
        ]
        print(json.dumps(rows, indent=2))
    elif times:
        print_table(times, options.threads)
    return 0 if len(times) == len(options.models) else 1


if __name__ == "__main__":
    sys.exit(main())
