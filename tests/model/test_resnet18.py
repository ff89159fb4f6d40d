"""examples/resnet18.c against a plain fp64 forward pass in NumPy.

The weights are looked for at $MATRT_RESNET18, or else in the working folder. Where they are absent the
test is skipped, unless MATRT_REQUIRE_PYTHON=1: then it downloads them, and fails if it cannot.
"""

import unittest

from graphs import data_path
from harness import ProgramTest, find_weights, require

np = require("numpy")
Image = require("PIL.Image")
safetensors = require("safetensors.numpy")

WEIGHTS = find_weights(
    "MATRT_RESNET18", "resnet18.safetensors", "timm/resnet18.a1_in1k"
)


def windows(x, size, stride, fill):
    pad = size // 2
    padded = np.pad(x, ((0, 0), (pad, pad), (pad, pad)), constant_values=fill)
    return np.lib.stride_tricks.sliding_window_view(padded, (size, size), (1, 2))[
        :, ::stride, ::stride
    ]


def forward(tensors, pixels):
    def conv_and_norm(x, conv, norm, stride):
        kernel = tensors[f"{conv}.weight"].astype(float)
        y = np.tensordot(
            kernel, windows(x, kernel.shape[-1], stride, 0), ([1, 2, 3], [0, 3, 4])
        )
        mean, variance, gamma, beta = (
            tensors[f"{norm}.{field}"].astype(float)[:, None, None]
            for field in ("running_mean", "running_var", "weight", "bias")
        )
        return (y - mean) / np.sqrt(variance + 1e-5) * gamma + beta

    x = ((pixels / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]).transpose(
        2, 0, 1
    )
    x = windows(conv_and_norm(x, "conv1", "bn1", 2).clip(0), 3, 2, -np.inf).max((3, 4))
    for block in (
        f"layer{stage}.{index}" for stage in (1, 2, 3, 4) for index in (0, 1)
    ):
        shrinks = f"{block}.downsample.0.weight" in tensors
        y = conv_and_norm(
            x, f"{block}.conv1", f"{block}.bn1", 2 if shrinks else 1
        ).clip(0)
        if shrinks:
            x = conv_and_norm(x, f"{block}.downsample.0", f"{block}.downsample.1", 2)
        x = (conv_and_norm(y, f"{block}.conv2", f"{block}.bn2", 1) + x).clip(0)
    return tensors["fc.weight"] @ x.mean((1, 2)) + tensors["fc.bias"]


class ResNetTest(ProgramTest):
    def test_logits_match_numpy(self):
        # 224 high, so that the example crops it and has nothing to resize.
        blotches = np.random.default_rng(1).integers(0, 256, (14, 19, 3), np.uint8)
        photo = Image.fromarray(blotches).resize((300, 224))
        photo.save(self.folder / "photo.png")
        result = self.run_subject(
            WEIGHTS, self.folder / "photo.png", self.folder / "logits.npy"
        )
        expected = forward(safetensors.load_file(WEIGHTS), np.asarray(photo)[:, 38:262])
        error = np.abs(np.load(self.folder / "logits.npy") - expected).max()
        print(f"largest error of a logit: {error:.1e}")
        self.assertLess(error, 1e-3)
        self.assertEqual(int(result.stdout.split()[1]), expected.argmax())

    def test_the_cat_is_a_cat(self):
        result = self.run_subject(WEIGHTS, data_path(self, "photos/cat.png"))
        self.assertIn(int(result.stdout.split()[1]), range(281, 286))


unittest.main()
