"""What the Python tests share. Each takes the program or module that it tests as its first argument."""

import importlib
import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

SKIPPED = 77
SUBJECT = sys.argv.pop(1)


def require(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        print(f"SKIPPED: the Python module {name} is missing")
        sys.exit(1 if os.environ.get("MATRT_REQUIRE_PYTHON") == "1" else SKIPPED)


def find_weights(variable, file_name, repository, source="model.safetensors"):
    """The file at $variable, or else in the working folder.

    Where it is absent the test is skipped, unless MATRT_REQUIRE_PYTHON=1: then it is downloaded.
    """
    path = Path(os.environ.get(variable, file_name)).resolve()
    url = f"https://huggingface.co/{repository}/resolve/main/{source}"
    if not path.exists():
        if os.environ.get("MATRT_REQUIRE_PYTHON") != "1":
            print(
                f"SKIPPED: the weights are missing; get them with\n  curl -fLo {path} {url}"
            )
            sys.exit(SKIPPED)
        partial = path.with_suffix(".part")
        subprocess.run(
            ["curl", "-fsSL", "--retry", "3", "-o", partial, url], check=True
        )
        partial.rename(path)
    return path


class ProgramTest(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory(prefix="matrt t\u00e9st ")
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def run_subject(self, *arguments, code=0):
        result = subprocess.run(
            [SUBJECT, *map(str, arguments)],
            capture_output=True,
            encoding="utf-8",
            check=False,
        )
        self.assertEqual(result.returncode, code, result.stderr)
        return result
