"""examples/sentence_encoder.c against a plain fp64 pass in NumPy. $MATRT_MINILM may name the weights."""

import math
import unittest

from harness import find_weights
from transformers_in_numpy import (
    Weights,
    attention,
    line_of,
    np,
    run_example,
    split_heads,
)

WEIGHTS = find_weights(
    "MATRT_MINILM", "minilm.safetensors", "sentence-transformers/all-MiniLM-L6-v2"
)

erf = np.vectorize(math.erf)


def encode(weights, ids):
    def linear(x, name):
        return x @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

    def norm(x, name):
        x = (x - x.mean(-1, keepdims=True)) / np.sqrt(x.var(-1, keepdims=True) + 1e-12)
        return (
            x * weights[f"{name}.LayerNorm.weight"] + weights[f"{name}.LayerNorm.bias"]
        )

    x = weights["embeddings.word_embeddings.weight"][ids]
    x += weights["embeddings.position_embeddings.weight"][: len(ids)]
    x += weights["embeddings.token_type_embeddings.weight"][0]
    x = norm(x, "embeddings")
    for layer in (f"encoder.layer.{index}" for index in range(6)):
        query, key, value = (
            split_heads(linear(x, f"{layer}.attention.self.{part}"), 32)
            for part in ("query", "key", "value")
        )
        x += linear(attention(query, key, value), f"{layer}.attention.output.dense")
        x = norm(x, f"{layer}.attention.output")
        hidden = linear(x, f"{layer}.intermediate.dense")
        hidden *= (1 + erf(hidden / math.sqrt(2))) / 2
        x = norm(x + linear(hidden, f"{layer}.output.dense"), f"{layer}.output")
    mean = x.mean(0)
    return mean / np.linalg.norm(mean)


class EncoderTest(unittest.TestCase):
    def embed(self, sentences):
        result = run_example(self, "".join(map(line_of, sentences)), WEIGHTS)
        return np.loadtxt(result.stdout.splitlines(), ndmin=2)

    def test_embeddings_match_numpy(self):
        random = np.random.default_rng(1)
        sentences = [random.integers(0, 30522, length) for length in (16, 1, 131, 5)]
        expected = [encode(Weights(WEIGHTS), ids) for ids in sentences]
        error = np.abs(self.embed(sentences) - expected).max()
        print(f"largest error of an embedding: {error:.1e}")
        self.assertLess(error, 1e-5)

    def test_sentences_that_mean_the_same_lie_together(self):
        the_cat_sleeps = [101, 1996, 4937, 25126, 102]
        a_kitten_is_asleep = [101, 1037, 18401, 2003, 6680, 102]
        stock_prices_fell = [101, 4518, 7597, 3062, 102]
        cat, kitten, stocks = self.embed(
            [the_cat_sleeps, a_kitten_is_asleep, stock_prices_fell]
        )
        self.assertGreater(cat @ kitten, 0.6)
        self.assertLess(cat @ stocks, 0.2)

    def test_bad_input_is_named(self):
        for text, words in (
            ("101 30522\n", "30522"),
            ("101 -5\n", "whole numbers"),
            ("hello\n", "whole numbers"),
            ("1 " * 513, "more tokens"),
        ):
            self.assertIn(words, run_example(self, text, WEIGHTS, code=1).stderr)


unittest.main()
