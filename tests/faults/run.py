#!/usr/bin/env python3
"""Puts the faults of faults.toml into the library one at a time, and requires that a test fails.

The sources stay as they are: a faulty copy of one file is compiled, or for a header each file that includes
it, and linked ahead of the static libraries.
Kernels are made faulty only for the generic instruction set, which every machine tests.
"""

import argparse
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]


def run(command, folder):
    result = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, check=False
    )
    if result.returncode:
        sys.exit(
            f"{shlex.join(map(str, command))} failed:\n{result.stdout}{result.stderr}"
        )
    return result.stdout


def with_output(command, path):
    at = command.index("-o") + 1
    return [*command[:at], str(path), *command[at + 1 :]]


def compile_commands(build, file):
    """The commands for the libraries' objects that are made from `file`, each ending in its source."""
    commands = []
    for entry in json.loads((build / "compile_commands.json").read_text()):
        command = shlex.split(entry["command"])
        target = command[command.index("-o") + 1]
        is_library = re.search(
            r"CMakeFiles/matrt_(core|matrt|model|safetensors)", target
        )
        is_wanted = "_kernels.c" not in target or "simd/generic.h" in entry["command"]
        if not is_library or not is_wanted:
            continue
        inputs = [entry["file"]]
        if file.suffix == ".h":
            inputs = map(
                str.strip, run(["ninja", "-t", "deps", target], build).splitlines()[1:]
            )
        if any((build / each).resolve() == file for each in inputs):
            commands.append(command)
    return commands or sys.exit(f"{build} does not compile {file}")


def link_command(build, test):
    last = run(["ninja", "-t", "commands", test], build).splitlines()[-1]
    return shlex.split(last.removeprefix(": && ").removesuffix(" && :"))


def first_failure(program):
    """The name of the first test that fails, crashes or hangs; or None."""
    # Check logs each result as it comes, and ends a test after this fraction of its usual time.
    settings = {"CK_LOG_FILE_NAME": "-", "CK_TIMEOUT_MULTIPLIER": "0.03"}
    with subprocess.Popen(
        [program],
        env=os.environ | settings,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        errors="replace",
        start_new_session=True,  # Check passes a signal on to its whole process group
    ) as process:
        for line in process.stdout:
            if found := re.search(r":[FE]:all:(\w+)", line):
                process.terminate()
                return found[1]
    return "its exit status" if process.returncode else None


def try_fault(fault, build, scratch):
    source = ROOT / fault["file"]
    text = source.read_text()
    if text.count(fault["right"]) != 1:
        return (
            "STALE",
            f"its text is {text.count(fault['right'])} times in {fault['file']}, not once",
        )
    copy, program = scratch / fault["file"], scratch / fault["test"]
    copy.parent.mkdir(parents=True)
    copy.write_text(text.replace(fault["right"], fault["wrong"]))
    objects = []
    for compiler, *flags, compiled in compile_commands(build, source):
        objects.append(scratch / f"{len(objects)}.o")
        flags = [f"-I{scratch}", *with_output(flags, objects[-1]), "-O1", "-w"]
        run([compiler, *flags, compiled if source.suffix == ".h" else copy], build)
    compiler, *arguments = with_output(link_command(build, fault["test"]), program)
    run([compiler, *objects, *arguments], build)
    failure = first_failure(program)
    return ("caught", failure) if failure else ("SURVIVED", f"{fault['test']} passes")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="a Ninja build with static libraries")
    parser.add_argument(
        "pattern",
        nargs="?",
        default="",
        help="only the faults whose file or name matches",
    )
    options = parser.parse_args()
    build = options.build.resolve()
    table = tomllib.loads((HERE / "faults.toml").read_text())
    faults = {
        name: fault
        for name, fault in table.items()
        if re.search(options.pattern, f"{fault['file']} {name}")
    }
    if not faults:
        parser.error(f"no fault matches {options.pattern}")

    tests = sorted({fault["test"] for fault in faults.values()})
    run(["ninja", *tests], build)
    for test in tests:
        if failure := first_failure(build / "tests" / test):
            sys.exit(f"{test} fails with no fault, in {failure}")

    caught = 0
    for name, fault in faults.items():
        with tempfile.TemporaryDirectory() as scratch:
            verdict, detail = try_fault(fault, build, Path(scratch))
        print(f"{verdict:8} {name}: {detail}", flush=True)
        caught += verdict == "caught"
    print(f"{caught} of {len(faults)} faults caught")
    return caught != len(faults)


if __name__ == "__main__":
    sys.exit(main())
