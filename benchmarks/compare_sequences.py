#!/usr/bin/env python3
"""Times 1D, transposed, few-output and recurrent layers in matrt, ncnn and ONNX Runtime, in turns.

It needs a shared build of matrt, and `pip install ncnn onnx onnxruntime`. The three results must agree.
"""

import argparse
import statistics
import sys
from pathlib import Path

try:
    import ncnn  # type: ignore[import-untyped, import-not-found, unused-ignore]
    import numpy as np
    import onnxruntime  # type: ignore[import-untyped, import-not-found, unused-ignore]
    from layers.matrt_runner import Matrt
    from layers.peer_runners import ncnn_runner, onnxruntime_runner
    from layers.problems import LAYERS, Layer, Runner, make_problem, multiply_adds
    from layers.timing import OVERHEAD_SECONDS, median_ms
except ImportError as missing:
    sys.exit(f"compare_sequences: {missing}; `pip install ncnn onnx onnxruntime`")

TOLERANCE = 1e-3
PEERS = (ncnn_runner, onnxruntime_runner)


def time_turn(runner: Runner, seconds: float) -> float:
    """In milliseconds, less what Python adds."""
    return median_ms(runner.run, seconds) - median_ms(runner.idle, OVERHEAD_SECONDS)


def race(
    matrt: Matrt, layer: Layer, threads: int, arguments: argparse.Namespace
) -> list[float]:
    """The median milliseconds of matrt, ncnn and ONNX Runtime."""
    problem = make_problem(layer)
    own = matrt.runner(problem, threads)
    own_times = []
    peer_times: list[list[float]] = [[] for _ in PEERS]
    for _ in range(arguments.rounds):
        own_times.append(time_turn(own, arguments.seconds))
        for make, times in zip(PEERS, peer_times, strict=True):
            # A peer is made anew for each turn, so that its threads do not spin through the others'.
            runner = make(problem, threads)
            if not np.allclose(runner.result.ravel(), own.result, atol=TOLERANCE):
                raise RuntimeError(f"{make.__name__} disagrees on {layer.name}")
            times.append(time_turn(runner, arguments.seconds))
            held = runner.held
            del runner  # ncnn's net goes before its pools
            del held
    matrt.library.mrt_thread_pool_destroy(own.held)
    return [statistics.median(times) for times in (own_times, *peer_times)]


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
                gigaflops = 2e-6 * multiply_adds(layer) / own
                speed = f"{own:7.3f} | {gigaflops:4.0f}"
                print(
                    f"| {layer.name:22} | {threads} | {speed} | {ratios} |", flush=True
                )


if __name__ == "__main__":
    try:
        main()
    except (OSError, RuntimeError) as failure:
        sys.exit(f"compare_sequences: {failure}")
