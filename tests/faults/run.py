#!/usr/bin/env python3
"""Puts the faults of faults.toml into the library one at a time, and requires that a test fails.

The sources stay as they are. A faulty copy of the file is compiled with the build's own flags, or for a header
each file that includes it, and linked ahead of the static libraries. A kernel is made faulty for every
instruction set that this machine runs.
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

LIBRARY_OBJECT = re.compile(r"CMakeFiles/matrt_(core|matrt|model|safetensors)")
KERNEL_SET = re.compile(r"base/simd/(\w+)\.h")
# A line of Check's log for a test that failed (F), or that crashed or hung (E).
FAILED_TEST = re.compile(r":[FE]:all:(\w+):\d+: (.*)")
CHECK_SETTINGS = {
    "CK_LOG_FILE_NAME": "-",  # each result is printed as it comes
    "CK_TIMEOUT_MULTIPLIER": "0.1",  # of the ten minutes that allow for emulators
}


def run(command, folder):
    result = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, check=False
    )
    if result.returncode:
        sys.exit(
            f"{shlex.join(map(str, command))} failed:\n{result.stdout}{result.stderr}"
        )
    return result.stdout


def output_of(command):
    return command[command.index("-o") + 1]


def with_output(command, path):
    at = command.index("-o") + 1
    return [*command[:at], str(path), *command[at + 1 :]]


def library_commands(build):
    """The commands that compile the libraries, each ending in its source, without the kernels that cannot run."""
    runnable = json.loads(run(["./matrt", "info", "--json"], build))["supported_isas"]
    commands = []
    for entry in json.loads((build / "compile_commands.json").read_text()):
        command = shlex.split(entry["command"])
        kernel_set = KERNEL_SET.search(entry["command"])
        can_run = not kernel_set or kernel_set[1] in runnable
        if can_run and LIBRARY_OBJECT.search(output_of(command)):
            commands.append(command)
    return commands


def reads(command, file, build):
    """Whether `file` is the command's source, or a header that the source includes."""
    inputs = [command[-1]]
    if file.suffix == ".h":
        listing = run(["ninja", "-t", "deps", output_of(command)], build)
        inputs = [line.strip() for line in listing.splitlines()[1:]]
    namesakes = (each for each in inputs if each.endswith(file.name))
    return any((build / each).resolve() == file for each in namesakes)


def link_command(build, test):
    last = run(["ninja", "-t", "commands", test], build).splitlines()[-1]
    return shlex.split(last.removeprefix(": && ").removesuffix(" && :"))


def first_failure(program):
    """The name and the message of the first test that fails, crashes or hangs; or None."""
    with subprocess.Popen(
        [program],
        env=os.environ | CHECK_SETTINGS,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        errors="replace",
        start_new_session=True,  # Check passes a signal on to its whole process group
    ) as process:
        for line in process.stdout:
            if found := FAILED_TEST.search(line):
                process.terminate()
                return f"{found[1]} ({found[2][:80]})"
    return "its exit status" if process.returncode else None


def build_faulty_test(fault, commands, build, scratch):
    """Returns the program, which is in `scratch`."""
    source = ROOT / fault["file"]
    copy = scratch / fault["file"]
    copy.parent.mkdir(parents=True)
    copy.write_text(source.read_text().replace(fault["right"], fault["wrong"]))

    objects = []
    for command in commands:
        if not reads(command, source, build):
            continue
        objects.append(scratch / f"{len(objects)}.o")
        compiler, *flags, compiled = with_output(command, objects[-1])
        if source.suffix == ".c":
            compiled = copy
        # A faulty header is found first, and a fault may well draw a warning.
        run([compiler, f"-I{scratch}", *flags, "-w", compiled], build)
    if not objects:
        sys.exit(f"{build} does not compile {source}")

    program = scratch / fault["test"]
    compiler, *arguments = with_output(link_command(build, fault["test"]), program)
    run([compiler, *objects, *arguments], build)
    return program


def try_fault(fault, commands, build):
    """Returns a verdict, and the reason for it."""
    count = (ROOT / fault["file"]).read_text().count(fault["right"])
    if count != 1:
        return "STALE", f"its text is {count} times in {fault['file']}, not once"
    with tempfile.TemporaryDirectory() as scratch:
        program = build_faulty_test(fault, commands, build, Path(scratch))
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
    run(["ninja", "matrt_command", *tests], build)
    for test in tests:
        if failure := first_failure(build / "tests" / test):
            sys.exit(f"{test} fails with no fault, in {failure}")

    commands = library_commands(build)
    caught = 0
    for name, fault in faults.items():
        verdict, reason = try_fault(fault, commands, build)
        print(f"{verdict:8} {name}: {reason}", flush=True)
        caught += verdict == "caught"
    print(f"{caught} of {len(faults)} faults caught")
    return caught != len(faults)


if __name__ == "__main__":
    sys.exit(main())
