/* The functions of <math.h> on one vector, right for every argument. Denormals count as zero.
 * vector_math.h has quicker forms of exp and log, for kernels that know their range. For kernel files only.
 */
#ifndef MRT_OPS_ELEMENTARY_MATH_H
#define MRT_OPS_ELEMENTARY_MATH_H

#include "ops/vector_math.h"

#include <float.h>
#include <math.h>

/* ln 2 in two parts. The first is short, so its product with an exponent is exact even without an FMA. */
#define LN_2_HIGH 0.693359375F
#define LN_2_LOW (-2.12194440e-4F)

/* e^x is 0 or infinity from this |x| on, even where denormals are kept. */
#define EXP_SATURATES 110.0F

MRT_INLINE vf vf_flip_sign(vf x, vi sign_bits) { return vf_from_bits(vi_bits(x) ^ sign_bits); }
MRT_INLINE vi vi_sign_bits(vf x) { return vi_and(vi_bits(x), vi_set(INT32_MIN)); }
MRT_INLINE vf vf_negate(vf x) { return vf_flip_sign(x, vi_set(INT32_MIN)); }

/* x * 2^exponent, for an exponent within +-250. It takes two steps, since 2^128 is no float. */
MRT_INLINE vf vf_times_power_of_two(vf x, vi exponent) {
    vi biased_twice = vi_add(exponent, vi_set(2 * EXPONENT_BIAS));
    vi first = vi_shift_right(biased_twice, 1);
    vi second = vi_shift_right(vi_add(biased_twice, vi_set(1)), 1);
    x = vf_mul(x, vf_from_bits(vi_shift_left(first, FRACTION_BITS)));
    return vf_mul(x, vf_from_bits(vi_shift_left(second, FRACTION_BITS)));
}

/* e^x = 2^n * e^rest, with n the whole number nearest to x / ln 2. */
MRT_INLINE vf vf_full_exp(vf x) {
    x = vf_clamp(x, -EXP_SATURATES, EXP_SATURATES);
    vi exponent = vi_round(vf_mul(x, vf_set(1 / LN_2)));
    vf whole = vf_from_int(exponent);
    vf rest = vf_fnma(whole, vf_set(LN_2_LOW), vf_fnma(whole, vf_set(LN_2_HIGH), x));
    /* The series' terms from rest^2 to rest^7, in pairs because latency bounds the loop. */
    vf square = vf_mul(rest, rest);
    vf tail = vf_fma(rest, vf_set(1.0F / 5040), vf_set(1.0F / 720));
    tail = vf_fma(tail, square, vf_fma(rest, vf_set(1.0F / 120), vf_set(1.0F / 24)));
    tail = vf_fma(tail, square, vf_fma(rest, vf_set(1.0F / 6), vf_set(1.0F / 2)));
    vf less_one = vf_fma(tail, square, rest);
    return vf_times_power_of_two(vf_add(less_one, vf_set(1)), exponent);
}

/* The exponent of `parts`. Where ln x is infinite or NaN it is that instead, which then swamps the rest of
 * the sum. */
MRT_INLINE vf exponent_or_special(log_parts parts, vf x) {
    vf exponent = vf_select(vf_less(x, vf_set(INFINITY)), parts.exponent, x);
    vf not_positive = vf_select(vf_less(vf_set(-FLT_MIN), x), vf_set(-INFINITY), vf_set(NAN));
    return vf_select(vf_less(x, vf_set(FLT_MIN)), not_positive, exponent);
}

/* With f = mantissa - 1 and s = f / (2 + f), ln(1 + f) = 2 atanh(s) = f - s * (f - the series' tail). So the
 * largest term is exact. */
