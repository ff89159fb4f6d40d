/* 8-bit layers on chosen values: those at the limits of 16-bit and 32-bit sums, and the zero point. */
#include "tests/support/coded_mats.h"

#include <stdlib.h>
#include <string.h>

/* A padded 3x3 convolution of a 6x6 map of `byte`, by weights that all are `weight`. */
static void check_constant_sums(int channels, int byte, int zero_point, int weight) {
    mrt_mat input = constant_mat((mrt_shape){3, 6, 6, 1, channels}, MRT_U8, byte), output = {0};
    mrt_mat weights = constant_mat((mrt_shape){4, 3, 3, channels, 9}, MRT_I8, weight);
    static const mrt_conv_algorithm algorithms[] = {MRT_CONV_AUTO, MRT_CONV_DIRECT, MRT_CONV_WINOGRAD_F2,
                                                    MRT_CONV_WINOGRAD_F4};
    for (size_t each = 0; each < 4; each++) {
        mrt_conv_algorithm algorithm = algorithms[each];
        mrt_qconv *conv = mrt_qconv_create(
            &(mrt_conv_options){.padding = MRT_PAD_SAME_UPPER, .algorithm = algorithm}, &weights, NULL, NULL);
        if (algorithm == MRT_CONV_WINOGRAD_F4 && 9 * channels * abs(weight) >= 1 << 18) {
            ck_assert_ptr_null(conv);
            ASSERT_MESSAGE("would not be exact");
            continue;
        }
        mrt_quantizations meaning = {.input = {MRT_U8, 1, zero_point}, .output = {MRT_I32}};
        ASSERT_OK(mrt_qconv_run(conv, &output, &input, NULL, &meaning, NULL));
        double *sums = stored_elements(&output);
        for (size_t i = 0; i < mrt_mat_element_count(&output); i++) {
            int taps = (i % 6 % 5 ? 3 : 2) * (i / 6 % 6 % 5 ? 3 : 2);
            require_coding_of(sums[i], meaning.output, (double)taps * channels * (byte - zero_point) * weight,
                              0, i);
        }
        free(sums);
        mrt_qconv_destroy(conv);
    }
    mrt_mat_release(&input);
    mrt_mat_release(&weights);
    mrt_mat_release(&output);
}

START_TEST(the_largest_products_do_not_saturate) {
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);)
        for (int channels = 227; channels <= 228; channels++) { /* either side of the limit of F4 */
            check_constant_sums(channels, 255, 0, 127);
            check_constant_sums(channels, 255, 0, -128);
            check_constant_sums(channels, 0, 255, -128);
            check_constant_sums(channels, 129, 0, -128); /* the smallest pair that would */
            check_constant_sums(channels, 65, 0, -128);  /* and the smallest four */
            check_constant_sums(channels, 255, 0, 65);
            check_constant_sums(channels, 255, 0, -64); /* the largest weights that would not */
        }
}
END_TEST

/* Each row has the zero point but for one run of eight channels, which takes every pattern of three bytes.
 * The weights of an output are all -128 or all 127. */
static void check_rare_inputs(int zero_point, const int bytes[3]) {
    enum { PATTERNS = 6561, DEPTH = 256, OUTPUTS = 64 };
    mrt_mat input = constant_mat((mrt_shape){2, DEPTH, PATTERNS}, MRT_U8, zero_point);
    mrt_mat weights = constant_mat((mrt_shape){2, DEPTH, OUTPUTS}, MRT_I8, -128), output = {0};
    memset(weights.data, 127, DEPTH * OUTPUTS / 2);
    static int totals[PATTERNS];
    for (int row = 0; row < PATTERNS; row++) {
        totals[row] = 0;
        for (int i = 0, rest = row; i < 8; i++, rest /= 3) {
            ((uint8_t *)input.data)[row * DEPTH + row % 32 * 8 + i] = (uint8_t)bytes[rest % 3];
            totals[row] += bytes[rest % 3] - zero_point;
        }
    }
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);) {
        if (isa != MRT_ISA_AVX2 && isa != MRT_ISA_AVX512)
            continue; /* no other set treats them apart */
        mrt_qlinear *linear = mrt_qlinear_create(NULL, &weights, NULL, NULL);
        mrt_quantizations meaning = {.input = {MRT_U8, 1, zero_point}, .output = {MRT_I32}};
        ASSERT_OK(mrt_qlinear_run(linear, &output, &input, NULL, &meaning, NULL));
        for (size_t i = 0; i < mrt_mat_element_count(&output); i += OUTPUTS / 2 - 1) {
            int sum = totals[i / OUTPUTS] * (i % OUTPUTS < OUTPUTS / 2 ? 127 : -128);
            require_coding_of(((int32_t *)output.data)[i], meaning.output, sum, 0, i);
        }
        mrt_qlinear_destroy(linear);
    }
    mrt_mat_release(&input);
    mrt_mat_release(&weights);
    mrt_mat_release(&output);
}

START_TEST(rare_bright_inputs_do_not_saturate) { check_rare_inputs(0, (const int[]){0, 129, 255}); }
END_TEST

START_TEST(rare_inputs_far_from_the_zero_point_do_not_saturate) {
    check_rare_inputs(100, (const int[]){100, 164, 165}); /* 129 is the smallest pair that would */
    check_rare_inputs(100, (const int[]){100, 228, 0});   /* and 128 is too much for a signed byte */
    check_rare_inputs(200, (const int[]){135, 136, 0});
}
END_TEST

/* A value that is too large for 32 bits must still end at the right end of the range. */
START_TEST(huge_results_saturate) {
    mrt_mat input = constant_mat((mrt_shape){3, 9, 9, 1, 16}, MRT_U8, 255), output = {0};
    mrt_quantizations meaning = {.input = {MRT_U8}, .output = {MRT_U8, 1e-9F, 7}};
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);)
        for (int sign = -1; sign <= 1; sign += 2) {
            mrt_mat weights = constant_mat((mrt_shape){4, 1, 1, 16, 16}, MRT_I8, sign);
            mrt_mat expected = constant_mat(mrt_mat_shape(&input), MRT_U8, sign > 0 ? 255 : 0);
            mrt_qconv *conv = mrt_qconv_create(NULL, &weights, NULL, NULL);
            ASSERT_OK(mrt_qconv_run(conv, &output, &input, NULL, &meaning, NULL));
            require_same_elements(&output, &expected);
            mrt_qconv_destroy(conv);
            mrt_mat_release(&weights);
            mrt_mat_release(&expected);
        }
    mrt_mat_release(&input);
    mrt_mat_release(&output);
}
END_TEST

START_TEST(padding_is_the_value_zero) {
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);)
        check_constant_sums(17, 103, 100, 5);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, the_largest_products_do_not_saturate);
    tcase_add_test(tests, rare_bright_inputs_do_not_saturate);
    tcase_add_test(tests, rare_inputs_far_from_the_zero_point_do_not_saturate);
    tcase_add_test(tests, huge_results_saturate);
    tcase_add_test(tests, padding_is_the_value_zero);
}
