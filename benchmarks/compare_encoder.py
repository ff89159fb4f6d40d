#!/usr/bin/env python3
"""Times the sentence encoder of examples/ against ONNX Runtime (`pip install onnxruntime`), in turns.

Both run all-MiniLM-L6-v2, and their embeddings must agree. The speed-up is the median of the rounds' ratios.
It needs Linux, and these two files:

  curl -fLo minilm.safetensors \\
      https://huggingface.co/sentence-transformers/all-MiniLM-L6-v2/resolve/main/model.safetensors
  curl -fLo minilm.onnx https://huggingface.co/Xenova/all-MiniLM-L6-v2/resolve/main/onnx/model.onnx
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

try:
    import numpy as np
    import onnxruntime  # type: ignore[import-untyped, import-not-found, unused-ignore]
except ImportError as missing:
    sys.exit(f"compare_encoder: {missing}; install it with `pip install onnxruntime`")

VOCABULARY = 30522
TOKENS_PER_TURN = 256
WARM_UP_RUNS = 1
TOLERANCE = 1e-4
# ONNX Runtime's idle workers spin, and would take a CPU from the turn that follows.
SPINNING_SECONDS = 0.1


class Turn(NamedTuple):
    median_ms: float
    embedding: Any


def matrt_turn(encoder: subprocess.Popen[str], ids: list[int], runs: int) -> Turn:
    """The example times each sentence itself, and prints that before the embedding."""
    assert encoder.stdin and encoder.stdout
    times = []
    for _ in range(runs):
        print(*ids, file=encoder.stdin, flush=True)
        report = encoder.stdout.readline()
        if not report.endswith(" ms\n"):
            sys.exit(f"compare_encoder: {report.strip() or 'the example stopped'}")
        times.append(float(report.split()[-2]))
        embedding = encoder.stdout.readline()
    return Turn(
        statistics.median(times[WARM_UP_RUNS:]), np.array(embedding.split(), float)
    )


def onnx_turn(session: Any, ids: list[int], runs: int) -> Turn:
    """The ONNX model ends before the mean and its normalising, so only matrt's time includes those."""
    tokens = np.array([ids], np.int64)
    inputs = {
        "input_ids": tokens,
        "attention_mask": np.ones_like(tokens),
        "token_type_ids": np.zeros_like(tokens),
    }
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        outputs = session.run(None, inputs)
        times.append(1e3 * (time.perf_counter() - start))
    time.sleep(SPINNING_SECONDS)
    mean = outputs[0][0].mean(0)
    return Turn(statistics.median(times[WARM_UP_RUNS:]), mean / np.linalg.norm(mean))


def race(
    encoder: subprocess.Popen[str], session: Any, length: int, rounds: int
) -> list[tuple[float, float]]:
    """The two times of each round. Turns are short, so that both meet the machine at the same speed."""
    ids = np.random.default_rng(length).integers(0, VOCABULARY, length).tolist()
    runs = WARM_UP_RUNS + max(1, TOKENS_PER_TURN // length)
    times = []
    for _ in range(rounds):
        own, peer = matrt_turn(encoder, ids, runs), onnx_turn(session, ids, runs)
        error = np.abs(own.embedding - peer.embedding).max()
        if not error <= TOLERANCE:
            sys.exit(
                f"compare_encoder: at {length} tokens the embeddings differ by {error:.1e}"
            )
        times.append((own.median_ms, peer.median_ms))
    return times


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("weights", type=Path, help="the safetensors file")
    parser.add_argument("onnx", type=Path, help="the ONNX file")
    encoder = Path(__file__).resolve().parents[1] / "build" / "example_sentence_encoder"
    parser.add_argument(
        "--encoder",
        type=Path,
        default=encoder,
        help="default: build/example_sentence_encoder",
    )
    parser.add_argument(
        "--tokens",
        type=int,
        nargs="+",
        default=[16, 128, 384],
        help="default: 16 128 384",
    )
    parser.add_argument("--threads", type=int, default=1, help="default: 1")
    parser.add_argument(
        "--rounds", type=int, default=15, help="turns for each library (default 15)"
    )
    parser.add_argument(
        "--json", action="store_true", help="print rows as matrt-bench does"
    )
    arguments = parser.parse_args()
    if min(arguments.rounds, arguments.threads, *arguments.tokens) < 1:
        parser.error("--tokens, --threads and --rounds must be at least 1")
    if arguments.threads > len(os.sched_getaffinity(0)):
        parser.error("--threads is more than the CPUs that this process may use")
    for path in (arguments.weights, arguments.onnx, arguments.encoder):
        if not path.is_file():
            parser.error(f"{path} is not a file")
    return arguments


def main() -> None:
    arguments = read_arguments()
    # The example starts a thread for each CPU that it may use.
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: arguments.threads])
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = arguments.threads
    session = onnxruntime.InferenceSession(
        arguments.onnx, options, providers=["CPUExecutionProvider"]
    )

    rows = []
    with subprocess.Popen(
        [arguments.encoder.resolve(), arguments.weights],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as encoder:
        for length in arguments.tokens:
            times = race(encoder, session, length, arguments.rounds)
            ours, theirs = map(statistics.median, zip(*times, strict=True))
            speedup = statistics.median(peer / own for own, peer in times)
            name = f"encoder.{length}"
            rows.append(
                {"name": name, "impl": "matrt", "median_ms": ours, "speedup": speedup}
            )
            rows.append({"name": name, "impl": "onnxruntime", "median_ms": theirs})
            if not arguments.json:
                print(
                    f"{name:12} matrt {ours:.2f} ms  ONNX Runtime {theirs:.2f} ms  {speedup:.2f}x as fast"
                )
    if arguments.json:
        print(json.dumps(rows, indent=2))


if __name__ == "__main__":
    main()
