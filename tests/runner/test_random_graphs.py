"""Seeded random graphs against the ncnn wheel.

Single layers are tested elsewhere. These mix them, with shared blobs and channel counts on both sides of a
vector, so that fusions, views, in-place ops and concats without a copy all meet one another.
"""

import math
import os
import random
import sys
import unittest
from pathlib import Path

from harness import ProgramTest, require

sys.path.append(str(Path(__file__).parents[1] / "model"))
from graphs import graph_text

np = require("numpy")
ncnn = require("ncnn")

GRAPHS = 3000 if os.environ.get("MATRT_EVERY_COMBINATION") else 80
CHANNELS = [1, 3, 4, 8, 8, 12, 16, 16, 16, 24, 32]


class Graph:
    """Each method named add_* adds layers that read the 3D blob `x`."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.shapes = {
            "a": (self.pick(CHANNELS), self.pick([1, 4, 7, 8]), self.pick([5, 6, 9]))
        }
        self.layers = []
        steps = [getattr(self, name) for name in dir(self) if name.startswith("add_")]
        steps += [self.add_conv, self.add_concat, self.add_arithmetic] * 3
        for _ in range(self.random.randint(4, 24)):
            planes = [name for name, shape in self.shapes.items() if len(shape) == 3]
            x = planes[-1] if self.random.random() < 0.7 else self.pick(planes)
            if math.prod(self.shapes[x]) < 20000:
                self.pick(steps)(x, *self.shapes[x])

    def emit(self, kind, sources, params, *shapes):
        names = [f"t{len(self.shapes) + i}" for i in range(len(shapes))]
        self.shapes.update(zip(names, shapes))
        self.layers.append(f"{kind} {','.join(sources)}>{','.join(names)} {params}")
        return names[0]

    def like(self, test):
        return self.pick(
            [
                name
                for name, shape in self.shapes.items()
                if len(shape) == 3 and test(shape)
            ]
        )

    def add_conv(self, x, c, h, w):
        kernel, stride = self.pick([1, 1, 3]), self.pick([1, 1, 1, 2])
        groups = self.pick([1, 1, c])
        outputs = c if groups > 1 else self.pick([c, *CHANNELS])
        params = f"0={outputs} 1={kernel} 3={stride} 4={self.pick([kernel // 2, -233])} 5={self.pick([0, 1])}"
        params += f" 6={outputs * c // groups * kernel**2} 7={groups} 9={self.pick([0, 0, 1])}"
        kind = "ConvolutionDepthWise" if groups > 1 else "Convolution"
        self.emit(
            kind, [x], params, (outputs, (h - 1) // stride + 1, (w - 1) // stride + 1)
        )

    def add_deconv(self, x, c, h, w):
        outputs = self.pick(CHANNELS)
        self.emit(
            "Deconvolution",
            [x],
            f"0={outputs} 1=2 3=2 5=1 6={4 * c * outputs}",
            (outputs, 2 * h, 2 * w),
        )

    def add_pointwise(self, x, c, h, w):
        kind, params = self.pick([("ReLU", ""), ("TanH", ""), ("Sigmoid", ""), ("BatchNorm", f"0={c}"), ("PReLU", f"0={c}"),
                                  ("Scale", f"0={c} 1=1"), ("BinaryOp", f"0={self.pick([0, 1, 2, 7])} 1=1 2=0.7"),
                                  ("Softmax", f"0={self.pick([0, 1, 2])} 1=1"), ("UnaryOp", "0=0")])  # fmt: skip
        self.emit(kind, [x], params, (c, h, w))

    def add_arithmetic(self, x, c, h, w):
        other = self.like(
            lambda shape: all(n in (1, m) for n, m in zip(shape, (c, h, w)))
        )
        self.emit(
            "BinaryOp",
            self.random.sample([x, other], 2),
            f"0={self.pick([0, 0, 0, 1, 2, 4])}",
            (c, h, w),
        )

    def add_gate(self, x, c, h, w):
        pooled = self.emit("Pooling", [x], "0=1 4=1", (c,))
        gate = self.emit("InnerProduct", [pooled], f"0={c} 1=1 2={c * c} 9=4", (c,))
        self.emit("BinaryOp", [x, gate], "0=2", (c, h, w))

    def add_concat(self, x, *shape):
        axis = self.pick([0, 0, 0, 0, 1, 2])
        rest = [n for i, n in enumerate(shape) if i != axis]
        parts = [x] + [
            self.like(lambda s: [n for i, n in enumerate(s) if i != axis] == rest)
            for _ in range(self.pick([1, 2]))
        ]
        self.random.shuffle(parts)
        rest.insert(axis, sum(self.shapes[part][axis] for part in parts))
        self.emit("Concat", parts, f"0={axis}", tuple(rest))

    def add_slice(self, x, *shape):
        axis = self.pick([0, 0, 0, 1, 2])
        first = self.pick([shape[axis] // 2, 8, 1])
        if 0 < first < shape[axis]:
            pieces = [
                shape[:axis] + (n,) + shape[axis + 1 :]
                for n in (first, shape[axis] - first)
            ]
            self.emit("Slice", [x], f"0={first},-233 1={axis}", *pieces)

    def add_crop(self, x, c, h, w):
        first, left = self.pick([0, c // 2, 8 if c > 8 else 0]), self.pick([0, w // 3])
        self.emit(
            "Crop", [x], f"9={first},{left} 10={c},{w} 11=0,2", (c - first, h, w - left)
        )

    def add_shuffle(self, x, c, h, w):
        if c % 2 == 0:
            self.emit("ShuffleChannel", [x], f"0=2 1={self.pick([0, 1])}", (c, h, w))

    def add_padding(self, x, c, h, w):
        behind = self.pick([0, 0, 8])
        self.emit(
            "Padding",
            [x],
            f"0=1 3=2 8={behind} 5={self.pick([0.0, 0.5])}",
            (c + behind, h + 1, w + 2),
        )

    def add_pooling(self, x, c, h, w):
        if self.random.random() < 0.7:
            self.emit("Pooling", [x], f"0={self.pick([0, 1])} 1=3 3=1", (c, h, w))
        else:
            self.emit("Pooling", [x], "0=1 7=1 8=1", (c, 1, 1))

    def add_resize(self, x, c, h, w):
        other = self.like(lambda shape: True)
        self.emit("Interp", [x, other], "0=1 5=1", (c, *self.shapes[other][1:]))

    def add_permute(self, x, c, h, w):
        order = self.pick([1, 2, 3, 4, 5])
        self.emit(
            "Permute",
            [x],
            f"0={order}",
            [(c, w, h), (h, c, w), (h, w, c), (w, c, h), (w, h, c)][order - 1],
        )

    def add_reshape(self, x, c, h, w):
        rows = self.emit("Reshape", [x], f"0={h * w} 1={c}", (c, h * w))
        if self.random.random() < 0.5:
            rows = self.emit(
                "Softmax", [rows], f"0={self.pick([0, 1])} 1=1", (c, h * w)
            )
        shape = self.pick([(c, h, w), (c, w, h), (c * h, 1, w), (h, c, w)])
        self.emit("Reshape", [rows], "2={} 1={} 0={}".format(*shape), shape)


class RandomGraphTest(ProgramTest):
    def check(self, seed):
        graph = Graph(seed)
        path, weights, array = (
            self.folder / name for name in ("m.param", f"{seed}.bin", "a.npy")
        )
        path.write_text(graph_text(graph.layers))
        x = np.random.default_rng(seed).uniform(-1, 1, graph.shapes["a"]).astype("f4")
        np.save(array, x)
        options = [
            "--out",
            self.folder,
            "--threads",
            1 + seed % 2,
            "--allocator",
            "guard",
        ]
        self.run_subject("run", path, "-", array, "--save-weights", weights, *options)

        net = ncnn.Net()
        net.opt.use_packing_layout = net.opt.use_fp16_storage = (
            net.opt.use_bf16_storage
        ) = False
        net.opt.num_threads = 1
        self.assertEqual(
            (net.load_param(str(path)), net.load_model(str(weights))), (0, 0)
        )
        extractor = net.create_extractor()
        extractor.input("a", ncnn.Mat(x).clone())
        for name in net.output_names():
            expected = np.array(extractor.extract(name)[1])
            got = np.load(self.folder / f"{name}.npy")
            self.assertEqual(got.shape, expected.shape, name)
            self.assertLessEqual(
                np.abs(got - expected).max(),
                1e-4 * max(np.abs(expected).max(), 1),
                name,
            )
        weights.unlink()

    def test_random_graphs_give_ncnns_results(self):
        for seed in range(GRAPHS):
            with self.subTest(seed=seed):
                self.check(seed)


unittest.main()
