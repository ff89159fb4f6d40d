#include "tests/reference/indexing.h"
#include "tests/support/moving_trial.h"
#include "tests/support/placement.h"

#include <limits.h>
#include <matrt/allocators.h>

typedef struct taking {
    mrt_mat indices;
    int axis;
} taking;

static mrt_status take(mrt_mat *output, const mrt_mat *inputs, const void *options,
                       const mrt_context *context) {
    const taking *how = options;
    return mrt_take(output, inputs, &how->indices, how->axis, context);
}

static void try_take(tensor input, int axis, int index_dims, tensor_index index_extent) {
    tensor indices = tensor_zeros(index_dims, index_extent);
    int extent = input.extent.at[axis], lowest = random_int(0, 1) ? 0 : -extent;
    for (size_t i = 0; i < indices.count; i++)
        indices.values[i] = random_int(lowest, extent - 1);
    taking how = {mat_of(indices, MRT_I32, random_elempack()), axis - input.dims * random_int(0, 1)};
    run_moving_trial((trial){take, &how, {input}, expected_take(input, indices, axis)});
    mrt_mat_release(&how.indices);
}

START_TEST(take_matches_the_reference_for_any_axis_and_rank_of_indices) {
    int dims = _i;
    for (int round = 0; round < 2 * LARGE_ROUND; round++) {
        int index_dims = random_int(0, 1) ? 1 : random_int(1, MRT_MAX_DIMS + 1 - dims);
        tensor_index index_extent = {{random_int(1, index_dims > 1 ? 5 : 24)}};
        for (int axis = 1; axis < index_dims; axis++)
            index_extent.at[axis] = random_int(1, 3);
        try_take(tensor_random(dims, random_extent(dims, round), -1, 1), random_int(0, dims - 1), index_dims,
                 index_extent);
    }
}
END_TEST

START_TEST(threads_may_part_in_the_middle_of_a_row_of_indices) {
    try_take(tensor_random(2, (tensor_index){{50, 150}}, -1, 1), 0, 2, (tensor_index){{5, 79}});
    try_take(tensor_random(3, (tensor_index){{2, 7, 50}}, -1, 1), 2, 1, (tensor_index){{1601}});
    try_take(tensor_random(2, (tensor_index){{9, 150}}, -1, 1), 0, 1, (tensor_index){{345}});
}
END_TEST

START_TEST(most_channels_of_a_large_map_are_taken_in_groups_that_join_up) {
    try_take(tensor_random(3, (tensor_index){{131, 13, 11}}, -1, 1), 0, 1, (tensor_index){{70}});
    try_take(tensor_random(2, (tensor_index){{37, 451}}, -1, 1), 0, 1, (tensor_index){{43}});
}
END_TEST

/* On both sides: rows that share a vector, fill one, or end in part of one. The planes end in part of a
 * group.
 */
START_TEST(columns_of_any_width_are_taken_from_many_rows) {
    static const int widths[] = {2, 3, 8, 13, 37};
    for (size_t i = 0; i < sizeof widths / sizeof *widths; i++) {
        tensor input = tensor_random(3, (tensor_index){{3, i == 3 ? 701 : 23, widths[_i]}}, -1, 1);
        try_take(input, 2, 1, (tensor_index){{widths[i]}});
    }
}
END_TEST

START_TEST(a_token_id_out_of_range_is_given_and_nothing_is_written) {
    const int32_t bad_ids[] = {-5, 3, -4, INT32_MIN, INT32_MAX};
    mrt_mat table = zeros_mat(2, (tensor_index){{3, 2}}), ids = {0}, output = {0}, allocated = {0};
    ASSERT_OK(mrt_mat_create_1d(&ids, 37, MRT_I32, NULL));
    ASSERT_OK(mrt_mat_create_2d(&output, 2, 37, MRT_F32, NULL));
    ASSERT_OK(mrt_mat_fill(&output, 7));
    FOR_EACH_ISA (isa)
        for (int position = 0; position < ids.w; position++) {
            char words[80];
            snprintf(words, sizeof words, "indices[%d] is %d, but axis 0 of input has 3", position,
                     bad_ids[_i]);
            ASSERT_OK(mrt_mat_fill(&ids, 2));
            ((int32_t *)ids.data)[position] = bad_ids[_i];
            ASSERT_FAILS(mrt_take(&output, &table, &ids, 0, NULL), MRT_ERR_ARGUMENT, words);
            ASSERT_FAILS(mrt_take(&allocated, &table, &ids, 0, NULL), MRT_ERR_ARGUMENT, words);
        }
    mrt_mat_summary summary;
    ASSERT_OK(mrt_mat_summarize(&output, &summary));
    ck_assert(summary.min == 7 && summary.max == 7 && !allocated.data);
    mrt_mat_release(&ids);
    mrt_mat_release(&output);
}
END_TEST

