/* Every activation, on one vector. For kernel files only. */
#ifndef MRT_OPS_ACTIVATION_MATH_H
#define MRT_OPS_ACTIVATION_MATH_H

#include "ops/vector_math.h"

#include <matrt/context.h>

MRT_INLINE vf vf_leaky_relu(vf x, vf slope) { return vf_select(vf_less(x, vf_zero()), vf_mul(x, slope), x); }

/* numerator * sigmoid(x). There is a division anyway, so e^-r is taken as a minimax ratio q(-r) / q(r) of
 * quadratics, which needs a quarter fewer multiplies than the polynomial. */
MRT_INLINE vf vf_times_sigmoid(vf numerator, vf x) {
    exp_parts parts = vf_exp_parts(vf_clamp(x, -89, 88), -1);
    vf centre = vf_set(3.00749302F), least = vf_set(2.98503256F);
    vf plus = vf_add(parts.rest, centre), minus = vf_sub(parts.rest, centre);
    vf rising = vf_fma(plus, plus, least), falling = vf_fma(minus, minus, least);
    return vf_mul(numerator, vf_div(rising, vf_fma(parts.scale, falling, rising)));
}

/* e^(rate * x) - 1, which keeps its relative accuracy near zero. The arguments are vf_exp_parts's. */
MRT_INLINE vf vf_exp_less_one(vf x, float rate) {
    exp_parts parts = vf_exp_parts(x, rate);
    vf fraction = vf_fma(parts.curve, parts.rest_squared, vf_mul(parts.rest, vf_set(rate)));
    return vf_fma(parts.scale, fraction, vf_sub(parts.scale, vf_set(1)));
}

MRT_INLINE vf vf_tanh(vf x) {
    vf less_one = vf_exp_less_one(vf_clamp(x, -10, 10), 2);
    return vf_div(less_one, vf_add(less_one, vf_set(2)));
}

MRT_INLINE vf vf_elu(vf x, float alpha) {
    vf below_zero = vf_mul(vf_exp_less_one(vf_clamp(x, -88, 0), 1), vf_set(alpha));
    return vf_select(vf_less(x, vf_zero()), below_zero, x);
}

/* max(x, 0) + ln(1 + e), with e = e^-|x|. That logarithm is 2 atanh(e / (e + 2)), by its series. */
MRT_INLINE vf vf_softplus(vf x) {
    static const float series[] = {2.0F / 13, 2.0F / 11, 2.0F / 9, 2.0F / 7, 2.0F / 5, 2.0F / 3, 2};
    exp_parts parts = vf_exp_parts(vf_min(vf_set(88), vf_abs(x)), -1);
    vf e = vf_mul(parts.scale, exp_mantissa(parts, -1));
    vf ratio = vf_div(e, vf_add(e, vf_set(2)));
    vf sum = vf_polynomial(vf_mul(ratio, ratio), series, MRT_COUNT_OF(series));
    return vf_fma(ratio, sum, vf_max(vf_zero(), x));
}

MRT_INLINE vf vf_hard_sigmoid(vf x, mrt_activation activation) {
    return vf_clamp(vf_fma(x, vf_set(activation.alpha), vf_set(activation.beta)), 0, 1);
}

/* tanh(ln(1 + e)) = n / (n + 2), with n = e * (e + 2). */
MRT_INLINE vf vf_mish(vf x) {
    exp_parts parts = vf_exp_parts(vf_clamp(x, -88, 20), 1);
    vf e = vf_mul(parts.scale, exp_mantissa(parts, 1)), n = vf_mul(e, vf_add(e, vf_set(2)));
    return vf_mul(x, vf_div(n, vf_add(n, vf_set(2))));
}

/* The normal tail beyond |x| is e^(-x^2 / 2) times a minimax polynomial in t = 1 / (1 + 0.3 |x|). */
MRT_INLINE vf vf_gelu(vf x) {
    static const float coefficients[] = {0.0375476849F, -0.165076022F, 0.220082556F, -0.0665219165F,
                                         0.135495048F,  0.0977564969F, 0.121111133F, 0.119605045F};
    vf size = vf_min(vf_set(13.25F), vf_abs(x));
    vf t = vf_div(vf_set(1), vf_fma(size, vf_set(0.3F), vf_set(1)));
    vf polynomial = vf_polynomial(t, coefficients, MRT_COUNT_OF(coefficients));
    exp_parts parts = vf_exp_parts(vf_mul(size, size), -0.5F);
    vf tail = vf_mul(vf_mul(polynomial, t), vf_mul(parts.scale, exp_mantissa(parts, -0.5F)));
    return vf_fnma(size, tail, vf_max(vf_zero(), x));
}

/* (1 + tanh(u)) / 2 = sigmoid(2u) */
MRT_INLINE vf vf_gelu_tanh(vf x) {
    const float twice_root = 1.59576912F; /* 2 sqrt(2 / pi) */
    return vf_times_sigmoid(
        x, vf_mul(x, vf_fma(vf_mul(x, x), vf_set(twice_root * 0.044715F), vf_set(twice_root))));
}

/* `activation` has been through mrt_op_resolve_activation. With a constant kind, the switch folds away. */
MRT_INLINE vf vf_activate(vf x, mrt_activation activation) {
    switch (activation.kind) {
    case MRT_IDENTITY: break;
    case MRT_RELU: return vf_max(vf_zero(), x);
    case MRT_LEAKY_RELU: return vf_leaky_relu(x, vf_set(activation.alpha));
    case MRT_CLIP: return vf_clamp(x, activation.alpha, activation.beta);
    case MRT_SIGMOID: return vf_times_sigmoid(vf_set(1), x);
    case MRT_TANH: return vf_tanh(x);
    case MRT_SWISH: return vf_times_sigmoid(x, x);
    case MRT_HARD_SIGMOID: return vf_hard_sigmoid(x, activation);
    case MRT_HARD_SWISH: return vf_mul(x, vf_hard_sigmoid(x, activation));
    case MRT_MISH: return vf_mish(x);
    case MRT_GELU: return vf_gelu(x);
    case MRT_GELU_TANH: return vf_gelu_tanh(x);
    case MRT_ELU: return vf_elu(x, activation.alpha);
    case MRT_SOFTPLUS: return vf_softplus(x);
    }
    return x;
}

#endif
