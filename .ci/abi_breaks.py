"""Finds what a description of the interface, as abi.py writes it, has changed since a release.

A description has [sections] of lines. A struct or an enum is a line with its members indented below it.
"""

import re
from collections.abc import Iterator

Entries = dict[tuple[str, str], list[str]]


def parse(description: str) -> Entries:
    """The members of each line, under its section and its text."""
    entries: Entries = {}
    section = ""
    members: list[str] = []
    for line in description.splitlines():
        if line.startswith("["):
            section = line
        elif line.startswith(" "):
            members.append(line.strip())
        elif line and section:
            members = entries.setdefault((section, line), [])
    return entries


def offset_of(field: str) -> int:
    """A bit-field's is followed by a colon."""
    return int(re.split("[ :]", field)[0])


def struct_breaks(released: list[str], current: list[str]) -> Iterator[str]:
    """Not even padding may be used: callers that are already compiled leave anything there."""
    kept = [field for field in released if not field.endswith(" reserved")]
    tail = [offset_of(field) for field in released if field not in kept]
    for field in kept:
        if field not in current:
            yield f"moved, changed or removed its field: {field}"
    for field in current:
        is_in_tail = bool(tail) and offset_of(field) >= tail[0]
        if field not in kept and not is_in_tail:
            yield f"has a new field outside its reserved tail: {field}"


def find_breaks(released: str, current: str) -> list[str]:
    """A sentence for each difference that is not an addition."""
    now = parse(current)
    breaks = []
    for (section, line), members in parse(released).items():
        members_now = now.get((section, line))
        if members_now is None:
            breaks.append(f"{section} changed or removed: {line}")
        elif line.startswith("struct "):
            breaks += [f"{line} {text}" for text in struct_breaks(members, members_now)]
        elif members_now[: len(members)] != members:
            breaks.append(f"{line} changed before its end")
    return breaks
