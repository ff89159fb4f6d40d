#!/usr/bin/env python3
"""Times each layer in matrt-bench and in ncnn (`pip install ncnn`), in turns, and holds matrt to its targets.

The layers with few output channels, of which half are transposed, need a shared build and compare_sequences.py.
"""

import argparse
import json
import statistics
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

try:
    import ncnn  # type: ignore[import-untyped, import-not-found, unused-ignore]
    from layers.ncnn_conv import NcnnConv
except ImportError as missing:
    sys.exit(f"compare_layers: {missing}; install it with `pip install ncnn`")

# A row of the JSON of matrt-bench: one library on one layer.
Row = dict[str, Any]

CONV_COLUMNS = ("cin", "h", "w", "cout", "k", "stride", "pad", "dilation", "groups")
GEMM_COLUMNS = ("m", "n", "k", "weights")
ALL_PEERS = ("openblas", "onednn", "ncnn")
# For a run of matrt-bench whose rows are wanted, but not its times.
QUICKLY = ("--peers", "none", "--seconds", 0.001)
# matrt-bench shares its time among matrt, OpenBLAS and oneDNN, so ncnn gets a third as long.
LIBRARIES_IN_BENCH = 3


class Target(NamedTuple):
    """The least that matrt's speed over the fastest of `peers` should be: as a geometric mean over the
    shapes, and on the worst shape."""

    title: str
    subjects: tuple[str, ...]
    peers: tuple[str, ...]
    mean: float
    worst: float
    isa: str | None = None  # None is the machine's widest


TARGETS = (
    Target("conv against the best peer", ("conv",), ALL_PEERS, mean=1.55, worst=0.95),
    Target("conv against ncnn", ("conv",), ("ncnn",), mean=1.35, worst=1),
    Target(
        "few output channels against ncnn", ("few",), ("ncnn",), mean=1.2, worst=1.2
    ),
    Target("gemm against the best peer", ("gemm",), ALL_PEERS, mean=1.1, worst=0.95),
    Target("gemm against OpenBLAS", ("gemm",), ("openblas",), mean=1.25, worst=0.9),
    Target(
        "conv and gemm on AVX2, against oneDNN on AVX2",
        ("conv", "gemm"),
        ("onednn",),
        mean=1,
        worst=0.8,
        isa="avx2",
    ),
)


def output_of(*command: object) -> bytes:
    finished = subprocess.run(list(map(str, command)), capture_output=True, check=False)
    if finished.returncode:
        raise RuntimeError(finished.stderr.decode(errors="replace").strip())
    return finished.stdout


def run_bench(bench: Path, *words: object) -> list[Row]:
    rows: list[Row] = json.loads(output_of(bench.resolve(), "--json", *words))
    return rows


def run_every_build(benches: list[Path], *words: object) -> list[list[Row]]:
    """Each build has its own versions of the peers. Their times are scaled so that matrt's is the first build's."""
    builds = [run_bench(bench, *words) for bench in benches]
    own_times = [own_row(rows)["median_ms"] for rows in builds]
    for rows, own_time in zip(builds[1:], own_times[1:], strict=True):
        rows.remove(own_row(rows))
        for row in rows:
            row["median_ms"] *= own_times[0] / own_time
    return builds


def own_row(rows: list[Row]) -> Row:
    return next(row for row in rows if row["impl"] == "matrt")


def list_shapes(arguments: argparse.Namespace) -> list[Row]:
    """matrt-bench reads the tables, and its rows carry each shape."""
    if arguments.subject == "few":
        return []
    sources = [["--shapes", path] for path in arguments.shapes] or [["conv"], ["gemm"]]
    shapes = [
        row
        for source in sources
        for row in run_bench(arguments.bench[0], *source, *QUICKLY)
    ]
    parts = arguments.filter.split(",")
    return [
        shape
        for shape in shapes
        if arguments.subject in (None, shape["subject"])
        and any(part in shape["name"] for part in parts)
    ]


