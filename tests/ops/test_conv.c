/* Convolutions whose results are known by hand, and corners that break other libraries. */
#include "tests/support/conv_problem.h"
#include "tests/support/testing.h"

#include <stdlib.h>

static const float counting[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16};

/* One channel in and out, with a square input and kernel. */
static void require_result(mrt_conv_options options, const float *pixels, int side, const float *taps,
                           int kernel, const float *expected, size_t count) {
    placed_mat input = place(pixels, (mrt_shape){3, side, side, 1, 1}, 1, WRAP_AT_GUARD);
    placed_mat weights = place(taps, (mrt_shape){4, kernel, kernel, 1, 1}, 1, WRAP_AT_GUARD);
    FOR_EACH_ISA (isa) {
        mrt_conv *conv = mrt_conv_create(&options, &weights.mat, NULL);
        mrt_mat output = {0};
        ASSERT_OK(mrt_conv_run(conv, &output, &input.mat, NULL));
        ck_assert_uint_eq(mrt_mat_element_count(&output), count);
        require_same_bits(output.data, expected, count, "the output");
        mrt_mat_release(&output);
        mrt_conv_destroy(conv);
    }
    unplace(&input);
    unplace(&weights);
}

START_TEST(same_padding_never_goes_negative) {
    for (mrt_padding padding = MRT_PAD_SAME_UPPER; padding <= MRT_PAD_SAME_LOWER; padding++)
        require_result((mrt_conv_options){.stride = {2, 2}, .padding = padding}, counting + 1, 4,
                       counting + 1, 1, (float[]){1, 3, 9, 11}, 4);
}
END_TEST

START_TEST(the_odd_cell_of_padding_goes_where_the_mode_says) {
    const float ones[] = {1, 1, 1, 1};
    require_result((mrt_conv_options){.stride = {2, 2}, .padding = MRT_PAD_SAME_UPPER}, ones, 2, counting, 3,
                   (float[]){8}, 1);
    require_result((mrt_conv_options){.stride = {2, 2}, .padding = MRT_PAD_SAME_LOWER}, ones, 2, counting, 3,
                   (float[]){24}, 1);
}
END_TEST

START_TEST(the_kernel_is_not_flipped) {
    require_result((mrt_conv_options){0}, counting + 1, 3, (float[]){1000, 100, 10, 1}, 2,
                   (float[]){1245, 2356, 4578, 5689}, 4);
}
END_TEST

/* A layer that `algorithm` can run, with channel counts that fill no vector. */
static conv_geometry layer_for(mrt_conv_algorithm algorithm, int w, int h) {
    int groups = algorithm == MRT_CONV_DEPTHWISE ? 20
                 : algorithm == MRT_CONV_GROUPED ? 5
                 : algorithm == MRT_CONV_SPREAD  ? 4
                                                 : 1;
    return (conv_geometry){w,
                           h,
                           groups > 1 ? 20 : 5,
                           groups > 1 ? 20 : 19,
                           {3, 3},
                           {.groups = groups, .padding = MRT_PAD_SAME_UPPER, .algorithm = algorithm}};
}

static void run_at_packings(const conv_problem *problem) {
    const int packs[] = {1, 4, 8, 16};
    mrt_conv *conv = conv_problem_create_op(problem, true);
    for (int i = 0; i < (problem->has_residual ? 64 : 16); i++)
        free(conv_problem_run(problem, conv,
                              (conv_setup){packs[i % 4], packs[i / 4 % 4], packs[i / 16], true}));
    mrt_conv_destroy(conv);
}

START_TEST(every_algorithm_takes_every_mix_of_packings) {
    for (mrt_conv_algorithm algorithm = MRT_CONV_DIRECT; mrt_conv_algorithm_name(algorithm); algorithm++)
        for (int residual = 0; residual < 2; residual++) {
            conv_problem problem = {layer_for(algorithm, 7, 5), .has_bias = true, .has_residual = residual};
            conv_problem_prepare(&problem);
            FOR_EACH_ISA (isa)
                run_at_packings(&problem);
            conv_problem_release(&problem);
        }
}
END_TEST