MRT_INLINE vf vf_full_log(vf x) {
    static const float series[] = {2.0F / 9, 2.0F / 7, 2.0F / 5, 2.0F / 3};
    log_parts parts = vf_log_parts(x);
    vf f = vf_sub(parts.mantissa, vf_set(1));
    vf s = vf_div(f, vf_add(f, vf_set(2)));
    vf s2 = vf_mul(s, s);
    vf correction = vf_mul(s, vf_fnma(s2, vf_polynomial(s2, series, MRT_COUNT_OF(series)), f));
    vf low = vf_sub(f, vf_fnma(parts.exponent, vf_set(LN_2_LOW), correction));
    return vf_fma(exponent_or_special(parts, x), vf_set(LN_2_HIGH), low);
}

/* Two minimax fits: of erf(x) / x - 1 in x^2 up to 1, and of ln(1 - erf(x)) in x - 1 from there to 4, past
 * which erf rounds to 1. */
MRT_INLINE vf vf_erf(vf x) {
    static const float centre[] = {7.88912294e-05F, -0.00080208428F, 0.00518953567F, -0.0268544443F,
                                   0.112836003F,    -0.37612626F,    0.128379166F};
    static const float tail[] = {0.000185574347F, -0.00182616466F, 0.00989089441F, -0.0415006913F,
                                 -0.84311831F,    -2.6389668F,     -1.84960556F};
    vf magnitude = vf_min(vf_set(4), vf_abs(x));
    vf one = vf_set(1);
    vf raised =
        vf_mul(magnitude, vf_set(16)); /* undone below. It keeps an unfused product with a tiny x normal */
    vf fit = vf_polynomial(vf_mul(magnitude, magnitude), centre, MRT_COUNT_OF(centre));
    vf below_one = vf_mul(vf_fma(raised, fit, raised), vf_set(1.0F / 16));
    exp_parts parts = vf_exp_parts(vf_polynomial(vf_sub(magnitude, one), tail, MRT_COUNT_OF(tail)), 1);
    vf above_one = vf_fnma(parts.scale, exp_mantissa(parts, 1), one);
    return vf_flip_sign(vf_select(vf_less(one, magnitude), above_one, below_one), vi_sign_bits(x));
}

/* Up to here an angle's count of quarter turns fits a float, and its product with HALF_PI_HIGH a double. */
#define LARGEST_QUICK_ANGLE 0x1p24F
#define HALF_PI_HIGH 0x1.921fb54p0
#define HALF_PI_LOW 0x1.10b4611a62633p-30

/* sin(angle + extra_quarters * pi / 2), for an angle from 0 to LARGEST_QUICK_ANGLE, infinity or NaN. Whole
 * quarter turns come off in fp64, so that what is left is accurate even beside a zero of the function. */
MRT_INLINE vf vf_shifted_sin(vf angle, int extra_quarters) {
    static const float sine_series[] = {1.0F / 362880, -1.0F / 5040, 1.0F / 120, -1.0F / 6};
    static const float cosine_series[] = {-1.0F / 3628800, 1.0F / 40320, -1.0F / 720,
                                          1.0F / 24,       -1.0F / 2,    1};
    const double rounder = 0x1.8p52; /* a sum with this has no room for a fraction */
    vd angles[2], turns[2];
    vd_widen(angles, angle);
    MRT_UNROLL
    for (size_t i = 0; i < 2; i++) {
        turns[i] = (angles[i] * M_2_PI + rounder) - rounder;
        angles[i] = (angles[i] - turns[i] * HALF_PI_HIGH) - turns[i] * HALF_PI_LOW;
    }
    vi quarters = vi_add(vi_round(vf_narrow(turns)), vi_set(extra_quarters));
    vf rest = vf_narrow(angles);
    vf square = vf_mul(rest, rest);
    vf sine =
        vf_fma(vf_mul(rest, square), vf_polynomial(square, sine_series, MRT_COUNT_OF(sine_series)), rest);
    vf cosine = vf_polynomial(square, cosine_series, MRT_COUNT_OF(cosine_series));
    /* An odd count of quarter turns makes the sine a cosine, and each half turn flips its sign. */
    vmask is_even = vf_equal(vf_from_int(vi_and(quarters, vi_set(1))), vf_zero());
    return vf_flip_sign(vf_select(is_even, sine, cosine), vi_shift_left(vi_shift_right(quarters, 1), 31));
}

