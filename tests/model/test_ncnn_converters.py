"""What converters have been seen to write, against the ncnn wheel."""

import unittest

from graphs import graph_text
from reference import WheelTest, np


class ConverterTest(WheelTest):
    def test_attention_spelled_out_with_matmul(self):
        self.check(["Convolution a>c 0=16 1=1 5=1 6=48", "Reshape c>r 0=36 1=8 2=2", "Slice r>q,k,v -23300=3,2,2,4 1=1",
                    "Permute q>t 0=1", "MatMul t,k>s", "BinaryOp s>m 0=2 1=1 2=0.7", "Softmax m>p 0=2 1=1",
                    "MatMul v,p>o 0=1", "Reshape o>y 0=6 1=6 2=8"], (3, 6, 6))  # fmt: skip

    def test_a_mean_over_the_planes_before_a_classifier(self):
        self.check(["Convolution a>c 0=8 1=3 4=1 5=1 6=216 9=1", "Reduction c>m 0=3 1=0 -23303=2,1,2 4=0 5=1",
                    "InnerProduct m>y 0=5 1=1 2=40"], (3, 7, 9))  # fmt: skip

    def test_a_scale_that_gives_no_whole_size(self):
        self.check_each(
            "Interp", [f"0={kind} 1=1.5 2=1.5" for kind in (1, 2, 3)], (3, 7, 9)
        )

    def test_the_other_corners_in_which_releases_differ(self):
        self.check("Interp a,b>y 0=1 5=1", (3, 7, 9), (1, 11, 20))
        self.check("LRN a>y 1=4 2=0.3", (7, 3, 5))

    def test_a_clip_with_no_upper_bound(self):
        self.check(["Clip a>c 0=1.000000e-10 1=inf", "UnaryOp c>y 0=8"], (3, 7, 9))

    def test_a_noop_with_no_outputs(self):
        self.check(["Noop a>", "ReLU a>y"], (3, 7, 9))

    def test_an_input_given_as_channels_height_and_width(self):
        text = graph_text(["Convolution a>y 0=2 1=3 6=54"])
        self.graph.write_text(text.replace("0 1 a ", "0 1 a 0=3 1=12 2=12", 1))
        pixels = np.random.default_rng(1).integers(0, 256, (12, 12, 3), "u1")
        image = self.folder / "image.ppm"
        image.write_bytes(b"P6 12 12 255\n" + pixels.tobytes())
        expected = self.compare(
            self.graph, "-", {"a": pixels.transpose(2, 0, 1).astype("f4", order="C")}
        )["y"]
        self.run_subject(
            "run", self.graph, self.random_weights, image, "--out", self.folder
        )
        self.assert_close(np.load(self.folder / "y.npy"), expected, 2e-5, "y")


unittest.main()
