"""Reshapes with batch axes, and the layers that then run on each sample, against the ncnn wheel."""

import json
import unittest
from itertools import product

from reference import PLANES, WheelTest, conv

JOIN = "0=-1 12=0"  # the whole batch as one vector


class BatchesTest(WheelTest):
    def test_reshapes_that_name_a_batch_of_one(self):
        choices = ["0=-1 1=1 12=0 13=0", "0=-1 1=0 2=0 12=0 13=0", "0=11 1=1 2=-1 12=0 13=1", "0=11 1=-1 2=1 12=0",
                   "0=-1 1=12 2=1 13=0", "0=-1 1=0 11=0 2=0 12=1 13=1", '6="0w,0h,3,4,0n" 12=0 13=0', "0=1 1=-1 12=-1 13=-1"]  # fmt: skip
        self.check_each("Reshape", choices, PLANES)

    def test_a_batch_of_one_leaves_the_later_layers_fused(self):
        for target in [
            "0=11 1=9 11=12 2=1",
            "0=11 1=9 11=12 2=0",
            '6="0w,0h,0c,0n"',
            '6="0w,0h,-1,1"',
        ]:
            layers = [
                f"Reshape a>r {target} 12=0 13=0",
                conv("r>c", 12, 8),
                "BatchNorm c>y 0=8",
            ]
            paths = self.save_inputs(self.write_graph(layers, [PLANES]))
            report = json.loads(
                self.run_subject(
                    "run", self.graph, "-", *paths, "--profile", "--json"
                ).stdout
            )
            self.assertNotIn(
                "scale-bias", [call["op"] for call in report["layers"]], target
            )

    def test_the_batch_moves_between_any_axes(self):
        for made, taken in product([0, 1, 3, -2], [0, 2, -1]):
            layers = [f"Reshape a>b 0=5 1=4 11=3 2=2 12=0 13={made}", "Softmax b>s 0=-1 1=1",
                      f"Reshape s>t 0=-1 1=0 2=0 12={taken} 13=1", "CumulativeSum t>u 0=0",
                      f'Reshape u>y 6="-1,0n" 12={min(taken, 1)}']  # fmt: skip
            self.check(layers, (120,))

    def test_attention_within_windows(self):
        self.check(["Reshape a>w 0=12 1=4 2=-1 12=0 13=0", "LayerNorm w>n 0=12", "Gemm n>g 3=1 5=1 6=1 8=36 9=12 10=4",
                    "Reshape g>h 0=4 1=3 11=3 2=4", "Permute h>p 0=9", "Slice p>q,k,v 0=-233,-233,-233",
                    "MatMul q,k>s 0=1", "MemoryData >m 0=4 1=4 11=3 2=1", "BinaryOp s,m>t", "Softmax t>u 0=-1 1=1",
                    "MatMul u,v>o", "Squeeze o>z 3=0,", "Permute z>x 0=2", "Reshape x>r 0=12 1=4", "BinaryOp r,w>e",
                    "MultiHeadAttention e>f 0=12 1=3 2=144", "GELU f>i", "Reshape i>y 0=12 1=-1 2=1 12=0 13=0"], (20, 12))  # fmt: skip

    def test_each_kind_of_layer_runs_on_each_sample(self):
        for channels in (16, 6):
            layers = [
                conv("a>c", 12, 3 * channels),
                f"Reshape c>b 0=11 1=9 11={channels} 2=3 13=0",
            ]
            kinds = [conv("b>y", channels, channels, 3, "4=1 9=1"), "Pooling b>y 1=2 2=2", "Pooling b>y 0=1 4=1",
                     "Concat b,b>y", "Crop b>y 9=1, 10=4, 11=0,", "Interp b>y 0=2 1=2.0 2=2.0", "Padding b>y 0=1 2=2",
                     f"InstanceNorm b>y 0={channels}", f"PReLU b>y 0={channels}", "Reduction b>y 0=3", "Flatten b>y",
                     "Flip b>y 0=0,", "Unfold b>y 1=2", "Swish b>y", "BinaryOp b,b>y 0=2", "MVN b>y 0=1"]  # fmt: skip
            for i, kind in enumerate(kinds):
                layers += [kind.replace(">y", f">y{i}"), f"Reshape y{i}>z{i} {JOIN}"]
            self.check(layers, PLANES)

    def test_an_output_may_be_a_batch(self):
        inputs = self.write_graph(
            ["Reshape a>b 0=3 1=2 2=4 13=1", "Permute b>y 0=1"], [(24,)]
        )
        got = self.run_matrt(self.graph, "-", inputs)["y"]
        self.assertEqual(
            got.squeeze().tolist(),
            inputs["a"].reshape(4, 2, 3).transpose(1, 2, 0).tolist(),
        )

    def test_what_cannot_take_a_batch_says_so(self):
        make = "Reshape a>b 0=1 1=1 11=6 2=2 13=0"
        self.check_refused(
            [make, "YoloDetectionOutput b>y 0=1 1=1 4=1.0,1.0"],
            (12,),
            cause="a batch above 1",
        )
        self.check_refused(
            [make, 'Reshape b>y 6="-1,0n"'], (12,), cause="names the batch size"
        )
        self.check_refused(
            [make, "Reshape b>y 0=-1 1=1 13=0"], (12,), cause="no input_batch_axis"
        )
        self.check_refused(
            [make, "Reshape a>c 0=4 1=3 13=0", "BinaryOp b,c>y"],
            (12,),
            cause="batches of 2 and of 3",
        )


unittest.main()
