"""Pointwise layers, reductions and the norms made of them, against the ncnn wheel."""

import unittest
from itertools import combinations, product

from reference import PLANES, RANKS, WheelTest, conv, np


def each_of(layers, source="a"):
    return [
        f"{kind} {source}>y{i} {params}"
        for i, (kind, _, params) in enumerate(x.partition(" ") for x in layers)
    ]


class PointwiseTest(WheelTest):
    def test_activations_and_functions(self):
        layers = ["ELU", "ELU 0=0.0", "ELU 0=1.5", "SELU", "SELU 0=0.5 1=2.0", "CELU", "CELU 0=2.0", "Softplus", "BNLL", "Erf",
                  "Shrink", "Shrink 0=0.3 1=1.0", "AbsVal", "Threshold", "Threshold 0=0.5", "Exp", "Exp 1=0.5 2=1.0",
                  "Exp 0=2.0 1=0.5", "Log 2=4.0", "Log 0=10.0 1=0.5 2=2.0", "Power", "Power 0=2.0 1=-0.5 2=1.0",
                  "Power 0=0.3 2=4.0", "Bias 0=1", "DeepCopy", "Packing 0=1", "Cast 0=1 1=1"]  # fmt: skip
        for shape in [(24,), (12, 10), (1, 6, 10), (1, 4, 6, 10)]:
            self.check(each_of(layers), shape)
        layers[layers.index("Bias 0=1")] = "Bias 0=16"
        self.check([conv("a>c", 12, 16), "TanH c>t"] + each_of(layers, "t"), PLANES)
        self.check("Bias a>y 0=12", RANKS[3])

    def test_values_on_a_threshold(self):
        self.check(
            each_of(["Threshold 0=0.5", "Shrink 0=0.2"]),
            np.array([-0.6, -0.5, 0, 0.5, 0.6], "f4"),
        )

    def test_a_cast_to_fp16_and_back_rounds(self):
        self.check(["Cast a>h 0=1 1=2", "Cast h>y 0=2 1=1"], PLANES)
        self.check_refused("Cast a>y 0=1 1=3", PLANES, cause="type_to (id 1) is 3")
        self.check_refused("Packing a>y 0=4 1=1", PLANES, cause="use_padding (id 1)")

    def test_the_newer_unary_ops(self):
        self.check_each("UnaryOp", [f"0={op}" for op in range(20, 25)], PLANES)
        self.check_each("UnaryOp", ["0=25", "0=27"], PLANES, lowest=1.1)
        self.check(["BinaryOp a>t 0=2 1=1 2=0.3", "UnaryOp t>y 0=26"], PLANES)

    def test_glu_and_cumulative_sum(self):
        for shape, kind in product(RANKS, ["GLU", "CumulativeSum"]):
            self.check_each(
                kind, [f"0={axis}" for axis in range(-len(shape), len(shape))], shape
            )
        self.check([conv("a>c", 12, 32), "GLU c>y 0=0"], PLANES)

    def test_reductions(self):
        for shape in [(7,), (3, 5), (4, 3, 5), (2, 4, 3, 2)]:
            axes = range(len(shape))
            choices = ["", "1=1 3=0, 5=1", "1=0 3=-1, 5=1 2=0.5"]
            choices += [
                f"1=0 5=1 3={','.join(map(str, some))},"
                for n in axes
                for some in combinations(axes, n + 1)
            ]
            self.check_each(
                "Reduction",
                [
                    f"0={op} 4={keep} {c}"
                    for op in (0, 3, 4)
                    for keep in (0, 1)
                    for c in choices
                ],
                shape,
            )
            self.check_each(
                "Reduction",
                [f"0={op} {c}" for op in range(11) for c in choices[:3]],
                shape,
                lowest=0.5,
            )
            self.check_each(
                "Reduction",
                [f"0={op} {choices[2]}" for op in range(11) if op != 9],
                shape,
            )
        self.check(
            [conv("a>c", 12, 20)]
            + each_of(
                [f"Reduction 0=3 1=0 3={x} 4=1 5=1" for x in ("0,", "1,2", "2,")], "c"
            ),
            PLANES,
        )
        self.check_refused("Reduction a>y 1=0 3=1,", PLANES, cause="fixbug0")

    def test_statistics(self):
        for shape in RANKS:
            self.check_each(
                "MVN", [f"0={v} 1={c} 2=0.1" for v in (0, 1) for c in (0, 1)], shape
            )
        for shape in RANKS[:3]:
            self.check_each("StatisticsPooling", ["", "0=1"], shape)

    def test_normalize(self):
        regions = ["", "0=1 4=0", "0=1 4=1", "0=0 4=0"]
        epsilons = ["", "2=50.0", "2=6.0 9=1", "2=36.0 9=2"]
        for shape in RANKS:
            scales = ["1=1 3=1", "3=12" if len(shape) > 2 else "3=1"]
            self.check_each(
                "Normalize", map(" ".join, product(regions, epsilons, scales)), shape
            )

    def test_rms_norm(self):
        for shape in RANKS:
            runs = [
                np.prod(shape[axis:])
                for axis in range(min(1, len(shape) - 1), len(shape))
            ]
            self.check_each(
                "RMSNorm",
                [f"0={run} {more}" for run in runs for more in ("", "1=0.5 2=0")],
                shape,
            )


unittest.main()
