#!/usr/bin/env python3
"""Times the way from a model's files to its first result, in fresh processes that take turns, and
gives the peak memory. matrt runs without its weight cache, and with one that an earlier run wrote.

The models and the peers are those of compare_networks.py, which also checks that the results agree.
The files are in the system's cache. matrt's time is `load_ms` plus `first_ms`, and its memory is that
of its whole process. A peer's time starts once its Python module is imported, and its memory is the
growth from there. Memory needs Linux, and GNU time.

    pip install numpy ncnn flatbuffers ai-edge-litert
"""

import argparse
import atexit
import importlib
import json
import math
import multiprocessing
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import compare_networks
from networks import peers
from networks.peers import ComparisonError, Model

CACHED = "matrt, cached"
MODULES = {"xnnpack": "ai_edge_litert.interpreter"}  # the others have the peer's name
UNKNOWN = float("nan")


class Start(NamedTuple):
    """The time to the first result, and the peak memory."""

    ms: float
    mib: float


def resident_mib(field: str) -> float:
    status = Path("/proc/self/status")
    if not status.exists():
        return UNKNOWN
    for line in status.read_text().splitlines():
        if line.startswith(field):
            return int(line.split()[1]) / 1024
    return UNKNOWN


def start_here(peer: str, model: Model, threads: int) -> Start:
    importlib.import_module(MODULES.get(peer, peer))
    before = resident_mib("VmRSS")
    start = time.perf_counter()
    run = peers.LOADERS[peer](model, threads)
    run()
    seconds = time.perf_counter() - start
    peers.loaded.append(run)
    atexit.register(os._exit, 0)  # ncnn complains if its pools go before its Mats
    return Start(seconds * 1e3, resident_mib("VmHWM") - before)


def start_peer(peer: str, model: Model, threads: int) -> Start:
    # A forked process would pay for copying the pages that it writes.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        call = pool.submit(peers.call_peer, peer, start_here, peer, model, threads)
        try:
            return Start(*call.result())
        except BrokenExecutor as error:
            raise ComparisonError(f"{peer} crashed") from error


def start_matrt(
    model: Model,
    options: argparse.Namespace,
    cache: Path | None,
    expected_use: str | None,
) -> Start:
    words: list[object] = [options.matrt, "run", "--json", "--threads", options.threads]
    words += [*model.files, *compare_networks.input_arguments(model.inputs)]
    if cache:
        words += ["--cache", cache]
    # A child of this process would inherit its peak memory, so the small GNU time starts matrt.
    meter = shutil.which("time") if sys.platform == "linux" else None
    if meter:
        words = [meter, "--format=%M", *words]
    command = list(map(str, words))
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise ComparisonError(done.stderr.strip())
    report = json.loads(done.stdout)
    if report["cache"] != expected_use:
        raise ComparisonError(f"the cache should have been {expected_use}")
    mib = int(done.stderr.split()[-1]) / 1024 if meter else UNKNOWN
    return Start(report["load_ms"] + report["first_ms"], mib)


def measure(graph: Path, folder: Path, options: argparse.Namespace) -> dict[str, Start]:
    forms = compare_networks.prepare(graph, folder, options)
    model, cache = forms.pop("matrt"), folder / "weights.cache"
    rivals = [peer for peer in forms if peer in options.peers] or list(forms)
    start_matrt(model, options, cache, "written")
    turns: dict[str, list[Start]] = {name: [] for name in ["matrt", CACHED, *rivals]}
    for _ in range(options.rounds):
        turns["matrt"].append(start_matrt(model, options, None, None))
        turns[CACHED].append(start_matrt(model, options, cache, "read"))
        for peer in rivals:
            turns[peer].append(start_peer(peer, forms[peer], options.threads))
    return {
        name: Start(*map(statistics.median, zip(*starts)))
        for name, starts in turns.items()
    }


def print_table(results: dict[str, dict[str, Start]]) -> None:
    runtimes = list(dict.fromkeys(name for row in results.values() for name in row))
    headings = [f"{name}: ms, MiB" for name in runtimes]
    print("| " + " | ".join(["Network", *headings, "speed-up", "cached"]) + " |")
    print("|---|" + "---:|" * (len(runtimes) + 2))
    for network, row in results.items():
        cells = [
            f"{row[name].ms:.0f}, {row[name].mib:.0f}" if name in row else ""
            for name in runtimes
        ]
        best = min(s.ms for name, s in row.items() if not name.startswith("matrt"))
        ratios = [f"{best / row[name].ms:.2f}x" for name in ("matrt", CACHED)]
        print("| " + " | ".join([network, *cells, *ratios]) + " |")


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    compare_networks.add_model_arguments(parser)
    parser.add_argument("--threads", type=int, default=1, help="default: 1")
    parser.add_argument(
        "--rounds", type=int, default=5, help="turns that each takes (default: 5)"
    )
    parser.add_argument(
        "--peers",
        type=lambda text: text.split(","),
        default=["ncnn", "xnnpack"],
        metavar="NAME,NAME",
        help="of ncnn, xnnpack, onnxruntime and openvino (default: the first two, or all that read the model if those do not)",
    )
    parser.add_argument("--json", action="store_true", help="print a list of rows")
    parser.set_defaults(seconds=0)
    options = parser.parse_args()
    if min(options.rounds, options.threads, options.free_extent) < 1:
        parser.error("--rounds, --threads and --free-extent must be at least 1")
    if unknown := set(options.peers) - peers.LOADERS.keys():
        parser.error(f"there is no peer '{min(unknown)}'")
    return options


def main() -> int:
    options = parse_options()
    results: dict[str, dict[str, Start]] = {}
    for path in options.models:
        graph = compare_networks.find_graph(path)
        name = compare_networks.name_of(graph)
        try:
            with tempfile.TemporaryDirectory() as folder:
                row = measure(graph, Path(folder), options)
            results[str(path) if name in results else name] = row
        except (ComparisonError, OSError, ValueError) as error:
            print(f"compare_start: {path}: {error}", file=sys.stderr)
    if options.json:
        rows = [
            {
                "name": network,
                "impl": impl,
                "ms": ms,
                "peak_mib": None if math.isnan(mib) else mib,
            }
            for network, row in results.items()
            for impl, (ms, mib) in row.items()
        ]
        print(json.dumps(rows, indent=2))
    elif results:
        print_table(results)
    return 0 if len(results) == len(options.models) else 1


if __name__ == "__main__":
    sys.exit(main())
