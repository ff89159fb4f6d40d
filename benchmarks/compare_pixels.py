#!/usr/bin/env python3
"""Times a 1920x1080 frame to a normalised Mat, in turns, on one thread.

A resize is compared with ncnn. Camera frames (YUV, turns, warps) are compared with OpenCV, once the two
agree within 1. It needs `pip install ncnn opencv-python-headless`, and a C compiler.
"""

import argparse
import ctypes
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

try:
    import cv2  # type: ignore[import-not-found, unused-ignore]
    import ncnn  # type: ignore[import-untyped, import-not-found, unused-ignore]
    import numpy as np
except ImportError as missing:
    sys.exit(
        f"compare_pixels: {missing}; `pip install ncnn opencv-python-headless` installs it"
    )

WIDTH, HEIGHT = 1920, 1080
SIDES = (224, 640)
# ImageNet's mean and standard deviation, for pixels from 0 to 255.
MEAN = [123.675, 116.28, 103.53]
SCALE = [1 / 58.395, 1 / 57.12, 1 / 57.375]
TURN_SECONDS = 0.1

Timer = Callable[[], float]


def median_ms(call: Callable[[], object]) -> float:
    samples = []
    deadline = time.perf_counter() + TURN_SECONDS
    while (start := time.perf_counter()) < deadline:
        call()
        samples.append(time.perf_counter() - start)
    return 1e3 * statistics.median(samples)


def bench_ms(bench: Path, name: str) -> float:
    options = ["--json", "--filter", name, "--seconds", str(TURN_SECONDS)]
    result = subprocess.run(
        [str(bench), "mat", *options], check=True, capture_output=True, text=True
    )
    rows = json.loads(result.stdout)
    return next(float(row["median_ms"]) for row in rows if row["name"] == name)


def ncnn_ms(side: int) -> float:
    """ncnn draws its result from a pool, as matrt does in its benchmark."""
    frame = np.full((HEIGHT, WIDTH, 3), 128, np.uint8)
    pool = ncnn.UnlockedPoolAllocator()

    def resize() -> None:
        mat = ncnn.Mat.from_pixels_resize(
            frame, ncnn.Mat.PixelType.PIXEL_RGB, WIDTH, HEIGHT, side, side, pool
        )
        mat.substract_mean_normalize(MEAN, SCALE)

    return median_ms(resize)


@dataclass(frozen=True)
class Format:
    number: int  # as in pixels.h
    shape: tuple[int, ...]
    to_rgb: int | None


