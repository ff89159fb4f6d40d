#include "tests/reference/reductions.h"
#include "tests/support/operator_trial.h"

#include <math.h>

typedef struct reduction {
    mrt_reduce_op op;
    int axes[4], axis_count;
    bool keep_dims;
} reduction;

static mrt_status reduce(mrt_mat *output, const mrt_mat *inputs, const void *options,
                         const mrt_context *context) {
    const reduction *how = options;
    return mrt_reduce(output, inputs, how->op, how->axes, how->axis_count, how->keep_dims, context);
}

/* `axes` has a bit for each. They are listed backwards, and some as negative numbers. */
static void try_reduction(tensor input, mrt_reduce_op op, unsigned axes, double tolerance) {
    reduction how = {.op = op, .keep_dims = random_int(0, 1)};
    for (int axis = input.dims - 1; axis >= 0; axis--)
        if (axes >> axis & 1)
            how.axes[how.axis_count++] = axis - random_int(0, 1) * input.dims;
    if (how.axis_count == input.dims && random_int(0, 1))
        how.axis_count = 0;
    run_trial((trial){reduce, &how, {input}, expected_reduction(input, op, axes, how.keep_dims), tolerance});
}

/* A product stays in range, and is exact: its factors are -1 and 1, and a few twos and halves. */
static tensor input_for(mrt_reduce_op op, int dims, tensor_index extent) {
    tensor input =
        tensor_random(dims, extent, op == MRT_REDUCE_MAX ? -3 : -1, op == MRT_REDUCE_MAX ? 0.1F : 3);
    for (size_t i = 0; op == MRT_REDUCE_PRODUCT && i < input.count; i++) {
        bool is_scaled = random_int(0, (int)input.count) < 40;
        input.values[i] = ldexp(input.values[i] < 0 ? -1 : 1, is_scaled ? random_int(-1, 1) : 0);
    }
    return input;
}

static double tolerance_for(mrt_reduce_op op) {
    return op == MRT_REDUCE_MIN || op == MRT_REDUCE_MAX || op == MRT_REDUCE_PRODUCT ? 0 : 2e-6;
}

START_TEST(every_set_of_axes_matches_the_reference) {
    mrt_reduce_op op = (mrt_reduce_op)_i;
    random_seed(_i);
    for (int dims = 1, round = 0; dims <= 4; dims++)
        for (unsigned axes = 1; axes < 1U << dims; axes++, round++)
            try_reduction(input_for(op, dims, random_extent(dims, round)), op, axes, tolerance_for(op));
}
END_TEST

/* Each takes a way of its own: chunks, strips, widths that divide a vector or do not, and extents of 1. */
static const struct {
    int dims;
    tensor_index extent;
    unsigned axes;
} awkward[] = {
    {2, {{4, 5}}, 1},         {3, {{8, 3, 5}}, 1},    {2, {{16, 3}}, 1},         {1, {{70001}}, 1},
    {2, {{3, 9001}}, 2},      {2, {{9001, 3}}, 1},    {2, {{9001, 4}}, 1},       {2, {{9001, 2}}, 3},
    {2, {{300, 601}}, 1},     {3, {{4099, 1, 3}}, 1}, {3, {{3, 2500, 2}}, 2},    {3, {{21, 1, 1}}, 6},
    {3, {{1, 1, 1}}, 7},      {3, {{1, 5, 9}}, 1},    {4, {{5, 300, 2, 7}}, 10}, {4, {{9, 4, 1, 33}}, 10},
    {4, {{17, 1, 1, 40}}, 9}, {2, {{9001, 3}}, 2},    {3, {{5, 700, 2}}, 4},     {3, {{37, 7, 7}}, 4},
    {2, {{70, 64}}, 2},       {2, {{70, 65}}, 2},     {3, {{3, 515, 7}}, 2},     {3, {{67, 9, 11}}, 1},
    {2, {{65, 530}}, 1},      {3, {{601, 3, 3}}, 6},  {3, {{131, 3, 5}}, 4},     {3, {{59, 3, 7}}, 1}};

START_TEST(long_and_thin_shapes_match_the_reference) {
    static const mrt_reduce_op ops[] = {MRT_REDUCE_L2, MRT_REDUCE_MAX, MRT_REDUCE_LOG_SUM_EXP};
    mrt_reduce_op op = ops[_i % 3];
    size_t shape = (size_t)_i / 3;
    try_reduction(input_for(op, awkward[shape].dims, awkward[shape].extent), op, awkward[shape].axes,
                  tolerance_for(op));
}
END_TEST

/* Every count of whole and partial vectors, in planes with fewer lines than a vector has lanes and with more.
 */
START_TEST(short_lines_of_every_length_match_the_reference) {
    mrt_reduce_op op = (mrt_reduce_op)_i;
    random_seed(_i);
    try_reduction(input_for(op, 2, (tensor_index){{43, 3}}), op, 1U << 1, tolerance_for(op)); /* triples */
    for (int length = 2 + _i % 3; length <= 66; length += length < 20 ? 1 : 3) {
        tensor_index rows = {{3, random_int(1, 19), length}};
        try_reduction(input_for(op, 3, rows), op, 1U << 2, tolerance_for(op));
        tensor_index columns = {{random_int(1, 19), random_int(2, 17), length % 17 + 1}};
        try_reduction(input_for(op, 3, columns), op, 1U << 1, tolerance_for(op));
    }
}
END_TEST

