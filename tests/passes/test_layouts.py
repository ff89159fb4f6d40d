"""Transposes, shuffles, concats, parallel branches and arithmetic on shapes."""

import unittest

from pass_test import PassTest, np, weights

IMAGES = (1, 16, 6, 6), (3, 16, 5, 9)


def channels_last(x):
    normal = x.permute(0, 2, 3, 1).LayerNormalization(weights(16), weights(16))
    return normal.linear(16, 20).Relu().linear(20, 16) * weights(16)


def batch_norm(x):
    return x.BatchNormalization(weights(16), weights(16), weights(16), 1 + weights(16))


def pixel_shuffle(x, parts, order):
    h, w = x.extent(2), x.extent(3)
    return x.reshape(-1, *parts, h, w).permute(*order).reshape(-1, 4, h * [2], w * [2])


class Transposes(PassTest):
    def test_a_convnext_block_stays_channels_first(self):
        def build(x):
            return x + channels_last(x.conv(16, 16, 3, 16)).permute(0, 3, 1, 2)

        self.assert_calls("conv channel-norm conv conv", build, *IMAGES)

    def test_arithmetic_within_such_a_block_stays_channels_first(self):
        def build(x):
            y = channels_last(x.conv(16, 16))
            return (y.Erf() * 0.5 + 2.0).Abs().permute(0, 3, 1, 2)

        for calls in self.calls(build, *IMAGES):
            self.assertNotIn("permute", calls)

    def test_a_sequence_stays_channels_first(self):
        def build(x):
            moved = x.permute(0, 2, 1)
            return (moved.linear(6, 6) + moved).permute(0, 2, 1)

        self.assert_calls("conv", build, (1, 6, 6), (2, 6, 11))

    def test_a_block_that_ends_in_another_order_or_reader_is_left_alone(self):
        def with_reader(x):
            y = channels_last(x)
            return y.permute(0, 3, 1, 2), y

        self.assert_keeps(
            "linear", lambda x: channels_last(x).permute(0, 3, 2, 1), *IMAGES
        )
        self.assert_keeps("linear", with_reader, *IMAGES)

    def test_transposes_merge_and_cancel(self):
        self.assert_calls(
            "permute", lambda x: x.permute(0, 2, 3, 1).permute(0, 1, 3, 2), *IMAGES
        )
        self.assert_calls(
            "activation",
            lambda x: x.permute(3, 0, 1, 2).permute(1, 2, 3, 0).Relu(),
            *IMAGES,
        )

    def test_a_product_takes_in_a_transpose_of_its_matrices_only(self):
        self.assert_calls("gemm", lambda x: x.permute(0, 1, 3, 2) @ x, *IMAGES)
        self.assert_calls(
            "permute gemm",
            lambda x: x.permute(1, 0, 3, 2) @ x,
            (2, 2, 3, 4),
            (2, 2, 5, 6),
        )


class Shuffles(PassTest):
    def test_a_channel_shuffle_takes_in_its_concat(self):
        def build(x):
            both = x.Concat(x.Relu(), axis=1)
            b, h, w = (both.extent(axis) for axis in (0, 2, 3))
            return (
                both.reshape(b, 2, 16, h, w).permute(0, 2, 1, 3, 4).reshape(b, -1, h, w)
            )

        self.assert_calls("activation gather", build, *IMAGES)

    def test_pixel_shuffles_in_either_order(self):
        self.assert_calls(
            "depth-to-space",
            lambda x: pixel_shuffle(x, (4, 2, 2), (0, 1, 4, 2, 5, 3)),
            *IMAGES,
        )
        self.assert_calls(
            "depth-to-space",
            lambda x: pixel_shuffle(x, (2, 2, 4), (0, 3, 4, 1, 5, 2)),
            *IMAGES,
        )

    def test_another_order_is_no_shuffle(self):
        self.assert_keeps(
            "permute",
            lambda x: pixel_shuffle(x, (4, 2, 2), (0, 1, 4, 3, 5, 2)),
            *IMAGES,
        )

    def test_groups_that_change_with_the_size_are_no_shuffle(self):
        def build(x):
            return x.reshape(1, 2, -1, 36).permute(0, 2, 1, 3).Reshape(x.Shape())

        self.assert_keeps("permute", build, (1, 16, 6, 6), (1, 16, 6, 12))


