"""Graph files from a short notation, and the optional data folder."""

import os
import string
from pathlib import Path


def graph_text(layers, input_shapes=((),)):
    """Each layer is "Type inputs>outputs params", with commas between the names. The inputs are
    a, b, and so on. A Split is put in wherever ncnn needs one."""
    rows = [
        (
            "Input",
            [],
            [name],
            "0={3} 1={2} 11={1} 2={0}".format(*shape) if len(shape) == 4 else "",
        )
        for name, shape in zip(string.ascii_lowercase, input_shapes)
    ]
    for layer in layers:
        kind, blobs, *params = layer.split()
        sources, targets = (
            part.split(",") if part else [] for part in blobs.split(">")
        )
        rows.append((kind, sources, targets, " ".join(params)))
    lines, copies, blob_count = [], {}, 0
    for kind, sources, targets, params in rows:
        names = [copies[name].pop() for name in sources] + targets
        lines.append(
            f"{kind} l{len(lines)} {len(sources)} {len(targets)} {' '.join(names)} {params}"
        )
        blob_count += len(targets)
        for name in targets:
            reads = sum(row[1].count(name) for row in rows)
            copies[name] = (
                [name] if reads < 2 else [f"{name}.{i}" for i in range(reads)]
            )
            if reads > 1:
                lines.append(
                    f"Split l{len(lines)} 1 {reads} {name} {' '.join(copies[name])}"
                )
                blob_count += reads
    return f"7767517\n{len(lines)} {blob_count}\n" + "\n".join(lines) + "\n"


def data_path(test, name):
    folder = os.environ.get("MATRT_TEST_DATA")
    path = Path(folder or "$MATRT_TEST_DATA") / name
    if not folder or not path.exists():
        test.assertNotEqual(
            os.environ.get("MATRT_REQUIRE_DATA"), "1", f"{path} is missing"
        )
        print(f"SKIPPED {test.id()}: {path} is missing")
        test.skipTest(f"{path} is missing")
    return path