START_TEST(a_look_up_never_copies_the_table) {
    mrt_mat table =
        mat_of(tensor_zeros(2, (tensor_index){{400, 8}}), MRT_F32, (const int[]){1, 4, 8, 16}[_i]);
    mrt_mat ids = mat_of(tensor_zeros(1, (tensor_index){{3}}), MRT_I32, 1);
    test_workspace workspace = workspace_create(1024);
    for (int packed = 0; packed < 2; packed++) {
        mrt_mat output = {0};
        ASSERT_OK(
            mrt_take(&output, &table, &ids, 0,
                     &(mrt_context){.workspace_allocator = workspace.allocator, .pack_output = packed}));
        mrt_mat_release(&output);
    }
    workspace_destroy(&workspace);
    mrt_mat_release(&table);
    mrt_mat_release(&ids);
}
END_TEST

static mrt_status strided_slice(mrt_mat *output, const mrt_mat *inputs, const void *ranges,
                                const mrt_context *context) {
    return mrt_strided_slice(output, inputs, ranges, context);
}

START_TEST(a_strided_slice_matches_the_reference) {
    for (int round = 0; round < 4 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        tensor_index in = random_extent(dims, round), start = {{0}}, step = {{1, 1, 1, 1}};
        in.at[dims - 1] += round % 3 ? 0 : 30;
        tensor_index extent = in;
        mrt_axis_range ranges[MRT_MAX_DIMS] = {{0}};
        for (int axis = 0; axis < dims; axis++) {
            if (random_int(0, 2) == 0)
                continue;
            int by = random_int(-3, 3), margin = random_int(0, in.at[axis] / 3), count = 0;
            step.at[axis] = by ? by : 1;
            start.at[axis] = by < 0 ? in.at[axis] - 1 - margin : margin;
            for (int at = start.at[axis]; at >= 0 && at < in.at[axis]; at += step.at[axis])
                count++;
            ranges[axis] = (mrt_axis_range){start.at[axis] - in.at[axis] * random_int(0, 1),
                                            random_int(0, 1) * random_int(1, count), by};
            extent.at[axis] = ranges[axis].count ? ranges[axis].count : count;
        }
        tensor input = tensor_random(dims, in, -1, 1);
        run_moving_trial((trial){strided_slice, ranges, {input}, expected_steps(input, start, step, extent)});
    }
}
END_TEST

START_TEST(a_step_longer_than_the_axis_takes_one_entry) {
    const mrt_axis_range ranges[] = {{.start = 1, .step = INT_MIN}, {.start = -2, .step = INT_MAX}};
    tensor input = tensor_of(2, (tensor_index){{2, 3}}, (const double[]){1, 2, 3, 4, 5, 6});
    run_moving_trial(
        (trial){strided_slice, ranges, {input}, tensor_of(2, (tensor_index){{1, 1}}, (const double[]){5})});
}
END_TEST

typedef struct flipping {
    int axes[MRT_MAX_DIMS], count;
} flipping;

static mrt_status flip(mrt_mat *output, const mrt_mat *inputs, const void *options,
                       const mrt_context *context) {
    const flipping *how = options;
    return mrt_flip(output, inputs, how->axes, how->count, context);
}

START_TEST(a_flip_reverses_any_set_of_axes) {
    for (int dims = 1, round = 0; dims <= MRT_MAX_DIMS; dims++)
        for (int set = 1; set < 1 << dims; set++) {
            tensor input = tensor_random(dims, random_extent(dims, round++), -1, 1);
            tensor_index start = {{0}}, step = {{1, 1, 1, 1}};
            flipping how = {0};
            for (int axis = 0; axis < dims; axis++)
                if (set >> axis & 1) {
                    how.axes[how.count++] = axis - dims * random_int(0, 1);
                    start.at[axis] = input.extent.at[axis] - 1;
                    step.at[axis] = -1;
                }
            if (how.count == dims && dims % 2 == 0)
                how = (flipping){0};
            run_moving_trial((trial){flip, &how, {input}, expected_steps(input, start, step, input.extent)});
        }
}
END_TEST

