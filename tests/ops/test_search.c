/* Argmax, argmin and top-k. */
#include "tests/reference/reductions.h"
#include "tests/support/operator_trial.h"

#include <math.h>

/* A trial's Mats are fp32, so a supplied one is lent to the op as i32 and its indices are converted after. */
static mrt_mat as_indices(const mrt_mat *output) {
    mrt_mat indices = *output;
    indices.dtype = output->data ? MRT_I32 : output->dtype;
    return indices;
}

static mrt_status give_as_floats(mrt_mat *output, mrt_mat indices, mrt_status status) {
    if (status != MRT_OK) {
        ck_assert_ptr_eq(indices.data, output->data);
        return status;
    }
    ck_assert_int_eq(indices.dtype, MRT_I32);
    *output = indices;
    output->dtype = MRT_F32;
    for (size_t i = 0; i < mrt_mat_element_count(output); i++) {
        int x = (int)(i % indices.w), y = (int)(i / indices.w % indices.h);
        int plane = (int)(i / indices.w / indices.h), z = plane % indices.d, channel = plane / indices.d;
        double index;
        ASSERT_OK(mrt_mat_get(&indices, &index, x, y, z, channel));
        ASSERT_OK(mrt_mat_set(output, index, x, y, z, channel));
    }
    return MRT_OK;
}

typedef enum value_kind { DISTINCT, TIED, SPECIAL, ALL_THE_WORST, VALUE_KINDS } value_kind;

static tensor values_to_search(int dims, tensor_index extent, value_kind kind, bool smallest) {
    static const double specials[] = {NAN, -NAN, INFINITY, -INFINITY, 0.0, -0.0};
    tensor input = tensor_random(dims, extent, -3, 3);
    for (size_t i = 0; i < input.count; i++) {
        if (kind == TIED)
            input.values[i] = round(input.values[i] / 5.5); /* mostly zeros, of both signs */
        if (kind == SPECIAL && random_int(0, 7) == 0)
            input.values[i] = specials[random_int(0, 5)];
        if (kind == ALL_THE_WORST)
            input.values[i] = smallest ? INFINITY : -INFINITY;
    }
    return input;
}

typedef struct search {
    int axis, k;
    bool smallest, gives_indices;
    mrt_argmax_options options;
} search;

static mrt_status argmax(mrt_mat *output, const mrt_mat *inputs, const void *options,
                         const mrt_context *context) {
    const search *how = options;
    mrt_mat indices = as_indices(output);
    mrt_status status =
        (how->smallest ? mrt_argmin : mrt_argmax)(&indices, inputs, how->axis, &how->options, context);
    return give_as_floats(output, indices, status);
}

static void try_argmax(int dims, tensor_index extent, value_kind kind, search how) {
    tensor input = values_to_search(dims, extent, kind, how.smallest);
    how.options.keep_dims = random_int(0, 1);
    run_trial((trial){argmax, &how, {input}, expected_argmax(input, how.axis, how.options, how.smallest)});
}

START_TEST(argmax_and_argmin_find_the_right_one_of_ties_and_nans) {
    value_kind kind = (value_kind)(_i / 4);
    search how = {.smallest = _i & 1, .options = {.last_of_ties = _i & 2}};
    random_seed(_i);
    for (int round = 0; round < LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        how.axis = random_int(0, dims - 1);
        try_argmax(dims, random_extent(dims, round), kind, how);
    }
    for (how.axis = 0; how.axis < 2; how.axis++)
        try_argmax(2, (tensor_index){{how.axis ? 3 : 21, how.axis ? 3001 : 531}}, kind, how);
    how.axis = 1;
    for (int length = 45; length < 200; length += 140)
        try_argmax(2, (tensor_index){{35, length}}, kind, how);
}
END_TEST

/* Rows of one block and of several, a single long sequence and a few that threads share in sections, and
 * packed channels that are too many to transpose. */
