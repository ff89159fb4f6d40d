"""Writes small ONNX models, and runs them with `matrt run`."""

import subprocess
import tempfile
from pathlib import Path

from harness import SUBJECT, require

np = require("numpy")
onnx = require("onnx")


class Refused(Exception):
    """The command ended with a message, and not with a crash."""


def run_file(path, inputs, output_names, *options):
    with tempfile.TemporaryDirectory() as scratch:
        files = [f"{scratch}/input{i}.npy" for i in range(len(inputs))]
        for file, array in zip(files, inputs):
            np.save(file, array)
        command = [SUBJECT, "run", path, *files, "--out", f"{scratch}/out", *options]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode == 1 and result.stderr.startswith("matrt: "):
            raise Refused(result.stderr.strip())
        assert result.returncode == 0, f"status {result.returncode}: {result.stderr}"
        return [
            np.load(f"{scratch}/out/{name.replace('/', '_')}.npy")
            for name in output_names
        ]


def run_model(model, inputs, *options):
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "model.onnx"
        path.write_bytes(model.SerializeToString())
        return run_file(path, inputs, [o.name for o in model.graph.output], *options)


def parse(text, opset=17, **constants):
    """A model from ONNX's own text form, with `constants` as its initializers."""
    header = f'<ir_version: 10, opset_import: ["" : {opset}, "local" : 1]>'
    model = onnx.parser.parse_model(f"{header} graph {text}")
    model.graph.initializer.extend(
        onnx.numpy_helper.from_array(np.asarray(array), name)
        for name, array in constants.items()
    )
    return model


def assert_matches(got, expected, tolerance):
    """Floats may differ by `tolerance` of the largest, and other types not at all."""
    assert len(got) == len(expected)
    for ours, theirs in zip(got, expected):
        assert ours.shape == theirs.shape, f"{ours.shape}, not {theirs.shape}"
        if theirs.dtype.kind == "f":
            largest = np.abs(theirs[np.isfinite(theirs)]).max(initial=0)
            np.testing.assert_allclose(ours, theirs, 0, tolerance * largest)
        else:
            assert ours.dtype.kind in ("b" if theirs.dtype == bool else "iu")
            np.testing.assert_array_equal(ours, theirs)


def documented_operators():
    """Those in the first column of the table in docs/onnx.md."""
    page = (Path(__file__).parents[2] / "docs" / "onnx.md").read_text()
    section = page.split("## Operators")[1].split("\n## ")[0]
    cells = [row.split("|")[1] for row in section.splitlines() if row.startswith("| `")]
    return {name.strip(" `") for cell in cells for name in cell.split(",")}
