#!/usr/bin/env python3
"""Times a network under node with and without SIMD128, and prints the ratio.

It builds the `matrt` command twice. Forcing the generic kernels in one build would not be fair,
because beside a vector set those are built for size. With MATRT_WITH_SIMD=OFF they are built for
speed. The two take turns, and their outputs must agree. node compiles all code with its
optimising tier before it starts.

It needs Emscripten, node, NumPy, and the Jansson that `.ci/run wasm` builds.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from networks.architectures import ARCHITECTURES, Network

ROOT = Path(__file__).resolve().parent.parent
TOLERANCE = 1e-3  # of the largest value of an output
BUILDS = {
    "simd128": (ROOT / "build/wasm", "ON"),
    "generic": (ROOT / "build/wasm-scalar", "OFF"),
}


def run(*words: object) -> str:
    command = [str(word) for word in words]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        sys.exit(f"compare_wasm: {command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def build_commands() -> None:
    for folder, with_simd in BUILDS.values():
        option = f"-DMATRT_WITH_SIMD={with_simd}"
        run("cmake", "-S", ROOT, "--preset", "wasm", "-B", folder, option)
        run("cmake", "--build", folder, "--target", "matrt_command")


def write_network(name: str, folder: Path) -> list[object]:
    """Returns the operands of `matrt run`, which makes the weights."""
    network = Network()
    ARCHITECTURES[name](network)
    (folder / "model.param").write_text(network.text())
    image = np.random.default_rng(1).uniform(-1, 1, (3, 224, 224))
    np.save(folder / "input.npy", image.astype(np.float32))
    return [folder / "model.param", "-", folder / "input.npy"]


def time_passes(isa: str, operands: list[object], passes: int, out: Path) -> float:
    command = ["node", "--no-liftoff", BUILDS[isa][0] / "matrt.js", "run", "--json"]
    report = json.loads(run(*command, *operands, "--repeat", passes, "--out", out))
    if report["isa"] != isa:
        sys.exit(f"compare_wasm: the build for {isa} ran on {report['isa']}")
    return float(report["median_ms"])


def check_outputs(folder: Path) -> None:
    files = list((folder / "generic").glob("*.npy"))
    if not files:
        sys.exit("compare_wasm: the model wrote no output")
    for file in files:
        expected, got = np.load(file), np.load(folder / "simd128" / file.name)
        if not np.abs(got - expected).max() <= TOLERANCE * np.abs(expected).max():
            sys.exit(f"compare_wasm: the two builds disagree on {file.stem}")


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("operands", nargs="*", help="a model and its inputs, as `matrt run` takes them")
    add("--network", choices=ARCHITECTURES, default="squeezenet", help="without those")
    add("--rounds", type=int, default=3, help="turns of each build (default 3)")
    add("--passes", type=int, default=5, help="in each turn (default 5)")
    add("--at-least", type=float, default=0, help="fail below this ratio")
    add("--no-build", action="store_true", help="use the commands as they are")
    options = parser.parse_args()
    if options.rounds < 1 or options.passes < 1:
        parser.error("--rounds and --passes must be at least 1")
    return options


def main() -> None:
    options = parse_options()
    if not options.no_build:
        build_commands()
    times: dict[str, list[float]] = {isa: [] for isa in BUILDS}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        operands = options.operands or write_network(options.network, folder)
        for _ in range(options.rounds):
            for isa, turns in times.items():
                turns.append(time_passes(isa, operands, options.passes, folder / isa))
        check_outputs(folder)
    vector, scalar = (statistics.median(turns) for turns in times.values())
    ratio = scalar / vector
    print(f"with SIMD128 {vector:.1f} ms, without {scalar:.1f} ms: {ratio:.2f}x")
    if ratio < options.at_least:
        sys.exit(f"compare_wasm: the ratio is below {options.at_least}")


if __name__ == "__main__":
    try:
        main()
    except OSError as error:
        sys.exit(f"compare_wasm: {error}")