def bench_words(
    arguments: argparse.Namespace, shape: Row, threads: int, isa: str | None
) -> list[object]:
    """On a forced instruction set the only peer is oneDNN, which can be held to it too."""
    columns = CONV_COLUMNS if shape["subject"] == "conv" else GEMM_COLUMNS
    values = ",".join(str(shape[column]) for column in columns)
    words: list[object] = [shape["subject"], "--shape", values]
    words += ["--threads", threads, "--seconds", arguments.seconds]
    if isa:
        words += ["--isa", isa, "--peers", "onednn"]
    return words


def row_ms(row: Row) -> float:
    return float(row["median_ms"])


def fastest_variants(turns: dict[tuple[str, int], list[Row]]) -> list[Row]:
    """`turns` has the rows of each (library, variant), one for each round. A variant counts with its
    median round, and a library with its fastest variant."""
    medians = [sorted(rows, key=row_ms)[len(rows) // 2] for rows in turns.values()]
    fastest = {}
    for row in sorted(medians, key=row_ms, reverse=True):
        fastest[row["impl"]] = row  # replaces a slower one
    return list(fastest.values())


def race(
    arguments: argparse.Namespace, shape: Row, threads: int, isa: str | None
) -> list[Row]:
    """A row for each library, from the round that gave its median time."""
    words = bench_words(arguments, shape, threads, isa)
    convs = []
    if shape["subject"] == "conv" and not isa:
        # ncnn picks another Winograd tile when it knows the size, and the better of the two counts.
        convs = [NcnnConv(shape, threads, hints) for hints in (False, True)]
    # Without ncnn one round will do, since matrt-bench has rounds of its own.
    rounds = arguments.rounds if convs else 1
    turns: dict[tuple[str, int], list[Row]] = defaultdict(list)
    for _ in range(rounds):
        for build, rows in enumerate(run_every_build(arguments.bench, *words)):
            for row in rows:
                turns[row["impl"], build].append(row | {"name": shape["name"]})
        for variant, conv in enumerate(convs):
            row = {key: shape[key] for key in ("subject", "name", "isa", *CONV_COLUMNS)}
            milliseconds = conv.time(arguments.seconds / LIBRARIES_IN_BENCH)
            row |= {"impl": "ncnn", "threads": threads, "median_ms": milliseconds}
            turns["ncnn", variant].append(row)
    for conv in convs:
        conv.close()
    return fastest_variants(turns)


def race_few_outputs(arguments: argparse.Namespace, isa: str) -> list[list[Row]]:
    """matrt-bench has no transposed convolution, so these come from the table that compare_sequences.py prints."""
    table = output_of(
        sys.executable,
        Path(__file__).with_name("compare_sequences.py"),
        *("--library", arguments.library, "--filter", "few "),
        *(
            "--rounds",
            arguments.rounds,
            "--seconds",
            arguments.seconds / LIBRARIES_IN_BENCH,
        ),
        *("--threads", *arguments.threads),
    )
    races = []
    for line in table.decode().splitlines():
        if not line.startswith("| few "):
            continue
        cells = [cell.strip() for cell in line.split("|")]
        name, threads, own_ms, _gflops, ratio = cells[1:6]
        ncnn_ms = float(own_ms) * float(ratio.rstrip("x"))
        row = {"subject": "few", "name": name, "isa": isa, "threads": int(threads)}
        times = {"matrt": float(own_ms), "ncnn": ncnn_ms}
        races.append([row | {"impl": impl, "median_ms": times[impl]} for impl in times])
    return races


def ratios(
    races: list[list[Row]], target: Target, threads: int, native_isa: str
) -> list[tuple[float, str]]:
    """matrt's speed over that of the fastest of the target's peers, with the name of each shape."""
    found = []
    for rows in races:
        own = own_row(rows)
        rivals = [row["median_ms"] for row in rows if row["impl"] in target.peers]
        wanted = own["threads"] == threads and own["isa"] == (target.isa or native_isa)
        if rivals and wanted and own["subject"] in target.subjects:
            found.append((min(rivals) / own["median_ms"], own["name"]))
    return found


def target_table(
    races: list[list[Row]], thread_counts: list[int], native_isa: str
) -> str:
    lines = [
        "| | Threads | Geometric mean (target) | Worst shape (target) | Met |",
        "|---|---|---|---|---|",
    ]
    for target in TARGETS:
        for threads in thread_counts:
            if found := ratios(races, target, threads, native_isa):
                mean = statistics.geometric_mean(ratio for ratio, _ in found)
                worst, name = min(found)
                met = "yes" if mean >= target.mean and worst >= target.worst else "no"
                lines.append(
                    f"| {target.title} | {threads} | {mean:.2f}x ({target.mean}x) "
                    f"| {worst:.2f}x ({target.worst}x), {name} | {met} |"
                )
    return "\n".join(lines)


def describe(rows: list[Row]) -> str:
    own = own_row(rows)
    times = {row["impl"]: row["median_ms"] for row in rows}
    speeds = "".join(
        f"  vs {peer} {times[peer] / own['median_ms']:5.2f}x"
        for peer in ALL_PEERS
        if peer in times
    )
    return f"{own['name']:26} {own['isa']} x{own['threads']} {own['median_ms']:9.4g} ms{speeds}"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    build = Path(__file__).resolve().parents[1] / "build"
    parser.add_argument(
        "--bench",
        type=Path,
        action="append",
        help="may be repeated, and the fastest build of each peer counts "
        "(default: build/matrt-bench, and build/matrt-bench-conda if it is there)",
    )
    parser.add_argument(
        "--library",
        type=Path,
        default=build / "shared" / "libmatrt.so",
        help="for the subject few (default: the shared preset's)",
    )
    parser.add_argument(
        "--shapes",
        action="append",
        default=[],
        metavar="FILE",
        help="a table; may be repeated",
    )
    parser.add_argument(
        "--subject", choices=("conv", "gemm", "few"), help="default: all"
    )
    parser.add_argument(
        "--filter",
        default="",
        metavar="A,B",
        help="only the shapes whose names hold A or B",
    )
    parser.add_argument(
        "--threads",
        type=int,
        nargs="+",
        default=[1, 2],
        metavar="N",
        help="default: 1 2",
    )
    parser.add_argument(
        "--rounds", type=int, default=3, help="turns for each library (default 3)"
    )
    parser.add_argument(
        "--seconds",
        type=float,
        default=0.15,
        help="for each turn of matrt-bench (default 0.15)",
    )
    parser.add_argument(
        "--json",
        action="store_true",
        help="print rows as matrt-bench does; the text goes to stderr",
    )
    arguments = parser.parse_args()
    if min(arguments.rounds, *arguments.threads) < 1:
        parser.error("--rounds and --threads must be at least 1")
    if not arguments.bench:
        arguments.bench = [build / "matrt-bench"]
        conda = build / "matrt-bench-conda"
        if conda.exists():
            arguments.bench.append(conda)
    return arguments


def main() -> None:
    arguments = parse_arguments()
    text = sys.stderr if arguments.json else sys.stdout
    shapes = list_shapes(arguments)
    if not shapes and arguments.subject != "few":
        raise RuntimeError("no shape matches")
    probe = run_bench(arguments.bench[0], "gemm", "--shape", "1,1,1", *QUICKLY)
    native_isa = probe[0]["isa"]
    races = []
    forced_isas = (None, "avx2") if native_isa == "avx512" else (None,)
    for isa in forced_isas:
        for threads in arguments.threads:
            for shape in shapes:
                races.append(race(arguments, shape, threads, isa))
                print(describe(races[-1]), file=text, flush=True)
    wants_everything = not (arguments.subject or arguments.shapes or arguments.filter)
    if wants_everything and not arguments.library.exists():
        print(f"few output channels: not timed, without {arguments.library}", file=text)
    elif wants_everything or arguments.subject == "few":
        for rows in race_few_outputs(arguments, native_isa):
            races.append(rows)
            print(describe(rows), file=text)
    print(
        f"\nncnn {ncnn.__version__}\n\n{target_table(races, arguments.threads, native_isa)}",
        file=text,
    )
    if arguments.json:
        print(json.dumps([row for rows in races for row in rows], indent=2))


if __name__ == "__main__":
    try:
        main()
    except (OSError, RuntimeError) as failure:
        sys.exit(f"compare_layers: {failure}")
