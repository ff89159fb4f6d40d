"""Adds the operator of docs/architecture.md to a copy of the source, as a contributor would, and
runs a model of each format on it. Only the files that the page touches are compiled again."""

import json
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

SOURCE_FOLDERS = ("include", "base", "alloc", "mat", "ops", "model")
NEW_FILE = re.compile(r"/\* New file (\S+) \*/\n")
INSERTION = re.compile(r'/\* In (\S+), before "(.+)" \*/\n')

NCNN_GRAPH = "7767517\n2 2\nInput x 0 1 x\nSquare y 1 1 x y\n"

DRIVER = r"""
#include <matrt/model.h>

int main(int argc, char **argv) {
    float numbers[] = {-3, 0.5f, 7};
    mrt_mat x = {0}, y = {0};
    mrt_mat_wrap(&x, numbers, sizeof numbers, (mrt_shape){1, 3}, MRT_F32, NULL);
    mrt_model *model = mrt_model_load(argv[argc - 1], NULL);
    mrt_runner *runner = model ? mrt_runner_create(model, NULL) : NULL;
    if (!runner || mrt_runner_set(runner, NULL, &x) || mrt_runner_run(runner, NULL) ||
        mrt_runner_get(runner, &y, NULL))
        return puts(mrt_last_error());
    for (int i = 0; i < y.w; i++)
        printf("%g ", ((float *)y.data)[i]);
}
"""


def field(number: int, *parts: bytes) -> bytes:
    """A protobuf string or message of under 128 bytes."""
    body = b"".join(parts)
    return bytes([number << 3 | 2, len(body)]) + body


def onnx_graph() -> bytes:
    """The numbers are those of the fields in onnx.proto."""
    float_type = field(2, field(1, b"\x08\x01"))
    node = field(1, field(1, b"x"), field(2, b"y"), field(4, b"Square"))
    ports = field(11, field(1, b"x"), float_type), field(12, field(1, b"y"), float_type)
    version_8, opset_17 = b"\x08\x08", field(8, b"\x10\x11")
    return version_8 + field(7, node, *ports) + opset_17


def apply_blocks(page: str, copy: Path) -> set[Path]:
    """Returns the files that have changed, relative to the root."""
    changed = set()
    for block in re.findall(r"^```c\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        if header := NEW_FILE.match(block):
            (copy / header[1]).write_text(block)
        elif header := INSERTION.match(block):
            before, anchor, after = (copy / header[1]).read_text().rpartition(header[2])
            if not anchor:
                raise ValueError(f"{header[1]} has no {header[2]}")
            (copy / header[1]).write_text(before + block + anchor + after)
        else:
            raise ValueError(f"a block does not say where it goes: {block[:40]}")
        changed.add(Path(header[1]))
    return changed


def commands_for(source: Path, root: Path, build: Path) -> list[list[str]]:
    """Those of a neighbour of its kind, without the output and the input: one for each
    instruction set if it is a kernel."""
    entries = json.loads((build / "compile_commands.json").read_text())
    is_kernel = source.stem.endswith("_kernels")
    neighbour = next(
        path
        for path in (Path(entry["file"]) for entry in entries)
        if path.parent == root / source.parent
        and path.stem.endswith("_kernels") == is_kernel
    )
    commands = [
        shlex.split(e["command"]) for e in entries if Path(e["file"]) == neighbour
    ]
    return [words[: words.index("-o")] for words in commands]


def build_driver(root: Path, build: Path, copy: Path) -> None:
    for folder in SOURCE_FOLDERS:
        shutil.copytree(root / folder, copy / folder)
    objects: list[str] = []
    for source in sorted(
        apply_blocks((root / "docs/architecture.md").read_text(), copy)
    ):
        if source.suffix != ".c":
            continue
        for command in commands_for(source, root, build):
            objects.append(f"{copy}/{len(objects)}.o")
            words = [word.replace(f"-I{root}", f"-I{copy}") for word in command]
            subprocess.run([*words, "-o", objects[-1], "-c", copy / source], check=True)
    (copy / "driver.c").write_text(DRIVER)
    libraries = [
        f"-L{build}",
        f"-L{build}/model",
        "-lmatrt-model",
        "-lmatrt",
        "-lmatrt-core",
    ]
    libraries += ["-lopenblas", "-pthread", "-lm"]
    link = ["cc", f"-I{copy}/include", f"{copy}/driver.c", *objects, *libraries]
    subprocess.run([*link, "-o", copy / "driver"], check=True)


def check_example(root: Path, build: Path) -> list[str]:
    """Returns what is wrong."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        try:
            build_driver(root, build, copy)
        except (ValueError, OSError, subprocess.CalledProcessError) as error:
            return [f"docs/architecture.md: its operator does not build: {error}"]
        (copy / "square.param").write_text(NCNN_GRAPH)
        (copy / "square.bin").write_bytes(b"")
        (copy / "square.onnx").write_bytes(onnx_graph())
        problems = []
        for model in ("square.param", "square.onnx"):
            done = subprocess.run(
                [copy / "driver", copy / model],
                capture_output=True,
                text=True,
                check=False,
            )
            if done.stdout != "9 0.25 49 ":
                problems.append(
                    f"docs/architecture.md: its operator gives '{done.stdout}' in {model}"
                )
        return problems
