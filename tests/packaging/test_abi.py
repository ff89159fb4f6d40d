"""Runs .ci/abi.py, with --refresh, on a small library that is released and then changed in each way."""

import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

SCRIPTS = Path(__file__).resolve().parents[2] / ".ci"

FILES = {
    "include/matrt/toy.h": """
#define MRT_VERSION "0.1.0"
#define MRT_LIMIT 8
enum { MRT_ALIGNMENT = 64 };
typedef enum mrt_kind { MRT_FIRST, MRT_SECOND = 5 } mrt_kind;
typedef int mrt_count;
typedef void (*mrt_task)(void *user);
typedef struct mrt_pair { int w, h; char tag; } mrt_pair;
typedef struct mrt_options { char flag; long size; long reserved[2]; } mrt_options;
int mrt_run(mrt_count count);
void mrt_stop(void);
""",
    "include/matrt/extra.h": "/* may be included */",
    "base/private.h": "MRT_PRIVATE_API void mrt_helper(void);",
    "matrt-core.c": "void mrt_run(void) {}\nvoid mrt_helper(void) {}\n",
    "matrt.c": "void mrt_stop(void) {}\n",
}

# Each is a list of (old text, new text) for all the files; a file that is left empty is removed.
ADDITIONS = {
    "a version": [('"0.1.0"', '"0.2.0"')],
    "a function": [
        ("void mrt_stop(void);", "void mrt_stop(void), mrt_new(void);"),
        ("void mrt_stop(void) {}", "void mrt_stop(void) {} void mrt_new(void) {}"),
    ],
    "an enumerator": [("MRT_SECOND = 5", "MRT_SECOND = 5, MRT_THIRD")],
    "a field": [("long reserved[2]", "int a, b; long reserved[1]")],
    "the last field": [("long reserved[2]", "long a, b")],
}

# The same, after words of the refusal.
BREAKS = {
    "a removed function": (
        "mrt_stop",
        [
            ("void mrt_stop(void);", ""),
            ("void mrt_stop(void) {}", "typedef int unused;"),
        ],
    ),
    "a function in another library": (
        "mrt_run",
        [
            ("void mrt_run(void) {}", ""),
            ("void mrt_stop(void) {}", "void mrt_stop(void) {} void mrt_run(void) {}"),
        ],
    ),
    "a removed library": (
        "[libmatrt.so]",
        [("void mrt_stop(void);", ""), ("void mrt_stop(void) {}\n", "")],
    ),
    "a removed private symbol": ("mrt_helper", [("void mrt_helper(void) {}", "")]),
    "a parameter": ("mrt_run", [("mrt_count count", "long count")]),
    "a result": ("mrt_run", [("int mrt_run", "long mrt_run")]),
    "a callback": ("mrt_task", [("void *user", "void *user, int worker")]),
    "a typedef": ("mrt_count", [("typedef int mrt_count", "typedef long mrt_count")]),
    "a larger struct": ("sizeof=32", [("long reserved[2]", "long a, reserved[2]")]),
    "a smaller struct": ("sizeof=32", [("reserved[2]", "reserved[1]")]),
    "an alignment": ("align=8", [("char flag", "_Alignas(16) char flag")]),
    "swapped fields": ("0 int w", [("int w, h", "int h, w")]),
    "a field's type": ("long size", [("long size", "double size")]),
    "a field's name": ("long size", [("long size", "long bytes")]),
    "a field in padding": ("outside its reserved", [("char flag", "char flag, other")]),
    "a field with no tail": ("outside its reserved", [("char tag", "char tag, other")]),
    "a constant": ("MRT_ALIGNMENT = 64", [("= 64", "= 32")]),
    "an enumerator's value": ("MRT_SECOND = 5", [("= 5", "= 6")]),
    "a removed enumerator": ("MRT_SECOND", [(", MRT_SECOND = 5", "")]),
    "an enumerator in the middle": (
        "before its end",
        [("MRT_FIRST,", "MRT_FIRST, MRT_NEW,")],
    ),
    "an enum's size": (
        "enum mrt_kind",
        [("enum mrt_kind", "enum __attribute__((packed)) mrt_kind")],
    ),
    "a macro": ("MRT_LIMIT", [("MRT_LIMIT 8", "MRT_LIMIT 9")]),
    "a removed header": ("extra.h", [("/* may be included */", "")]),
}


def check(released, edits):
    """Returns the run, and the list that it wrote, or None."""
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        shutil.copytree(SCRIPTS, root / ".ci", ignore=shutil.ignore_patterns("*.txt"))
        (root / ".ci/abi_released.txt").write_text(released)
        for name, text in FILES.items():
            for old, new in edits:
                text = text.replace(old, new)
            if text:
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                (root / name).write_text(text)
        for source in root.glob("*.c"):
            library = root / f"lib{source.stem}.so"
            subprocess.check_call(["cc", "-shared", "-o", library, source])
        command = [sys.executable, root / ".ci/abi.py", root, "--refresh"]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        written = root / ".ci/abi.txt"
        return run, written.read_text() if written.exists() else None


class AbiTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        _, cls.released = check("", [])

    def test_additions_are_accepted(self):
        for name, edits in ADDITIONS.items():
            with self.subTest(name):
                run, written = check(self.released, edits)
                self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
                self.assertEqual(written == self.released, name == "a version")

    def test_breaks_are_refused_and_not_recorded(self):
        for name, (words, edits) in BREAKS.items():
            with self.subTest(name):
                run, written = check(self.released, edits)
                self.assertIn("breaks the released interface", run.stderr)
                self.assertIn(words, run.stdout)
                self.assertEqual(run.returncode, 1)
                self.assertIsNone(written)


if __name__ == "__main__":
    unittest.main()
