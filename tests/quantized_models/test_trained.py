"""Trained models from the Hugging Face hub. They run only with MATRT_EVERY_COMBINATION=1."""

import os
import sys
import unittest
from pathlib import Path

from harness import SKIPPED, require

if os.environ.get("MATRT_EVERY_COMBINATION") != "1":
    print("SKIPPED: set MATRT_EVERY_COMBINATION=1 to download and test trained models")
    sys.exit(SKIPPED)

sys.path.append(str(Path(__file__).parents[1] / "model"))

from distances import DistanceTest, networks, np
from graphs import data_path

to_onnx = require("networks.to_onnx")
download = require("huggingface_hub").hf_hub_download
checkpoints = require("safetensors.numpy")
Image = require("PIL.Image")


def write_resnet50(weights, path):
    """With each batch norm folded, as an exporter does."""
    net = to_onnx.Writer()

    def conv(x, name, norm, stride=1):
        gamma, beta, mean, variance = (
            weights[f"{norm}.{part}"]
            for part in ("weight", "bias", "running_mean", "running_var")
        )
        scale = gamma / np.sqrt(variance + np.float32(1e-5))
        kernel = weights[f"{name}.weight"] * scale[:, None, None, None]
        inputs = [x, net.constant(kernel), net.constant(beta - mean * scale)]
        return net.node(
            "Conv", inputs, strides=[stride] * 2, pads=[kernel.shape[2] // 2] * 4
        )

    x = net.node("Relu", [conv("input", "conv1", "bn1", 2)])
    x = net.node("MaxPool", [x], kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
    for stage, blocks in enumerate((3, 4, 6, 3), 1):
        for block in range(blocks):
            name = f"layer{stage}.{block}"
            stride = 2 if stage > 1 and block == 0 else 1
            y = net.node("Relu", [conv(x, f"{name}.conv1", f"{name}.bn1")])
            y = net.node("Relu", [conv(y, f"{name}.conv2", f"{name}.bn2", stride)])
            y = conv(y, f"{name}.conv3", f"{name}.bn3")
            if block == 0:
                x = conv(x, f"{name}.downsample.0", f"{name}.downsample.1", stride)
            x = net.node("Relu", [net.node("Add", [y, x])])
    x = net.node("Flatten", [net.node("GlobalAveragePool", [x])])
    head = [net.constant(weights[name]) for name in ("fc.weight", "fc.bias")]
    scores = net.node("Gemm", [x, *head], transB=1)
    net.save(path, {"input": [1, 3, 224, 224], scores: [1, 1000]})


def load_photo(path):
    pixels = np.array(Image.open(path).convert("RGB").resize((224, 224), Image.BICUBIC))
    normal = (pixels / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    return np.ascontiguousarray(normal.transpose(2, 0, 1)[None], "f4")


class TrainedTest(DistanceTest):
    def test_resnet50_keeps_the_best_class_of_each_photo(self):
        folder = data_path(self, "photos")
        photos = [
            load_photo(folder / name)
            for name in ("cat.png", "coffee.png", "rocket.jpg")
        ]
        weights = checkpoints.load_file(
            download("timm/resnet50.a1_in1k", "model.safetensors")
        )
        plain, quantized = self.folder / "plain.onnx", self.folder / "int8.onnx"
        write_resnet50(weights, plain)
        networks.quantize(
            plain, quantized, photos + [x[..., ::-1].copy() for x in photos]
        )
        for photo in photos:
            exact, got, _ = self.check_distance(plain, quantized, {"input": photo})
            self.assertEqual(got.argmax(), exact.argmax())

    def test_a_dynamically_quantised_text_encoder(self):
        names = "onnx/model.onnx", "onnx/model_quantized.onnx"
        paths = [download("Xenova/all-MiniLM-L6-v2", name) for name in names]
        for shape in (1, 40), (3, 17):
            ids = np.random.default_rng(1).integers(1000, 9000, shape)
            inputs = {
                "input_ids": ids,
                "attention_mask": ids * 0 + 1,
                "token_type_ids": ids * 0,
            }
            self.assertEqual(
                self.check_distance(*paths, inputs)[2].count("qlinear"), 36
            )


unittest.main()
