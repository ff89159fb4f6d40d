/* Expected values come from the definitions of the formats, worked in doubles. */
#include "base/float_mode.h"
#include "tests/mat/fixtures.h"

#include <fenv.h>
#include <math.h>

enum { PATTERNS = 1 << 16 };

typedef struct float_format {
    int fraction_bits, exponent_bits;
} float_format;
static const float_format FORMATS[] = {[MRT_F32] = {23, 8}, [MRT_F16] = {10, 5}, [MRT_BF16] = {7, 8}};

static int bias_of(float_format format) { return (1 << (format.exponent_bits - 1)) - 1; }

static double value_of(const void *array, size_t index, mrt_dtype dtype) {
    uint32_t bits = 0;
    memcpy(&bits, (const char *)array + index * mrt_dtype_size(dtype), mrt_dtype_size(dtype));
    if (dtype > MRT_BF16)
        return dtype == MRT_I8 ? (int8_t)bits : (int32_t)bits;
    float_format format = FORMATS[dtype];
    int one = 1 << format.fraction_bits, bias = bias_of(format);
    int fraction = (int)(bits % one), exponent = (int)(bits / one) & (2 * bias + 1);
    double magnitude = exponent == 2 * bias + 1 ? (fraction ? NAN : INFINITY)
                       : exponent ? ldexp(one + fraction, exponent - bias - format.fraction_bits)
                                  : ldexp(fraction, 1 - bias - format.fraction_bits);
    return bits >> (format.fraction_bits + format.exponent_bits) ? -magnitude : magnitude;
}

static double nearest(double value, mrt_dtype dtype) {
    if (dtype > MRT_BF16) {
        double highest = dtype == MRT_I8 ? 127 : dtype == MRT_U8 ? 255 : INT32_MAX;
        return isnan(value) ? 0 : fmin(fmax(rint(value), dtype == MRT_U8 ? 0 : -highest - 1), highest) + 0.0;
    }
    if (!isfinite(value) || value == 0)
        return value;
    int bias = bias_of(FORMATS[dtype]), exponent = ilogb(value) < 1 - bias ? 1 - bias : ilogb(value);
    double step = ldexp(1, exponent - FORMATS[dtype].fraction_bits), rounded = rint(value / step) * step;
    return fabs(rounded) >= ldexp(1, bias + 1) ? copysign(INFINITY, value) : rounded;
}

static bool same(double a, double b) { return isnan(a) ? isnan(b) : a == b && !signbit(a) == !signbit(b); }

static void check_casts_of(const void *source, mrt_dtype from, size_t count) {
    static uint32_t generic[PATTERNS], other[PATTERNS];
    for (mrt_dtype to = MRT_F32; to <= MRT_I32; to++) {
        FOR_EACH_ISA (isa) {
            ASSERT_OK(mrt_cast_array(isa == MRT_ISA_GENERIC ? generic : other, to, source, from, count));
            ck_assert_msg(isa == MRT_ISA_GENERIC || memcmp(other, generic, count * mrt_dtype_size(to)) == 0,
                          "%s to %s differs on %s", mrt_dtype_name(from), mrt_dtype_name(to),
                          mrt_isa_name(isa));
        }
        for (size_t i = 0; i < count; i++)
            if (!same(value_of(generic, i, to), nearest(value_of(source, i, from), to)))
                ck_abort_msg("%s %a became %s %a", mrt_dtype_name(from), value_of(source, i, from),
                             mrt_dtype_name(to), value_of(generic, i, to));
    }
}

START_TEST(every_pattern_of_the_narrow_types_casts_to_the_nearest_value) {
    static uint16_t halves[PATTERNS];
    uint8_t bytes[256];
    for (int i = 0; i < PATTERNS; i++)
        bytes[i % 256] = (uint8_t)(halves[i] = (uint16_t)i);
    check_casts_of(halves, MRT_F16, PATTERNS);
    check_casts_of(halves, MRT_BF16, PATTERNS);
    check_casts_of(bytes, MRT_I8, 256);
    check_casts_of(bytes, MRT_U8, 256);
}
END_TEST

START_TEST(f32_rounds_to_even_at_and_beside_every_kind_of_tie) {
    const uint32_t low_halves[] = {0,      1,      0x0FFF, 0x1000, 0x1001, 0x3000,
                                   0x7FFF, 0x8000, 0x8001, 0xEFFF, 0xF000, 0xFFFF};
    static uint32_t bits[PATTERNS];
    for (int round = 0; round < 3; round++) {
        for (uint32_t i = 0; i < PATTERNS; i++)
            bits[i] = i << 16 | low_halves[round == 0 ? 0 : random_int(1, COUNT(low_halves) - 1)];
        check_casts_of(bits, MRT_F32, PATTERNS);
    }
    const float edges[] = {65504,           65519.996F,   65520,         0x1p-25F,
                           0x1.000002p-25F, 0x1.FFCp-15F, 0x1p31F - 128, -0x1p31F};
    check_casts_of(edges, MRT_F32, COUNT(edges));
}
END_TEST

START_TEST(i32_is_rounded_once_even_past_the_precision_of_f32) {
    int32_t values[4096] = {INT32_MIN, INT32_MAX, 0x1010001, -0x1010001, 0x40400001, 0x40BFFFFF};
    for (size_t i = 6; i < COUNT(values); i++)
        values[i] = random_int(-511, 511) * (1 << random_int(0, 22)) + random_int(-1, 1);
    check_casts_of(values, MRT_I32, COUNT(values));
}
END_TEST

