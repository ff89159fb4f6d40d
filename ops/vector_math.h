/* Elementary functions over the vector vocabulary. For kernel files only. */
#ifndef MRT_OPS_VECTOR_MATH_H
#define MRT_OPS_VECTOR_MATH_H

#include "base/simd.h"

#define LN_2 0.693147182F

/* A float's exponent is stored with this bias, above this many bits of fraction. */
enum { EXPONENT_BIAS = 127, FRACTION_BITS = 23 };

/* A float this large has no bits for a fraction. So adding it rounds a small number to a whole n, and leaves
 * the biased exponent of 2^n in the lowest bits of the sum. */
#define EXPONENT_ROUNDER (0x1.8p23F + EXPONENT_BIAS)

/* NaN comes through. */
MRT_INLINE vf vf_clamp(vf x, float lowest, float highest) {
    return vf_min(vf_set(highest), vf_max(vf_set(lowest), x));
}

MRT_INLINE vf vf_abs(vf x) { return vf_from_bits(vi_and(vi_bits(x), vi_set(INT32_MAX))); }

MRT_INLINE vf vf_or(vf a, vf b) { return vf_from_bits(vi_or(vi_bits(a), vi_bits(b))); }

/* Unlike vf_min and vf_max, these give NaN if either operand is one. One of the two orders passes the NaN on,
 * and it stays a NaN whatever other bits are set in it. */
MRT_INLINE vf vf_minimum(vf a, vf b) { return vf_or(vf_min(a, b), vf_min(b, a)); }
MRT_INLINE vf vf_maximum(vf a, vf b) { return vf_or(vf_max(a, b), vf_max(b, a)); }

/* True in the first `count` lanes, 0 to LANES. */
MRT_INLINE vmask vmask_first(size_t count) {
    return vf_less(vf_from_int(vi_lane_numbers()), vf_set((float)(int)count));
}

/* By Horner's rule. `count` is a constant, and the highest power's coefficient comes first. */
MRT_INLINE vf vf_polynomial(vf x, const float *coefficients, size_t count) {
    vf sum = vf_set(coefficients[0]);
    MRT_UNROLL
    for (size_t i = 1; i < count; i++)
        sum = vf_fma(sum, x, vf_set(coefficients[i]));
    return sum;
}

/* e^(rate * x) = scale * (1 + rate * rest + rest^2 * curve), where `scale` is a power of two. */
typedef struct exp_parts {
    vf scale, rest, rest_squared, curve;
} exp_parts;

/* `rate` is a constant, +-2^k, that folds into the coefficients. rate * x must lie in [-88, 89]: at the ends
 * the scale is 0 and infinity. The polynomial is a minimax fit of (e^r - 1) / r, evaluated in halves because
 * latency, not throughput, bounds these loops. */
MRT_INLINE exp_parts vf_exp_parts(vf x, float rate) {
    vf rounder = vf_set(EXPONENT_ROUNDER);
    vf exponent = vf_fma(x, vf_set(rate / LN_2), rounder);
    vf rest = vf_fnma(vf_sub(exponent, rounder), vf_set(LN_2 / rate), x);
    vf rest_squared = vf_mul(rest, rest);
    float rate2 = rate * rate;
    float rate4 = rate2 * rate2;
    vf low = vf_fma(rest, vf_set(0.166669354F * rate2 * rate), vf_set(0.499993759F * rate2));
    vf high = vf_fma(rest, vf_set(0.00833332883F * rate4 * rate), vf_set(0.0418752909F * rate4));
    return (exp_parts){.scale = vf_from_bits(vi_shift_left(vi_bits(exponent), FRACTION_BITS)),
                       .rest = rest,
                       .rest_squared = rest_squared,
                       .curve = vf_fma(high, rest_squared, low)};
}

/* All but the scale. */
MRT_INLINE vf exp_mantissa(exp_parts parts, float rate) {
    return vf_fma(parts.curve, parts.rest_squared, vf_fma(parts.rest, vf_set(rate), vf_set(1)));
}

/* e^x: 0 below -87.3, and infinity above 88.3. */
MRT_INLINE vf vf_exp(vf x) {
    exp_parts parts = vf_exp_parts(vf_clamp(x, -88, 89), 1);
    return vf_mul(parts.scale, exp_mantissa(parts, 1));
}

/* x = 2^exponent * mantissa, with the mantissa in [sqrt(1/2), sqrt(2)). */
typedef struct log_parts {
    vf exponent, mantissa;
} log_parts;

/* For a positive, normal x. Adding the distance from the bits of sqrt(1/2) to those of 1 carries into the
 * exponent exactly when the mantissa is sqrt(2) or more. */
MRT_INLINE log_parts vf_log_parts(vf x) {
    enum { ONE = 0x3F800000, ROOT_HALF = 0x3F3504F3, FRACTION = 0x007FFFFF };
    vi shifted = vi_add(vi_bits(x), vi_set(ONE - ROOT_HALF));
    return (log_parts){
        .exponent = vf_sub(vf_from_int(vi_shift_right(shifted, FRACTION_BITS)), vf_set(EXPONENT_BIAS)),
        .mantissa = vf_from_bits(vi_add(vi_and(shifted, vi_set(FRACTION)), vi_set(ROOT_HALF)))};
}

/* The natural logarithm of a positive, normal x. */
MRT_INLINE vf vf_log(vf x) {
    log_parts parts = vf_log_parts(x);
    vf mantissa = parts.mantissa;
    /* ln m = 2 atanh(s), whose series is short for such a mantissa. */
    vf s = vf_div(vf_sub(mantissa, vf_set(1)), vf_add(mantissa, vf_set(1)));
    vf s2 = vf_mul(s, s);
    vf series =
        vf_fma(vf_fma(vf_fma(s2, vf_set(2.0F / 7), vf_set(2.0F / 5)), s2, vf_set(2.0F / 3)), s2, vf_set(2));
    return vf_fma(parts.exponent, vf_set(LN_2), vf_mul(s, series));
}

#endif
