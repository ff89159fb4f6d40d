"""Prints a compilation database with one command for each file, so that clang-tidy reads no file twice."""

import json
import sys
from pathlib import Path

# clang refuses these flags of gcc's. Of some others it only warns.
REFUSED_FLAGS = ("-fno-tree-ter", "-fno-reorder-blocks-and-partition")

commands = json.loads(Path(sys.argv[1]).read_text())
# A later entry replaces an earlier one, so a kernel keeps its AVX2 command.
commands.sort(key=lambda entry: "simd/avx2.h" in entry["command"])
for entry in commands:
    entry["command"] = entry["command"].replace(" -Werror", " -w")
    for flag in REFUSED_FLAGS:
        entry["command"] = entry["command"].replace(f" {flag}", "")
json.dump(list({entry["file"]: entry for entry in commands}.values()), sys.stdout)