START_TEST(a_double_is_stored_with_one_rounding) {
    const double values[] = {1 + 0x1p-11 + 0x1p-40,
                             1 + 0x1p-8 + 0x1p-40,
                             1 + 0x3p-8 - 0x1p-40,
                             2.5 + 1e-12,
                             -3.5,
                             16777217,
                             1e300,
                             -1e-300,
                             65519.9999999,
                             NAN,
                             -INFINITY,
                             2147483646.5};
    for (mrt_dtype dtype = MRT_F32; dtype <= MRT_I32; dtype++) {
        mrt_mat mat = guarded_mat(shape_1d(1), dtype, 1);
        for (size_t i = 0; i < COUNT(values); i++) {
            ASSERT_OK(mrt_mat_set(&mat, values[i], 0, 0, 0, 0));
            ck_assert_msg(same(value_of(mat.data, 0, dtype), nearest(values[i], dtype)), "%a as %s",
                          values[i], mrt_dtype_name(dtype));
        }
        mrt_mat_release(&mat);
    }
}
END_TEST

START_TEST(casts_touch_nothing_past_an_array_of_any_length) {
    for (int count = 1; count <= 70; count += 3)
        for (mrt_dtype from = MRT_F32; from <= MRT_I32; from++) {
            mrt_dtype to = (mrt_dtype)random_int(MRT_F32, MRT_I32);
            mrt_mat source = guarded_mat(shape_1d(count), from, 1),
                    target = guarded_mat(shape_1d(count), to, 1);
            FOR_EACH_ISA (isa) {
                ASSERT_OK(mrt_cast_array(target.data, to, source.data, from, count));
                ck_assert(same(value_of(target.data, count - 1, to),
                               nearest(value_of(source.data, count - 1, from), to)));
            }
            mrt_mat_release(&source);
            mrt_mat_release(&target);
        }
}
END_TEST

START_TEST(a_mat_keeps_its_shape_and_packing_through_a_chain_of_casts) {
    for (size_t p = 0; p < COUNT(PACKINGS); p++) {
        mrt_mat mat = counting_mat(shape_3d(5, 1, 21), PACKINGS[p]);
        for (int step = 0; step <= 6; step++)
            ASSERT_OK(mrt_mat_cast(&mat, &mat, (mrt_dtype)(step % 6), NULL));
        ck_assert_int_eq(mat.elempack, PACKINGS[p]);
        assert_counts_from(&mat, 0);
        mrt_mat_release(&mat);
    }
}
END_TEST

START_TEST(the_callers_floating_point_mode_neither_matters_nor_changes) {
    if (!FLOAT_MODE_ROUNDING)
        skip_test("this CPU has no floating-point modes");
    const float source[2] = {2.5F, 0x1p-24F};
    int32_t integers[2];
    uint16_t halves[2];
    FOR_EACH_ISA (isa) {
        float_mode usual = float_mode_get();
        fesetround(FE_UPWARD);
        float_mode_set(float_mode_get() | FLOAT_MODE_FLUSH_DENORMALS);
        mrt_cast_array(integers, MRT_I32, source, MRT_F32, 2);
        mrt_cast_array(halves, MRT_F16, source, MRT_F32, 2);
        bool kept = fegetround() == FE_UPWARD &&
                    (float_mode_get() & FLOAT_MODE_FLUSH_DENORMALS) == FLOAT_MODE_FLUSH_DENORMALS;
        fesetround(FE_TONEAREST);
        float_mode_set(usual);
        ck_assert(kept && integers[0] == 2 && integers[1] == 0 && halves[1] == 1);
    }
}
END_TEST

START_TEST(set_and_fill_round_to_nearest_in_any_mode) {
    mrt_mat mat = counting_mat(shape_1d(2), 1);
    fesetround(FE_DOWNWARD);
    mrt_mat_fill(&mat, 0.1);
    mrt_mat_set(&mat, 1e300, 1, 0, 0, 0);
    fesetround(FE_TONEAREST);
    ASSERT_BYTES(mat.data, ((float[]){0.1F, INFINITY}), 8);
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(bad_cast_arguments_are_named) {
    float data[4] = {0};
    ASSERT_OK(mrt_cast_array(NULL, MRT_F16, NULL, MRT_F32, 0));
    ASSERT_FAILS(mrt_cast_array(data + 1, MRT_F16, data, MRT_F32, 2), MRT_ERR_ARGUMENT, "overlaps");
    ASSERT_FAILS(mrt_cast_array(data, MRT_F32, data + 1, MRT_U8, 2), MRT_ERR_ARGUMENT, "overlaps");
    ASSERT_FAILS(mrt_cast_array(data, (mrt_dtype)9, data + 2, MRT_F32, 1), MRT_ERR_ARGUMENT, "dtype 9");
    ASSERT_FAILS(mrt_cast_array(data, MRT_U8, data + 2, MRT_F32, SIZE_MAX / 2), MRT_ERR_ARGUMENT,
                 "too large");
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, every_pattern_of_the_narrow_types_casts_to_the_nearest_value);
    tcase_add_test(tests, f32_rounds_to_even_at_and_beside_every_kind_of_tie);
    tcase_add_test(tests, i32_is_rounded_once_even_past_the_precision_of_f32);
    tcase_add_test(tests, a_double_is_stored_with_one_rounding);
    tcase_add_test(tests, casts_touch_nothing_past_an_array_of_any_length);
    tcase_add_test(tests, a_mat_keeps_its_shape_and_packing_through_a_chain_of_casts);
    tcase_add_test(tests, the_callers_floating_point_mode_neither_matters_nor_changes);
    tcase_add_test(tests, set_and_fill_round_to_nearest_in_any_mode);
    tcase_add_test(tests, bad_cast_arguments_are_named);
}
