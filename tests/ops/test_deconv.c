#include "tests/support/concurrency.h"
#include "tests/support/conv_problem.h"
#include "tests/support/operator_trial.h"

#include <limits.h>
#include <matrt/allocators.h>
#include <stdlib.h>

/* The op is made anew for each run, from the trial's allocator, so creating it meets each failure too. */
static mrt_status deconv(mrt_mat *output, const mrt_mat *inputs, const void *options,
                         const mrt_context *context) {
    mrt_deconv_options how = *(const mrt_deconv_options *)options;
    if (how.allocator)
        how.allocator = context->workspace_allocator;
    mrt_deconv *op = mrt_deconv_create(&how, &inputs[1], &inputs[2]);
    if (!op)
        return mrt_last_status();
    mrt_status status = mrt_deconv_run(op, output, inputs, context);
    mrt_deconv_destroy(op);
    return status;
}

/* Leaves out the last axis but one, whose extent is 1. */
static tensor without_rows(tensor array) {
    array.dims--;
    array.extent.at[array.dims - 1] = array.extent.at[array.dims];
    array.extent.at[array.dims] = 0;
    return array;
}

/* A kernel of no rows stands for a 1D op, on Mats of one rank less. */
static void try_within(double tolerance, tensor_index extent, int group_outputs, mrt_pair kernel,
                       mrt_deconv_options options) {
    bool is_1d = kernel.h == 0;
    kernel.h += is_1d;
    tensor input = tensor_random(3, extent, -1, 1);
    tensor weights =
        tensor_random(4, (tensor_index){{extent.at[0], group_outputs, kernel.h, kernel.w}}, -0.5F, 0.5F);
    tensor bias = random_int(0, 3) ? tensor_random(1, (tensor_index){{group_outputs * options.groups}}, -1, 1)
                                   : (tensor){0};
    tensor expected = expected_deconv(input, weights, bias, options);
    if (is_1d && expected.count) {
        input = without_rows(input);
        weights = without_rows(weights);
        expected = without_rows(expected);
    }
    if (expected.count)
        run_trial((trial){deconv, &options, {input, weights, bias}, expected, tolerance});
}

static void try_deconv(tensor_index extent, int group_outputs, mrt_pair kernel, mrt_deconv_options options) {
    try_within(1e-5, extent, group_outputs, kernel, options);
}

/* For layers deep enough that a machine may choose Winograd, whose error follows the sum of a phase's
 * |weights|. With it allowed they are held to the tightest of its published bounds, and without it to that of
 * any other deconv. */
static void try_with_and_without_winograd(tensor_index extent, int group_outputs, mrt_pair kernel,
                                          mrt_deconv_options options) {
    const double mean_weight = 0.25;
    int taps_w = (kernel.w + options.stride.w - 1) / options.stride.w;
    int taps_h = kernel.h ? (kernel.h + options.stride.h - 1) / options.stride.h : 1;
    double weight_sum = mean_weight * extent.at[0] / options.groups * taps_w * taps_h;
    try_within(1e-5 + winograd_bound(MRT_CONV_WINOGRAD_F2, 3) * weight_sum, extent, group_outputs, kernel,
               options);
    options.forbid_winograd = true;
    try_deconv(extent, group_outputs, kernel, options);
}

static mrt_pair random_pair(int lowest, int highest) {
    return (mrt_pair){random_int(lowest, highest), random_int(lowest, highest)};
}

START_TEST(deconv_matches_the_reference) {
    for (int round = 0; round < 80; round++) {
        bool depthwise = round % 5 == 0;
        mrt_deconv_options options = {
            random_pair(1, 4),
            round % 2 ? random_pair(1, 4) : (mrt_pair){1, 1},
            .groups = random_int(1, depthwise ? 20 : 3),
            .pads = {random_int(0, 4), random_int(0, 4), random_int(0, 2), random_int(0, 2)},
            .output_padding = random_pair(0, round % 3),
            .activation = random_activation()};
        tensor_index extent = {
            {options.groups * (depthwise ? 1 : random_int(1, 7)), random_int(1, 4), random_int(1, 7)}};
        try_deconv(extent, depthwise ? 1 : random_int(1, 10), random_pair(1, 5), options);
    }
}
END_TEST

START_TEST(a_threaded_upsampling_matches_the_reference) {
    mrt_deconv_options options = {{2, 2}, {1, 1}, 1, {1, 1, 1, 1}};
    try_deconv((tensor_index){{5, 36, 40}}, 19, (mrt_pair){4, 4}, options);
}
END_TEST

