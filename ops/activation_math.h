/* Every activation, on one vector. For kernel files only.
 *
 * The bounds of -88 and 89 on an exponent are those of vf_exp_parts, where e^x reaches 0 and infinity. */
#ifndef MRT_OPS_ACTIVATION_MATH_H
#define MRT_OPS_ACTIVATION_MATH_H

#include "ops/vector_math.h"

#include <matrt/context.h>

MRT_INLINE vf vf_leaky_relu(vf x, vf slope) { return vf_select(vf_less(x, vf_zero()), vf_mul(x, slope), x); }

/* e^(rate * rest) = falling / rising, for a negative `rate` and the `rest` of vf_exp_parts. Both are
 * parabolas, (rest -+ centre)^2 + least, and the two constants are a minimax fit. Where a function divides
 * anyway, this ratio needs a quarter fewer multiplies than the polynomial. */
typedef struct exp_ratio {
    vf falling, rising;
} exp_ratio;

MRT_INLINE exp_ratio vf_exp_ratio(vf rest, float rate) {
    vf centre = vf_set(-3.00749302F / rate);
    vf least = vf_set(2.98503256F / (rate * rate));
    vf plus = vf_add(rest, centre);
    vf minus = vf_sub(rest, centre);
    return (exp_ratio){vf_fma(minus, minus, least), vf_fma(plus, plus, least)};
}

/* numerator * sigmoid(x) */
MRT_INLINE vf vf_times_sigmoid(vf numerator, vf x) {
    exp_parts parts = vf_exp_parts(vf_clamp(x, -89, 88), -1);
    exp_ratio ratio = vf_exp_ratio(parts.rest, -1);
    return vf_mul(numerator, vf_div(ratio.rising, vf_fma(parts.scale, ratio.falling, ratio.rising)));
}

/* e^(rate * x) - 1, which keeps its relative accuracy near zero. The arguments are vf_exp_parts's. */
MRT_INLINE vf vf_exp_less_one(vf x, float rate) {
    exp_parts parts = vf_exp_parts(x, rate);
    vf fraction = vf_fma(parts.curve, parts.rest_squared, vf_mul(parts.rest, vf_set(rate)));
    return vf_fma(parts.scale, fraction, vf_sub(parts.scale, vf_set(1)));
}

/* (e^2x - 1) / (e^2x + 1). Beyond 10 that rounds to 1. */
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

/* tanh(ln(1 + e)) = n / (n + 2), with e = e^x and n = e * (e + 2). Beyond x = 20 that rounds to 1, and the
 * clamp keeps n finite. */
MRT_INLINE vf vf_mish(vf x) {
    exp_parts parts = vf_exp_parts(vf_clamp(x, -88, 20), 1);
    vf e = vf_mul(parts.scale, exp_mantissa(parts, 1));
    vf n = vf_mul(e, vf_add(e, vf_set(2)));
    return vf_mul(x, vf_div(n, vf_add(n, vf_set(2))));
}

/* gelu(x) = max(x, 0) - |x| * tail, where the normal distribution's tail beyond |x| is e^(-x^2 / 2) times a
 * minimax ratio of a cubic and a quartic in |x|. At |x| = 13.25 the exponent is about -88, so the tail is
 * 0. */
MRT_INLINE vf vf_gelu(vf x) {
    static const float cubic[] = {0.398796976F, 2.97862983F, 9.38692951F, 13.6938076F};
    static const float quartic[] = {1, 7.45503616F, 24.6796455F, 40.6258583F, 27.387619F};
    vf magnitude = vf_min(vf_set(13.25F), vf_abs(x));
    exp_parts parts = vf_exp_parts(vf_mul(magnitude, magnitude), -0.5F);
    exp_ratio ratio = vf_exp_ratio(parts.rest, -0.5F);
    vf numerator = vf_mul(vf_polynomial(magnitude, cubic, MRT_COUNT_OF(cubic)), ratio.falling);
    vf denominator = vf_mul(vf_polynomial(magnitude, quartic, MRT_COUNT_OF(quartic)), ratio.rising);
    return vf_fnma(vf_mul(magnitude, parts.scale), vf_div(numerator, denominator), vf_max(vf_zero(), x));
}

/* x * (1 + tanh(u)) / 2 = x * sigmoid(2u), with u = sqrt(2 / pi) * (x + 0.044715 x^3). */
MRT_INLINE vf vf_gelu_tanh(vf x) {
    const float twice_root = 1.59576912F; /* 2 sqrt(2 / pi) */
    vf twice_u = vf_mul(x, vf_fma(vf_mul(x, x), vf_set(twice_root * 0.044715F), vf_set(twice_root)));
    return vf_times_sigmoid(x, twice_u);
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
