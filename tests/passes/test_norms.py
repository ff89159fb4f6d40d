"""Norms that an exporter has spelled out."""

import unittest

from pass_test import PassTest, np, weights

ROWS = (1, 12, 12), (3, 5, 12)
IMAGES = (1, 12, 5, 7), (2, 12, 40, 41)


def layer_norm(x, axes=(-1,), variance_axes=None, power=2.0):
    centred = x - x.ReduceMean(axes=axes)
    variance = centred.Pow(power).ReduceMean(axes=variance_axes or axes)
    return centred / (variance + 0.1).Sqrt()


def rms_norm(x, axis=-1):
    return x * ((x * x).ReduceMean(axes=[axis]) + 0.1).Sqrt().Reciprocal()


def group_norm(x, groups, shape):
    grouped = x.Reshape([0, groups, -1]).InstanceNormalization(
        weights(groups), weights(groups)
    )
    return grouped.Reshape(shape) * weights(12, 1, 1) + weights(12, 1, 1)


class Norms(PassTest):
    def test_a_layer_norm_takes_its_gamma_and_beta(self):
        self.assert_calls(
            "layer-norm", lambda x: layer_norm(x) * weights(12) + weights(12), *ROWS
        )

    def test_a_layer_norm_may_span_several_axes(self):
        self.assert_calls("layer-norm", lambda x: layer_norm(x, (1, 2)), *ROWS)

    def test_an_rms_norm_takes_a_gamma_but_no_beta(self):
        self.assert_calls("rms-norm", lambda x: rms_norm(x) * weights(12), *ROWS)
        self.assert_calls("rms-norm binary", lambda x: rms_norm(x) + weights(12), *ROWS)

    def test_a_norm_across_channels_works_packed_and_unpacked(self):
        def scaled(x):
            return layer_norm(x, (1,)) * weights(12, 1, 1) + weights(12, 1, 1)

        self.assert_calls("channel-norm", scaled, *IMAGES)
        self.assert_calls("channel-norm", lambda x: rms_norm(x, 1), *IMAGES)
        self.assert_calls("channel-norm conv", lambda x: scaled(x).conv(12, 4), *IMAGES)
        for channels in (12, 32):
            self.assert_calls(
                "conv channel-norm",
                lambda x, c=channels: layer_norm(x.conv(12, c), (1,)),
                *IMAGES,
            )

    def test_a_gamma_along_another_axis_stays_apart(self):
        sizes = (1, 12, 12), (2, 12, 12)
        self.assert_calls(
            "layer-norm scale-bias", lambda x: layer_norm(x) * weights(12, 1), *sizes
        )

    def test_other_statistics_are_no_layer_norm(self):
        self.assert_keeps("reduce", lambda x: layer_norm(x, (1,), (2,)), *ROWS)
        self.assert_keeps("reduce", lambda x: layer_norm(x, power=4.0), *ROWS)
        self.assert_keeps("reduce", lambda x: layer_norm(x, (0, 2)), *ROWS)

    def test_a_deviation_with_another_reader_is_computed_once(self):
        def build(x):
            deviation = ((x * x).ReduceMean(axes=[-1]) + 0.1).Sqrt()
            return x / deviation, deviation

        for calls in self.calls(build, *ROWS):
            self.assertNotIn("rms-norm", calls)

    def test_an_instance_norm_between_reshapes_is_a_group_norm(self):
        self.assert_calls("group-norm", lambda x: group_norm(x, 3, x.Shape()), *IMAGES)

    def test_a_reshape_that_only_happens_to_restore_the_shape_is_kept(self):
        def build(x):
            return group_norm(x, 3, np.array([1, 12, -1, 4]))

        self.assert_keeps("group-norm", build, (1, 12, 4, 4), (1, 12, 2, 8))


if __name__ == "__main__":
    unittest.main()
