"""Activations that an exporter has spelled out."""

import unittest

from pass_test import PassTest

SIZES = (1, 8, 5, 6), (3, 8, 4, 9)


def erf_gate(x, root=2**0.5):
    return (x / root).Erf() + 1.0


def tanh_gate(x, cube, term=0.044715):
    return (0.7978845608 * (x + term * cube)).Tanh() + 1.0


def relu6(x, top=6.0):
    return x.Clip(0.0, top)


SPELLINGS = {
    "gelu": lambda x: x * erf_gate(x) * 0.5,
    "gelu, halved first": lambda x: (0.5 * x) * erf_gate(x),
    "gelu, with a halved gate": lambda x: (0.5 * ((x * 0.5**0.5).Erf() + 1.0)) * x,
    "tanh gelu by a power": lambda x: 0.5 * x * tanh_gate(x, x.Pow(3.0)),
    "tanh gelu by products": lambda x: 0.5 * (x * tanh_gate(x, x * (x * x))),
    "swish": lambda x: x * x.Sigmoid(),
    "mish": lambda x: x * x.Softplus().Tanh(),
    "hard swish": lambda x: x * relu6(x + 3.0) / 6.0,
    "hard swish of a hard sigmoid": lambda x: x * (relu6(x + 3.0) / 6.0),
    "hard swish of the operator": lambda x: x.HardSigmoid(alpha=0.2) * x,
    "hard sigmoid": lambda x: relu6(x + 3.0) * (1 / 6),
}

# Each with a call that would be gone if it were fused.
NEAR_MISSES = {
    "another root": ("unary", lambda x: x * erf_gate(x, 1.4) * 0.5),
    "another factor": ("unary", lambda x: x * erf_gate(x) * 0.51),
    "a shifted factor": ("unary", lambda x: (x + 1.0) * erf_gate(x) * 0.5),
    "the gate of another value": ("unary", lambda x: x * erf_gate(x.Relu()) * 0.5),
    "another cubic": ("binary", lambda x: 0.5 * x * tanh_gate(x, x.Pow(3.0), 0.05)),
    "a square": ("binary", lambda x: 0.5 * x * tanh_gate(x, x.Pow(2.0))),
    "another clip": ("binary", lambda x: x * relu6(x + 3.0, 5.0) / 6.0),
}


class Activations(PassTest):
    def test_each_spelling_rides_on_the_conv_before_it(self):
        for name, activation in SPELLINGS.items():
            with self.subTest(name):
                self.assert_calls(
                    "conv", lambda x, f=activation: f(x.conv(8, 8)), *SIZES
                )

    def test_other_formulas_are_left_alone(self):
        for name, (call, formula) in NEAR_MISSES.items():
            with self.subTest(name):
                self.assert_keeps(call, formula, *SIZES)

    def test_a_gate_with_another_reader_is_computed_once(self):
        def build(x):
            gate = erf_gate(x)
            return x * gate * 0.5, gate

        for calls in self.calls(build, *SIZES):
            self.assertNotIn("activation", calls)

    def test_a_linear_layer_takes_its_bias_activation_scale_and_residual(self):
        def build(x):
            hidden = SPELLINGS["gelu"](x.linear(6, 10))
            return x + hidden.linear(10, 6) * [0.5, 1, 2, -1, 3, 0.1]

        self.assert_calls("linear linear", build, (1, 6, 6), (2, 3, 6))

    def test_a_value_for_each_row_is_no_bias(self):
        def build(x):
            return x.linear(3, 3) + [[1.0], [2.0], [3.0]]

        for calls in self.calls(build, (1, 3, 3), (2, 3, 3)):
            self.assertEqual(len(calls), 2)


if __name__ == "__main__":
    unittest.main()
