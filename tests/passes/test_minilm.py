"""A trained sentence encoder, as Hugging Face's exporter wrote it."""

import unittest
from collections import Counter

from harness import find_weights
from pass_test import PassTest, np, random

MODEL = find_weights(
    "MATRT_MINILM_ONNX", "minilm.onnx", "Xenova/all-MiniLM-L6-v2", "onnx/model.onnx"
)
LAYERS = 6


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
