"""Attention that an exporter has spelled out."""

import unittest

from pass_test import PassTest, np, weights

HEADS, SIZE = 2, 4
WIDTH = HEADS * SIZE
TOKENS = (1, 4, WIDTH), (3, 19, WIDTH)


def split_heads(x):
    return x.reshape(x.extent(0), x.extent(1), HEADS, SIZE).permute(0, 2, 1, 3)


def merge_heads(y):
    moved = y.permute(0, 2, 1, 3)
    return moved.reshape(moved.extent(0), moved.extent(1), WIDTH)


def unbind(x):
    return [part.Squeeze([0]) for part in x.Split(outputs=3, axis=0)]


def fused_heads(x):
    qkv = x.linear(WIDTH, 3 * WIDTH).reshape(x.extent(0), x.extent(1), 3, HEADS, SIZE)
    return unbind(qkv.permute(2, 0, 3, 1, 4))


def attend(q, k, v, adjust=lambda scores: scores, axis=-1):
    return adjust(q @ k.permute(0, 1, 3, 2) / 3.0).Softmax(axis=axis) @ v


class Attention(PassTest):
    def test_heads_are_read_where_one_projection_left_them(self):
        self.assert_calls(
            "linear attention", lambda x: merge_heads(attend(*fused_heads(x))), *TOKENS
        )

    def test_the_scale_may_be_computed_from_the_shape(self):
        def build(x):
            q, k, v = fused_heads(x)
            root = q.extent(-1).Cast(to=1).Sqrt().Sqrt()
            keys = k.reshape(-1, k.extent(2), SIZE).permute(0, 2, 1)
            keys = keys.reshape(k.extent(0), HEADS, SIZE, k.extent(2))
            return merge_heads(((q / root) @ (keys / root)).Softmax(axis=-1) @ v)

        self.assert_calls("linear attention", build, (1, 5, WIDTH), (3, 5, WIDTH))

    def test_heads_may_be_columns_that_a_split_or_a_take_picks(self):
        def by_split(x):
            k, v, q = map(
                split_heads, x.linear(WIDTH, 3 * WIDTH).Split(outputs=3, axis=2)
            )
            return attend(q, k, v)

        def by_take(x):
            qkv = x.reshape(0, 0, 2, HEADS, 2).permute(2, 0, 3, 1, 4)
            return attend(*(qkv.Gather(np.array(i)) for i in (-1, 0, 1)))

        self.assert_calls("linear attention", by_split, *TOKENS)
        self.assert_calls("attention", by_take, *TOKENS)

    def test_interleaved_heads_are_moved_first(self):
        def build(x):
            qkv = x.linear(WIDTH, 3 * WIDTH).reshape(0, 0, HEADS, 3, SIZE)
            return attend(*unbind(qkv.permute(3, 0, 2, 1, 4)))

        self.assert_calls("linear permute attention", build, *TOKENS)

    def test_keys_that_come_transposed_are_turned(self):
        def build(q, keys):
            return (q @ keys).Softmax(axis=2) @ q

        sizes = [(2, 5, 3), (2, 3, 5)], [(2, 9, 3), (2, 3, 9)]
        self.assert_calls("permute attention", build, *sizes)

    def test_masks_are_added_or_chosen(self):
        def added(x, mask):
            return attend(*[split_heads(x)] * 3, lambda scores: scores + mask)

        def chosen(x, mask):
            hides = mask.Greater(3.0)
            return attend(
                *[split_heads(x)] * 3, lambda scores: hides.Where(-3e38, scores)
            )

        sizes = [[shape, (shape[0], 1, 1, shape[1])] for shape in TOKENS]
        self.assert_calls("attention", added, *sizes)
        self.assert_calls("compare where attention", chosen, *sizes)

    def test_a_mask_for_each_window_repeats_along_the_batch(self):
        def shift(scores):
            biased = (scores + weights(1, HEADS, 5, 5)).reshape(-1, 3, HEADS, 5, 5)
            return (biased + 9 * weights(1, 3, 1, 5, 5)).reshape(-1, HEADS, 5, 5)

        def build(x):
            return merge_heads(attend(*fused_heads(x.reshape(-1, 5, WIDTH)), shift))

        self.assert_calls("linear attention", build, (1, 15, WIDTH), (2, 15, WIDTH))

    def test_other_formulas_are_left_alone(self):
        def with_weights(x):
            q, k, v = fused_heads(x)
            probabilities = (q @ k.permute(0, 1, 3, 2)).Softmax(axis=-1)
            return probabilities @ v, probabilities

        formulas = {
            "another reader": with_weights,
            "another axis": lambda x: attend(*fused_heads(x), axis=2),
            "a scale for each head": lambda x: attend(
                *fused_heads(x), lambda s: s * weights(HEADS, 1, 1)
            ),
            "a scaled mask": lambda x: attend(
                *fused_heads(x), lambda s: (s + weights(HEADS, 1, 1)) * 2.0
            ),
        }
        for name, build in formulas.items():
            with self.subTest(name):
                self.assert_keeps("softmax", build, *TOKENS)

    def test_a_mask_that_may_stretch_the_batch_is_left_alone(self):
        def build(x):
            return attend(*fused_heads(x), lambda scores: scores + weights(2, 1, 1, 4))

        self.assert_keeps("softmax", build, (2, 4, WIDTH), (1, 4, WIDTH))

    def test_heads_that_are_merged_another_way_are_moved(self):
        def build(x):
            return attend(*fused_heads(x)).permute(0, 2, 1, 3).reshape(1, 4, -1)

        self.assert_calls(
            "linear attention permute", build, (1, 4, WIDTH), (1, 8, WIDTH)
        )


if __name__ == "__main__":
    unittest.main()