static const struct {
    int dims;
    tensor_index extent;
    int axis;
} awkward[] = {{2, {{2111, 2}}, 1}, {3, {{3, 37, 3}}, 2},  {3, {{19, 7, 7}}, 2},  {2, {{33, 1}}, 1},
               {1, {{70001}}, 0},   {2, {{6001, 3}}, 0},   {3, {{83, 9, 11}}, 0}, {2, {{80, 37}}, 0},
               {2, {{19, 127}}, 1}, {2, {{19, 129}}, 1},   {3, {{18, 3, 7}}, 0},  {2, {{531, 3}}, 1},
               {2, {{16, 3}}, 1},   {3, {{131, 7, 7}}, 1}, {3, {{70, 6, 3}}, 1}};

START_TEST(short_rows_and_long_sequences_are_searched_right) {
    value_kind kind = (value_kind)(_i / 4);
    search how = {.smallest = _i & 1, .options = {.last_of_ties = _i & 2}};
    random_seed(_i);
    for (size_t i = 0; i < sizeof awkward / sizeof *awkward; i++) {
        how.axis = awkward[i].axis;
        try_argmax(awkward[i].dims, awkward[i].extent, kind, how);
    }
}
END_TEST

static mrt_status top_k(mrt_mat *output, const mrt_mat *inputs, const void *options,
                        const mrt_context *context) {
    const search *how = options;
    mrt_top_k_order order = how->smallest ? MRT_SMALLEST_FIRST : MRT_LARGEST_FIRST;
    if (!how->gives_indices)
        return mrt_top_k(output, NULL, inputs, how->k, how->axis, order, context);
    mrt_mat values = {0}, indices = as_indices(output);
    mrt_status status = mrt_top_k(&values, &indices, inputs, how->k, how->axis, order, context);
    ck_assert((status == MRT_OK) == (values.data != NULL));
    mrt_mat_release(&values);
    return give_as_floats(output, indices, status);
}

static void try_top_k(tensor input, search how) {
    mrt_top_k_order order = how.smallest ? MRT_SMALLEST_FIRST : MRT_LARGEST_FIRST;
    run_trial(
        (trial){top_k, &how, {input}, expected_top_k(input, how.k, how.axis, order, how.gives_indices)});
}

START_TEST(top_k_is_the_start_of_a_stable_sort) {
    random_seed(_i);
    for (int round = 0; round < LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        search how = {.axis = random_int(0, dims - 1), .smallest = _i & 1, .gives_indices = random_int(0, 2)};
        tensor input = values_to_search(dims, random_extent(dims, round), (value_kind)(_i / 2), how.smallest);
        int length = input.extent.at[how.axis];
        how.k = round % 4 ? random_int(1, 1 + length / 4) : length;
        try_top_k(input, how);
    }
}
END_TEST

/* Batches in each form, with and without spare lanes; a bar from groups or from the values themselves, by
 * ranking or by bisection; no bar at all; and both sorts. */
static const struct {
    int dims;
    tensor_index extent;
    int axis, k;
} selections[] = {{2, {{37, 8}}, 1, 2},    {2, {{19, 30}}, 1, 8},  {3, {{21, 5, 7}}, 0, 3},
                  {3, {{8, 9, 19}}, 1, 2}, {2, {{17, 16}}, 1, 16}, {2, {{3, 1000}}, 1, 5},
                  {1, {{4500}}, 0, 50},    {1, {{2500}}, 0, 300},  {2, {{333, 2}}, 0, 333},
                  {2, {{2, 131}}, 1, 20}};

START_TEST(top_k_is_right_for_short_and_long_sequences) {
    random_seed(_i);
    for (size_t i = 0; i < sizeof selections / sizeof *selections; i++) {
        search how = {.axis = selections[i].axis,
                      .k = selections[i].k,
                      .smallest = _i & 1,
                      .gives_indices = random_int(0, 3)};
        value_kind kind = (value_kind)(_i / 2);
        try_top_k(values_to_search(selections[i].dims, selections[i].extent, kind, how.smallest), how);
    }
}
END_TEST

/* A ramp crowds the best values into a few buckets, so that the list of candidates fills up. Its steps are
 * three values wide, to tie across the k-th place. One NaN lies in the first group, or after the last. */