/* ln(2^exponent * mantissa), by the series of 2 atanh. */
MRT_INLINE vd vd_log(vd exponent, vd mantissa) {
    vd s = (mantissa - 1) / (mantissa + 1);
    vd s2 = s * s;
    vd s4 = s2 * s2;
    vd series = (s2 * (2.0 / 3) + 2) + s4 * ((s2 * (2.0 / 7) + 2.0 / 5) + s4 * (s2 * (2.0 / 11) + 2.0 / 9));
    return exponent * M_LN2 + s * series;
}

/* e^x to 3e-10, for |x| up to ln 2 / 2. */
MRT_INLINE vd vd_small_exp(vd x) {
    vd x2 = x * x;
    vd low = (x + 1) + x2 * (x * (1.0 / 6) + 1.0 / 2);
    vd high = (x * (1.0 / 120) + 1.0 / 24) + x2 * ((x * (1.0 / 5040) + 1.0 / 720) + x2 * (1.0 / 40320));
    return low + x2 * x2 * high;
}

/* A power is e^(y ln |x|), in two steps so that a kernel can overlap each with the same step of other
 * vectors. The second magnifies the error of the first, so both are in fp64; that also makes a result exact
 * wherever a float can hold it. This gives y ln |x|. */
MRT_INLINE void vd_log_of_power(vd logs[2], vf x, vf y) {
    vf magnitude = vf_abs(x);
    log_parts parts = vf_log_parts(magnitude);
    vd exponents[2], mantissas[2], powers[2];
    vd_widen(exponents, exponent_or_special(parts, magnitude));
    vd_widen(mantissas, parts.mantissa);
    /* An infinite power acts as a huge one. Its product with ln 1 is then 0, and not NaN. */
    vd_widen(powers, vf_clamp(y, -FLT_MAX, FLT_MAX));
    MRT_UNROLL
    for (size_t i = 0; i < 2; i++)
        logs[i] = powers[i] * vd_log(exponents[i], mantissas[i]);
}

/* The second step: e^logs. */
MRT_INLINE vf vf_exp_of_doubles(const vd logs[2]) {
    vd exponents[2], mantissas[2];
    vf rough_log = vf_narrow(logs);
    vi exponent = vi_round(vf_mul(vf_clamp(rough_log, -EXP_SATURATES, EXP_SATURATES), vf_set(1 / LN_2)));
    vd_widen(exponents, vf_from_int(exponent));
    MRT_UNROLL
    for (size_t i = 0; i < 2; i++)
        mantissas[i] = vd_small_exp(logs[i] - exponents[i] * M_LN2);
    vf mantissa =
        vf_select(vf_less(vf_set(EXP_SATURATES), vf_abs(rough_log)), vf_set(1), vf_narrow(mantissas));
    return vf_times_power_of_two(mantissa, exponent);
}

/* Makes x^y from |x|^y, with the special cases of C's powf. */
MRT_INLINE vf vf_finish_power(vf result, vf x, vf y) {
    vf one = vf_set(1);
    vf half_y = vf_mul(y, vf_set(0.5F));
    vmask is_whole = vf_equal(vf_trunc(y), y);
    vmask is_odd = vmask_and_not(is_whole, vf_equal(vf_trunc(half_y), half_y));
    result = vf_select(is_odd, vf_flip_sign(result, vi_sign_bits(x)), result);
    vmask is_negative = vmask_and_not(vf_less_equal(x, vf_set(-FLT_MIN)), vf_equal(x, vf_set(-INFINITY)));
    result = vf_select(vmask_and_not(is_negative, is_whole), vf_set(NAN), result);
    return vf_select(vf_equal(y, vf_zero()), one, vf_select(vf_equal(x, one), one, result));
}

#endif
