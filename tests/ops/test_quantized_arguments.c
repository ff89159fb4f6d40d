/* What 8-bit layers answer without running: their errors, and the estimate of their speed. */
#include "tests/support/coded_mats.h"

#include <math.h>
#include <matrt/allocators.h>

START_TEST(the_estimate_prefers_fp32_only_where_bytes_gain_nothing) {
    mrt_conv_options options = {.input_hint = {14, 14}};
    mrt_shape pointwise = {4, 1, 1, 256, 256};
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);) {
        float speedup = 0;
        ASSERT_OK(mrt_qconv_estimate_speedup(&speedup, &options, pointwise));
        if (isa == MRT_ISA_GENERIC)
            ck_assert_float_lt(speedup, 1);
        if (isa == MRT_ISA_AVX2)
            ck_assert_float_gt(speedup, 1.5F);
    }
    ASSERT_FAILS(mrt_qconv_estimate_speedup(&(float){0}, NULL, (mrt_shape){2, 4, 4}), MRT_ERR_SHAPE, "2D");
}
END_TEST

START_TEST(bad_weights_and_options_are_named) {
    mrt_mat weights = constant_mat((mrt_shape){4, 1, 1, 4, 2}, MRT_I8, 1);
    mrt_mat floats = constant_mat((mrt_shape){1, 2}, MRT_F32, INFINITY);
    mrt_mat deep = constant_mat((mrt_shape){2, 66000, 1}, MRT_I8, -128);
    ck_assert(!mrt_qconv_create(NULL, &floats, NULL, NULL));
    ASSERT_MESSAGE("must be i8");
    ck_assert(!mrt_qconv_create(NULL, &weights, &floats, NULL));
    ASSERT_MESSAGE("finite");
    ck_assert(!mrt_qconv_create(&(mrt_conv_options){.groups = 3}, &weights, NULL, NULL));
    ASSERT_MESSAGE("groups is 3");
    ck_assert(!mrt_qconv_create(&(mrt_conv_options){.algorithm = MRT_CONV_IM2COL}, &weights, NULL, NULL));
    ASSERT_MESSAGE("no 8-bit form");
    ck_assert(!mrt_qlinear_create(NULL, &deep, NULL, NULL));
    ASSERT_MESSAGE("could overflow");
    mrt_allocator *guard = mrt_guard_create(&(mrt_guard_options){.fail_at = 1});
    ck_assert(!mrt_qconv_create(&(mrt_conv_options){.allocator = guard}, &weights, NULL, NULL));
    ck_assert_int_eq(mrt_last_status(), MRT_ERR_NO_MEMORY);
    mrt_allocator_destroy(guard);
    mrt_mat_release(&weights);
    mrt_mat_release(&floats);
    mrt_mat_release(&deep);
}
END_TEST

START_TEST(bad_operands_and_quantizations_are_named) {
    mrt_mat weights = constant_mat((mrt_shape){4, 1, 1, 4, 2}, MRT_I8, 1);
    mrt_mat input = constant_mat((mrt_shape){3, 2, 2, 1, 4}, MRT_U8, 1);
    const struct {
        mrt_quantizations meaning;
        const char *words;
    } cases[] = {{{.input = {MRT_I8}}, "its quantization says i8"},
                 {{.input = {MRT_U8, -1}}, "scale of input"},
                 {{.input = {MRT_U8, 1e-40F}}, "scale of input"},
                 {{.input = {MRT_U8, 1, 256}}, "zero point of input"},
                 {{.input = {MRT_U8}, .output = {MRT_U8, .symmetric = true}}, "needs i8"},
                 {{.input = {MRT_U8}, .output = {.scale = 0.5F}}, "set its dtype"},
                 {{.input = {MRT_U8}, .output = {MRT_I32, 2}}, "bare sums"}};
    mrt_qconv *conv = mrt_qconv_create(NULL, &weights, NULL, NULL);
    mrt_mat output = {0};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        ASSERT_FAILS(mrt_qconv_run(conv, &output, &input, NULL, &cases[i].meaning, NULL), MRT_ERR_ARGUMENT,
                     cases[i].words);
    mrt_quantizations bytes = {{MRT_U8}, {MRT_U8}, {MRT_U8}};
    ASSERT_FAILS(mrt_qconv_run(conv, &output, &input, &input, &bytes, NULL), MRT_ERR_SHAPE, "residual");
    ck_assert_ptr_null(output.data);
    ASSERT_OK(mrt_mat_channels(&output, &input, 0, 2));
    ASSERT_FAILS(mrt_qconv_run(conv, &output, &input, NULL, &bytes, NULL), MRT_ERR_ARGUMENT,
                 "overlaps input");
    mrt_qconv_destroy(conv);
    mrt_mat_release(&weights);
    mrt_mat_release(&input);
    mrt_mat_release(&output);
}
END_TEST

START_TEST(a_window_that_does_not_fit_is_named) {
    mrt_mat weights = constant_mat((mrt_shape){4, 3, 1, 4, 2}, MRT_I8, 1);
    mrt_mat input = constant_mat((mrt_shape){3, 2, 2, 1, 4}, MRT_U8, 1);
    mrt_mat output = {0};
    mrt_quantizations bytes = {.input = {MRT_U8}, .output = {MRT_U8}};
    mrt_qconv *conv = mrt_qconv_create(NULL, &weights, NULL, NULL);
    ASSERT_FAILS(mrt_qconv_run(conv, &output, &input, NULL, &bytes, NULL), MRT_ERR_SHAPE, "spans 3 along w");
    mrt_pooling_options pooling = {.kernel = {.w = 1, .h = 3}};
    ASSERT_FAILS(mrt_qpooling(&output, &input, &pooling, &bytes, NULL), MRT_ERR_SHAPE, "kernel.h is 3");
    pooling.pads.left = 1;
    ASSERT_FAILS(mrt_qpooling(&output, &input, &pooling, &bytes, NULL), MRT_ERR_ARGUMENT, "pads.left is 1");
    mrt_qconv_destroy(conv);
    mrt_mat_release(&weights);
    mrt_mat_release(&input);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, the_estimate_prefers_fp32_only_where_bytes_gain_nothing);
    tcase_add_test(tests, bad_weights_and_options_are_named);
    tcase_add_test(tests, bad_operands_and_quantizations_are_named);
    tcase_add_test(tests, a_window_that_does_not_fit_is_named);
}