START_TEST(top_k_of_a_ramp_with_at_most_one_nan) {
    enum { LENGTH = 2051 };
    tensor input = tensor_random(1, (tensor_index){{LENGTH}}, 0, 1);
    for (int i = 0; i < LENGTH; i++)
        input.values[i] = floor((_i & 2 ? i : -i) / 3.0);
    if (_i / 4)
        input.values[_i / 4 == 1 ? 9 : LENGTH - 1] = NAN;
    try_top_k(input, (search){.k = 40, .smallest = _i & 1, .gives_indices = true});
}
END_TEST

START_TEST(an_index_past_two_to_the_24_is_exact) {
    enum { LENGTH = (1 << 24) + 4, PEAK = LENGTH - 3 };
    mrt_mat input = {0}, index = {0};
    ASSERT_OK(mrt_mat_create_1d(&input, LENGTH, MRT_F32, NULL));
    memset(input.data, 0, LENGTH * sizeof(float));
    ((float *)input.data)[PEAK] = 1;
    ASSERT_OK(mrt_argmax(&index, &input, 0, NULL, NULL));
    ck_assert_int_eq(*(int32_t *)index.data, PEAK);
    mrt_mat_release(&index);
    ASSERT_OK(mrt_top_k(NULL, &index, &input, 1, 0, MRT_LARGEST_FIRST, NULL));
    ck_assert_int_eq(*(int32_t *)index.data, PEAK);
    mrt_mat_release(&index);
    mrt_mat_release(&input);
}
END_TEST

START_TEST(bad_arguments_are_named) {
    mrt_mat input = zeros_mat(2, (tensor_index){{2, 3}}), floats = zeros_mat(2, (tensor_index){{2, 1}});
    mrt_mat output = {0}, same_memory = as_indices(&floats);
    const mrt_top_k_order largest = MRT_LARGEST_FIRST;
    ASSERT_FAILS(mrt_argmax(&output, &input, 2, NULL, NULL), MRT_ERR_ARGUMENT, "axis is 2");
    ASSERT_FAILS(mrt_argmin(NULL, &input, 0, NULL, NULL), MRT_ERR_ARGUMENT, "is NULL");
    ASSERT_FAILS(mrt_argmax(&floats, &input, 1, NULL, NULL), MRT_ERR_ARGUMENT, "i32");
    ASSERT_FAILS(mrt_top_k(&output, NULL, &input, 4, 1, largest, NULL), MRT_ERR_ARGUMENT,
                 "k is 4, but must be from 1 to 3");
    ASSERT_FAILS(mrt_top_k(&output, NULL, &input, 0, 1, largest, NULL), MRT_ERR_ARGUMENT, "k is 0");
    ASSERT_FAILS(mrt_top_k(&output, NULL, &input, 1, 1, (mrt_top_k_order)2, NULL), MRT_ERR_ARGUMENT,
                 "order is 2");
    ASSERT_FAILS(mrt_top_k(NULL, NULL, &input, 1, 1, largest, NULL), MRT_ERR_ARGUMENT, "both NULL");
    ASSERT_FAILS(mrt_top_k(&output, &output, &input, 1, 1, largest, NULL), MRT_ERR_ARGUMENT, "the same Mat");
    ASSERT_FAILS(mrt_top_k(&floats, &same_memory, &input, 1, 1, largest, NULL), MRT_ERR_ARGUMENT,
                 "values overlaps indices");
    ASSERT_FAILS(mrt_top_k(&output, &floats, &input, 1, 1, largest, NULL), MRT_ERR_ARGUMENT, "i32");
    ck_assert_ptr_null(output.data);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, argmax_and_argmin_find_the_right_one_of_ties_and_nans, 0, 4 * VALUE_KINDS);
    tcase_add_loop_test(tests, short_rows_and_long_sequences_are_searched_right, 0, 4 * VALUE_KINDS);
    tcase_add_loop_test(tests, top_k_is_the_start_of_a_stable_sort, 0, 2 * VALUE_KINDS);
    tcase_add_loop_test(tests, top_k_is_right_for_short_and_long_sequences, 0, 2 * VALUE_KINDS);
    tcase_add_loop_test(tests, top_k_of_a_ramp_with_at_most_one_nan, 0, 12);
    tcase_add_test(tests, an_index_past_two_to_the_24_is_exact);
    tcase_add_test(tests, bad_arguments_are_named);
}