FORMATS = {
    "rgb": Format(1, (HEIGHT, WIDTH, 3), None),
    "nv12": Format(6, (HEIGHT * 3 // 2, WIDTH), cv2.COLOR_YUV2RGB_NV12),
    "yuyv": Format(8, (HEIGHT, WIDTH, 2), cv2.COLOR_YUV2RGB_YUYV),
    "i420": Format(9, (HEIGHT * 3 // 2, WIDTH), cv2.COLOR_YUV2RGB_I420),
}


@dataclass(frozen=True)
class CameraCase:
    name: str
    format: str
    size: tuple[int, int]
    quarter_turns: int = 0
    mirror: bool = False
    warp: tuple[float, ...] | None = None


# Affine maps from the frame to the result, as 2x3 matrices.
FACE = (0.33, -0.09, -210.0, 0.09, 0.33, -208.0)
TEXT_BOX = (0.6, 0.05, -420.0, -0.05, 0.6, -250.0)
TILT = (0.58, -0.1, -180.0, 0.1, 0.58, -90.0)
CAMERA_CASES = [
    CameraCase("yuyv.640", "yuyv", (640, 640)),
    CameraCase("i420.640", "i420", (640, 640)),
    CameraCase("i420.full", "i420", (WIDTH, HEIGHT)),
    CameraCase("rgb.mirror.640", "rgb", (640, 640), mirror=True),
    CameraCase("rgb.turn.224", "rgb", (224, 224), quarter_turns=1),
    CameraCase("rgb.turn.640", "rgb", (640, 640), quarter_turns=1),
    CameraCase("rgb.turn.full", "rgb", (HEIGHT, WIDTH), quarter_turns=1),
    CameraCase("nv12.turn.640", "nv12", (640, 640), quarter_turns=1),
    CameraCase("rgb.warp.face", "rgb", (112, 112), warp=FACE),
    CameraCase("rgb.warp.text", "rgb", (320, 48), warp=TEXT_BOX),
    CameraCase("rgb.warp.640", "rgb", (640, 640), warp=TILT),
    CameraCase("nv12.warp.face", "nv12", (112, 112), warp=FACE),
]

# The camera cases call matrt in this process, so that both libraries read the same frame of noise.
GLUE = """
#include <matrt/pixels.h>

enum { FORMAT, FRAME_W, FRAME_H, OUT_W, OUT_H, QUARTER_TURNS, MIRROR };

int import_frame(float *out, const void *frame, const int *numbers, const float *mean, const float *scale,
                 const double *warp) {
    mrt_image image = {.format = (mrt_pixel_format)numbers[FORMAT], .w = numbers[FRAME_W], .h = numbers[FRAME_H]};
    mrt_shape shape = {.dims = 3, .w = numbers[OUT_W], .h = numbers[OUT_H], .c = 3};
    mrt_pixel_options options = {.mean = {mean[0], mean[1], mean[2]}, .scale = {scale[0], scale[1], scale[2]},
                                 .quarter_turns = numbers[QUARTER_TURNS], .mirror = numbers[MIRROR], .warp = warp};
    mrt_mat mat = {0};
    mrt_status status = mrt_mat_wrap(&mat, out, SIZE_MAX, shape, MRT_F32, NULL);
    if (status != MRT_OK)
        return status;
    return mrt_mat_copy_pixels(&mat, frame, &image, &options);
}
"""


def load_glue(build: Path) -> ctypes.CDLL:
    include = Path(__file__).resolve().parents[1] / "include"
    with tempfile.TemporaryDirectory() as folder:
        module = f"{folder}/glue.so"
        command = [os.environ.get("CC", "cc"), "-O2", "-shared", "-fPIC", "-o", module]
        command += [f"-I{include}", "-xc", "-", f"-L{build}", f"-Wl,-rpath,{build}"]
        command += ["-lmatrt-core", "-lm", "-pthread"]
        subprocess.run(command, input=GLUE, check=True, capture_output=True, text=True)
        return ctypes.CDLL(module)


def matrt_call(glue: ctypes.CDLL, case: CameraCase, frame: Any) -> Callable[[], Any]:
    out = np.zeros((3, case.size[1], case.size[0]), np.float32)
    numbers = [FORMATS[case.format].number, WIDTH, HEIGHT, *case.size]
    arguments = (
        ctypes.c_void_p(out.ctypes.data),
        ctypes.c_void_p(frame.ctypes.data),
        (ctypes.c_int * 7)(*numbers, case.quarter_turns, case.mirror),
        (ctypes.c_float * 3)(*MEAN),
        (ctypes.c_float * 3)(*SCALE),
        (ctypes.c_double * 6)(*case.warp) if case.warp else None,
    )

    def call() -> Any:
        if glue.import_frame(*arguments):
            sys.exit(f"compare_pixels: matrt refused {case.name}")
        return out

    return call


def opencv_call(case: CameraCase, frame: Any) -> Callable[[], Any]:
    """In its quickest order: it resizes before it turns, and each step keeps its buffer."""
    steps: list[Callable[..., Any]] = []
    to_rgb = FORMATS[case.format].to_rgb
    if to_rgb is not None:
        steps.append(partial(cv2.cvtColor, code=to_rgb))
    unturned = case.size[::-1] if case.quarter_turns else case.size
    if case.warp:
        matrix = np.reshape(case.warp, (2, 3))
        steps.append(partial(cv2.warpAffine, M=matrix, dsize=case.size))
    elif unturned != (WIDTH, HEIGHT):
        steps.append(partial(cv2.resize, dsize=unturned))
    if case.quarter_turns:
        steps.append(partial(cv2.rotate, rotateCode=cv2.ROTATE_90_CLOCKWISE))
    if case.mirror:
        steps.append(partial(cv2.flip, flipCode=1))
    buffers: list[Any] = [None] * len(steps)
    planes: list[Any] = list(np.zeros((3, case.size[1], case.size[0]), np.uint8))
    out = np.zeros((3, case.size[1], case.size[0]), np.float32)

    def call() -> Any:
        image = frame
        for i, step in enumerate(steps):
            image = buffers[i] = step(image, dst=buffers[i])
        cv2.split(image, planes)
        for plane, to, mean, scale in zip(planes, out, MEAN, SCALE, strict=True):
            cv2.addWeighted(plane, scale, plane, 0, -mean * scale, to, cv2.CV_32F)
        return out

    return call


def contests(bench: Path, wanted: str) -> Iterator[tuple[str, str, Timer, Timer]]:
    """The name, the rival's name, and a timer for each side."""
    for side in SIDES:
        name = f"pixels.rgb.{side}"
        if wanted in name:
            yield name, "ncnn", partial(bench_ms, bench, name), partial(ncnn_ms, side)
    cv2.setNumThreads(1)
    glue = load_glue(bench.parent)
    for case in CAMERA_CASES:
        name = f"pixels.{case.name}"
        if wanted not in name:
            continue
        shape = FORMATS[case.format].shape
        frame = np.random.default_rng(1).integers(0, 256, shape, np.uint8)
        ours, theirs = matrt_call(glue, case, frame), opencv_call(case, frame)
        levels = np.abs(ours() - theirs()).max(axis=(1, 2)) / SCALE
        if levels.max().round() > 1:
            sys.exit(f"compare_pixels: {name} is {levels.max():.0f} from OpenCV")
        yield name, "opencv", partial(median_ms, ours), partial(median_ms, theirs)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    default_bench = Path(__file__).resolve().parents[1] / "build" / "matrt-bench"
    parser.add_argument(
        "--bench", type=Path, default=default_bench, help="default: build/matrt-bench"
    )
    parser.add_argument(
        "--rounds", type=int, default=5, help="turns for each library (default 5)"
    )
    parser.add_argument(
        "--filter", default="", metavar="TEXT", help="only the names that hold TEXT"
    )
    parser.add_argument(
        "--json", action="store_true", help="print rows as matrt-bench does"
    )
    arguments = parser.parse_args()
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    rows = []
    for name, rival, *timers in contests(arguments.bench.resolve(), arguments.filter):
        turns = [[timer() for timer in timers] for _ in range(arguments.rounds)]
        ours, theirs = (statistics.median(times) for times in zip(*turns, strict=True))
        rows += [
            {"name": name, "impl": "matrt", "median_ms": ours},
            {"name": name, "impl": rival, "median_ms": theirs},
        ]
        if not arguments.json:
            print(
                f"{name:22}  matrt {ours:.3f} ms  {rival:6} {theirs:.3f} ms  {theirs / ours:.2f}x as fast"
            )
    if arguments.json:
        print(json.dumps(rows, indent=2))


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as failure:
        sys.exit(f"compare_pixels: {failure.stderr.strip()}")
    except OSError as failure:
        sys.exit(f"compare_pixels: {failure}")
