"""What the tests of the transformer examples share: their weights, and attention in plain fp64."""

import json
import subprocess

from harness import SUBJECT, require

np = require("numpy")


class Weights:
    """Reads tensors one at a time, as fp64. NumPy has no bf16, so the safetensors package cannot."""

    def __init__(self, path):
        whole = np.memmap(path, np.uint8, "r")
        header_end = 8 + int(whole[:8].view("<u8")[0])
        self.entries = json.loads(bytes(whole[8:header_end]))
        self.data = whole[header_end:]

    def __getitem__(self, name):
        entry = self.entries[name]
        raw = self.data[slice(*entry["data_offsets"])]
        if entry["dtype"] == "BF16":
            raw = raw.view("<u2").astype("<u4") << 16
        return np.asarray(raw.view("<f4"), float).reshape(entry["shape"])


def split_heads(rows, size):
    return rows.reshape(len(rows), -1, size).transpose(1, 0, 2)


def attention(query, key, value, mask=0):
    """From [heads, tokens, size] to [tokens, heads * size]."""
    scores = query @ key.transpose(0, 2, 1) / np.sqrt(query.shape[-1]) + mask
    weights = np.exp(scores - scores.max(-1, keepdims=True))
    heads = weights / weights.sum(-1, keepdims=True) @ value
    return np.concatenate(heads, axis=1)


def line_of(ids):
    return " ".join(map(str, ids)) + "\n"


def run_example(test, text, *arguments, code=0):
    result = subprocess.run(
        [SUBJECT, *map(str, arguments)],
        input=text,
        capture_output=True,
        text=True,
        check=False,
    )
    test.assertEqual(result.returncode, code, result.stderr)
    return result
