"""Fails if the files of matrt::core use each other's symbols in a circle.

usage: check_circles.py BUILD_FOLDER

A call through a table of functions, such as an allocator's hooks, is no use of a symbol.
"""

import graphlib
import itertools
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def symbols(object_file: Path, which: str) -> list[str]:
    command = ["nm", "--extern-only", "--portability", which, str(object_file)]
    listing = subprocess.run(command, capture_output=True, text=True, check=True)
    return [line.split()[0] for line in listing.stdout.splitlines()]


def uses_of_files(build: Path) -> dict[str, dict[str, str]]:
    """For each source file, the others that it uses, with one symbol of each."""
    defined_in: dict[str, str] = {}
    needs: dict[str, list[str]] = defaultdict(list)
    for folder in build.glob("CMakeFiles/matrt_core*.dir"):
        for object_file in folder.rglob("*.c.o"):
            source = str(object_file.relative_to(folder).with_suffix(""))
            # A file that has moved leaves its old object behind.
            if (ROOT / source).exists():
                for symbol in symbols(object_file, "--defined-only"):
                    defined_in[symbol] = source
                needs[source] += symbols(object_file, "--undefined-only")
    return {
        source: {
            defined_in[symbol]: symbol
            for symbol in needed
            if defined_in.get(symbol, source) != source
        }
        for source, needed in needs.items()
    }


def main() -> None:
    uses = uses_of_files(Path(sys.argv[1]))
    if not any(uses.values()):
        sys.exit(f"{sys.argv[1]} holds no build of matrt::core")
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        steps = [
            f"  {user} uses {uses[user][used]} of {used}"
            for user, used in itertools.pairwise(circle)
        ]
        sys.exit("\n".join(["the core's files form a circle:", *steps]))
    print(f"no circle among the {len(uses)} files of the core")


if __name__ == "__main__":
    main()
