/* The weights of a softmax, e^(x - maximum), for several vectors at once. For kernel files only.
 *
 * One vector's steps wait for each other for some 40 cycles, and a core's scheduler fills up before it has
 * found enough other vectors to work on. So each step is written for all the vectors before the next. */
#ifndef MRT_OPS_WEIGHT_MATH_H
#define MRT_OPS_WEIGHT_MATH_H

#include "ops/vector_math.h"

/* Each vector takes three registers, and there may be only 16. */
enum { WEIGHTS_AT_ONCE = 4 };

/* A weight is scale * mantissa, which a sum can take in with one multiply-add. */
typedef struct weight_parts {
    vf scale[WEIGHTS_AT_ONCE], mantissa[WEIGHTS_AT_ONCE];
} weight_parts;

/* e^x, for a constant `count` of vectors with no lane above 0. It is exactly 1 at 0, and exactly 0 from -88
 * down. NaN comes through. The polynomial is a minimax fit of 2^r for |r| <= 1/2, good to 1e-7. */
MRT_INLINE void vf_weights(weight_parts *parts, const vf *x, size_t count) {
    static const float fit[] = {0.00132647273F, 0.00967151299F, 0.0555073358F, 0.240222424F, 0.693147004F, 1};
    const float lowest = -88; /* its exponent rounds to -127, whose biased form makes a scale of 0 */
    vf log2_e = vf_set(1 / LN_2);
    vf rounder = vf_set(EXPONENT_ROUNDER);
    vf rest[WEIGHTS_AT_ONCE];
    MRT_UNROLL
    for (size_t i = 0; i < count; i++)
        rest[i] = vf_max(vf_set(lowest), x[i]);
    MRT_UNROLL
    for (size_t i = 0; i < count; i++)
        parts->scale[i] = vf_fma(rest[i], log2_e, rounder);
    MRT_UNROLL
    for (size_t i = 0; i < count; i++) {
        rest[i] = vf_fma(rest[i], log2_e, vf_sub(rounder, parts->scale[i]));
        parts->scale[i] = vf_from_bits(vi_shift_left(vi_bits(parts->scale[i]), FRACTION_BITS));
        parts->mantissa[i] = vf_set(fit[0]);
    }
    MRT_UNROLL
    for (size_t term = 1; term < MRT_COUNT_OF(fit); term++) {
        MRT_UNROLL
        for (size_t i = 0; i < count; i++)
            parts->mantissa[i] = vf_fma(parts->mantissa[i], rest[i], vf_set(fit[term]));
    }
}

/* The same for one vector. */
MRT_INLINE vf vf_weight(vf x) {
    weight_parts parts;
    vf_weights(&parts, &x, 1);
    return vf_mul(parts.scale[0], parts.mantissa[0]);
}

#endif
