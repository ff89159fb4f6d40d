/* A loop for each unary function, and one for powers. ops/elementary_math.h has the approximations. */
#include "ops/elementwise/function_kernels.h"

#include "base/simd/estimates.h"
#include "base/sizes.h"
#include "ops/elementary_math.h"

/* Zeros and NaN give themselves. */
MRT_INLINE vf vf_sign(vf x) {
    return vf_select(vf_less(vf_zero(), vf_abs(x)), vf_flip_sign(vf_set(1), vi_sign_bits(x)), x);
}

MRT_INLINE vf vf_square(vf x) { return vf_mul(x, x); }
MRT_INLINE vf vf_reciprocal(vf x) { return vf_div(vf_set(1), x); }

#if RSQRT_ESTIMATE
/* With y the estimate and e = x y^2 - 1, the result is y (1 + e)^(-1/2) = y (1 - e/2 + 3e^2/8 ...). Rounding
 * x y costs half a unit in the last place, and the last multiply-add another half. */
MRT_INLINE vf vf_rsqrt(vf x) {
    vf estimate = vf_rsqrt_estimate(x);
    vf error = vf_fma(vf_mul(x, estimate), estimate, vf_set(-1));
    /* At zero and infinity the estimate is exact, but the error is NaN. Clearing the top bit of its exponent,
     * which no true error has, makes it +-1.5. The correction is then positive, and leaves such an estimate
     * as it is. */
    error = vf_from_bits(vi_and(vi_bits(error), vi_set(~0x40000000)));
    vf correction = vf_mul(error, vf_fma(error, vf_set(3.0F / 8), vf_set(-1.0F / 2)));
    return vf_fma(estimate, correction, estimate);
}
#else
MRT_INLINE vf vf_rsqrt(vf x) { return vf_reciprocal(vf_sqrt(x)); }
#endif

/* x^0.5, which unlike the root is 0 at -0 and infinity at -infinity. */
MRT_INLINE vf vf_half_power(vf x) {
    return vf_select(vf_equal(x, vf_set(-INFINITY)), vf_set(INFINITY), vf_abs(vf_sqrt(x)));
}

MRT_INLINE bool is_huge_angle(float x) { return fabsf(x) > LARGEST_QUICK_ANGLE && isfinite(x); }

/* Such an angle needs some 200 bits of pi, which the C library has. Floats that large are at least two
 * radians apart, so no network's speed hangs on them. */
static MRT_NOINLINE vf redo_huge_angles(vf results, vf angles, double (*function)(double)) {
    for (size_t i = 0; i < LANES; i++)
        if (is_huge_angle(angles[i]))
            results[i] = (float)function(angles[i]);
    return results;
}

MRT_INLINE bool any_huge_angle(vf x) { return vmask_bits(vf_less(vf_set(LARGEST_QUICK_ANGLE), vf_abs(x))); }

MRT_INLINE vf vf_sin(vf x) {
    vf results = vf_flip_sign(vf_shifted_sin(vf_abs(x), 0), vi_sign_bits(x));
    return MRT_UNLIKELY(any_huge_angle(x)) ? redo_huge_angles(results, x, sin) : results;
}

MRT_INLINE vf vf_cos(vf x) {
    vf results = vf_shifted_sin(vf_abs(x), 1);
    return MRT_UNLIKELY(any_huge_angle(x)) ? redo_huge_angles(results, x, cos) : results;
}

/* Takes the floats that do not fill a vector through a copy, so that no function needs code of its own for
 * them. */
static MRT_NOINLINE void run_on_rest(float_function function, float *to, const float *from, size_t count) {
    float copy[LANES];
    vf_store(copy, vf_load_first(from, count));
    function(copy, copy, LANES);
    vf_store_first(to, vf_load(copy), count);
}

/* Defines a float_function from an expression in the vector `x`. Its loop is unrolled by `factor`. */
#define DEFINE_LOOP(name, expression, factor)                                                                \
    static void name(float *to, const float *from, size_t count) {                                           \
        size_t whole = count / LANES * LANES;                                                                \
        MRT_UNROLL_BY(factor)                                                                                \
        for (size_t i = 0; i < whole; i += LANES) {                                                          \
            vf x = vf_load(from + i);                                                                        \
            vf_store(to + i, (expression));                                                                  \
        }                                                                                                    \
        if (whole < count)                                                                                   \
            run_on_rest(name, to + whole, from + whole, count - whole);                                      \
    }

