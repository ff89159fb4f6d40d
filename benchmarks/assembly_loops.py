"""Finds the loops in a compiler's AArch64 assembly."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

CONDITIONS = "eq|ne|cs|hs|cc|lo|mi|pl|vs|vc|hi|ls|ge|lt|gt|le"
BRANCH = re.compile(rf"(b|b\.?(?:{CONDITIONS})|cbn?z|tbn?z|br|ret)(\s|$)")
NEVER_FALLS_THROUGH = ("b", "br", "ret")
MOST_BLOCKS_IN_A_LOOP = 14


@dataclass
class Block:
    """Instructions that are entered only at the first, and left only at the last."""

    label: str = ""
    instructions: list[str] = field(default_factory=list)


def split_into_functions(assembly: str) -> dict[str, list[Block]]:
    functions: dict[str, list[Block]] = {}
    blocks = [Block()]
    for text in assembly.splitlines():
        line = " ".join(text.split("//")[0].split())
        if line.endswith(":") and line.startswith(".L"):
            blocks.append(Block(line[:-1]))
        elif line.endswith(":"):
            blocks = functions[line[:-1]] = [Block()]
        elif line and line[0] not in ".#":
            blocks[-1].instructions.append(line)
            if BRANCH.match(line):
                blocks.append(Block())
    return functions


def find_successors(blocks: list[Block]) -> list[list[int]]:
    index_of = {block.label: index for index, block in enumerate(blocks)}
    successors = []
    for index, block in enumerate(blocks):
        last = block.instructions[-1].split() if block.instructions else ["nop"]
        following = []
        if last[0] not in NEVER_FALLS_THROUGH and index + 1 < len(blocks):
            following.append(index + 1)
        if BRANCH.match(last[0]) and last[-1] in index_of:
            following.append(index_of[last[-1]])
        successors.append(following)
    return successors


def find_cycles(successors: list[list[int]], start: int) -> Iterator[list[int]]:
    paths = [[start]]
    while paths:
        path = paths.pop()
        for index in successors[path[-1]]:
            if index == start:
                yield path
            elif index not in path and len(path) < MOST_BLOCKS_IN_A_LOOP:
                paths.append([*path, index])


def count_matches(pattern: re.Pattern[str], lines: list[str]) -> int:
    return sum(1 for line in lines if pattern.match(line))


def find_loops(blocks: list[Block], work: re.Pattern[str]) -> list[list[str]]:
    """For each block with instructions that match `work`, the way back to itself on which they
    are densest. That is one pass of its innermost loop, with the rare branches not taken.
    A loop that holds another of those is left out."""
    successors = find_successors(blocks)

    def lines_of(cycle: list[int]) -> list[str]:
        return [line for index in cycle for line in blocks[index].instructions]

    def density(cycle: list[int]) -> float:
        lines = lines_of(cycle)
        return count_matches(work, lines) / len(lines)

    loops = {}
    for start, block in enumerate(blocks):
        if count_matches(work, block.instructions):
            cycle = max(find_cycles(successors, start), key=density, default=None)
            if cycle:
                loops[frozenset(cycle)] = lines_of(cycle)
    return [
        lines
        for cycle, lines in loops.items()
        if not any(inner < cycle for inner in loops)
    ]
