"""Prior boxes and the detection layers, against the ncnn wheel."""

import unittest

from reference import PLANES, WheelTest, conv, np

IMAGE = (3, 70, 90)
SIZES = "4=1.1,1.9,3.4,2.2,0.6,0.8,5.0,6.0"


def scores(priors, classes):
    """No two are equal, so that their order is settled. ncnn does not decode a likely background's box."""
    count = priors * classes
    table = (
        (np.random.default_rng(3).permutation(count) / count)
        .astype("f4")
        .reshape(priors, classes)
    )
    table[:, 0] = -1
    return table


class DetectionTest(WheelTest):
    def test_prior_box(self):
        boxes = [
            "0=20.0,",
            "0=20.0,30.0 1=35.0,50.0 2=2.0,3.0",
            "0=20.0, 2=2.0, 7=0 8=1 3=0.3 4=0.4 5=0.5 6=0.6",
        ]
        grids = ["9=-233 10=-233 13=0.5", "9=100 10=80", "9=-233 10=64 11=8.0 12=7.5 13=0.3",
                 "9=-233 10=-233 13=0.5 14=1", "9=-233 10=-233 13=0.5 15=1"]  # fmt: skip
        self.check_each(
            "PriorBox", [f"{b} {g}" for b in boxes for g in grids], PLANES, IMAGE
        )
        mxnet = "0=0.2,0.3 2=1.0,2.0,0.5 9=-233 10=-233 13=0.5"
        self.check_each(
            "PriorBox",
            [mxnet, f"{mxnet} 8=1 11=0.1 12=0.12", "0=20.0, 9=100 10=80"],
            PLANES,
        )

    def test_ssd(self):
        priors = 9 * 11 * 4
        choices = [
            "",
            "1=0.45 4=0.1",
            "1=0.45 2=20 3=500 4=0.01",
            "1=0.3 3=7 4=0.9",
            "1=1.0 4=0.97",
            "4=1.0",
        ]
        self.check(
            ["PriorBox a,b>p 0=20.0, 1=30.0, 2=2.0, 9=-233 10=-233 13=0.5"]
            + [f"DetectionOutput c,d,p>y{i} 0=5 {c}" for i, c in enumerate(choices)],
            PLANES, IMAGE, (priors * 4,), scores(priors, 5).ravel(),
        )  # fmt: skip
        self.check(
            ["PriorBox a>p 0=0.2,0.3 2=1.0,2.0,0.5 9=-233 10=-233 13=0.5", "Reshape p>r 0=4 1=-1"]
            + [f"DetectionOutput b,c,r>y{i} 0=-233 5=0.2 8=0.1 {c}" for i, c in enumerate(choices)],
            PLANES, (priors * 4,), scores(priors, 5).T.copy(),
        )  # fmt: skip

    def test_ssd_refuses_too_few_scores(self):
        self.check_refused(
            "DetectionOutput a,b,c>y 0=5",
            (40,),
            (49,),
            (2, 40),
            cause="do not suit 5 classes",
        )

    def test_yolo_v2(self):
        for choice in ["", "2=0.5 3=0.2"]:
            self.check(f"YoloDetectionOutput a>y 0=4 1=3 {SIZES} {choice}", (27, 5, 7))
        self.check(
            f"YoloDetectionOutput a,b>y 0=4 1=3 2=0.4 {SIZES}", (27, 5, 7), (27, 3, 2)
        )

    def test_yolo_v3(self):
        masks = ["5=2.0,3.0,0.0,1.0", "5=1073741824,1077936128,0,1065353216"]
        choices = ["", "2=0.6 3=0.2", "2=0.0 3=0.9", "2=0.999"]
        common = f"0=4 1=2 {SIZES} 6=8.4,4.0"
        self.check_each(
            "Yolov3DetectionOutput",
            [f"{common} {m} {c}" for m in masks for c in choices],
            (18, 5, 7),
            (18, 10, 14),
        )
        self.check(
            [
                conv("a>c", 12, 18),
                f"Yolov3DetectionOutput c>y {common} {masks[0]} 2=0.9",
            ],
            PLANES,
            lowest=-1,
        )
        self.check_refused(
            f"Yolov3DetectionOutput a>y {common} 5=1.0,4.0",
            (18, 5, 7),
            cause="only 4 pairs",
        )
        self.check_refused(
            f"Yolov3DetectionOutput a>y {common} {masks[0]}",
            (16, 5, 7),
            cause="needs 9 channels",
        )


unittest.main()
