#include "tests/reference/vision.h"
#include "tests/support/moving_trial.h"
#include "tests/support/placement.h"

#include <math.h>
#include <matrt/allocators.h>

static mrt_status grid_sample(mrt_mat *output, const mrt_mat *inputs, const void *options,
                              const mrt_context *context) {
    return mrt_grid_sample(output, &inputs[0], &inputs[1], options, context);
}

/* Multiples of 1/64 give positions that fp32 holds exactly, and many that fall on or between cells. */
static tensor random_grid(int rows, int columns, int reach) {
    tensor grid = tensor_zeros(3, (tensor_index){{rows, columns, 2}});
    for (size_t i = 0; i < grid.count; i++)
        grid.values[i] = random_int(-64 * reach, 64 * reach) / 64.0;
    return grid;
}

static mrt_grid_sample_options options_number(int number) {
    return (mrt_grid_sample_options){(mrt_sample_mode)(number % 3), (mrt_sample_padding)(number / 3 % 3),
                                     number / 9};
}

START_TEST(grid_sample_matches_the_reference) {
    mrt_grid_sample_options options = options_number(_i);
    for (int round = 0; round < 8; round++) {
        bool large = round == 0 && _i % 4 == 0;
        tensor input = tensor_random(3, large ? (tensor_index){{18, 9, 14}} : random_extent(3, round), -1, 1);
        tensor grid =
            random_grid(large ? 31 : random_int(1, 5), large ? 37 : random_int(1, 19), round % 2 ? 6 : 1);
        run_trial((trial){grid_sample,
                          &options,
                          {input, grid},
                          expected_grid_sample(input, grid, options),
                          options.mode == MRT_SAMPLE_NEAREST ? 0 : 5e-7});
    }
}
END_TEST

/* The row 10 20 40 80 at x = -1, 0.25 and 1.75, which are the cells -0.5, 2 and 5, or 0, 1.875 and 4.125. */
START_TEST(each_padding_and_corner_mode_is_as_documented) {
    const double expected[2][3][3] = {{{5, 40, 0}, {10, 40, 80}, {10, 40, 40}},
                                      {{10, 37.5, 0}, {10, 37.5, 80}, {10, 37.5, 37.5}}};
    mrt_grid_sample_options options = {.padding = (mrt_sample_padding)(_i % 3), .align_corners = _i / 3};
    tensor input = tensor_of(3, (tensor_index){{1, 1, 4}}, (const double[]){10, 20, 40, 80});
    tensor grid = tensor_of(3, (tensor_index){{1, 3, 2}}, (const double[]){-1, 0, 0.25, 0, 1.75, 0});
    run_trial((trial){grid_sample,
                      _i ? &options : NULL,
                      {input, grid},
                      tensor_of(3, (tensor_index){{1, 1, 3}}, expected[_i / 3][_i % 3])});
}
END_TEST

START_TEST(a_wild_position_reads_only_the_input) {
    mrt_grid_sample_options options = options_number(_i);
    const double wild[] = {NAN, 0, 0, NAN, INFINITY, 0, 0, -INFINITY, 3e38, -3e38, -1e9, 1e9};
    tensor input = tensor_random(3, (tensor_index){{17, 3, 5}}, 2, 2);
    double value = options.padding == MRT_SAMPLE_ZEROS ? 0 : 2;
    run_trial((trial){grid_sample,
                      &options,
                      {input, tensor_of(3, (tensor_index){{2, 3, 2}}, wild)},
                      tensor_random(3, (tensor_index){{17, 2, 3}}, (float)value, (float)value),
                      5e-7});
}
END_TEST

START_TEST(zeros_outside_stay_zeros_beside_an_infinite_edge) {
    mrt_grid_sample_options options = options_number(_i);
    tensor input = tensor_of(3, (tensor_index){{1, 1, 2}}, (const double[]){INFINITY, NAN});
    tensor grid = tensor_of(3, (tensor_index){{1, 2, 2}}, (const double[]){-4.25, 0, 4.25, 0});
    run_trial((trial){grid_sample, &options, {input, grid}, tensor_zeros(3, (tensor_index){{1, 1, 2}})});
}
END_TEST

