"""examples/decoder.c against one fp64 pass in NumPy that has no cache. $MATRT_SMOLLM2 may name the weights."""

import unittest

from harness import ProgramTest, find_weights
from transformers_in_numpy import (
    Weights,
    attention,
    line_of,
    np,
    run_example,
    split_heads,
)

WEIGHTS = find_weights(
    "MATRT_SMOLLM2", "smollm2.safetensors", "HuggingFaceTB/SmolLM2-135M-Instruct"
)

# The chat template around "What is the capital of France?".
QUESTION = [
    1,
    4093,
    198,
    1780,
    314,
    260,
    3575,
    282,
    4649,
    47,
    2,
    198,
    1,
    520,
    9531,
    198,
]
# "The capital is Paris." and the end of that turn. Asked again after this, the model is as brief.
SHORT_ANSWER = [504, 3575, 314, 7042, 30, 2, 198]
PARIS, END_OF_TURN = 7042, 2


def rotate(heads):
    """Values i and i + 32 of a head are one complex number."""
    angles = np.outer(np.arange(heads.shape[1]), 100000.0 ** (-np.arange(32) / 32))
    turned = (heads[..., :32] + 1j * heads[..., 32:]) * np.exp(1j * angles)
    return np.concatenate([turned.real, turned.imag], axis=-1)


def logits_after_each(weights, ids):
    def linear(x, name):
        return x @ weights[f"{name}.weight"].T

    def norm(x, name):
        return (
            x
            / np.sqrt((x * x).mean(-1, keepdims=True) + 1e-5)
            * weights[f"{name}.weight"]
        )

    words = weights["model.embed_tokens.weight"]
    x = words[ids]
    causal = np.triu(np.full((len(ids), len(ids)), -np.inf), 1)
    for layer in (f"model.layers.{index}" for index in range(30)):
        normed = norm(x, f"{layer}.input_layernorm")
        query, key, value = (
            split_heads(linear(normed, f"{layer}.self_attn.{part}_proj"), 64)
            for part in "qkv"
        )
        attended = attention(
            rotate(query), rotate(key).repeat(3, 0), value.repeat(3, 0), causal
        )
        x = x + linear(attended, f"{layer}.self_attn.o_proj")
        normed = norm(x, f"{layer}.post_attention_layernorm")
        gate = linear(normed, f"{layer}.mlp.gate_proj")
        hidden = gate / (1 + np.exp(-gate)) * linear(normed, f"{layer}.mlp.up_proj")
        x = x + linear(hidden, f"{layer}.mlp.down_proj")
    return norm(x, "model.norm") @ words.T


class DecoderTest(ProgramTest):
    def test_each_token_is_the_one_that_numpy_picks(self):
        prompt = QUESTION + SHORT_ANSWER + QUESTION
        result = run_example(
            self, line_of(prompt), WEIGHTS, 30, self.folder / "logits.npy"
        )
        answer = [int(word) for word in result.stdout.split()]
        self.assertIn(PARIS, answer)
        self.assertEqual(answer[-1], END_OF_TURN)

        expected = logits_after_each(Weights(WEIGHTS), prompt + answer[:-1])[
            len(prompt) - 1 :
        ]
        self.assertEqual(answer, expected.argmax(-1).tolist())
        error = np.abs(np.load(self.folder / "logits.npy") - expected[-1]).max()
        print(f"largest error of a logit: {error:.1e}")
        self.assertLess(error, 1e-3)

    def test_bad_input_is_named(self):
        self.assertIn(
            "no token ids", run_example(self, "\n", WEIGHTS, 5, code=1).stderr
        )
        self.assertIn("usage", run_example(self, "1\n", WEIGHTS, "five", code=2).stderr)


unittest.main()