static mrt_status tile(mrt_mat *output, const mrt_mat *inputs, const void *repeats,
                       const mrt_context *context) {
    return mrt_tile(output, inputs, repeats, context);
}

START_TEST(a_tile_repeats_along_every_axis) {
    for (int round = 0; round < 60; round++) {
        int dims = random_int(1, 4), repeats[MRT_MAX_DIMS];
        tensor_index in = {{round % 3 ? random_int(1, 20) : 8 * random_int(1, 4)}}, extent = {{0}};
        for (int axis = 0; axis < dims; axis++) {
            if (axis > 0)
                in.at[axis] = random_int(1, axis == dims - 1 && round % 2 ? 17 : 3);
            repeats[axis] = random_int(1, in.at[axis] == 1 && axis == dims - 1 ? 40 : 3);
            extent.at[axis] = in.at[axis] * repeats[axis];
        }
        tensor input = tensor_random(dims, in, -1, 1);
        tensor expected = expected_steps(input, (tensor_index){{0}}, (tensor_index){{1, 1, 1, 1}}, extent);
        run_moving_trial((trial){tile, repeats, {input}, expected});
    }
}
END_TEST

typedef struct blocking {
    int block;
    mrt_block_order order;
    bool to_space;
} blocking;

static mrt_status move_blocks(mrt_mat *output, const mrt_mat *inputs, const void *options,
                              const mrt_context *context) {
    const blocking *how = options;
    return (how->to_space ? mrt_depth_to_space : mrt_space_to_depth)(output, inputs, how->block, how->order,
                                                                     context);
}

static void try_blocks(blocking how, int channels, int h, int w) {
    tensor deep = tensor_random(3, (tensor_index){{channels * how.block * how.block, h, w}}, -1, 1);
    tensor wide = expected_depth_to_space(deep, how.block, how.order);
    run_moving_trial((trial){move_blocks, &how, {how.to_space ? deep : wide}, how.to_space ? wide : deep});
}

START_TEST(depth_to_space_and_back_match_the_reference) {
    blocking how = {.order = (mrt_block_order)(_i % 2), .to_space = _i / 2};
    const int channels[] = {1, 3, 4, 16, 19};
    for (how.block = 1; how.block <= 4; how.block++)
        for (size_t i = 0; i < sizeof channels / sizeof *channels; i++)
            try_blocks(how, channels[i], random_int(1, 3), random_int(1, 21));
    for (how.block = 2; how.block <= 3; how.block++)
        try_blocks(how, 18, 11, 101 / how.block);
    how.block = 3;
    try_blocks(how, 3, 31, 37);
}
END_TEST

/* The example of ONNX's DepthToSpace, cut to one cell. */
START_TEST(each_order_of_blocks_is_as_documented) {
    const double expected[2][8] = {{0, 9, 18, 27, 36, 45, 54, 63}, {0, 18, 36, 54, 9, 27, 45, 63}};
    blocking how = {2, (mrt_block_order)_i, true};
    tensor deep = tensor_of(3, (tensor_index){{8, 1, 1}}, expected[0]);
    run_moving_trial(
        (trial){move_blocks, &how, {deep}, tensor_of(3, (tensor_index){{2, 2, 2}}, expected[_i])});
}
END_TEST

START_TEST(bad_arguments_of_a_take_are_named) {
    mrt_mat cube = zeros_mat(3, (tensor_index){{2, 3, 4}}), output = {0};
    mrt_mat indices = mat_of(tensor_zeros(3, (tensor_index){{1, 1, 2}}), MRT_I32, 1);
    mrt_mat row = mat_of(tensor_zeros(1, (tensor_index){{2}}), MRT_I32, 1);
    ASSERT_FAILS(mrt_take(&output, &cube, &cube, 0, NULL), MRT_ERR_ARGUMENT,
                 "indices is f32, but must be i32");
    ASSERT_FAILS(mrt_take(&output, &cube, NULL, 0, NULL), MRT_ERR_ARGUMENT, "indices is NULL");
    ASSERT_FAILS(mrt_take(&output, &cube, &indices, 0, NULL), MRT_ERR_SHAPE, "gives 5 axes");
    ASSERT_FAILS(mrt_take(&output, &cube, &row, 3, NULL), MRT_ERR_ARGUMENT, "axis is 3");
    ASSERT_FAILS(mrt_take(&indices, &row, &indices, 0, NULL), MRT_ERR_ARGUMENT, "output overlaps indices");
    ASSERT_FAILS(mrt_take(&cube, &row, &indices, 0, NULL), MRT_ERR_ARGUMENT, "must be i32");
    ck_assert_ptr_null(output.data);
    mrt_mat_release(&indices);
    mrt_mat_release(&row);
}
END_TEST

