"""A trained sentence encoder, as Hugging Face's exporter wrote it."""

import os
import subprocess
import sys
import unittest
from collections import Counter
from pathlib import Path

from harness import SKIPPED
from pass_test import PassTest, np, random

URL = "https://huggingface.co/Xenova/all-MiniLM-L6-v2/resolve/main/onnx/model.onnx"
MODEL = Path(os.environ.get("MATRT_MINILM_ONNX", "minilm.onnx")).resolve()
LAYERS = 6

if not MODEL.exists():
    if os.environ.get("MATRT_REQUIRE_PYTHON") != "1":
        print(f"SKIPPED: the model is missing; get it with\n  curl -fLo {MODEL} {URL}")
        sys.exit(SKIPPED)
    partial = MODEL.with_suffix(".part")
    subprocess.run(["curl", "-fsSL", "--retry", "3", "-o", partial, URL], check=True)
    partial.rename(MODEL)


def sentences(*lengths):
    """Their tokens, mask and segments, padded to the longest."""
    mask = (np.arange(max(lengths)) < np.array(lengths)[:, None]).astype(np.int64)
    return [random.integers(1000, 30000, mask.shape) * mask, mask, np.zeros_like(mask)]


class MiniLM(PassTest):
    def test_it_matches_at_any_length_and_is_all_fused(self):
        runs = [sentences(16), sentences(1), sentences(7, 3, 5), sentences(20, 67)]
        for calls in map(Counter, self.compare(MODEL, runs, 1e-3)):
            self.assertEqual(calls["attention"], LAYERS)
            self.assertEqual(calls["linear"], 6 * LAYERS)
            self.assertEqual(calls["layer-norm"], 2 * LAYERS + 1)
            self.assertEqual(calls["permute"] + calls["activation"] + calls["unary"], 0)


if __name__ == "__main__":
    unittest.main()