/* Outputs that fill whole vectors, or less than one, make the phases run together. */
START_TEST(families_of_phases_match_the_reference) {
    for (int round = 0; round < 40; round++) {
        mrt_deconv_options options = {
            random_pair(1, 4),
            {1, 1},
            1,
            {random_int(0, 6), random_int(0, 4), random_int(0, 4), random_int(0, 2)},
            random_pair(0, round % 3),
            random_activation()};
        tensor_index extent = {{random_int(1, 33), random_int(1, 4), random_int(1, 12)}};
        try_with_and_without_winograd(extent, round % 3 ? random_int(1, 4) : 16, random_pair(1, 6), options);
    }
}
END_TEST

/* Neighbouring phases of one channel are moved together, where the pads leave them side by side. */
START_TEST(one_output_channel_matches_the_reference) {
    for (int stride = 2; stride <= 5; stride++)
        for (int pad = 0; pad < 3; pad++) {
            mrt_deconv_options options = {{stride, 2}, {1, 1}, 1, {pad, pad / 2}, .forbid_winograd = true};
            try_deconv((tensor_index){{9, 3, 11}}, 1, (mrt_pair){stride * random_int(1, 2), 2}, options);
        }
}
END_TEST

/* A kernel as large as the stride makes each phase a 1x1 convolution, and the pads then make its rows shorter
 * than the input's. A group's outputs fill whole vectors on some instruction sets, or on all. */
START_TEST(cropped_groups_of_one_tap_match_the_reference) {
    for (int group_outputs = 4; group_outputs <= 16; group_outputs *= 2) {
        mrt_deconv_options options = {
            .stride = {2, 2}, .dilation = {1, 1}, .groups = 3, .pads = {2, 3, 0, 1}};
        try_deconv((tensor_index){{6, 4, 13}}, group_outputs, (mrt_pair){2, 2}, options);
    }
}
END_TEST

START_TEST(a_1d_deconv_matches_the_reference) {
    for (int round = 0; round < 40; round++) {
        mrt_deconv_options options = {{random_int(1, 8), 1},
                                      {round % 4 ? 1 : random_int(2, 5), 1},
                                      .groups = round % 3 ? 1 : random_int(2, 9),
                                      .pads = {random_int(0, 8), random_int(0, 8)},
                                      .output_padding = {random_int(0, 2)}};
        tensor_index extent = {{options.groups * random_int(1, 5), 1, random_int(1, 30)}};
        try_deconv(extent, round % 5 ? random_int(1, 9) : 16, (mrt_pair){random_int(1, 31), 0}, options);
    }
}
END_TEST

START_TEST(bands_join_up) {
    const struct {
        tensor_index extent;
        int outputs;
        mrt_pair kernel;
        mrt_deconv_options options;
    } cases[] = {{{{5, 1, 4001}}, 3, {7, 0}, {{4, 1}, {1, 1}, 1, {2, 3}}},
                 {{{3, 1, 1501}}, 16, {8, 0}, {{4, 1}, {1, 1}, 1, {2, 2}}},
                 {{{6, 1, 3001}}, 3, {3, 0}, {{6, 1}, {4, 1}, 2, {9, 0}}},
                 {{{9, 31, 150}}, 3, {5, 5}, {{3, 3}, {1, 1}, 1, {4, 2, 5, 2}}},
                 {{{4, 29, 130}}, 5, {2, 3}, {{3, 2}, {1, 3}, 2, {0, 1, 1, 0}, {1, 1}}}};
    try_deconv(cases[_i].extent, cases[_i].outputs, cases[_i].kernel, cases[_i].options);
}
END_TEST

START_TEST(each_allocation_of_create_may_fail) {
    mrt_deconv_options options = {{2, 2}, {1, 1}, 1, .allocator = mrt_system_allocator()};
    try_deconv((tensor_index){{3, 2, 2}}, 2, (mrt_pair){3, 3}, options);
}
END_TEST

START_TEST(taps_are_laid_down_unflipped_and_add_where_they_meet) {
    tensor input = tensor_of(3, (tensor_index){{1, 1, 2}}, (const double[]){1, 10});
    tensor weights = tensor_of(4, (tensor_index){{1, 1, 1, 3}}, (const double[]){1, 2, 3});
    tensor expected = tensor_of(3, (tensor_index){{1, 1, 5}}, (const double[]){1, 2, 13, 20, 30});
    run_trial((trial){deconv, &(mrt_deconv_options){.stride = {.w = 2}}, {input, weights}, expected});
}
END_TEST

typedef struct shared_op {
    mrt_deconv *op;
    mrt_mat input;
    mrt_deconv_plan plan;
    mrt_status statuses[16];
} shared_op;