START_TEST(bad_arguments_of_a_grid_sample_are_named) {
    mrt_mat input = zeros_mat(3, (tensor_index){{2, 2, 3}}), grid = zeros_mat(3, (tensor_index){{2, 2, 2}});
    mrt_mat output = {0};
    ASSERT_FAILS(mrt_grid_sample(&output, &input, &input, NULL, NULL), MRT_ERR_SHAPE, "grid is w=3 h=2 c=2");
    ASSERT_FAILS(mrt_grid_sample(&output, &input, NULL, NULL, NULL), MRT_ERR_ARGUMENT, "grid is NULL");
    ASSERT_FAILS(mrt_grid_sample(&grid, &input, &grid, NULL, NULL), MRT_ERR_ARGUMENT, "output overlaps grid");
    ASSERT_FAILS(
        mrt_grid_sample(&output, &input, &grid, &(mrt_grid_sample_options){(mrt_sample_mode)3}, NULL),
        MRT_ERR_ARGUMENT, "mode is 3");
    ASSERT_FAILS(mrt_grid_sample(&output, &input, &grid,
                                 &(mrt_grid_sample_options){.padding = (mrt_sample_padding)3}, NULL),
                 MRT_ERR_ARGUMENT, "padding is 3");
    ck_assert_ptr_null(output.data);
}
END_TEST

enum { MOST_BOXES = 300, UNWRITTEN = -7 };

static placed_mat place_tensor(tensor array, mrt_shape shape) {
    static float values[4 * MOST_BOXES];
    for (size_t i = 0; i < array.count; i++)
        values[i] = (float)array.values[i];
    return place(values, shape, random_elempack(), random_placement());
}

/* On each instruction set, at any packing, and with each allocation failing in turn. */
static void try_suppression(tensor boxes, tensor scores, tensor classes, mrt_suppression_options options,
                            int limit, const int32_t *expected, int expected_count) {
    mrt_allocator *guard = mrt_guard_create(NULL);
    FOR_EACH_ISA (isa) {
        placed_mat box_mat = place_tensor(boxes, (mrt_shape){2, 4, (int)scores.count, 1, 1});
        placed_mat score_mat = place_tensor(scores, (mrt_shape){1, (int)scores.count, 1, 1, 1});
        mrt_mat class_mat = classes.count ? mat_of(classes, MRT_I32, random_elempack()) : (mrt_mat){0};
        int32_t kept[MOST_BOXES + 1];
        for (int i = 0; i <= MOST_BOXES; i++)
            kept[i] = UNWRITTEN;
        int count = UNWRITTEN;
        for (size_t nth = 1;; nth++) {
            ASSERT_OK(mrt_guard_fail_at(guard, nth));
            mrt_status status =
                mrt_non_max_suppression(kept, limit, &count, &box_mat.mat, &score_mat.mat, &class_mat,
                                        &options, &(mrt_context){.workspace_allocator = guard});
            ck_assert_uint_eq(mrt_allocator_get_stats(guard).live_blocks, 0);
            if (status == MRT_OK)
                break;
            ck_assert(status == MRT_ERR_NO_MEMORY && count == UNWRITTEN && kept[0] == UNWRITTEN);
        }
        ck_assert_int_eq(count, expected_count < limit ? expected_count : limit);
        ck_assert_mem_eq(kept, expected, (size_t)count * sizeof *kept);
        ck_assert_int_eq(kept[count], UNWRITTEN);
        unplace(&box_mat);
        unplace(&score_mat);
        mrt_mat_release(&class_mat);
    }
    mrt_allocator_destroy(guard);
    tensors_free();
}

static tensor random_whole_numbers(int dims, tensor_index extent, int lowest, int highest) {
    tensor array = tensor_zeros(dims, extent);
    for (size_t i = 0; i < array.count; i++)
        array.values[i] = random_int(lowest, highest);
    return array;
}

/* Small whole numbers give flipped corners, boxes of no area, tied scores, and overlaps right at the
 * threshold. */
START_TEST(suppression_matches_the_reference) {
    for (int round = 0; round < 60; round++) {
        int count = random_int(1, round % 2 ? MOST_BOXES : 20);
        tensor boxes = random_whole_numbers(2, (tensor_index){{count, 4}}, -4, 12);
        tensor scores = random_whole_numbers(1, (tensor_index){{count}}, -20, 20), classes = {0};
        if (round % 3)
            classes = random_whole_numbers(1, scores.extent, INT32_MIN, INT32_MIN + 2);
        mrt_suppression_options options = {(float)random_int(0, 8) / 8,
                                           round % 4 ? (float)random_int(-20, 10) : -INFINITY,
                                           (mrt_box_format)random_int(0, 1)};
        int32_t expected[MOST_BOXES];
        int expected_count = expected_suppression(expected, boxes, scores, classes, options);
        try_suppression(boxes, scores, classes, options, round % 5 ? MOST_BOXES : random_int(0, 20), expected,
                        expected_count);
    }
}
END_TEST

