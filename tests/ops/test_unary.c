/* The unary family and powers, against the C library in fp64. */
#include "tests/support/operator_trial.h"

#include <fenv.h>
#include <float.h>
#include <math.h>

static double negate(double x) { return -x; }
static double sign(double x) { return x == 0 || isnan(x) ? x : copysign(1, x); }
static double square(double x) { return x * x; }
static double inverse_root(double x) { return 1 / sqrt(x); }
static double reciprocal(double x) { return 1 / x; }

/* The errors are those of docs/operators.md, in units in the last place. */
static const struct {
    double (*expected)(double);
    double error;
} functions[] = {[MRT_ABS] = {fabs, 0},
                 [MRT_NEGATE] = {negate, 0},
                 [MRT_SIGN] = {sign, 0},
                 [MRT_SQUARE] = {square, 0.5},
                 [MRT_SQRT] = {sqrt, 0.5},
                 [MRT_RSQRT] = {inverse_root, 1.5},
                 [MRT_RECIPROCAL] = {reciprocal, 0.5},
                 [MRT_EXP] = {exp, 1.1},
                 [MRT_LOG] = {log, 1.1},
                 [MRT_ERF] = {erf, 1.6},
                 [MRT_SIN] = {sin, 1.6},
                 [MRT_COS] = {cos, 1.6},
                 [MRT_FLOOR] = {floor, 0},
                 [MRT_CEIL] = {ceil, 0},
                 [MRT_ROUND] = {nearbyint, 0},
                 [MRT_TRUNC] = {trunc, 0}};

static const double POWER_ERROR = 0.6, COMMON_POWER_ERROR = 2.5;

static const float specials[] = {NAN,
                                 INFINITY,
                                 FLT_MAX,
                                 FLT_MIN,
                                 0,
                                 0.49999997F,
                                 0.5F,
                                 1,
                                 1.0000001F,
                                 1.5F,
                                 2,
                                 2.5F,
                                 3,
                                 87.3F,
                                 88.72F,
                                 88.73F,
                                 0x1.fffffep22F,
                                 0x1p23F,
                                 0x1.000002p23F,
                                 0x1p24F,
                                 0x1.000002p24F,
                                 0x1p31F,
                                 1e30F,
                                 (float)M_PI,
                                 (float)M_PI_2};
enum { SPECIALS = 2 * sizeof specials / sizeof *specials, SAMPLES = 1 << 16 };

static float signed_special(size_t index) { return index % 2 ? -specials[index / 2] : specials[index / 2]; }

/* A zero, an infinity or a NaN must be just that, and only a result below the normal range may flush. */
static bool is_within(float got, double expected, double units) {
    if (isnan(expected) || isnan(got))
        return isnan(expected) && isnan(got);
    if (!signbit(got) != !signbit(expected))
        return false;
    if (expected == 0 || isinf(got) || isinf((float)expected))
        return got == (float)expected;
    if (fabs(expected) < FLT_MIN * (1 + 1e-6))
        return got == 0 || fabs(got - expected) <= 4 * FLT_TRUE_MIN;
    return fabs(got - expected) <= units * ldexp(1, ilogb(expected) - 23);
}

static mrt_mat wrap_floats(float *values, size_t count) {
    mrt_mat mat = {0};
    ASSERT_OK(mrt_mat_wrap(&mat, values, count * sizeof(float), (mrt_shape){.dims = 1, .w = (int)count},
                           MRT_F32, NULL));
    return mat;
}

static float any_normal_float(void) {
    return ldexpf(random_int(0, 1) ? random_float(1, 1.9999F) : random_float(-1.9999F, -1),
                  random_int(-126, 127));
}

static void check_function(mrt_unary_op op, float *x, size_t count) {
    static float y[SAMPLES];
    static double expected[SAMPLES];
    for (size_t i = 0; i < count; i++)
        expected[i] = functions[op].expected(x[i]);
    mrt_mat input = wrap_floats(x, count), output = wrap_floats(y, count);
    FOR_EACH_ISA (isa) {
        ASSERT_OK(mrt_unary(&output, &input, op, NULL));
        for (size_t i = 0; i < count; i++)
            if (!is_within(y[i], expected[i], functions[op].error))
                ck_abort_msg("%s: f(%.9g) is %.9g, not %.9g", mrt_isa_name(isa), x[i], y[i], expected[i]);
    }
}

START_TEST(each_function_keeps_its_stated_error_over_the_whole_range) {
    static float x[SAMPLES];
    for (size_t i = 0; i < SAMPLES; i += 4) {
        x[i] = any_normal_float();
        x[i + 1] = random_float(-100, 100);
        x[i + 2] = random_float(-4, 4);
        x[i + 3] = (float)(random_int(1, 1 << random_int(1, 25)) * M_PI_2); /* beside a zero of sin or cos */
    }
    for (size_t i = 0; i < SPECIALS; i++)
        x[i] = signed_special(i);
    check_function((mrt_unary_op)_i, x, SAMPLES);
}
END_TEST