/* Each thread has its own output packing, and a buffer of the planned size at its own alignment. */
static void run_in_planned_workspace(void *user, int index) {
    shared_op *shared = user;
    char *buffer = malloc(shared->plan.workspace_bytes + (size_t)index);
    mrt_allocator *arena = mrt_arena_create(
        &(mrt_arena_options){.buffer = buffer + index, .buffer_bytes = shared->plan.workspace_bytes});
    mrt_mat output = {0};
    mrt_mat_create(&output, shared->plan.output_shape, MRT_F32, index % 4 ? 2 << index % 4 : 1, NULL);
    shared->statuses[index] =
        mrt_deconv_run(shared->op, &output, &shared->input, &(mrt_context){.workspace_allocator = arena});
    mrt_mat_release(&output);
    mrt_allocator_destroy(arena);
    free(buffer);
}

START_TEST(sixteen_threads_share_one_op_each_in_the_workspace_it_asked_for) {
    mrt_mat weights = zeros_mat(4, (tensor_index){{6, 15, 3, 3}});
    shared_op shared = {mrt_deconv_create(&(mrt_deconv_options){.stride = {2, 2}}, &weights, NULL),
                        zeros_mat(3, (tensor_index){{6, 9, 8}})};
    ASSERT_OK(mrt_deconv_query(shared.op, &shared.plan, mrt_mat_shape(&shared.input), 1, NULL));
    ck_assert(shared.plan.output_shape.w == 17 && shared.plan.output_shape.h == 19 &&
              shared.plan.output_shape.c == 15);
    run_on_threads(16, run_in_planned_workspace, &shared);
    for (int i = 0; i < 16; i++)
        ck_assert_int_eq(shared.statuses[i], MRT_OK);
    mrt_deconv_destroy(shared.op);
}
END_TEST

START_TEST(bad_arguments_are_named) {
    mrt_mat weights = zeros_mat(4, (tensor_index){{4, 2, 2, 2}}),
            input = zeros_mat(3, (tensor_index){{4, 1, 1}});
    mrt_mat three = zeros_mat(3, (tensor_index){{3, 5, 5}}), output = {0};
    const struct {
        mrt_deconv_options options;
        const char *words;
    } cases[] = {{{.stride = {-2, 1}}, "stride.w is -2"},
                 {{.dilation = {1, INT_MAX}}, "dilation.h is 2147483647"},
                 {{.groups = 3}, "groups is 3"},
                 {{.pads = {.bottom = -1}}, "pads.bottom is -1"},
                 {{.output_padding = {-1}}, "output_padding.w is -1"}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        ck_assert_ptr_null(mrt_deconv_create(&cases[i].options, &weights, NULL));
        ASSERT_MESSAGE(cases[i].words);
    }
    mrt_mat matrix = zeros_mat(2, (tensor_index){{4, 5}});
    ck_assert_ptr_null(mrt_deconv_create(NULL, &matrix, NULL));
    ASSERT_MESSAGE("weights are 2D");
    ck_assert_ptr_null(mrt_deconv_create(NULL, &weights, &input));
    ASSERT_MESSAGE("bias is");
    mrt_deconv *op = mrt_deconv_create(&(mrt_deconv_options){.pads = {1, 1}}, &weights, NULL);
    ASSERT_FAILS(mrt_deconv_run(op, &output, &input, NULL), MRT_ERR_SHAPE, "input w of 1 gives 0");
    ASSERT_FAILS(mrt_deconv_run(op, &output, &three, NULL), MRT_ERR_SHAPE,
                 "3 channels, but the weights expect 4");
    ASSERT_FAILS(mrt_deconv_run(op, &output, &weights, NULL), MRT_ERR_SHAPE, "input is 4D");
    ASSERT_FAILS(mrt_deconv_run(op, &output, &matrix, NULL), MRT_ERR_SHAPE, "input is 2D");
    ASSERT_FAILS(mrt_deconv_run(NULL, &output, &input, NULL), MRT_ERR_ARGUMENT, "op is NULL");
    ASSERT_FAILS(mrt_deconv_query(op, NULL, mrt_mat_shape(&input), 1, NULL), MRT_ERR_ARGUMENT,
                 "plan is NULL");
    mrt_deconv_destroy(op);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, deconv_matches_the_reference);
    tcase_add_test(tests, a_threaded_upsampling_matches_the_reference);
    tcase_add_test(tests, families_of_phases_match_the_reference);
    tcase_add_test(tests, one_output_channel_matches_the_reference);
    tcase_add_test(tests, cropped_groups_of_one_tap_match_the_reference);
    tcase_add_test(tests, a_1d_deconv_matches_the_reference);
    tcase_add_loop_test(tests, bands_join_up, 0, 5);
    tcase_add_test(tests, each_allocation_of_create_may_fail);
    tcase_add_test(tests, taps_are_laid_down_unflipped_and_add_where_they_meet);
    tcase_add_test(tests, sixteen_threads_share_one_op_each_in_the_workspace_it_asked_for);
    tcase_add_test(tests, bad_arguments_are_named);
}
