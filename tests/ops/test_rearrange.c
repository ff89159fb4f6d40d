#include "tests/support/moving_trial.h"

#include <limits.h>

enum { MOST_CHANNELS = 40 };

typedef struct joining {
    int count, axis;
    int channels[MOST_CHANNELS], channel_count;
} joining;

static mrt_status concat(mrt_mat *output, const mrt_mat *inputs, const void *options,
                         const mrt_context *context) {
    const joining *how = options;
    return mrt_concat(output, inputs, how->count, how->axis, context);
}

static mrt_status gather(mrt_mat *output, const mrt_mat *inputs, const void *options,
                         const mrt_context *context) {
    const joining *how = options;
    return mrt_gather_channels(output, inputs, how->count, how->channels, how->channel_count, context);
}

/* Fills in inputs that differ only along the axis, and their concatenation. */
static trial random_join(int dims, int round, const joining *how) {
    trial test = {concat, how};
    tensor_index extent = random_extent(dims, round);
    int axis = (how->axis + dims) % dims;
    for (int i = 0; i < how->count; i++) {
        test.inputs[i] = tensor_random(dims, extent, -1, 1);
        extent.at[axis] = random_int(0, 3) ? random_int(1, 9) : 16;
    }
    test.expected = expected_concat(test.inputs, how->count, axis);
    return test;
}

START_TEST(concat_matches_the_reference_on_any_axis) {
    for (int round = 0; round < 4 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        joining how = {random_int(1, TRIAL_INPUTS), random_int(-dims, dims - 1)};
        run_moving_trial(random_join(dims, round, &how));
    }
}
END_TEST

START_TEST(two_mats_of_six_channels_packed_by_four_give_twelve_in_order) {
    const float first[] = {0, 1, 2, 3, 4, 5, -1, -1}, second[] = {6, 7, 8, 9, 10, 11, -1, -1};
    mrt_mat inputs[2] = {{0}}, output = {0};
    for (int i = 0; i < 2; i++)
        ASSERT_OK(mrt_mat_wrap_const(&inputs[i], i ? second : first, sizeof first, (mrt_shape){3, 1, 1, 1, 6},
                                     MRT_F32, &(mrt_wrap_options){.elempack = 4}));
    FOR_EACH_ISA (isa) {
        ASSERT_OK(mrt_concat(&output, inputs, 2, 0, NULL));
        ck_assert_int_eq(output.c, 12);
        for (int c = 0; c < 12; c++)
            ck_assert_float_eq(*(float *)mrt_mat_channel_data(&output, c), c);
        mrt_mat_release(&output);
    }
}
END_TEST

START_TEST(gather_takes_any_channels_in_any_order) {
    for (int round = 0; round < 2 * LARGE_ROUND; round++) {
        joining how = {random_int(1, TRIAL_INPUTS), .channel_count = random_int(1, MOST_CHANNELS)};
        trial test = random_join(random_int(1, 4), round, &how);
        for (int i = 0; i < how.channel_count; i++)
            how.channels[i] = random_int(0, test.expected.extent.at[0] - 1);
        test.run = gather;
        test.expected = expected_channels(test.expected, how.channels, how.channel_count);
        run_moving_trial(test);
    }
}
END_TEST

static mrt_status shuffle(mrt_mat *output, const mrt_mat *inputs, const void *groups,
                          const mrt_context *context) {
    return mrt_channel_shuffle(output, inputs, *(const int *)groups, context);
}

START_TEST(a_shuffle_transposes_groups_and_their_members) {
    for (int round = 0; round < 20; round++) {
        int groups = random_int(1, 5), size = round ? random_int(1, 20) : 58, area = random_int(1, 9);
        tensor input = tensor_random(3, (tensor_index){{groups * size, 1, area}}, -1, 1);
        tensor grouped = {3, {{groups, size, area}}, input.count, input.values}, expected = input;
        expected.values = expected_permute(grouped, (const int[]){1, 0, 2}).values;
        run_moving_trial((trial){shuffle, &groups, {input}, expected});
    }
}
END_TEST

typedef struct box {
    int axis; /* the one that a slice cuts */
    tensor_index origin, extent;
} box;

static mrt_offsets offsets_of(int dims, tensor_index index) {
    const int *at = index.at;
    return (mrt_offsets){at[dims - 1], dims > 1 ? at[dims - 2] : 0, dims > 3 ? at[1] : 0,
                         dims > 2 ? at[0] : 0};
}

static mrt_status slice(mrt_mat *output, const mrt_mat *inputs, const void *options,
                        const mrt_context *context) {
    const box *how = options;
    return mrt_slice(output, inputs, how->axis, how->origin.at[how->axis], how->extent.at[how->axis],
                     context);
}

