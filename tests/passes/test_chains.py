"""Layers on large maps are joined into chains, and those on small maps are not."""

import unittest

from pass_test import PassTest, np, weights

SMALL = (1, 8, 9, 11)
LARGE = (1, 8, 150, 130)  # widened to 48 channels, it takes 3.6 MiB
BATCH = (2, 8, 130, 140)


def relu6(x):
    return x.Clip(np.array(0.0), np.array(6.0))


def inverted_residual(x):
    return relu6(relu6(x.conv(8, 48)).conv(48, 48, 3, group=48)).conv(48, 8) + x


def squeeze_and_excite(x):
    return (x * x.GlobalAveragePool().conv(8, 8).Sigmoid()).conv(8, 16)


class Chains(PassTest):
    def assert_calls_by_size(self, build, wanted):
        for size, calls in zip(wanted, self.calls(build, *wanted)):
            self.assertEqual(" ".join(calls), wanted[size], size)

    def test_a_block_is_a_chain_only_at_a_large_size(self):
        self.assert_calls_by_size(
            inverted_residual, {SMALL: "conv conv conv", LARGE: "chain", BATCH: "chain"}
        )

    def test_a_chain_ends_where_the_network_is_narrowest(self):
        def two_blocks(x):
            narrow = x.conv(8, 48).Relu().conv(48, 8).Relu()
            return narrow.conv(8, 48).Relu().conv(48, 8)

        self.assert_calls("chain chain", two_blocks, LARGE)

    def test_a_pooling_and_a_prelu_ride_on_a_convolution(self):
        def stem(x):
            activated = x.conv(8, 48, 3).PRelu(weights(48, 1, 1))
            return activated.MaxPool(kernel_shape=[3, 3], strides=[2, 2], ceil_mode=1)

        self.assert_calls("chain", stem, LARGE, BATCH)

    def test_a_scale_with_an_activation_starts_a_chain(self):
        def preactivated(x):
            return (x * weights(48, 1, 1) + weights(48, 1, 1)).Relu().conv(48, 8, 3)

        self.assert_calls("chain", preactivated, (1, 48, 150, 130))

    def test_a_squeeze_and_excite_scale_goes_to_the_weights_unless_they_are_more(self):
        few_pixels, many_pixels = self.calls(squeeze_and_excite, (1, 8, 4, 4), SMALL)
        self.assertEqual(few_pixels[-2:], ["channel-scale", "conv"])
        self.assertEqual(many_pixels[-1], "chain")
        self.assertNotIn("channel-scale", many_pixels)

    def test_a_map_with_a_second_reader_is_stored(self):
        def forked(x):
            wide = x.conv(8, 48).Relu()
            return wide.conv(48, 8), wide

        self.assert_calls("conv conv", forked, LARGE)

    def test_a_chain_writes_into_a_concat_and_over_a_spent_residual(self):
        def branches(x):
            shortcut = x.conv(8, 16, 3).Tanh()
            summed = (x.conv(8, 48).Relu().conv(48, 16) + shortcut).Relu()
            other = x.conv(8, 48, 3).Sigmoid().conv(48, 16, 3)
            return summed.Softmax(axis=1).Concat(other, axis=1).conv(32, 8)

        for calls in self.calls(branches, LARGE, BATCH):
            self.assertEqual(calls.count("chain"), 2)


if __name__ == "__main__":
    unittest.main()