START_TEST(roundings_ignore_the_callers_rounding_mode) {
    static const int modes[] = {FE_UPWARD, FE_DOWNWARD, FE_TOWARDZERO};
    float x[SPECIALS], y[SPECIALS];
    for (size_t i = 0; i < SPECIALS; i++)
        x[i] = signed_special(i);
    mrt_mat input = wrap_floats(x, SPECIALS), output = wrap_floats(y, SPECIALS);
    FOR_EACH_ISA (isa)
        for (size_t mode = 0; mode < 3; mode++) {
            fesetround(modes[mode]);
            ASSERT_OK(mrt_unary(&output, &input, (mrt_unary_op)_i, NULL));
            fesetround(FE_TONEAREST);
            for (size_t i = 0; i < SPECIALS; i++)
                ck_assert_msg(is_within(y[i], functions[_i].expected(x[i]), 0), "f(%.9g) is %.9g", x[i],
                              y[i]);
        }
}
END_TEST

static mrt_status unary(mrt_mat *output, const mrt_mat *inputs, const void *op, const mrt_context *context) {
    return mrt_unary(output, inputs, *(const mrt_unary_op *)op, context);
}

START_TEST(the_unary_family_takes_any_mat) {
    for (int round = 0; round < 2 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        mrt_unary_op op = (mrt_unary_op)(round % (MRT_TRUNC + 1));
        tensor input = tensor_random(dims, random_extent(dims, round), -8, 8);
        tensor expected = tensor_zeros(dims, input.extent);
        for (size_t i = 0; i < input.count; i++)
            expected.values[i] = functions[op].expected(input.values[i]);
        run_trial((trial){unary, &op, {input}, expected, 2e-7, 1});
    }
}
END_TEST

/* There is an exponent for each base, or one for all. */
static void check_powers(float *bases, size_t count, float *exponents, size_t exponent_count, double units) {
    static float y[SAMPLES];
    mrt_mat a = wrap_floats(bases, count), b = wrap_floats(exponents, exponent_count),
            output = wrap_floats(y, count);
    FOR_EACH_ISA (isa) {
        ASSERT_OK(mrt_binary(&output, &a, &b, MRT_POWER, NULL, NULL));
        for (size_t i = 0; i < count; i++) {
            double base = bases[i], exponent = exponents[i % exponent_count], expected = pow(base, exponent);
            if (!is_within(y[i], expected, units))
                ck_abort_msg("%s: %.9g ^ %.9g is %.9g, not %.9g", mrt_isa_name(isa), base, exponent, y[i],
                             expected);
        }
    }
}

START_TEST(a_power_keeps_its_stated_error_up_to_overflow) {
    static float bases[SAMPLES], exponents[SAMPLES];
    for (size_t i = 0; i < SAMPLES; i++) {
        bases[i] = i % 2 ? any_normal_float() : random_float(0.5F, 2);
        exponents[i] = random_float(-135, 135) / log2f(fabsf(bases[i]));
        if (i % 3 == 0)
            exponents[i] = roundf(exponents[i]);
    }
    check_powers(bases, SAMPLES, exponents, SAMPLES, POWER_ERROR);
}
END_TEST

START_TEST(a_power_has_the_special_cases_of_c) {
    enum { PAIRS = SPECIALS * SPECIALS };
    static float bases[PAIRS], exponents[PAIRS];
    for (size_t i = 0; i < PAIRS; i++) {
        bases[i] = signed_special(i % SPECIALS);
        exponents[i] = signed_special(i / SPECIALS);
    }
    check_powers(bases, PAIRS, exponents, PAIRS, POWER_ERROR);
}
END_TEST

START_TEST(a_power_that_a_float_can_hold_is_exact) {
    float bases[100], exponents[100];
    for (int i = 0; i < 100; i++) {
        int base = i / 5 - 10;
        bases[i] = (float)base;
        exponents[i] = (float)(i % 5 + 3);
    }
    check_powers(bases, 100, exponents, 100, 0);
}
END_TEST

START_TEST(the_common_exponents_keep_the_special_cases) {
    float exponents[] = {0, 1, 2, 3, 4, 0.5F, -0.5F, -1, -2}, bases[4096];
    for (size_t i = 0; i < 4096; i++)
        bases[i] = i < SPECIALS ? signed_special(i) : any_normal_float();
    for (size_t i = 0; i < sizeof exponents / sizeof *exponents; i++)
        check_powers(bases, 4096, &exponents[i], 1, COMMON_POWER_ERROR);
}
END_TEST

START_TEST(an_unknown_op_is_named) {
    mrt_mat input = zeros_mat(1, (tensor_index){{3}}), output = {0};
    ASSERT_FAILS(mrt_unary(&output, &input, (mrt_unary_op)16, NULL), MRT_ERR_ARGUMENT, "op is 16");
    ck_assert_ptr_null(output.data);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, each_function_keeps_its_stated_error_over_the_whole_range, 0, MRT_TRUNC + 1);
    tcase_add_loop_test(tests, roundings_ignore_the_callers_rounding_mode, MRT_FLOOR, MRT_TRUNC + 1);
    tcase_add_test(tests, the_unary_family_takes_any_mat);
    tcase_add_test(tests, a_power_keeps_its_stated_error_up_to_overflow);
    tcase_add_test(tests, a_power_has_the_special_cases_of_c);
    tcase_add_test(tests, a_power_that_a_float_can_hold_is_exact);
    tcase_add_test(tests, the_common_exponents_keep_the_special_cases);
    tcase_add_test(tests, an_unknown_op_is_named);
}
