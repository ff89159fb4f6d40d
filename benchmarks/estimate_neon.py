#!/usr/bin/env python3
"""Estimates with llvm-mca how near NEON's inner loops come to the multiply-add rate, and prints a
Markdown table. It fails if a tile spills, or falls below its floor on a core.

Each kernel is compiled as the library compiles it for aarch64. A share is the time of a loop's
multiply-adds alone, over that of the whole loop, both in llvm-mca's model of the core. That model
takes every load to hit the L1 cache, and every branch to be predicted.
"""

import argparse
import functools
import json
import re
import shlex
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from assembly_loops import count_matches, find_loops, split_into_functions

ROOT = Path(__file__).resolve().parent.parent
PASSES = 100

# LLVM gives the Cortex-A76 the model of an A57. The Neoverse N1, its twin, has one of its own.
CORES = ("cortex-a55", "cortex-a76", "neoverse-n1")

# Without dotprod, a multiply-add is two instructions: smull and sadalp.
MULTIPLY_ADD = re.compile(r"(fmla|sdot|smull2?|smlal2?|sadalp) ")
STACK_VECTOR = re.compile(r"(ld|st)u?[rp] [qd]\d+, .*\[sp")


@dataclass
class Kernel:
    title: str
    objects: str  # the end of the build's name for one copy of the kernels
    source: str
    function: str
    # The least share on each core. A kernel with none is only reported.
    floors: tuple[float, ...] = ()


TILES = "ops/gemm/tile_kernels.c"
BYTES = "ops/quantized/byte_dot_kernels.c"
DEPTHWISE = "ops/conv/depthwise_kernels.c"
DEPTHWISE_3X3 = "ops/conv/depthwise_3x3_kernels.c"
KERNELS = (
    Kernel("fp32 tile", "neon", TILES, "regular_5x4", (0.67, 0.95, 0.95)),
    Kernel("int8 tile, dotprod", "neon_dot", BYTES, "multiply", (0.9, 0.95, 0.95)),
    Kernel("int8 tile", "neon", BYTES, "multiply", (0.45, 0.7, 0.8)),
    Kernel("Depthwise 3x3", "neon", DEPTHWISE_3X3, "run_at_stride_1"),
    Kernel("Depthwise 3x3, stride 2", "neon", DEPTHWISE_3X3, "run_at_stride_2"),
    Kernel("Depthwise 5x5", "neon", DEPTHWISE, "slide_5"),
)


class EstimateError(Exception):
    pass


def run(words: list[str], text: str = "") -> str:
    done = subprocess.run(
        words, input=text, capture_output=True, text=True, check=False
    )
    if done.returncode != 0:
        raise EstimateError(f"{words[0]} failed:\n{done.stderr}")
    return done.stdout


def configure(folder: Path) -> None:
    toolchain = ["--toolchain", str(ROOT / "cmake/aarch64.cmake")]
    options = ["-DMATRT_WITH_OPENBLAS=OFF", "-DMATRT_BUILD_TOOLS=OFF"]
    run(["cmake", "-S", str(ROOT), "-B", str(folder), *toolchain, *options])


@functools.cache
def compile_to_assembly(folder: Path, objects: str, source: str) -> str:
    for entry in json.loads((folder / "compile_commands.json").read_text()):
        words = shlex.split(entry["command"])
        output = words.index("-o") + 1
        if words[output].endswith(f"_{objects}.dir/{source}.o"):
            words[output] = "-"
            return run([*words, "-S"])
    raise EstimateError(f"the build does not compile {source} for {objects}")


def find_main_loop(assembly: str, function: str) -> list[str]:
    """The loop with the most multiply-adds in a pass, and of several, the longest."""
    blocks = split_into_functions(assembly).get(function, [])
    loops = find_loops(blocks, MULTIPLY_ADD)
    if not loops:
        raise EstimateError(f"there is no function {function} with multiply-adds")
    return max(loops, key=lambda loop: (count_matches(MULTIPLY_ADD, loop), len(loop)))


def simulate(mca: str, core: str, lines: list[str], figure: str) -> float:
    # The labels lie outside the loop, and the model does not follow branches.
    text = "".join(re.sub(r"\.L\w+$", ".", line) + "\n" for line in lines)
    report = run(
        [mca, "-mtriple=aarch64", f"-mcpu={core}", f"-iterations={PASSES}"], text
    )
    found = re.search(rf"{figure}: +([\d.]+)", report)
    if not found:
        raise EstimateError(f"llvm-mca gave no {figure}")
    return float(found[1])


def share_of_peak(mca: str, core: str, loop: list[str]) -> float:
    multiply_adds = [line for line in loop if MULTIPLY_ADD.match(line)]
    least = simulate(mca, core, multiply_adds, "Block RThroughput")
    return least * PASSES / simulate(mca, core, loop, "Total Cycles")


def report_kernel(kernel: Kernel, mca: str, folder: Path) -> list[str]:
    """Prints its row, and returns its faults."""
    assembly = compile_to_assembly(folder, kernel.objects, kernel.source)
    loop = find_main_loop(assembly, kernel.function)
    spills = count_matches(STACK_VECTOR, loop)
    shares = [share_of_peak(mca, core, loop) for core in CORES]
    counts = [count_matches(MULTIPLY_ADD, loop), len(loop), spills]
    cells = [kernel.title, *map(str, counts), *(f"{share:.0%}" for share in shares)]
    print(f"| {' | '.join(cells)} |")
    faults = [
        f"{kernel.title} is below {floor:.0%} on {core}"
        for core, share, floor in zip(CORES, shares, kernel.floors)
        if share < floor
    ]
    if kernel.floors and spills:
        faults.append(f"{kernel.title} spills")
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--llvm-mca", default="llvm-mca", help="the floors are for LLVM 22"
    )
    mca = parser.parse_args().llvm_mca
    titles = ["Loop", "Multiply-adds", "Instructions", "Spills", *CORES]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    faults = []
    try:
        with tempfile.TemporaryDirectory() as name:
            configure(Path(name))
            for kernel in KERNELS:
                faults += report_kernel(kernel, mca, Path(name))
    except (EstimateError, OSError) as error:
        faults.append(str(error))
    if faults:
        sys.exit("\n".join(f"estimate_neon: {fault}" for fault in faults))


if __name__ == "__main__":
    main()