/* Box 1 has half of its union with box 0 in common, box 2 is box 0 again, and box 3 lies apart. */
START_TEST(thresholds_classes_and_ties_are_as_documented) {
    const double corners[] = {0, 0, 2, 2, 0, 0, 2, 1, 2, 2, 0, 0, 5, 5, 6, 6, NAN, 0, 2, 2, 0, 0, 9, 9};
    const struct {
        mrt_suppression_options options;
        bool by_class;
        int count;
        int32_t kept[5];
    } cases[] = {{{0.5F, 0}, false, 4, {3, 0, 1, 4}},
                 {{0.49F, 0}, false, 3, {3, 0, 4}},
                 {{0.49F, 0}, true, 4, {3, 0, 2, 4}},
                 {{1, 0.5F}, false, 3, {3, 0, 2}},
                 {{0.5F, 1}, false, 0, {0}}};
    tensor boxes = tensor_of(2, (tensor_index){{6, 4}}, corners);
    tensor scores = tensor_of(1, (tensor_index){{6}}, (const double[]){0.75, 0.5, 0.75, 1, 0.25, NAN});
    tensor classes = tensor_of(1, (tensor_index){{6}}, (const double[]){0, 0, 1, 0, 0, 0});
    try_suppression(boxes, scores, cases[_i].by_class ? classes : (tensor){0}, cases[_i].options, MOST_BOXES,
                    cases[_i].kept, cases[_i].count);
}
END_TEST

START_TEST(bad_arguments_of_a_suppression_are_named) {
    mrt_mat boxes = zeros_mat(2, (tensor_index){{3, 4}}), scores = zeros_mat(1, (tensor_index){{3}});
    mrt_mat two_classes = mat_of(tensor_zeros(1, (tensor_index){{2}}), MRT_I32, 1);
    int32_t kept[3];
    int count = UNWRITTEN;
    ASSERT_FAILS(mrt_non_max_suppression(kept, 3, &count, &scores, &scores, NULL, NULL, NULL), MRT_ERR_SHAPE,
                 "boxes is w=3, but must be 2D with w=4");
    ASSERT_FAILS(mrt_non_max_suppression(kept, 3, &count, &boxes, &boxes, NULL, NULL, NULL), MRT_ERR_SHAPE,
                 "scores is w=4 h=3, but must be w=3");
    ASSERT_FAILS(mrt_non_max_suppression(kept, 3, &count, &boxes, &scores, &scores, NULL, NULL),
                 MRT_ERR_ARGUMENT, "classes is f32");
    ASSERT_FAILS(mrt_non_max_suppression(kept, 3, &count, &boxes, &scores, &two_classes, NULL, NULL),
                 MRT_ERR_SHAPE, "classes is w=2, but must be w=3");
    ASSERT_FAILS(mrt_non_max_suppression(kept, -1, &count, &boxes, &scores, NULL, NULL, NULL),
                 MRT_ERR_ARGUMENT, "limit is -1");
    ASSERT_FAILS(mrt_non_max_suppression(NULL, 3, &count, &boxes, &scores, NULL, NULL, NULL),
                 MRT_ERR_ARGUMENT, "kept is NULL");
    ASSERT_FAILS(mrt_non_max_suppression(kept, 3, NULL, &boxes, &scores, NULL, NULL, NULL), MRT_ERR_ARGUMENT,
                 "count is NULL");
    ASSERT_FAILS(mrt_non_max_suppression(boxes.data, 3, &count, &boxes, &scores, NULL, NULL, NULL),
                 MRT_ERR_ARGUMENT, "overlaps boxes");
    const mrt_suppression_options options[] = {{45}, {0.5F, NAN}, {.format = (mrt_box_format)2}};
    const char *const words[] = {"iou_threshold is 45", "score_threshold is NaN", "format is 2"};
    for (size_t i = 0; i < 3; i++)
        ASSERT_FAILS(mrt_non_max_suppression(kept, 3, &count, &boxes, &scores, NULL, &options[i], NULL),
                     MRT_ERR_ARGUMENT, words[i]);
    ck_assert_int_eq(count, UNWRITTEN);
    mrt_mat_release(&two_classes);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, grid_sample_matches_the_reference, 0, 18);
    tcase_add_loop_test(tests, each_padding_and_corner_mode_is_as_documented, 0, 6);
    tcase_add_loop_test(tests, a_wild_position_reads_only_the_input, 0, 18);
    tcase_add_loop_test(tests, zeros_outside_stay_zeros_beside_an_infinite_edge, 0, 3);
    tcase_add_test(tests, bad_arguments_of_a_grid_sample_are_named);
    tcase_add_test(tests, suppression_matches_the_reference);
    tcase_add_loop_test(tests, thresholds_classes_and_ties_are_as_documented, 0, 5);
    tcase_add_test(tests, bad_arguments_of_a_suppression_are_named);
}
