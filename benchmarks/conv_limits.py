#!/usr/bin/env python3
"""Works out how far each convolution is from the core's peak, and so how much of a lead is still to be had.

It takes the results of `compare_layers.py --subject conv --json`, and profiles each layer again on one thread with
Linux's perf. A layer's limit is its time if its multiply-adds ran at the peak, and all else took as long as now.
"""

import argparse
import json
import math
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

Row = dict[str, Any]

CONV_COLUMNS = ("cin", "h", "w", "cout", "k", "stride", "pad", "dilation", "groups")
# The functions that move or transform data between the products of Winograd and Strassen.
TRANSFORMS = re.compile(
    r"(input|output)_(down|across)|winograd_transform|sum_(inputs|outputs)"
)
PRODUCTS = re.compile(r"_\dx\d$|^multiply")


class Profile(NamedTuple):
    algorithm: str
    milliseconds: float
    peak_gflops: float
    transform_share: float


def outputs_along(shape: Row, extent: int) -> int:
    reach = (shape["k"] - 1) * shape["dilation"] + 1
    return int((extent + 2 * shape["pad"] - reach) // shape["stride"] + 1)


def taps_inside(shape: Row, extent: int) -> int:
    """Along one axis, over all its outputs."""
    return sum(
        0 <= output * shape["stride"] + tap * shape["dilation"] - shape["pad"] < extent
        for output in range(outputs_along(shape, extent))
        for tap in range(shape["k"])
    )


def winograd_points(shape: Row, extent: int, size: int) -> int:
    """The multiplications along one axis: a tile of m outputs takes m + r - 1 for each phase of r taps.

    A tile that the map cuts short skips the last point. A dilated layer is a plain one on each interleaved grid.
    """
    stride, grids = shape["stride"], shape["dilation"]
    finite_points = size + math.ceil(shape["k"] / stride) - 2
    phases_at_last_point = (shape["k"] - 1) % stride + 1
    points = 0
    for grid in range(grids):
        outputs = len(range(grid, outputs_along(shape, extent), grids))
        points += math.ceil(outputs / size) * finite_points * stride
        points += outputs // size * phases_at_last_point
    return points


def multiply_adds(shape: Row, algorithm: str) -> float:
    """Those that the algorithm needs, with none for idle lanes or for padding."""
    channel_pairs: int = shape["cin"] // shape["groups"] * shape["cout"]
    extents = (shape["h"], shape["w"])
    if algorithm.startswith("winograd-f"):
        size = int(algorithm.removeprefix("winograd-f"))
        points = math.prod(winograd_points(shape, extent, size) for extent in extents)
        return channel_pairs * points
    taps = math.prod(taps_inside(shape, extent) for extent in extents)
    return channel_pairs * taps * (7 / 8 if algorithm == "strassen" else 1)


def output_of(*command: object) -> str:
    words = list(map(str, command))
    finished = subprocess.run(words, capture_output=True, text=True, check=False)
    if finished.returncode:
        raise RuntimeError(finished.stderr.strip())
    return finished.stdout


def transform_share(samples: Path) -> float:
    """Of the time in transforms and products together. The benchmark's own functions are neither."""
    report = output_of("perf", "report", "-i", samples, "--stdio", "--sort", "symbol")
    shares = re.findall(r"([\d.]+)%\s+\[\.\] (\w+)", report)
    transforms = sum(float(share) for share, name in shares if TRANSFORMS.search(name))
    products = sum(float(share) for share, name in shares if PRODUCTS.search(name))
    return transforms / (transforms + products) if transforms else 0


def profile(bench: Path, shape: Row, seconds: float) -> Profile:
    values = ",".join(str(shape[column]) for column in CONV_COLUMNS)
    with tempfile.TemporaryDirectory() as folder:
        samples = Path(folder, "perf.data")
        printed = output_of(
            *("perf", "record", "--quiet", "--no-buildid", "--no-bpf-event"),
            *("-e", "cpu-clock"),
            *("-o", samples, bench, "conv", "--shape", values, "--threads", 1),
            *("--peers", "none", "--seconds", seconds, "--json"),
        )
        row = json.loads(printed)[0]
        peak = 100 * row["gflops"] / row["percent_of_peak"]
        share = transform_share(samples)
    return Profile(row["algorithm"], row["median_ms"], peak, share)


def lead_over_best_peer(rows: list[Row], name: str) -> float:
    """The geometric mean over the thread counts."""
    leads = []
    for own in (row for row in rows if row["name"] == name and row["impl"] == "matrt"):
        race = (name, own["threads"], own["isa"])
        best = min(
            row["median_ms"]
            for row in rows
            if (row["name"], row["threads"], row["isa"]) == race
            and row["impl"] != "matrt"
        )
        leads.append(best / own["median_ms"])
    return statistics.geometric_mean(leads)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the JSON of compare_layers.py")
    build = Path(__file__).resolve().parents[1] / "build"
    parser.add_argument("--bench", type=Path, default=build / "matrt-bench")
    parser.add_argument(
        "--rounds", type=int, default=3, help="the fastest counts (default 3)"
    )
    parser.add_argument(
        "--seconds", type=float, default=0.1, help="for each round (default 0.1)"
    )
    arguments = parser.parse_args()
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    rows = json.loads(arguments.results.read_text())
    shapes = {row["name"]: row for row in rows if row["subject"] == "conv"}
    if not shapes:
        raise RuntimeError(f"{arguments.results} has no convolutions")
    # A round takes every layer, so that a busy spell does not spoil all the times of one.
    profiles: dict[str, list[Profile]] = {name: [] for name in shapes}
    for _ in range(arguments.rounds):
        for name, shape in shapes.items():
            taken = profile(arguments.bench.resolve(), shape, arguments.seconds)
            profiles[name].append(taken)

    print(
        "| Layer | Algorithm | Transforms | The rest, of peak | Lead | At the limit |"
    )
    print("|---|---|--:|--:|--:|--:|")
    leads, limits = [], []
    for name, shape in shapes.items():
        best = min(profiles[name], key=lambda each: each.milliseconds)
        gigaflops = 2e-9 * multiply_adds(shape, best.algorithm)
        share_at_peak = gigaflops / best.peak_gflops / (best.milliseconds / 1e3)
        leads.append(lead_over_best_peer(rows, name))
        limits.append(leads[-1] / (best.transform_share + share_at_peak))
        print(
            f"| {name} | {best.algorithm} | {best.transform_share:.0%} "
            f"| {share_at_peak / (1 - best.transform_share):.0%} | {leads[-1]:.2f}x | {limits[-1]:.2f}x |"
        )
    means = [statistics.geometric_mean(column) for column in (leads, limits)]
    print(f"| Geometric mean | | | | {means[0]:.2f}x | {means[1]:.2f}x |")


if __name__ == "__main__":
    try:
        main()
    except (OSError, RuntimeError, json.JSONDecodeError) as failure:
        sys.exit(f"conv_limits: {failure}")
