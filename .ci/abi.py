#!/usr/bin/env python3
"""Describes the exported symbols, the struct layouts and the constants.

They must hold all that abi_released.txt does, and be just what abi.txt says.
"""

import argparse
import difflib
import json
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from abi_breaks import find_breaks

ROOT = Path(__file__).resolve().parents[1]
LIST = ROOT / ".ci" / "abi.txt"
RELEASED = ROOT / ".ci" / "abi_released.txt"

Node = dict[str, Any]


def run_clang_on_headers(*options: str) -> str:
    source = "".join(
        f"#include <matrt/{header.name}>\n"
        for header in sorted(ROOT.glob("include/matrt/*.h"))
    )
    command = ["clang", "-xc", "-std=c11", f"-I{ROOT}/include", *options, "-"]
    return subprocess.check_output(command, input=source, text=True)


def dump_headers(what: str) -> str:
    return run_clang_on_headers("-fsyntax-only", "-Xclang", what)


def exported_symbols(library: Path) -> list[str]:
    command = ["nm", "--dynamic", "--defined-only", "--just-symbols", str(library)]
    return sorted(subprocess.check_output(command, text=True).split())


def private_exports() -> set[str]:
    """What one library exports for the others, which is no part of the API."""
    declaration = re.compile(r"^MRT_PRIVATE_API[^;]*?\b(mrt_\w+)[(;\[]", re.MULTILINE)
    names = set()
    for folder in ("base", "alloc", "mat", "ops"):
        for header in (ROOT / folder).rglob("*.h"):
            names.update(declaration.findall(header.read_text()))
    return names


def symbol_lines(build: Path, declarations: list[Node]) -> Iterator[str]:
    """Exits unless the libraries export just what the headers declare."""
    public = {
        node["name"]: node["type"]["qualType"]
        for node in declarations
        if node["kind"] == "FunctionDecl"
    }
    private = private_exports()
    unexported = {name for name in public if name.startswith("mrt_")}
    unexported -= inline_functions(declarations)
    for library in sorted(build.rglob("libmatrt*.so")):
        symbols = exported_symbols(library)
        if strays := [
            name
            for name in symbols
            if not name.startswith("mrt_") or name not in public.keys() | private
        ]:
            sys.exit(
                f"abi: {library.name} exports what no header declares: {' '.join(strays)}"
            )
        unexported -= set(symbols)
        yield f"\n[{library.name}]"
        yield from (f"{name}: {public[name]}" for name in symbols if name in public)
        if internal := [name for name in symbols if name not in public]:
            yield f"\n[{library.name}, for the other libraries only]"
            yield from internal
    if unexported:
        sys.exit(
            f"abi: declared, but exported by no library: {' '.join(sorted(unexported))}"
        )


def inline_functions(declarations: list[Node]) -> set[str]:
    return {
        node["name"] for node in declarations if node.get("storageClass") == "static"
    }


def layout_lines() -> Iterator[str]:
    yield "\n[structs]"
    for record in sorted(
        dump_headers("-fdump-record-layouts-complete").split(
            "*** Dumping AST Record Layout"
        )
    ):
        if name := re.match(r"\s*0 \| (struct mrt_\w+)\n", record):
            yield f"{name[1]} {record.split('|')[-1].strip()}"
            # A deeper indent is a field of a field.
            for offset, field in re.findall(
                r"^ *(\S+) \|   (\S.*)$", record, re.MULTILINE
            ):
                yield f"  {offset} {field}"


def explicit_value(node: Node) -> int | None:
    if node["kind"] == "ConstantExpr":
        return int(node["value"])
    return explicit_value(node["inner"][0]) if "inner" in node else None


def enumerator_lines(enum: Node) -> Iterator[str]:
    value = -1
    for constant in enum.get("inner", []):
        if constant.get("name", "").startswith("MRT_"):
            given = explicit_value(constant)
            value = value + 1 if given is None else given
            yield f"{constant['name']} = {value}"


def constant_lines(declarations: list[Node]) -> Iterator[str]:
    yield "\n[constants and callbacks]"
    for node in declarations:
        if (
            node["kind"] == "TypedefDecl"
            and node["name"].startswith("mrt_")
            and "(*)" in node["type"]["qualType"]
        ):
            yield f"{node['name']}: {node['type']['qualType']}"
        if node["kind"] == "EnumDecl":
            yield from enumerator_lines(node)


def type_lines(declarations: list[Node]) -> Iterator[str]:
    """What the names in the signatures and the fields stand for."""
    yield "\n[types]"
    for node in declarations:
        if not node.get("name", "").startswith("mrt_"):
            continue
        if node["kind"] == "TypedefDecl" and "(*)" not in node["type"]["qualType"]:
            yield f"{node['name']}: {node['type']['qualType']}"
        if node["kind"] == "EnumDecl":
            members = node.get("inner", [])
            # An attribute, such as `packed`, may change its size.
            attributes = [
                each["kind"] for each in members if each["kind"].endswith("Attr")
            ]
            yield " ".join(["enum", node["name"], *attributes])
            yield from (
                f"  {each['name']}"
                for each in members
                if each["kind"] == "EnumConstantDecl"
            )


def source_lines() -> Iterator[str]:
    yield "\n[headers and macros]"
    yield from (header.name for header in sorted(ROOT.glob("include/matrt/*.h")))
    for line in sorted(run_clang_on_headers("-E", "-dM").splitlines()):
        if line.startswith("#define MRT_VERSION "):
            yield "#define MRT_VERSION"
        elif line.startswith("#define MRT_"):
            yield line.strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="the folder of a shared build")
    parser.add_argument("--refresh", action="store_true", help="accept additions")
    arguments = parser.parse_args()
    declarations = json.loads(dump_headers("-ast-dump=json"))["inner"]
    lines = [
        "The binary interface on 64-bit Linux. After an addition: MATRT_REFRESH_ABI=1 .ci/run abi",
        *symbol_lines(arguments.build, declarations),
        *layout_lines(),
        *constant_lines(declarations),
        *type_lines(declarations),
        *source_lines(),
    ]
    current = "\n".join(lines) + "\n"
    if breaks := find_breaks(RELEASED.read_text(), current):
        print("\n".join(breaks))
        sys.exit("abi: that breaks the released interface, which may only be added to")
    if arguments.refresh:
        LIST.write_text(current)
    elif changes := list(
        difflib.unified_diff(
            LIST.read_text().splitlines(), current.splitlines(), lineterm="", n=1
        )
    ):
        print("\n".join(changes[2:]))
        sys.exit(
            f"abi: the interface differs from {LIST.relative_to(ROOT)}, whose first line says how to refresh it"
        )


if __name__ == "__main__":
    main()