class Branches(PassTest):
    def test_parallel_convs_norms_and_the_input_are_one_conv(self):
        def build(x):
            mixed = x.conv(16, 16, 1, 16) + batch_norm(x) + x.conv(16, 16, 3, 16)
            return (x + (batch_norm(x) - mixed) * weights(16, 1, 1)).Relu()

        self.assert_calls("conv", build, *IMAGES)

    def test_strided_and_grouped_branches_merge(self):
        def strided(x):
            return x.conv(16, 8, 3, 2, strides=[2, 2]) - x.conv(
                16, 8, 5, 2, strides=[2, 2]
            )

        self.assert_calls("conv", strided, *IMAGES)
        self.assert_calls(
            "conv", lambda x: x.conv(16, 16, 3, 2) + batch_norm(x), *IMAGES
        )

    def test_branches_that_see_other_cells_stay_apart(self):
        others = {
            "shifted": lambda x: x.conv(16, 16, 3, pads=[0, 0, 2, 2]),
            "dilated": lambda x: x.conv(16, 16, 3, pads=[2] * 4, dilations=[2, 2]),
            "grouped": lambda x: x.conv(16, 16, 1, 2),
            "activated": lambda x: x.conv(16, 16).Relu(),
        }
        for name, other in others.items():
            with self.subTest(name):
                self.assert_calls(
                    "conv conv", lambda x, f=other: f(x) + x.conv(16, 16, 3), *IMAGES
                )

    def test_wide_groups_run_one_by_one(self):
        def build(x):
            wide = x.conv(16, 64)
            return (wide.conv(64, 96, 3, 2) + wide.conv(64, 96).Relu()).Relu()

        self.assert_calls("conv conv conv", build, (1, 16, 15, 14), (2, 16, 5, 9))

    def test_a_dense_block_copies_nothing(self):
        def build(x):
            parts = [x.conv(16, 16)]
            for count in range(1, 4):
                joined = x.graph.add("Concat", *parts, axis=1)
                parts.append(joined.conv(16 * count, 16))
            return x.graph.add("Concat", *parts, axis=1)

        self.assert_calls("conv conv conv conv", build, (1, 16, 6, 6), (1, 16, 5, 9))
        self.assert_keeps("concat", build, (2, 16, 6, 6), (3, 16, 6, 6))


class Residuals(PassTest):
    """At the first size the two terms have one shape, so the sum is fused."""

    def test_either_term_of_a_fused_conv_may_be_the_larger(self):
        self.assert_calls(
            "conv",
            lambda x, other: (x.conv(16, 8, 3) + other).Relu(),
            [(1, 16, 4, 4), (1, 8, 4, 4)],
            [(1, 16, 5, 3), (3, 8, 5, 3)],
            [(2, 16, 1, 3), (2, 8, 5, 3)],
            [(2, 16, 1, 3), (1, 8, 5, 1)],
            [(3, 16, 5, 3), (3, 8, 1, 1)],
            [(3, 16, 5, 3), (1, 8, 5, 3)],
        )

    def test_either_term_of_a_fused_linear_layer_may_be_the_larger(self):
        self.assert_calls(
            "linear",
            lambda x, other: (x.linear(6, 1) + other).Tanh(),
            [(2, 3, 6), (2, 3, 1)],
            [(1, 3, 6), (4, 1, 5)],
            [(4, 2, 6), (1, 2, 1)],
        )

    def test_the_shape_of_a_fused_sum_follows_both_terms(self):
        def build(x, other):
            y = x.conv(16, 8) + other
            return y.reshape(y.extent(0), -1).Relu()

        self.assert_keeps(
            "conv", build, [(1, 16, 4, 4), (1, 8, 4, 4)], [(1, 16, 4, 4), (3, 8, 4, 4)]
        )


class Shapes(PassTest):
    @staticmethod
    def pad_to_even(x):
        odd = x.extent(3).Mod([2])
        return x.Pad(x.graph.add("Concat", [0] * 7, odd, axis=0)).conv(
            16, 8, 2, strides=[2, 2]
        )

    def test_pads_that_follow_from_a_fixed_extent_join_the_conv(self):
        self.assert_calls("conv", self.pad_to_even, (1, 16, 5, 5), (2, 16, 7, 5))

    def test_pads_that_follow_from_a_free_extent_do_not(self):
        odd, even = self.calls(self.pad_to_even, (1, 16, 5, 5), (1, 16, 5, 6))
        self.assertEqual((odd, even), (["pad", "conv"], ["conv"]))

    def test_a_slice_that_is_whole_at_one_size_still_cuts_another(self):
        def build(x):
            return x.Slice([0], [6], [3]).Relu()

        self.assert_keeps("activation", build, *IMAGES)

    def test_a_slice_of_a_shape_follows_the_input(self):
        def build(x):
            planes = x.Shape().Slice([-2], [4])
            return x.Reshape(x.graph.add("Concat", [-1], planes, axis=0)).Relu()

        self.assert_calls("activation", build, *IMAGES)

    def test_arithmetic_needs_no_expansion_and_no_factor_of_one(self):
        def build(x):
            means = x.ReduceMean(axes=[1])
            return (x - means.Expand(x.Shape())) * 1.0

        self.assert_calls("reduce binary", build, *IMAGES)

    def test_extents_of_derived_values_follow_the_input(self):
        def build(x):
            derived = [
                # At the hinted size these two keep the input's extents, and double them.
                x.conv(16, 4, pads=[3] * 4, strides=[2, 2]),
                x.conv(16, 4, pads=[3] * 4),
                x.Concat(x, axis=2),
                x.Flatten(axis=2),
                x.ReduceMean(axes=[1], keepdims=0),
                x.reshape(-1, 2, x.extent(3)).Unsqueeze([1]),
                x.Slice([1], [5], [3]),
                x.Gather(np.array([0, 1]), axis=2),
                x @ x.permute(0, 1, 3, 2),
                x.ReduceMax(axes=[0, 3]).Expand(x.Shape()),
            ]
            shapes = x.graph.add("Concat", *(y.Shape() for y in derived), axis=0)
            return shapes.Cast(to=1) + x.ReduceMax(keepdims=0)

        self.assertEqual(len(self.calls(build, *IMAGES, (2, 16, 9, 4))), 3)


if __name__ == "__main__":
    unittest.main()