static mrt_status crop(mrt_mat *output, const mrt_mat *inputs, const void *options,
                       const mrt_context *context) {
    const box *how = options;
    return mrt_crop(output, inputs, offsets_of(inputs->dims, how->origin),
                    offsets_of(inputs->dims, how->extent), context);
}

START_TEST(slice_and_crop_match_the_reference) {
    bool crops = _i;
    for (int round = 0; round < 4 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        tensor input = tensor_random(dims, random_extent(dims, round), -1, 1);
        box how = {.axis = random_int(0, dims - 1)};
        tensor_index extent = input.extent;
        for (int axis = 0; axis < dims; axis++) {
            if (crops ? random_int(0, 2) == 0 : axis != how.axis)
                continue;
            how.origin.at[axis] =
                random_int(0, extent.at[axis] - 1) / (round % 3 ? 1 : 8) * (round % 3 ? 1 : 8);
            extent.at[axis] -= how.origin.at[axis];
            if (!crops || random_int(0, 3))
                how.extent.at[axis] = extent.at[axis] = random_int(1, extent.at[axis]);
        }
        run_moving_trial((trial){crops ? crop : slice,
                                 &how,
                                 {input},
                                 expected_box(input, how.origin, extent, MRT_BORDER_CONSTANT, 0)});
    }
}
END_TEST

static mrt_status pad(mrt_mat *output, const mrt_mat *inputs, const void *options,
                      const mrt_context *context) {
    return mrt_pad(output, inputs, options, context);
}

START_TEST(pad_matches_the_reference) {
    mrt_border border = (mrt_border)_i;
    for (int round = 0; round < 2 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        tensor input = tensor_random(dims, random_extent(dims, round), -1, 1);
        tensor_index before = {{0}}, after = {{0}}, origin = {{0}}, extent = input.extent;
        for (int axis = 0; axis < dims; axis++) {
            int most = random_int(0, 2) ? 4 : 0;
            if (border == MRT_BORDER_MIRROR && most >= extent.at[axis])
                most = extent.at[axis] - 1;
            before.at[axis] = random_int(0, most);
            after.at[axis] = random_int(0, most);
            origin.at[axis] = -before.at[axis];
            extent.at[axis] += before.at[axis] + after.at[axis];
        }
        mrt_pad_options options = {offsets_of(dims, before), offsets_of(dims, after), border, 7};
        run_moving_trial((trial){pad, &options, {input}, expected_box(input, origin, extent, border, 7)});
    }
}
END_TEST

START_TEST(each_border_is_as_documented) {
    const double expected[3][7] = {{0, 0, 1, 2, 3, 0, 0}, {1, 1, 1, 2, 3, 3, 3}, {3, 2, 1, 2, 3, 2, 1}};
    mrt_pad_options options = {.before = {.w = 2}, .after = {.w = 2}, .border = (mrt_border)_i};
    tensor input = tensor_of(1, (tensor_index){{3}}, (const double[]){1, 2, 3});
    run_moving_trial((trial){pad, &options, {input}, tensor_of(1, (tensor_index){{7}}, expected[_i])});
}
END_TEST

static mrt_status permute(mrt_mat *output, const mrt_mat *inputs, const void *order,
                          const mrt_context *context) {
    return mrt_permute(output, inputs, order, context);
}

START_TEST(permute_matches_the_reference_in_every_order) {
    int dims = _i;
    for (int code = 0, round = LARGE_ROUND - 2; code < 1 << 2 * dims; code++) {
        int order[4] = {0}, signed_order[4] = {0}, seen = 0;
        for (int axis = 0; axis < dims; axis++) {
            order[axis] = code >> 2 * axis & 3;
            signed_order[axis] = order[axis] - dims * random_int(0, 1);
            seen |= 1 << order[axis];
        }
        for (int repeat = 0; repeat < 2 && seen == (1 << dims) - 1; repeat++) {
            tensor input = tensor_random(dims, random_extent(dims, round++), -1, 1);
            run_moving_trial((trial){permute, signed_order, {input}, expected_permute(input, order)});
        }
    }
}
END_TEST

/* Several blocks of rows, a stride that is a power of two, and a few rows or columns that are interleaved. */
START_TEST(tall_wide_and_thin_matrices_are_transposed) {
    const tensor_index extents[] = {{{75, 41}}, {{259, 70}}, {{19, 512}}, {{2, 37}}, {{3, 37}},
                                    {{4, 37}},  {{5, 37}},   {{37, 2}},   {{37, 3}}, {{37, 4}}};
    tensor input = tensor_random(2, extents[_i], -1, 1);
    const int order[] = {1, 0};
    run_moving_trial((trial){permute, order, {input}, expected_permute(input, order)});
}
END_TEST