START_TEST(other_bad_arguments_are_named) {
    mrt_mat cube = zeros_mat(3, (tensor_index){{2, 3, 4}}), row = zeros_mat(1, (tensor_index){{5}});
    mrt_mat output = {0};
    ASSERT_FAILS(mrt_strided_slice(&output, &row, &(mrt_axis_range){5}, NULL), MRT_ERR_ARGUMENT,
                 "ranges[0].start is 5, but must be from -5 to 4");
    ASSERT_FAILS(mrt_strided_slice(&output, &row, &(mrt_axis_range){3, 3, -2}, NULL), MRT_ERR_ARGUMENT,
                 "ranges[0].count is 3, but steps of -2 from entry 3 of 5 reach only 2");
    ASSERT_FAILS(mrt_strided_slice(&output, &row, NULL, NULL), MRT_ERR_ARGUMENT, "ranges is NULL");
    ASSERT_FAILS(mrt_flip(&output, &cube, (const int[]){2, -1}, 2, NULL), MRT_ERR_ARGUMENT,
                 "axes[1] names axis 2 again");
    ASSERT_FAILS(mrt_flip(&output, &cube, (const int[]){3}, 1, NULL), MRT_ERR_ARGUMENT, "axis is 3");
    ASSERT_FAILS(mrt_flip(&output, &cube, NULL, 1, NULL), MRT_ERR_ARGUMENT, "axes is NULL");
    ASSERT_FAILS(mrt_tile(&output, &cube, (const int[]){1, 0, 1}, NULL), MRT_ERR_ARGUMENT, "repeats[1] is 0");
    ASSERT_FAILS(mrt_tile(&output, &row, (const int[]){INT_MAX}, NULL), MRT_ERR_ARGUMENT, "repeats[0]");
    ASSERT_FAILS(mrt_depth_to_space(&output, &cube, 2, MRT_BLOCKS_CRD, NULL), MRT_ERR_SHAPE,
                 "input has 2 channels, but blocks of 2 need a multiple of 4");
    ASSERT_FAILS(mrt_space_to_depth(&output, &cube, 2, MRT_BLOCKS_CRD, NULL), MRT_ERR_SHAPE, "w=4 h=3");
    ASSERT_FAILS(mrt_space_to_depth(&output, &cube, 0, MRT_BLOCKS_CRD, NULL), MRT_ERR_ARGUMENT, "block is 0");
    ASSERT_FAILS(mrt_space_to_depth(&output, &cube, 1, (mrt_block_order)2, NULL), MRT_ERR_ARGUMENT,
                 "order is 2");
    ASSERT_FAILS(mrt_depth_to_space(&output, &row, 1, MRT_BLOCKS_CRD, NULL), MRT_ERR_SHAPE, "must be 3D");
    ck_assert_ptr_null(output.data);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, take_matches_the_reference_for_any_axis_and_rank_of_indices, 1, 5);
    tcase_add_test(tests, threads_may_part_in_the_middle_of_a_row_of_indices);
    tcase_add_loop_test(tests, columns_of_any_width_are_taken_from_many_rows, 0, 5);
    tcase_add_test(tests, most_channels_of_a_large_map_are_taken_in_groups_that_join_up);
    tcase_add_loop_test(tests, a_token_id_out_of_range_is_given_and_nothing_is_written, 0, 5);
    tcase_add_loop_test(tests, a_look_up_never_copies_the_table, 0, 4);
    tcase_add_test(tests, a_strided_slice_matches_the_reference);
    tcase_add_test(tests, a_step_longer_than_the_axis_takes_one_entry);
    tcase_add_test(tests, a_flip_reverses_any_set_of_axes);
    tcase_add_test(tests, a_tile_repeats_along_every_axis);
    tcase_add_loop_test(tests, depth_to_space_and_back_match_the_reference, 0, 4);
    tcase_add_loop_test(tests, each_order_of_blocks_is_as_documented, 0, 2);
    tcase_add_test(tests, bad_arguments_of_a_take_are_named);
    tcase_add_test(tests, other_bad_arguments_are_named);
}