START_TEST(nan_and_infinities_come_through) {
    static const double specials[] = {NAN, INFINITY, -INFINITY};
    mrt_reduce_op op = (mrt_reduce_op)_i;
    for (unsigned axes = 1; axes < 8; axes++) {
        tensor input = input_for(op, 3, (tensor_index){{19, 6, 37}});
        for (int i = 0; i < 12; i++)
            input.values[random_int(0, (int)input.count - 1)] = specials[i % 3];
        try_reduction(input, op, axes, tolerance_for(op));
    }
}
END_TEST

START_TEST(log_sum_exp_neither_overflows_nor_underflows) {
    static const double values[] = {1000,      1000,      999,       -1000, -1001, -2000,
                                    -INFINITY, -INFINITY, -INFINITY, 3e38F, 0,     -3e38F};
    for (unsigned axes = 1; axes < 4; axes++)
        try_reduction(tensor_of(2, (tensor_index){{4, 3}}, values), MRT_REDUCE_LOG_SUM_EXP, axes, 2e-7);
}
END_TEST

/* Added one by one in fp32, these would be wrong by percents. */
START_TEST(a_sum_of_millions_keeps_its_accuracy) {
    const mrt_shape shapes[] = {{2, 1 << 22, 1}, {2, 3, 1 << 20}};
    mrt_mat input = {0};
    ASSERT_OK(mrt_mat_create(&input, shapes[_i], MRT_F32, 1, NULL));
    ASSERT_OK(mrt_mat_fill(&input, 0.1));
    FOR_EACH_ISA (isa) {
        mrt_mat mean = {0};
        ASSERT_OK(mrt_reduce(&mean, &input, MRT_REDUCE_MEAN, (int[]){1 - _i}, 1, false, NULL));
        ck_assert_float_eq_tol(*(float *)mean.data, 0.1F, 2e-7F);
        mrt_mat_release(&mean);
    }
    mrt_mat_release(&input);
}
END_TEST

typedef struct scan {
    int axis;
    mrt_cumulative_sum_options options;
} scan;

static mrt_status cumulative_sum(mrt_mat *output, const mrt_mat *inputs, const void *options,
                                 const mrt_context *context) {
    const scan *how = options;
    return mrt_cumulative_sum(output, inputs, how->axis, &how->options, context);
}

/* The tolerance is one rounding, however long the axis. */
static void try_scan(tensor input, scan how) {
    run_trial((trial){
        cumulative_sum, &how, {input}, expected_cumulative_sum(input, how.axis, how.options), 6e-8, 1});
}

START_TEST(cumulative_sums_match_the_reference) {
    mrt_cumulative_sum_options options = {.exclusive = _i & 1, .reverse = _i & 2};
    random_seed(_i);
    for (int round = 0; round < LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        try_scan(tensor_random(dims, random_extent(dims, round), -1, 3),
                 (scan){random_int(0, dims - 1), options});
    }
    try_scan(tensor_random(1, (tensor_index){{30011}}, -1, 3), (scan){0, options});
    for (int axis = 0; axis < 2; axis++) {
        tensor input = tensor_random(2, (tensor_index){{19, 601}}, -1, 3);
        input.values[700] = input.values[11000] = INFINITY;
        input.values[1000] = NAN;
        try_scan(input, (scan){axis, options});
    }
}
END_TEST

START_TEST(bad_arguments_are_named) {
    mrt_mat input = zeros_mat(2, (tensor_index){{2, 3}}), output = {0};
    ASSERT_FAILS(mrt_reduce(&output, &input, (mrt_reduce_op)9, NULL, 0, false, NULL), MRT_ERR_ARGUMENT,
                 "op is 9");
    ASSERT_FAILS(mrt_reduce(&output, &input, MRT_REDUCE_SUM, NULL, 1, false, NULL), MRT_ERR_ARGUMENT,
                 "axes is NULL");
    ASSERT_FAILS(mrt_reduce(&output, &input, MRT_REDUCE_SUM, (int[]){0}, -1, false, NULL), MRT_ERR_ARGUMENT,
                 "axis_count is -1");
    ASSERT_FAILS(mrt_reduce(&output, &input, MRT_REDUCE_SUM, (int[]){2}, 1, false, NULL), MRT_ERR_ARGUMENT,
                 "axis is 2");
    ASSERT_FAILS(mrt_reduce(&output, &input, MRT_REDUCE_SUM, (int[]){1, -1}, 2, false, NULL),
                 MRT_ERR_ARGUMENT, "axis 1 is listed twice");
    ASSERT_FAILS(mrt_cumulative_sum(&output, &input, -3, NULL, NULL), MRT_ERR_ARGUMENT, "axis is -3");
    ck_assert_ptr_null(output.data);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, every_set_of_axes_matches_the_reference, 0, MRT_REDUCE_LOG_SUM_EXP + 1);
    tcase_add_loop_test(tests, short_lines_of_every_length_match_the_reference, 0,
                        MRT_REDUCE_LOG_SUM_EXP + 1);
    tcase_add_loop_test(tests, long_and_thin_shapes_match_the_reference, 0,
                        3 * (sizeof awkward / sizeof *awkward));
    tcase_add_loop_test(tests, nan_and_infinities_come_through, 0, MRT_REDUCE_LOG_SUM_EXP + 1);
    tcase_add_test(tests, log_sum_exp_neither_overflows_nor_underflows);
    tcase_add_loop_test(tests, a_sum_of_millions_keeps_its_accuracy, 0, 2);
    tcase_add_loop_test(tests, cumulative_sums_match_the_reference, 0, 4);
    tcase_add_test(tests, bad_arguments_are_named);
}
