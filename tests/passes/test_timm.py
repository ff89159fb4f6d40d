"""The exports that export_timm.py has written to the folder MATRT_TIMM_MODELS."""

import os
import sys
import unittest
from pathlib import Path

from harness import SKIPPED
from pass_test import PassTest, np, random

if not os.environ.get("MATRT_TIMM_MODELS"):
    print(
        "SKIPPED: MATRT_TIMM_MODELS is not set; `.ci/long timm` exports the models and runs this"
    )
    sys.exit(SKIPPED)


class Timm(PassTest):
    def test_both_exports_match_at_each_batch_that_they_take(self):
        images = sorted(Path(os.environ["MATRT_TIMM_MODELS"]).glob("*/input.npy"))
        self.assertTrue(images, "the folder holds no models")
        for path in images:
            image = np.load(path)
            batch = random.random((3, *image.shape[1:]), np.float32)
            for name, runs in (
                ("model.onnx", [[image]]),
                ("traced.onnx", [[image], [batch]]),
            ):
                with self.subTest(f"{path.parent.name}/{name}"):
                    self.compare(path.with_name(name), runs, 1e-3)


if __name__ == "__main__":
    unittest.main()