START_TEST(every_algorithm_fuses_every_activation) {
    for (mrt_conv_algorithm algorithm = MRT_CONV_DIRECT; mrt_conv_algorithm_name(algorithm); algorithm++)
        for (mrt_activation_kind kind = MRT_IDENTITY; kind <= MRT_GELU_TANH; kind++) {
            conv_problem problem = with_random_store(layer_for(algorithm, 9, 4));
            problem.geometry.options.activation = random_activation_of(kind);
            check_conv(problem);
        }
}
END_TEST

static float *run_with_all_operands(const conv_problem *problem, placement where) {
    placed_mat input = place(problem->input, problem->input_shape, 1, where);
    placed_mat weights = place(problem->weights, problem->weight_shape, 1, where);
    placed_mat bias = place(problem->bias, (mrt_shape){1, problem->geometry.outputs}, 1, where);
    placed_mat output = place(NULL, problem->output_shape, 1, where);
    mrt_conv *conv = mrt_conv_create(&problem->geometry.options, &weights.mat, &bias.mat);
    ASSERT_OK(mrt_conv_run(conv, &output.mat, &input.mat, NULL));
    float *result = dense_copy(&output.mat);
    mrt_conv_destroy(conv);
    unplace(&input), unplace(&weights), unplace(&bias), unplace(&output);
    return result;
}

START_TEST(wrapped_memory_of_any_width_gives_the_bits_of_owned_mats) {
    for (mrt_conv_algorithm algorithm = MRT_CONV_AUTO; mrt_conv_algorithm_name(algorithm); algorithm++)
        for (int w = 1; w <= 17; w++) {
            conv_problem problem = {layer_for(algorithm, w, 3)};
            conv_problem_prepare(&problem);
            FOR_EACH_ISA (isa) {
                float *expected = run_with_all_operands(&problem, OWNED);
                for (placement where = WRAP_AT_GUARD; where <= WRAP_MISALIGNED; where++) {
                    float *got = run_with_all_operands(&problem, where);
                    require_same_bits(got, expected, shape_elements(problem.output_shape),
                                      mrt_conv_algorithm_name(algorithm));
                    free(got);
                }
                free(expected);
            }
            conv_problem_release(&problem);
        }
}
END_TEST

START_TEST(groups_are_written_into_a_channel_view_and_nowhere_else) {
    const int groups[] = {2, 3, 4, 12};
    for (int i = 0; i < 4; i++) {
        conv_problem problem = {{9, 9, 12, 24, {3, 3}, {.groups = groups[i]}}, .has_bias = true};
        conv_problem_prepare(&problem);
        FOR_EACH_ISA (isa) {
            mrt_conv *conv = conv_problem_create_op(&problem, false);
            float *expected = conv_problem_run(&problem, conv, (conv_setup){1, 1});
            float *got = run_with_all_operands(&problem, OUTER_VIEW);
            require_same_bits(got, expected, shape_elements(problem.output_shape), "the view");
            free(got), free(expected);
            mrt_conv_destroy(conv);
        }
        conv_problem_release(&problem);
    }
}
END_TEST

static conv_problem dilated_depthwise(int side, int channels, int dilation) {
    mrt_conv_options options = {.dilation = {dilation, dilation},
                                .groups = channels,
                                .pads = {dilation, dilation, dilation, dilation}};
    return (conv_problem){{side, side, channels, channels, {3, 3}, options}};
}

/* Groups share vectors, and a zero weight would not keep a NaN out. */
START_TEST(a_nan_stays_in_its_own_group) {
    const mrt_conv_algorithm algorithms[] = {MRT_CONV_DIRECT, MRT_CONV_SPREAD, MRT_CONV_GROUPED};
    enum { GROUPS = 7, SPOILED = 2 };
    int width = algorithms[_i] == MRT_CONV_GROUPED ? 2 : 3;
    FOR_EACH_ISA (isa) {
        mrt_mat weights = {0}, input = {0}, output = {0};
        ASSERT_OK(mrt_mat_create_4d(&weights, 1, 1, width, GROUPS * width, MRT_F32, NULL));
        ASSERT_OK(mrt_mat_create_3d(&input, 1, 1, GROUPS * width, MRT_F32, NULL));
        ASSERT_OK(mrt_mat_fill(&weights, 1));
        ASSERT_OK(mrt_mat_fill(&input, 1));
        ASSERT_OK(mrt_mat_set(&input, NAN, 0, 0, 0, SPOILED * width));
        mrt_conv *conv = mrt_conv_create(&(mrt_conv_options){.groups = GROUPS, .algorithm = algorithms[_i]},
                                         &weights, NULL);
        ASSERT_OK(mrt_conv_run(conv, &output, &input, NULL));
        for (int channel = 0; channel < GROUPS * width; channel++) {
            double got;
            ASSERT_OK(mrt_mat_get(&output, &got, 0, 0, 0, channel));
            ck_assert_msg(channel / width == SPOILED ? isnan(got) : got == width, "channel %d is %g", channel,
                          got);
        }
        mrt_conv_destroy(conv);
        mrt_mat_release(&weights), mrt_mat_release(&input), mrt_mat_release(&output);
    }
}
END_TEST

