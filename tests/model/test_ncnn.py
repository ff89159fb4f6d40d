"""The layers of image networks with every option, and their fused forms, against the ncnn wheel."""

import unittest
from itertools import product

from graphs import data_path
from reference import PLANES, RANKS, WheelTest, conv, np


class NcnnTest(WheelTest):
    modes = ((),)

    def test_convolutions(self):
        pads = [
            "",
            "4=1",
            "4=2 15=0 14=1 16=3",
            "4=-233",
            "4=-234",
            "4=-233 14=0",
            "4=1 18=0.7",
            "4=-234 18=-2.0",
        ]
        steps = ["", "3=2", "2=2 12=1 3=1 13=3"]
        geometry = [
            f"0=24 1=3 11=2 5=1 {pad} {step}" for pad, step in product(pads, steps)
        ]
        self.check_each("Convolution", [f"{g} 6=1728" for g in geometry], PLANES)
        for groups in (2, 6, 12):
            self.check_each(
                "ConvolutionDepthWise",
                [f"{g} 6={1728 // groups} 7={groups}" for g in geometry],
                PLANES,
            )
        self.check(conv("a>y", 24, 5), (24,))

    def test_fused_activations(self):
        kinds = [
            "9=1",
            "9=2 -23310=1,0.1",
            "9=2 10=0.1,",
            "9=3 10=-0.5,0.7",
            "9=4",
            "9=5",
            "9=6 10=0.2,0.4",
        ]
        self.check_each("Convolution", [f"0=5 1=1 6=60 {k}" for k in kinds], PLANES)
        self.check_each("Deconvolution", [f"0=5 1=2 6=240 {k}" for k in kinds], PLANES)
        self.check_each("InnerProduct", [f"0=5 2=120 {k}" for k in kinds], (24,))

    def test_deconvolutions(self):
        choices = [
            "",
            "3=2",
            "3=2 4=1 18=1",
            "2=2 3=3 13=2 4=2 15=0 14=1",
            "3=2 19=1",
            "3=2 4=-233",
        ]
        choices += [f"3=2 4={pad} 20=20 21=17" for pad in (-233, -234)]
        self.check_each(
            "Deconvolution", [f"0=6 1=3 11=2 5=1 6=432 {c}" for c in choices], PLANES
        )
        self.check_each(
            "DeconvolutionDepthWise",
            [f"0=6 1=3 11=2 5=1 6=144 7=3 {c}" for c in choices],
            PLANES,
        )

    def test_inner_product(self):
        for shape in RANKS:
            self.check(f"InnerProduct a>y 0=7 1=1 2={7 * np.prod(shape)}", shape)
        self.check("InnerProduct a>y 0=7 1=1 2=70", (12, 10))

    def test_pooling(self):
        windows = ["1=3 2=2", "1=2 11=3 2=2 12=1", "1=4 2=3", "1=11 11=9"]
        for kind in ("0=0", "0=1", "0=1 6=1"):
            pads = ["", "5=1", "5=2", "5=3", "5=1 3=1", "3=1 14=0 13=0 15=1"]
            self.check_each(
                "Pooling",
                [f"{kind} {w} {p}" for w, p in product(windows, pads)],
                PLANES,
            )
            self.check_each(
                "Pooling",
                [f"{kind} 4=1", f"{kind} 7=1 8=4", f"{kind} 7=1 8=-233 18=2"],
                PLANES,
            )
        for kind in ("0=0", "0=1 6=1"):
            self.check_each(
                "Pooling",
                [f"{kind} 1=2 2=2 3=1", f"{kind} 1=2 3=3", f"{kind} 1=1 2=4"],
                PLANES,
            )
            self.check(f"Pooling a>y {kind} 1=3 2=2", (3, 2, 2))
        self.check("Pooling a>y 0=1 1=3 5=2 3=1", PLANES)

    def test_pointwise_layers_at_every_rank(self):
        for shape in RANKS:
            n = shape[0]
            layers = ["ReLU", "ReLU 0=0.1", f"PReLU 0={n}", "PReLU 0=1", "Clip 0=-1.0 1=0.5", "Clip 0=1.0 1=-1.0", "Clip 1=1.0",
                      "Sigmoid", "Swish", "Mish", "TanH", "GELU", "GELU 0=1", "HardSigmoid", "HardSwish", "HardSwish 0=0.3 1=0.4",
                      "Dropout", "Dropout 0=0.5", "Noop", "Flatten", f"BatchNorm 0={n} 1=0.01", f"Scale 0={n}", f"Scale 0={n} 1=1"]  # fmt: skip
            self.check(
                [
                    f"{kind} a>y{i} {params}"
                    for i, (kind, _, params) in enumerate(
                        layer.partition(" ") for layer in layers
                    )
                ],
                shape,
            )
            self.check("Scale a,b>y 0=-233", shape, (n,))

    def test_norms_and_softmax(self):
        for shape in RANKS:
            rank = len(shape)
            self.check_each(
                "Softmax", [f"0={axis} 1=1" for axis in range(-rank, rank)], shape
            )
            self.check_each(
                "GroupNorm", [f"0=3 1={shape[0]}", f"0=2 1={shape[0]} 2=0.1 3=0"], shape
            )
            runs = [np.prod(shape[axis:]) for axis in range(min(1, rank - 1), rank)]
            self.check_each(
                "LayerNorm",
                [f"0={run} 2={affine}" for run in runs for affine in (0, 1)],
                shape,
            )
        self.check_each("InstanceNorm", ["0=12", "0=12 1=0.1 2=0"], PLANES)
        self.check_each(
            "LRN",
            [
                f"0={region} 1={size} 2=0.3 3=0.6 4=2.0"
                for region in (0, 1)
                for size in (3, 5 - region)
            ],
            PLANES,
        )

    def test_arithmetic(self):
        self.check_each(
            "BinaryOp",
            [f"0={op} 1=1 2={b}" for op in range(19) for b in (0.7, 2.0)],
            PLANES,
            lowest=0.5,
        )
        self.check_each(
            "BinaryOp", [f"0={op}" for op in range(19)], PLANES, (12, 1, 11), lowest=0.5
        )
        self.check_each(
            "UnaryOp",
            [f"0={op}" for op in range(20) if op not in (11, 12, 13)],
            PLANES,
            lowest=0.5,
        )
        self.check(
            ["TanH a>t"] + [f"UnaryOp t>y{op} 0={op}" for op in (11, 12, 13)],
            (5, 3),
            lowest=-0.5,
        )
        self.check_each(
            "Eltwise",
            ["0=0", "0=1", "0=2", "0=1 1=0.5,1.0,-2.0"],
            PLANES,
            PLANES,
            PLANES,
        )
        self.check(
            [
                "MemoryData >m 0=11 1=1 2=12",
                "BinaryOp a,m>y 0=1",
                "MemoryData >v 0=12 21=0",
                "BinaryOp a,v>z 0=2",
            ],
            PLANES,
        )

    def test_broadcasting_lifts_ranks_as_ncnn_does(self):
        for full in RANKS[1:] + [(10, 6, 10)]:
            others = [full[:n] for n in range(1, len(full))] + [
                full[-1:],
                (1,),
                (1,) + full[1:],
                full[:1] + (1,) * (len(full) - 1),
            ]
            for other in others:
                self.check(
                    [
                        f"BinaryOp {pair}>y{op}{pair[0]} 0={op}"
                        for op in (0, 1, 2, 10)
                        for pair in ("a,b", "b,a")
                    ],
                    full,
                    other,
                )
        self.check("BinaryOp a,b>y 0=1", (12, 1, 10), (1, 6, 1))

    def test_concat_and_slice(self):
        for shape in RANKS:
            axes = range(-len(shape), len(shape))
            self.check_each("Concat", [f"0={axis}" for axis in axes], shape, shape)
            for cuts in ("0=-233,-233,-233", "0=1,-233,-233", "2=1,-1"):
                self.check(
                    ["ReLU a>r 0=0.5"]
                    + [
                        f"Slice r>x{axis},y{axis},z{axis} {cuts} 1={axis}"
                        for axis in axes
                    ],
                    shape,
                )

    def test_crop(self):
        for shape in RANKS:
            self.check_each("Crop", ["0=1 1=2 13=1 2=4 3=5 4=3 14=2 5=7", "0=1 2=1 3=-233 4=-233 14=-233 5=-233 6=2 7=1 15=1 8=3",
                                     "9=1, 10=-2, 11=-1,", "9=-4, 10=2147483647, 11=0,", "9=-233, 10=5, 11=0,", "9=2, 10=0, 11=0,",
                                     '19="1" 20="//(0w,2)" 21="-1"'], shape)  # fmt: skip
            self.check(
                "Crop a,b>y 0=1 1=1 13=1 2=1", shape, tuple(n - 2 for n in shape)
            )
        self.check("Crop a>y 9=1,2,3 10=5,-1,-233", PLANES)
        self.check("Crop a,b>y 0=1", PLANES, (4, 5))

    def test_padding(self):
        for shape in RANKS:
            self.check_each(
                "Padding",
                [f"0=1 1=2 2=3 3=0 7=2 8=1 4={kind} 5=0.5" for kind in range(3)],
                shape,
            )
        self.check_each("Padding", ["0=1 3=2 6=12", "0=1 7=2 8=1 6=15"], PLANES)

    def test_shape_layers(self):
        targets = [
            "0=-1",
            "0=0 1=-1",
            "0=5 1=-1 2=0",
            "0=2 1=3 11=-1 2=2",
            '6="-1,*(0h,1),2"',
            '6="max(2,-(0n,3)),-1"',
        ]
        for shape in RANKS[1:]:
            self.check_each("Reshape", targets, shape)
            self.check_each(
                "Permute",
                [f"0={order}" for order in range([2, 6, 24][len(shape) - 2])],
                shape,
            )
        self.check('Reshape a,b>y 6="1w,-1,ceil(/(1h,2))"', PLANES, (5, 4))
        self.check_each(
            "ShuffleChannel",
            [f"0={g} 1={reverse}" for g in (1, 2, 3, 12) for reverse in (0, 1)],
            PLANES,
        )
        self.check_each("PixelShuffle", ["0=2", "0=2 1=1"], PLANES)

    def test_shape_expressions(self):
        terms = ["+(0w,0h)", "-(0c,0h)", "min(0w,0h)", "//(0c,5)", "//(7.5,2)", "*(0w,1.5)", "pow(0h,0.5)", "fmod(0c,7)", "remainder(0w,4)",
                 "abs(neg(0h))", "square(sign(0h))", "round(sqrt(0c))", "floor(exp(2))", "trunc(log(100))", "and(0c,0h)", "or(0c,1)",
                 "xor(0c,0h)", "lshift(3,2)", "rshift(0c,1)", "logaddexp(3,3)", "*(10,atan2(1,1))", "*(9,tanh(1))", "reciprocal(rsqrt(0w))"]  # fmt: skip
        self.check_each("Interp", [f'0=1 9="{term},2"' for term in terms], PLANES)

    def test_interp(self):
        sizes = [
            "1=2.0 2=2.0",
            "1=3.0 2=4.0",
            "3=13 4=5",
            "3=9 4=20",
            '9="*(0w,2)"',
            "1=1.0 2=1.0",
        ]
        for shape in [(5,), (6, 10), PLANES]:
            self.check_each(
                "Interp",
                [
                    f"0={kind} {size} 6={align}"
                    for kind in (1, 2, 3)
                    for size in sizes
                    for align in (0, 1)
                ],
                shape,
            )
        self.check_each("Interp", ["0=1 1=1.7 2=0.6"], PLANES)
        self.check_each(
            "Interp", ["0=1 3=1 4=1 5=1", "0=2 5=1", "0=3 5=1"], PLANES, (2, 17, 23)
        )

    def test_layers_fused_into_a_convolution(self):
        self.check(
            [
                "Padding a>p 0=1 1=2 2=1",
                "BinaryOp p>s 0=2 1=1 2=0.3",
                conv("s>c", 12, 20, 3),
                "BatchNorm c>n 0=20",
                "Scale n>t 0=20 1=1",
                "ReLU t>y",
            ],
            PLANES,
        )
        for pad in ("", "4=1"):
            self.check(
                [
                    "BatchNorm a>n 0=12",
                    "Padding n>p 2=1",
                    f"ConvolutionDepthWise p>y 0=6 1=3 6=216 7=3 {pad}",
                ],
                PLANES,
            )
            self.check(
                [
                    "BatchNorm a>n 0=12",
                    f"ConvolutionDepthWise n>y 0=6 1=3 6=216 7=3 {pad}",
                ],
                PLANES,
            )
        self.check(
            [
                conv("a>c", 12, 12, 3, "4=1"),
                "Eltwise c,a>s 0=1",
                "BatchNorm s>n 0=12",
                "HardSigmoid n>g",
                "BinaryOp g,n>y 0=2",
            ],
            PLANES,
        )
        self.check(
            [
                conv("a>c", 12, 12),
                "Sigmoid c>g",
                "BinaryOp c,g>s 0=2",
                conv("s>d", 12, 12),
                "BinaryOp s,d>e",
                "BinaryOp e,s>y 0=1",
            ],
            PLANES,
        )
        self.check(
            ["Deconvolution a>d 0=6 1=2 3=2 6=288", "BatchNorm d>n 0=6", "TanH n>y"],
            PLANES,
        )
        self.check(["InnerProduct a>d 0=12 2=120", "BatchNorm d>y 0=12"], (12, 10))

    def test_branches_written_into_their_concat(self):
        for width in (16, 12, 7):
            self.check([conv("a>p", 12, width), conv("p>q", width, width), "Concat p,q>r", "ReLU r>s", conv("r>t", 2 * width, 16),
                        "Concat t,r,p,a>u", "Swish u>v", f"Slice v>x,y 0={width},-233", "TanH x>z"], PLANES)  # fmt: skip
            self.check(
                [
                    conv("a>p", 12, width),
                    conv("a>q", 12, width),
                    "Concat p,q>r",
                    "ShuffleChannel r>s 0=2",
                    "Slice s>x,y 0=-233,-233",
                ],
                PLANES,
            )

    def test_a_stride_moved_to_earlier_layers(self):
        for shape, stride in product([PLANES, (12, 8, 10)], ["3=2", "3=3 13=2"]):
            self.check([conv("a>p", 12, 8, 3, "4=1 9=1"), conv("p>q", 8, 12), "Eltwise a,q>r 0=1", "ReLU r>s",
                        conv("s>x", 12, 5, 1, stride), conv("s>y", 12, 7, 1, stride)], shape)  # fmt: skip
            self.check(
                [
                    conv("a>p", 12, 8, 3, "3=2 4=1"),
                    conv("p>x", 8, 5, 1, stride),
                    conv("p>y", 8, 7, 1, "3=2"),
                ],
                shape,
            )

    def test_trained_models_take_other_sizes(self):
        sizes = {
            "squeezenet": (131, 200),
            "nanodet": (96, 160),
            "retinaface": (97, 61),
            "scrfd": (96, 64),
            "ocr-det": (96, 224),
        }
        for name, (h, w) in sizes.items():
            with self.subTest(name):
                folder = data_path(self, f"models/{name}")
                picture = np.load(folder / "input.npy")[:, :h, :w].copy()
                input_name = (folder / "model.param").read_text().split()[7]
                self.compare(
                    folder / "model.param",
                    folder / "model.bin",
                    {input_name: picture},
                    2e-4,
                )


unittest.main()
