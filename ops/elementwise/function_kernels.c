#include "ops/elementwise/function_kernels.h"

#include "base/sizes.h"
#include "ops/elementary_math.h"

MRT_INLINE vf vf_sign(vf x) {
    return vf_select(vf_less(vf_zero(), vf_abs(x)), vf_flip_sign(vf_set(1), vi_sign_bits(x)), x);
}

MRT_INLINE vf vf_square(vf x) { return vf_mul(x, x); }
MRT_INLINE vf vf_reciprocal(vf x) { return vf_div(vf_set(1), x); }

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

/* Defines a float_function from an expression in the vector `x`. */
#define DEFINE_FUNCTION(name, expression)                                                                    \
    static void name(float *to, const float *from, size_t count) {                                           \
        size_t rest = count % LANES, whole = count - rest;                                                   \
        for (size_t i = 0; i < whole; i += LANES) {                                                          \
            vf x = vf_load(from + i);                                                                        \
            vf_store(to + i, (expression));                                                                  \
        }                                                                                                    \
        if (rest) {                                                                                          \
            vf x = vf_load_first(from + whole, rest);                                                        \
            vf_store_first(to + whole, (expression), rest);                                                  \
        }                                                                                                    \
    }

DEFINE_FUNCTION(run_abs, vf_abs(x))
DEFINE_FUNCTION(run_negate, vf_negate(x))
DEFINE_FUNCTION(run_sign, vf_sign(x))
DEFINE_FUNCTION(run_square, vf_square(x))
DEFINE_FUNCTION(run_sqrt, vf_sqrt(x))
DEFINE_FUNCTION(run_rsqrt, vf_reciprocal(vf_sqrt(x)))
DEFINE_FUNCTION(run_reciprocal, vf_reciprocal(x))
DEFINE_FUNCTION(run_exp, vf_full_exp(x))
DEFINE_FUNCTION(run_log, vf_full_log(x))
DEFINE_FUNCTION(run_erf, vf_erf(x))
DEFINE_FUNCTION(run_sin, vf_sin(x))
DEFINE_FUNCTION(run_cos, vf_cos(x))
DEFINE_FUNCTION(run_floor, vf_floor(x))
DEFINE_FUNCTION(run_ceil, vf_ceil(x))
DEFINE_FUNCTION(run_round, vf_nearest(x))
DEFINE_FUNCTION(run_trunc, vf_trunc(x))
DEFINE_FUNCTION(cube, vf_mul(vf_square(x), x))
DEFINE_FUNCTION(inverse_square, vf_square(vf_reciprocal(x)))
DEFINE_FUNCTION(half_power, vf_half_power(x))
DEFINE_FUNCTION(inverse_half_power, vf_reciprocal(vf_half_power(x)))

/* The vectors that go through each step of a power together. */
enum { POWER_VECTORS = 16 };

MRT_INLINE vf load_term(term_run term, size_t i, size_t count) {
    return vf_load_up_to(term_floats(term, i), count - i);
}

static void power(float *to, const term_run *terms, size_t count) {
    term_run bases = terms[0];
    term_run powers = terms[1];
    for (size_t start = 0; start < count; start += (size_t)POWER_VECTORS * LANES) {
        size_t vectors = size_min(POWER_VECTORS, size_ceil_div(count - start, LANES));
        vd logs[POWER_VECTORS][2];
        vf sizes[POWER_VECTORS];
        for (size_t v = 0, i = start; v < vectors; v++, i += LANES)
            vd_log_of_power(logs[v], load_term(bases, i, count), load_term(powers, i, count));
        for (size_t v = 0; v < vectors; v++)
            sizes[v] = vf_exp_of_doubles(logs[v]);
        for (size_t v = 0, i = start; v < vectors; v++, i += LANES) {
            vf result = vf_finish_power(sizes[v], load_term(bases, i, count), load_term(powers, i, count));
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
