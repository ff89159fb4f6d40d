#!/usr/bin/env python3
"""Times each layer in matrt-bench and in ncnn (`pip install ncnn`), in turns, and holds matrt to its targets.

The layers with few output channels, of which half are transposed, need a shared build and compare_sequences.py.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

try:
    import ncnn  # type: ignore[import-untyped, import-not-found, unused-ignore]
    import numpy as np
    from numpy.typing import NDArray
except ImportError as missing:
    sys.exit(f"compare_layers: {missing}; install it with `pip install ncnn`")

Row = dict[str, Any]

CONV_COLUMNS = ("cin", "h", "w", "cout", "k", "stride", "pad", "dilation", "groups")
ALL_PEERS = ("openblas", "onednn", "ncnn")
QUICKLY = ("--peers", "none", "--seconds", 0.001)
KEEP_PACKING = 1  # Extractor.extract's `type`


class Target(NamedTuple):
    title: str
    subjects: tuple[str, ...]
    peers: tuple[str, ...]
    mean: float
    worst: float
    isa: str | None = None  # the machine's widest


TARGETS = (
    Target("conv against the best peer", ("conv",), ALL_PEERS, 1.55, 0.95),
    Target("conv against ncnn", ("conv",), ("ncnn",), 1.35, 1),
    Target("few output channels against ncnn", ("few",), ("ncnn",), 1.2, 1.2),
    Target("gemm against the best peer", ("gemm",), ALL_PEERS, 1.1, 0.95),
    Target("gemm against OpenBLAS", ("gemm",), ("openblas",), 1.25, 0.9),
    Target(
        "conv and gemm on AVX2, against oneDNN on AVX2",
        ("conv", "gemm"),
        ("onednn",),
        1,
        0.8,
        "avx2",
    ),
)


def median_ms(call: Callable[[], object], seconds: float) -> float:
    """The first quarter of the time is a warm-up."""
    samples: list[float] = []
    begin = time.perf_counter()
    while (start := time.perf_counter()) < begin + seconds or len(samples) < 2:
        call()
        samples.append(time.perf_counter() - start)
    return 1e3 * statistics.median(samples[max(1, len(samples) // 4) :])


class NcnnConv:
    """One fp32 convolution as ncnn runs it inside a network: packed input and output, and pooled memory."""

    def __init__(self, shape: Row, threads: int, size_hints: bool) -> None:
        cin, h, w, cout, k, _, _, _, groups = (shape[column] for column in CONV_COLUMNS)
        random = np.random.default_rng(1)
        self.shape = shape
        self.image = random.uniform(-1, 1, (cin, h, w)).astype(np.float32)
        self.weights = random.uniform(-1, 1, (cout, cin // groups, k, k)).astype(
            np.float32
        )
        self.bias = random.uniform(-1, 1, cout).astype(np.float32)
        self.pools = ncnn.UnlockedPoolAllocator(), ncnn.PoolAllocator()
        self.net = ncnn.Net()
        options = self.net.opt
        options.num_threads = threads
        options.use_vulkan_compute = options.use_bf16_storage = False
        options.use_fp16_packed = options.use_fp16_storage = (
            options.use_fp16_arithmetic
        ) = False
        options.blob_allocator, options.workspace_allocator = self.pools
        with tempfile.TemporaryDirectory() as folder:
            graph, weights = Path(folder, "conv.param"), Path(folder, "conv.bin")
            graph.write_text(self.graph(size_hints))
            weights.write_bytes(bytes(4) + self.weights.tobytes() + self.bias.tobytes())
            if self.net.load_param(str(graph)) or self.net.load_model(str(weights)):
                raise RuntimeError(f"ncnn cannot load {shape['name']}")
        self.packed = self.extract("image", ncnn.Mat(self.image).clone(), "packed")
        self.check(
            np.array(output := self.extract("packed", self.packed, "output", packing=0))
        )
        output.release()

    def output_extent(self, extent: int) -> int:
        reach = (self.shape["k"] - 1) * self.shape["dilation"] + 1
        return int((extent + 2 * self.shape["pad"] - reach) // self.shape["stride"] + 1)

    def graph(self, size_hints: bool) -> str:
        """The leaky ReLU of slope 1 changes nothing, but leaves the input in the packing that ncnn likes."""
        cin, h, w, cout, k, stride, pad, dilation, groups = (
            self.shape[column] for column in CONV_COLUMNS
        )
        input_hint = f" -23330=4,3,{w},{h},{cin}" * size_hints
        output_hint = (
            f" -23330=4,3,{self.output_extent(w)},{self.output_extent(h)},{cout}"
            * size_hints
        )
        kind = "Convolution" if groups == 1 else "ConvolutionDepthWise"
        return (
            f"7767517\n3 3\nInput image 0 1 image\nReLU pack 1 1 image packed{input_hint} 0=1.0\n"
            f"{kind} conv 1 1 packed output{output_hint} 0={cout} 1={k} 2={dilation} 3={stride} 4={pad} 5=1 "
            f"6={self.weights.size} 7={groups}\n"
        )

    def extract(
        self, source: str, mat: Any, target: str, packing: int = KEEP_PACKING
    ) -> Any:
        result = ncnn.Mat()
        extractor = self.net.create_extractor()
        extractor.input(source, mat)
        if extractor.extract(
            target, result, packing
        ):  # the form that returns a Mat would copy it
            raise RuntimeError(f"ncnn cannot run {self.shape['name']}")
        return result

    def check(self, output: NDArray[np.float32]) -> None:
        """Compares every channel of the middle pixel with a sum in fp64."""
        _, _, _, cout, k, stride, pad, dilation, groups = (
            self.shape[column] for column in CONV_COLUMNS
        )
        y, x = output.shape[1] // 2, output.shape[2] // 2
        padded = np.pad(self.image, ((0, 0), (pad, pad), (pad, pad)))
        window = padded[:, y * stride :: dilation, x * stride :: dilation][
            :, :k, :k
        ].astype(np.float64)
        sums = self.weights.reshape(groups, cout // groups, -1) @ window.reshape(
            groups, -1, 1
        )
        if not np.allclose(
            output[:, y, x], sums.ravel() + self.bias, atol=1e-3 * np.sqrt(window.size)
        ):
            raise RuntimeError(f"ncnn gives a wrong result for {self.shape['name']}")

    def time(self, seconds: float) -> float:
        """Less the cost of the Python calls, which is that of extracting the input itself."""
        whole = median_ms(
            lambda: self.extract("packed", self.packed, "output"), seconds
        )
        calls = median_ms(lambda: self.extract("packed", self.packed, "packed"), 0.002)
        return max(whole - calls, whole / 100)

    def close(self) -> None:
        """The pools must outlive what came from them."""
        self.packed.release()
        self.net.clear()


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


def race(
    arguments: argparse.Namespace, shape: Row, threads: int, isa: str | None
) -> list[Row]:
    """A row for each library, from the round that gave its median time."""
    is_conv = shape["subject"] == "conv"
    values = ",".join(
        str(shape[column])
        for column in (CONV_COLUMNS if is_conv else ("m", "n", "k", "weights"))
    )
    words = [
        shape["subject"],
        "--shape",
        values,
        "--threads",
        threads,
        "--seconds",
        arguments.seconds,
    ]
    words += ["--isa", isa, "--peers", "onednn"] if isa else []
    # ncnn picks another Winograd tile when it knows the size, and the better of the two counts.
    convs = (
        [NcnnConv(shape, threads, hints) for hints in (False, True)]
        if is_conv and not isa
        else []
    )
    turns: dict[tuple[str, int], list[Row]] = defaultdict(list)
    for _ in range(arguments.rounds if convs else 1):
        for build, rows in enumerate(run_every_build(arguments.bench, *words)):
            for row in rows:
                turns[row["impl"], build].append(row | {"name": shape["name"]})
        for variant, conv in enumerate(convs):
            row = {key: shape[key] for key in ("subject", "name", "isa", *CONV_COLUMNS)}
            milliseconds = conv.time(arguments.seconds / 3)
            turns["ncnn", variant].append(
                row | {"impl": "ncnn", "threads": threads, "median_ms": milliseconds}
            )
    for conv in convs:
        conv.close()
    medians = [
        sorted(rows, key=lambda row: row["median_ms"])[len(rows) // 2]
        for rows in turns.values()
    ]
    return list(
        {
            row["impl"]: row
            for row in sorted(medians, key=lambda row: -row["median_ms"])
        }.values()
    )


def race_few_outputs(arguments: argparse.Namespace, isa: str) -> list[list[Row]]:
    """matrt-bench has no transposed convolution, so these come from the table that compare_sequences.py prints."""
    table = output_of(
        sys.executable,
        Path(__file__).with_name("compare_sequences.py"),
        *("--library", arguments.library, "--filter", "few "),
        *("--rounds", arguments.rounds, "--seconds", arguments.seconds / 3),
        *("--threads", *arguments.threads),
    )
    races = []
    for line in table.decode().splitlines():
        if not line.startswith("| few "):
            continue
        name, threads, own, _, lead = (cell.strip() for cell in line.split("|")[1:6])
        row = {"subject": "few", "name": name, "isa": isa, "threads": int(threads)}
        times = {"matrt": float(own), "ncnn": float(own) * float(lead.rstrip("x"))}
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
        conda = build / "matrt-bench-conda"
        arguments.bench = [build / "matrt-bench"] + [conda] * conda.exists()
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
    for isa in (None, "avx2") if native_isa == "avx512" else (None,):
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