START_TEST(bad_arguments_are_named) {
    mrt_mat cube = zeros_mat(3, (tensor_index){{2, 3, 4}}), wide = zeros_mat(3, (tensor_index){{2, 3, 5}});
    mrt_mat row = zeros_mat(1, (tensor_index){{4}}), output = {0};
    mrt_offsets none = {0};
    ASSERT_FAILS(mrt_concat(&output, (mrt_mat[]){cube, wide}, 2, 0, NULL), MRT_ERR_SHAPE,
                 "concat: inputs[1]: it is w=5 h=3 c=2, but must be w=4");
    ASSERT_FAILS(mrt_concat(&output, (mrt_mat[]){cube, row}, 2, -1, NULL), MRT_ERR_SHAPE, "inputs[1]");
    ASSERT_FAILS(mrt_concat(&output, (mrt_mat[]){cube, {0}}, 2, 0, NULL), MRT_ERR_ARGUMENT,
                 "inputs[1]: it is empty");
    mrt_mat halves = mat_of(tensor_zeros(1, (tensor_index){{4}}), MRT_F16, 1);
    ASSERT_FAILS(mrt_concat(&output, (mrt_mat[]){row, halves}, 2, 0, NULL), MRT_ERR_ARGUMENT,
                 "inputs[1] is f16, but inputs[0] is f32");
    mrt_mat_release(&halves);
    ASSERT_FAILS(mrt_concat(&output, &cube, 0, 0, NULL), MRT_ERR_ARGUMENT, "0 inputs");
    ASSERT_FAILS(mrt_concat(&output, NULL, 1, 0, NULL), MRT_ERR_ARGUMENT, "NULL");
    ASSERT_FAILS(mrt_gather_channels(&output, &cube, 1, (const int[]){1, 2}, 2, NULL), MRT_ERR_ARGUMENT,
                 "channels[1] is 2");
    ASSERT_FAILS(mrt_gather_channels(&output, &cube, 1, NULL, 2, NULL), MRT_ERR_ARGUMENT, "channels is NULL");
    ASSERT_FAILS(mrt_channel_shuffle(&output, &cube, 3, NULL), MRT_ERR_ARGUMENT, "groups is 3");
    ASSERT_FAILS(mrt_slice(&output, &cube, -1, 2, 3, NULL), MRT_ERR_ARGUMENT,
                 "count is 3, but must be from 1 to 2");
    ASSERT_FAILS(mrt_slice(&output, &cube, 0, -1, 1, NULL), MRT_ERR_ARGUMENT, "first is -1");
    ASSERT_FAILS(mrt_crop(&output, &cube, (mrt_offsets){.d = 1}, none, NULL), MRT_ERR_ARGUMENT,
                 "origin.d is 1");
    ASSERT_FAILS(mrt_crop(&output, &cube, none, (mrt_offsets){.h = 4}, NULL), MRT_ERR_ARGUMENT,
                 "size.h is 4");
    ASSERT_FAILS(
        mrt_pad(&output, &cube, &(mrt_pad_options){.after = {.h = 3}, .border = MRT_BORDER_MIRROR}, NULL),
        MRT_ERR_ARGUMENT, "after.h is 3");
    ASSERT_FAILS(mrt_pad(&output, &row, &(mrt_pad_options){.before = {.h = 1}}, NULL), MRT_ERR_ARGUMENT,
                 "before.h is 1");
    ASSERT_FAILS(mrt_pad(&output, &row, &(mrt_pad_options){.before = {INT_MAX}}, NULL), MRT_ERR_ARGUMENT,
                 "before.w");
    ASSERT_FAILS(mrt_permute(&output, &cube, (const int[]){0, 2, -1}, NULL), MRT_ERR_ARGUMENT,
                 "order[2] is -1");
    ASSERT_FAILS(mrt_permute(&output, &cube, NULL, NULL), MRT_ERR_ARGUMENT, "order is NULL");
    ck_assert_ptr_null(output.data);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, concat_matches_the_reference_on_any_axis);
    tcase_add_test(tests, two_mats_of_six_channels_packed_by_four_give_twelve_in_order);
    tcase_add_test(tests, gather_takes_any_channels_in_any_order);
    tcase_add_test(tests, a_shuffle_transposes_groups_and_their_members);
    tcase_add_loop_test(tests, slice_and_crop_match_the_reference, 0, 2);
    tcase_add_loop_test(tests, pad_matches_the_reference, 0, 3);
    tcase_add_loop_test(tests, each_border_is_as_documented, 0, 3);
    tcase_add_loop_test(tests, permute_matches_the_reference_in_every_order, 1, 5);
    tcase_add_loop_test(tests, tall_wide_and_thin_matrices_are_transposed, 0, 10);
    tcase_add_test(tests, bad_arguments_are_named);
}