START_TEST(a_dilation_wider_than_the_input_leaves_only_the_centre_tap) {
    ck_assert(check_conv(dilated_depthwise(5, 4, 2)));
    conv_problem problem = dilated_depthwise(16, 8, 18);
    ck_assert(check_conv(problem));
    conv_problem_prepare(&problem);
    for (size_t i = 0; i < shape_elements(problem.output_shape); i++)
        ck_assert(problem.sums[i].value == (double)problem.input[i] * problem.weights[i / 256 * 9 + 4]);
    conv_problem_release(&problem);
}
END_TEST

START_TEST(an_op_keeps_the_instruction_set_that_it_was_created_under) {
    for (mrt_conv_algorithm algorithm = MRT_CONV_AUTO; mrt_conv_algorithm_name(algorithm); algorithm++) {
        if (algorithm == MRT_CONV_IM2COL) /* OpenBLAS chooses its own */
            continue;
        conv_problem problem = {layer_for(algorithm, 8, 8), .has_bias = true};
        conv_problem_prepare(&problem);
        FOR_EACH_ISA (isa) {
            mrt_conv *conv = conv_problem_create_op(&problem, false);
            float *expected = conv_problem_run(&problem, conv, (conv_setup){4, 1});
            FOR_EACH_ISA (other) {
                float *got = conv_problem_run(&problem, conv, (conv_setup){4, 1});
                require_same_bits(got, expected, shape_elements(problem.output_shape), mrt_isa_name(isa));
                free(got);
            }
            free(expected);
            mrt_conv_destroy(conv);
        }
        conv_problem_release(&problem);
    }
}
END_TEST

START_TEST(the_algorithms_can_be_listed) {
    ck_assert_str_eq(mrt_conv_algorithm_name(MRT_CONV_AUTO), "auto");
    ck_assert_str_eq(mrt_conv_algorithm_name(MRT_CONV_DIRECT), "direct");
    ck_assert_str_eq(mrt_conv_algorithm_name(MRT_CONV_WINOGRAD_F4), "winograd-f4");
    ck_assert_ptr_nonnull(mrt_conv_algorithm_name(MRT_CONV_IM2COL));
    ck_assert_str_eq(mrt_conv_algorithm_name(MRT_CONV_DOT), "dot");
    ck_assert_ptr_null(mrt_conv_algorithm_name(MRT_CONV_STRASSEN + 1));
    ck_assert_ptr_null(mrt_conv_algorithm_name((mrt_conv_algorithm)-1));
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, same_padding_never_goes_negative);
    tcase_add_test(tests, the_odd_cell_of_padding_goes_where_the_mode_says);
    tcase_add_test(tests, the_kernel_is_not_flipped);
    tcase_add_test(tests, every_algorithm_takes_every_mix_of_packings);
    tcase_add_test(tests, every_algorithm_fuses_every_activation);
    tcase_add_test(tests, wrapped_memory_of_any_width_gives_the_bits_of_owned_mats);
    tcase_add_test(tests, groups_are_written_into_a_channel_view_and_nowhere_else);
    tcase_add_loop_test(tests, a_nan_stays_in_its_own_group, 0, 3);
    tcase_add_test(tests, a_dilation_wider_than_the_input_leaves_only_the_centre_tap);
    tcase_add_test(tests, an_op_keeps_the_instruction_set_that_it_was_created_under);
    tcase_add_test(tests, the_algorithms_can_be_listed);
}
