#!/usr/bin/env python3
"""Draws matrt's speed over each peer's, case by case, from the JSON of matrt-bench or of a comparison script."""

import argparse
import json
import statistics
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

try:
    from matplotlib import rcParams, ticker
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError as missing:
    sys.exit(f"plot: {missing}; install it with `pip install matplotlib`")

# case -> library -> milliseconds
Times = dict[str, dict[str, float]]

TITLES = {
    "onednn": "oneDNN",
    "openblas": "OpenBLAS",
    "onnxruntime": "ONNX Runtime",
    "openvino": "OpenVINO",
    "xnnpack": "XNNPACK",
}
TICKS = (0.25, 0.5, 0.7, 1, 1.5, 2, 4, 8, 16, 32, 64)
# Told apart by shape as well as by colour.
STYLES = (
    ("o", "#0072B2"),
    ("s", "#E69F00"),
    ("^", "#009E73"),
    ("D", "#CC79A7"),
    ("v", "#D55E00"),
    ("P", "#555555"),
)
# The legend has one row for up to this many peers, and otherwise two columns.
MOST_PEERS_IN_A_ROW = 3
# In inches. A panel is as high as its title and axis, and a line for each case.
NAMES_WIDTH, PANEL_WIDTH = 1.8, 4.2
FRAME_HEIGHT, LINE_HEIGHT = 1.2, 0.17
LEAST_LINES = 12


def panel_title(row: dict[str, Any]) -> str:
    parts = [row.get("subject"), row.get("isa")]
    threads = row.get("threads")
    if threads:
        parts.append("1 thread" if threads == 1 else f"{threads} threads")
    return ", ".join(part for part in parts if part)


def is_wanted(row: dict[str, Any], arguments: argparse.Namespace) -> bool:
    """A timed row that passes the filters, and is not of an algorithm that was forced on matrt."""
    for key in ("subject", "threads", "isa"):
        if getattr(arguments, key) not in (None, row.get(key)):
            return False
    return bool(row.get("median_ms")) and not row["impl"].startswith("matrt-")


def read_panels(arguments: argparse.Namespace) -> dict[str, Times]:
    """Keeps the cases that have both a time for matrt and one for a peer."""
    panels: dict[str, Times] = defaultdict(lambda: defaultdict(dict))
    for path in arguments.results:
        try:
            for row in json.loads(path.read_bytes()):
                if is_wanted(row, arguments):
                    cases = panels[panel_title(row)]
                    cases[row["name"]][row["impl"]] = row["median_ms"]
        except (ValueError, KeyError, AttributeError, TypeError) as failure:
            raise ValueError(
                f"{path} is not a JSON array of benchmark rows: {failure}"
            ) from failure
    kept = {}
    for title, cases in panels.items():
        compared = {
            name: times
            for name, times in cases.items()
            if "matrt" in times and len(times) > 1
        }
        if compared:
            kept[title] = compared
    return kept


def draw_panel(axes: Axes, title: str, cases: Times, peers: list[str]) -> None:
    for index, peer in enumerate(peers):
        points = [
            (times[peer] / times["matrt"], line)
            for line, times in enumerate(cases.values())
            if peer in times
        ]
        if points:
            speeds, lines = zip(*points, strict=True)
            marker, colour = STYLES[index % len(STYLES)]
            label = f"{TITLES.get(peer, peer)} {statistics.geometric_mean(speeds):.2f}x"
            axes.scatter(
                speeds, lines, s=24, marker=marker, color=colour, label=label, zorder=3
            )
    axes.set_xscale("log", base=2)
    left, right = min(axes.get_xlim()[0], 0.7), max(axes.get_xlim()[1], 2.1)
    axes.axvspan(left, 1, color="#eeeeee", zorder=0)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xlim=(left, right), ylim=(len(cases) - 0.5, -0.5))
    axes.set_xticks([tick for tick in TICKS if left <= tick <= right])
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}x"))
    axes.set_xlabel("matrt's speed over the peer's (shaded: slower)")
    axes.set_yticks(range(len(cases)), list(cases))
    axes.grid(color="#dddddd", linewidth=0.5)
    fits_one_row = len(peers) <= MOST_PEERS_IN_A_ROW
    axes.set_title(title, pad=30 if fits_one_row else 42, fontweight="bold")
    axes.legend(
        title="geometric means",
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=len(peers) if fits_one_row else 2,
        frameon=False,
        borderaxespad=0,
        borderpad=0.1,
        labelspacing=0.1,
        columnspacing=0.8,
        handletextpad=0,
    )


def draw(panels: dict[str, Times]) -> Figure:
    """Panels with the same cases stand side by side, in one band."""
    bands: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for title, cases in panels.items():
        bands[tuple(cases)].append(title)
    libraries: set[str] = set()
    for cases in panels.values():
        for times in cases.values():
            libraries.update(times)
    peers = sorted(libraries - {"matrt"})
    columns = max(len(titles) for titles in bands.values())
    line_counts = [len(names) for names in bands]
    width = NAMES_WIDTH + PANEL_WIDTH * columns
    height = sum(
        FRAME_HEIGHT + LINE_HEIGHT * max(lines, LEAST_LINES) for lines in line_counts
    )
    figure = Figure(figsize=(width, height), layout="constrained")
    grid = figure.add_gridspec(len(bands), columns, height_ratios=line_counts)
    for band, titles in enumerate(bands.values()):
        for column, title in enumerate(titles):
            axes = figure.add_subplot(grid[band, column])
            draw_panel(axes, title, panels[title], peers)
            axes.tick_params(labelleft=column == 0, left=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, nargs="+", help="JSON files")
    parser.add_argument(
        "--out", type=Path, required=True, help="the chart: .svg, .png or .pdf"
    )
    parser.add_argument("--subject", help="only these rows, such as conv")
    parser.add_argument(
        "--threads", type=int, help="only the rows with this thread count"
    )
    parser.add_argument("--isa", help="only the rows on this instruction set")
    arguments = parser.parse_args()
    # Names stay plain text, and the same results give the same file.
    rcParams.update(
        {
            "font.size": 9,
            "text.parse_math": False,
            "svg.fonttype": "none",
            "svg.hashsalt": "matrt",
        }
    )
    try:
        panels = read_panels(arguments)
        if not panels:
            raise ValueError("no case has a time for both matrt and a peer")
        undated = {"Date": None} if arguments.out.suffix == ".svg" else None
        draw(panels).savefig(arguments.out, dpi=110, metadata=undated)
    except (OSError, ValueError) as failure:
        sys.exit(f"plot: {failure}")


if __name__ == "__main__":
    main()