#define DEFINE_FUNCTION(name, expression) DEFINE_LOOP(name, expression, 1)

/* For an expression that is so short that the loop's own instructions count. */
#define DEFINE_CHEAP_FUNCTION(name, expression) DEFINE_LOOP(name, expression, 2)

DEFINE_CHEAP_FUNCTION(run_abs, vf_abs(x))
DEFINE_CHEAP_FUNCTION(run_negate, vf_negate(x))
DEFINE_CHEAP_FUNCTION(run_sign, vf_sign(x))
DEFINE_CHEAP_FUNCTION(run_square, vf_square(x))
DEFINE_FUNCTION(run_sqrt, vf_sqrt(x))
DEFINE_CHEAP_FUNCTION(run_rsqrt, vf_rsqrt(x))
DEFINE_CHEAP_FUNCTION(run_reciprocal, vf_reciprocal(x))
DEFINE_FUNCTION(run_exp, vf_full_exp(x))
DEFINE_FUNCTION(run_log, vf_full_log(x))
DEFINE_FUNCTION(run_erf, vf_erf(x))
DEFINE_FUNCTION(run_sin, vf_sin(x))
DEFINE_FUNCTION(run_cos, vf_cos(x))
DEFINE_CHEAP_FUNCTION(run_floor, vf_floor(x))
DEFINE_CHEAP_FUNCTION(run_ceil, vf_ceil(x))
DEFINE_CHEAP_FUNCTION(run_round, vf_nearest(x))
DEFINE_CHEAP_FUNCTION(run_trunc, vf_trunc(x))
DEFINE_FUNCTION(cube, vf_mul(vf_square(x), x))
DEFINE_FUNCTION(inverse_square, vf_square(vf_reciprocal(x)))
DEFINE_FUNCTION(half_power, vf_half_power(x))
DEFINE_FUNCTION(inverse_half_power, vf_reciprocal(vf_half_power(x)))

/* The vectors that go through each step of a power together. */
enum { POWER_VECTORS = 16 };

MRT_INLINE vf load_term(term_run term, size_t i, size_t count) {
    return vf_load_up_to(term_floats(term, i), count - i);
}

/* Each of the three steps is a long chain, and a loop of its own lets the core overlap it for several
 * vectors. */
static void power(float *to, const term_run *terms, size_t count) {
    term_run bases = terms[0];
    term_run powers = terms[1];
    for (size_t start = 0; start < count; start += (size_t)POWER_VECTORS * LANES) {
        size_t vectors = size_min(POWER_VECTORS, size_ceil_div(count - start, LANES));
        vd logs[POWER_VECTORS][2];
        vf magnitudes[POWER_VECTORS];
        for (size_t v = 0, i = start; v < vectors; v++, i += LANES)
            vd_log_of_power(logs[v], load_term(bases, i, count), load_term(powers, i, count));
        for (size_t v = 0; v < vectors; v++)
            magnitudes[v] = vf_exp_of_doubles(logs[v]);
        for (size_t v = 0, i = start; v < vectors; v++, i += LANES) {
            vf result =
                vf_finish_power(magnitudes[v], load_term(bases, i, count), load_term(powers, i, count));
            vf_store_up_to(to + i, result, count - i);
        }
    }
}

MRT_DEFINE_KERNELS(function_kernels) = {.unary = {[MRT_ABS] = run_abs,
                                                  [MRT_NEGATE] = run_negate,
                                                  [MRT_SIGN] = run_sign,
                                                  [MRT_SQUARE] = run_square,
                                                  [MRT_SQRT] = run_sqrt,
                                                  [MRT_RSQRT] = run_rsqrt,
                                                  [MRT_RECIPROCAL] = run_reciprocal,
                                                  [MRT_EXP] = run_exp,
                                                  [MRT_LOG] = run_log,
                                                  [MRT_ERF] = run_erf,
                                                  [MRT_SIN] = run_sin,
                                                  [MRT_COS] = run_cos,
                                                  [MRT_FLOOR] = run_floor,
                                                  [MRT_CEIL] = run_ceil,
                                                  [MRT_ROUND] = run_round,
                                                  [MRT_TRUNC] = run_trunc},
                                        .cube = cube,
                                        .inverse_square = inverse_square,
                                        .half_power = half_power,
                                        .inverse_half_power = inverse_half_power,
                                        .power = power};
