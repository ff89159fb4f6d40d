"""1D convolutions and pooling, and the rarer layers with a window, against the ncnn wheel."""

import unittest
from itertools import product

from reference import PLANES, WheelTest, conv

ROWS = (12, 23)


class WindowsTest(WheelTest):
    def test_convolution_1d(self):
        pads = [
            "",
            "4=1",
            "4=2 15=0",
            "4=-233",
            "4=-234",
            "4=1 18=0.7",
            "4=1 9=2 10=0.1,",
        ]
        geometry = [
            f"0=24 1=4 5=1 {pad} {step}"
            for pad, step in product(pads, ["", "3=2", "2=3"])
        ]
        self.check_each("Convolution1D", [f"{g} 6=1152" for g in geometry], ROWS)
        for groups in (2, 12):
            self.check_each(
                "ConvolutionDepthWise1D",
                [f"{g} 6={1152 // groups} 7={groups}" for g in geometry],
                ROWS,
            )
        self.check(["Convolution1D a>c 0=16 1=3 6=48", "BatchNorm c>n 0=16", "ReLU n>r", "Convolution1D r>d 0=16 1=1 6=256",
                    "BinaryOp d,r>s", "Permute s>p 0=1", "LayerNorm p>y 0=16"], (23,))  # fmt: skip

    def test_deconvolution_1d(self):
        choices = [
            "",
            "3=2",
            "3=2 4=1 18=1",
            "2=2 3=3 4=2 15=0",
            "3=2 4=-233 20=44",
            "3=2 4=-234 20=44",
            "3=8 9=1",
        ]
        self.check_each(
            "Deconvolution1D", [f"0=6 1=3 5=1 6=216 {c}" for c in choices], ROWS
        )
        self.check_each(
            "DeconvolutionDepthWise1D",
            [f"0=6 1=3 5=1 6=72 7=3 {c}" for c in choices],
            ROWS,
        )

    def test_pooling_1d(self):
        pads = ["", "5=1", "5=2", "5=3", "5=1 3=1", "3=1 14=0"]
        windows = [
            f"{w} {p}" for w, p in product(["1=3 2=2", "1=4 2=3", "1=2", "1=23"], pads)
        ]
        for kind in ("0=0", "0=1", "0=1 6=1"):
            self.check_each(
                "Pooling1D",
                [f"{kind} {x}" for x in windows + ["4=1", "7=1 8=5", "7=1 8=1"]],
                ROWS,
            )

    def test_weights_that_are_inputs(self):
        choices = ["", "3=2 4=1 9=1", "2=2 4=-233", "4=1 18=0.5"]
        self.check_each(
            "Convolution",
            [f"0=1 1=1 19=1 5=1 {c}" for c in choices],
            PLANES,
            (5, 12, 3, 2),
            (5,),
        )
        self.check_each(
            "ConvolutionDepthWise",
            [f"0=1 1=1 19=1 7=12 {c}" for c in choices],
            PLANES,
            (12, 1, 4, 4),
        )
        self.check_each(
            "Convolution1D",
            [f"0=1 1=1 19=1 5=1 {c}" for c in choices],
            ROWS,
            (5, 12, 3),
            (5,),
        )
        self.check_each("ConvolutionDepthWise1D", ["0=1 1=1 19=1 7=3"], ROWS, (6, 4, 3))
        choices = ["", "3=2 4=1 18=1 9=1"]
        self.check_each(
            "Deconvolution",
            [f"0=1 1=1 28=1 5=1 {c}" for c in choices],
            PLANES,
            (12, 5, 3, 2),
            (5,),
        )
        self.check_each(
            "DeconvolutionDepthWise",
            [f"0=1 1=1 28=1 7=3 {c}" for c in choices],
            PLANES,
            (12, 2, 3, 3),
        )
        self.check_each(
            "Deconvolution1D", [f"0=1 1=1 28=1 {c}" for c in choices], ROWS, (12, 5, 3)
        )
        self.check_each(
            "DeconvolutionDepthWise1D", ["0=1 1=1 28=1 7=3"], ROWS, (12, 2, 3)
        )
        self.check_refused(
            "Convolution a,b>y 19=1", PLANES, (5, 7, 3, 3), cause="weights expect 7"
        )

    def test_unfold_and_fold(self):
        windows = ["1=3", "1=2 11=3 3=2 13=1", "1=3 2=2 4=2 14=1 15=0 16=3"]
        self.check_each(
            "Unfold",
            windows + ["1=3 4=1 18=0.5", "1=4 3=2 4=-233", "1=2 4=-234"],
            PLANES,
        )
        for window in windows:
            self.check(
                [
                    f"Unfold a>u {window}",
                    "Sigmoid u>s",
                    f"Fold s>y {window} 20=11 21=9",
                ],
                PLANES,
            )
        self.check_refused(
            "Fold a>y 1=2 20=4", (8, 10), cause="not the columns of 3x3 windows"
        )

    def test_deformable_convolution(self):
        for window, (h, w) in {"4=1 9=1": (9, 12), "3=2 2=2 4=1 14=2": (5, 6)}.items():
            params = f"0=7 1=2 11=3 5=1 6=504 {window}"
            self.check(f"DeformableConv2D a,b>y {params}", PLANES, (12, h, w))
            self.check(
                [conv("a>p", 12, 12), f"DeformableConv2D p,b,c>y {params}"],
                PLANES,
                (12, h, w),
                (6, h, w),
            )

    def test_spectrogram(self):
        framings = [
            "0=16",
            "0=15 2=4 3=11 4=1 7=1",
            "0=32 2=5 3=20 4=2 7=2 5=0",
            "0=16 6=0 8=0",
            "0=16 6=1",
        ]
        self.check_each(
            "Spectrogram",
            [f"{f} 1={power}" for f in framings for power in range(3)],
            (100,),
        )

    def test_inverse_spectrogram(self):
        framings = ["0=16", "0=17 2=4 3=13 4=1 7=1", "0=16 2=5 4=2 7=2 5=0"]
        self.check_each(
            "InverseSpectrogram",
            [f"{f} 1={part}" for f in framings for part in range(2)],
            (9, 12, 2),
        )
        self.check_each(
            "InverseSpectrogram", [f"0=9 1={part}" for part in range(3)], (9, 12, 2)
        )


unittest.main()
