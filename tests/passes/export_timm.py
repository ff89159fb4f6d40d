#!/usr/bin/env python3
"""Exports image classifiers from timm, with random weights, for test_timm.py and the benchmark.

Each gets a folder with input.npy, model.onnx from PyTorch's default exporter, and traced.onnx from
its tracing one, whose batch is free.
"""

import argparse
from pathlib import Path

import numpy as np
import timm
import torch

ARCHITECTURES = [
    "convnext_atto",
    "deit_tiny_patch16_224",
    "densenet121",
    "edgenext_xx_small",
    "efficientvit_b0",
    "fastvit_t8",
    "ghostnet_100",
    "hrnet_w18_small",
    "mobilenetv4_conv_small",
    "mobilevit_xs",
    "poolformer_s12",
    "regnety_004",
    "resnext26ts",
    "swin_tiny_patch4_window7_224",
    "tf_efficientnetv2_b0",
]
CALIBRATION_IMAGES = 8


def as_if_trained(model, image_shape):
    """A new model has layer scales near zero, which would hide a wrong block, and batch norms that know
    nothing of their inputs, which would let the activations die out."""
    for parameter in model.parameters():
        if parameter.norm(float("inf")) < 1e-3:
            torch.nn.init.uniform_(parameter, -0.2, 0.2)
    brightness = 0.5 + torch.rand(CALIBRATION_IMAGES, 1, 1, 1)
    images = brightness * torch.rand(CALIBRATION_IMAGES, *image_shape)
    torch.optim.swa_utils.update_bn([images], model)
    return model.eval()


def write_exports(architecture, folder):
    torch.manual_seed(1)
    model = timm.create_model(architecture)
    image_shape = model.pretrained_cfg["input_size"]
    model = as_if_trained(model, image_shape)
    image = torch.rand(1, *image_shape)
    folder.mkdir(parents=True, exist_ok=True)
    torch.onnx.export(model, (image,), folder / "model.onnx", verbose=False)
    torch.onnx.export(
        model,
        (image,),
        folder / "traced.onnx",
        dynamo=False,
        opset_version=17,
        input_names=["image"],
        dynamic_axes={"image": {0: "batch"}},
    )
    np.save(
        folder / "input.npy", image.numpy()
    )  # last, so that it marks a whole folder


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="models that it already holds are kept"
    )
    parser.add_argument("architectures", nargs="*", default=ARCHITECTURES)
    options = parser.parse_args()
    for architecture in options.architectures:
        if not (options.folder / architecture / "input.npy").exists():
            write_exports(architecture, options.folder / architecture)


if __name__ == "__main__":
    main()
