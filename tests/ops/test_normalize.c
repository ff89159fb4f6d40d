#include "tests/reference/reductions.h"
#include "tests/support/operator_trial.h"

#include <math.h>
#include <matrt/allocators.h>

static const float EPSILON = 1e-2F;

typedef struct norm_options {
    int axis, groups;
    mrt_activation activation;
} norm_options;

static tensor maybe_random(int dims, tensor_index extent) {
    return random_int(0, 3) ? tensor_random(dims, extent, -2, 2) : (tensor){0};
}

static tensor affine(tensor normal, tensor gamma, tensor beta, mrt_activation activation) {
    return expected_activation(
        expected_per_channel(expected_per_channel(normal, gamma, MRT_MULTIPLY), beta, MRT_ADD), activation);
}

static mrt_status batch_norm(mrt_mat *output, const mrt_mat *inputs, const void *activation,
                             const mrt_context *context) {
    mrt_batch_norm_weights weights = {&inputs[1], &inputs[2], &inputs[3], &inputs[4]};
    return mrt_batch_norm(output, inputs, &weights, EPSILON, activation, context);
}

START_TEST(batch_norm_matches_the_reference) {
    for (int round = 0; round < 2 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        tensor input = tensor_random(dims, random_extent(dims, round), 997, 1003);
        tensor mean = tensor_random(1, input.extent, 999, 1001),
               variance = tensor_random(1, input.extent, 0.5F, 2);
        tensor gamma = maybe_random(1, input.extent), beta = maybe_random(1, input.extent);
        tensor deviation = tensor_zeros(1, input.extent);
        for (size_t i = 0; i < deviation.count; i++)
            deviation.values[i] = sqrt(variance.values[i] + EPSILON);
        tensor normal =
            expected_per_channel(expected_per_channel(input, mean, MRT_SUBTRACT), deviation, MRT_DIVIDE);
        mrt_activation activation = random_activation();
        run_trial((trial){batch_norm,
                          &activation,
                          {input, mean, variance, gamma, beta},
                          affine(normal, gamma, beta, activation),
                          2e-6,
                          1});
    }
}
END_TEST

static mrt_mat imported(mrt_shape shape, const float *values, size_t count) {
    mrt_mat mat = {0};
    ASSERT_OK(mrt_mat_import(&mat, values, count * sizeof(float), shape, MRT_F32, MRT_CHW, NULL));
    return mat;
}

static mrt_mat pair_of(float first, float second) {
    return imported((mrt_shape){.dims = 1, .w = 2}, (const float[]){first, second}, 2);
}

static bool holds_pair(const mrt_mat *mat, float first, float second) {
    const float *values = mat->data;
    return mat->w == 2 && values[0] == first && values[1] == second;
}

START_TEST(folding_scales_the_weights_and_moves_the_bias) {
    mrt_mat weights = imported((mrt_shape){4, 3, 1, 1, 2}, (const float[]){1, 2, 3, 4, 5, 6}, 6);
    mrt_mat vectors[] = {pair_of(1, 2), pair_of(3, 15), pair_of(4, -2), pair_of(10, 20), pair_of(5, 6)};
    mrt_batch_norm_weights norm = {&vectors[0], &vectors[1], &vectors[2], &vectors[3]};
    mrt_mat *bias = &vectors[4];
    ASSERT_OK(mrt_mat_pack(&weights, &weights, 4, NULL));
    mrt_allocator *guard = mrt_guard_create(NULL);
    for (size_t nth = 1; nth <= 2; nth++) {
        ASSERT_OK(mrt_guard_fail_at(guard, nth));
        ASSERT_FAILS(mrt_fold_batch_norm(&weights, bias, &weights, bias, &norm, 1, guard), MRT_ERR_NO_MEMORY,
                     "fold");
        ck_assert_uint_eq(mrt_allocator_get_stats(guard).live_blocks, 0);
    }
    mrt_allocator_destroy(guard);
    ASSERT_FAILS(mrt_fold_batch_norm(&weights, NULL, &weights, bias, &norm, 1, NULL), MRT_ERR_ARGUMENT,
                 "folded_bias");

    /* The scales are 4 / sqrt(3 + 1) and -2 / sqrt(15 + 1). */
    ASSERT_OK(mrt_fold_batch_norm(&weights, bias, &weights, bias, &norm, 1, NULL));
    const float expected[] = {2, 4, 6, -2, -2.5F, -3};
    for (int i = 0; i < 6; i++)
        ck_assert_float_eq(((float *)mrt_mat_channel_data(&weights, i / 3))[i % 3], expected[i]);
    ck_assert(holds_pair(bias, 18, 18));
    ASSERT_OK(mrt_fold_batch_norm(&weights, bias, &weights, NULL, &norm, 1, NULL));
    ck_assert(holds_pair(bias, 8, 21));
    mrt_mat_release(&weights);
    for (int i = 0; i < 5; i++)
        mrt_mat_release(&vectors[i]);
}
END_TEST

static mrt_status group_norm(mrt_mat *output, const mrt_mat *inputs, const void *options,
                             const mrt_context *context) {
    const norm_options *how = options;
    return mrt_group_norm(output, inputs, &inputs[1], &inputs[2], how->groups, EPSILON, &how->activation,
                          context);
}

START_TEST(group_norm_matches_the_reference) {
    for (int round = 0; round < 3 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        tensor input = tensor_random(dims, random_extent(dims, round), -2, 4);
        norm_options how = {.groups = random_int(1, input.extent.at[0]), .activation = random_activation()};
        while (input.extent.at[0] % how.groups)
            how.groups--;
        tensor gamma = maybe_random(1, input.extent), beta = maybe_random(1, input.extent);
        tensor normal = expected_standardized(input, (size_t)how.groups, EPSILON);
        run_trial((trial){
            group_norm, &how, {input, gamma, beta}, affine(normal, gamma, beta, how.activation), 1e-5, 1});
    }
}
END_TEST

static mrt_status layer_norm(mrt_mat *output, const mrt_mat *inputs, const void *options,
                             const mrt_context *context) {
    return mrt_layer_norm(output, inputs, &inputs[1], &inputs[2], ((const norm_options *)options)->axis,
                          EPSILON, context);
}

START_TEST(layer_norm_matches_the_reference) {
    for (int round = 0; round < 4 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4), axis = random_int(0, dims - 1);
        tensor input = tensor_random(dims, random_extent(dims, round), -2, 4);
        tensor_index run = {{0}};
        size_t length = 1;
        for (int i = axis; i < dims; i++)
            length *= (size_t)(run.at[i - axis] = input.extent.at[i]);
        tensor gamma = maybe_random(dims - axis, run), beta = maybe_random(dims - axis, run);
        tensor expected = expected_standardized(input, input.count / length, EPSILON);
        expected = gamma.count ? expected_binary(expected, gamma, MRT_MULTIPLY) : expected;
        expected = beta.count ? expected_binary(expected, beta, MRT_ADD) : expected;
        if (round % 2)
            gamma = (tensor){1, {{(int)gamma.count}}, gamma.count, gamma.values};
        norm_options how = {.axis = round % 3 ? axis : axis - dims};
        run_trial((trial){layer_norm, &how, {input, gamma, beta}, expected, 1e-5, 1});
    }
}
END_TEST

static mrt_status rms_norm(mrt_mat *output, const mrt_mat *inputs, const void *axis,
                           const mrt_context *context) {
    return mrt_rms_norm(output, inputs, &inputs[1], *(const int *)axis, EPSILON, context);
}

START_TEST(rms_norm_matches_the_reference) {
    for (int round = 0; round < 2 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4), axis = random_int(0, dims - 1);
        float size = round % 2 ? 2 : 0.005F; /* the second is small enough for epsilon to count */
        tensor input = tensor_random(dims, random_extent(dims, round), -size, 2 * size);
        tensor_index run = {{0}};
        for (int i = axis; i < dims; i++)
            run.at[i - axis] = input.extent.at[i];
        tensor gamma = maybe_random(dims - axis, run);
        tensor roots = expected_reduction(expected_binary(input, input, MRT_MULTIPLY), MRT_REDUCE_MEAN,
                                          ~0U << axis, true);
        for (size_t i = 0; i < roots.count; i++)
            roots.values[i] = sqrt(roots.values[i] + EPSILON);
        tensor expected = expected_binary(input, roots, MRT_DIVIDE);
        expected = gamma.count ? expected_binary(expected, gamma, MRT_MULTIPLY) : expected;
        run_trial((trial){rms_norm, &axis, {input, gamma}, expected, 1e-6, 1});
    }
}
END_TEST

/* Above the norm of some short sequences, and below that of the rest. */
static const float LEAST_NORM = 1.5F;

static mrt_status l2_normalize(mrt_mat *output, const mrt_mat *inputs, const void *axis,
                               const mrt_context *context) {
    return mrt_l2_normalize(output, inputs, *(const int *)axis, LEAST_NORM, context);
}

START_TEST(l2_normalize_matches_the_reference_on_any_axis) {
    for (int round = 0; round < 3 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4), axis = random_int(0, dims - 1);
        tensor input = tensor_random(dims, random_extent(dims, round), -2, 2);
        tensor norms = expected_reduction(input, MRT_REDUCE_L2, 1U << axis, true);
        for (size_t i = 0; i < norms.count; i++)
            norms.values[i] = fmax(norms.values[i], LEAST_NORM);
        run_trial((trial){l2_normalize, &axis, {input}, expected_binary(input, norms, MRT_DIVIDE), 3e-7, 1});
    }
}
END_TEST

static mrt_status log_softmax(mrt_mat *output, const mrt_mat *inputs, const void *axis,
                              const mrt_context *context) {
    return mrt_log_softmax(output, inputs, *(const int *)axis, context);
}

START_TEST(log_softmax_stays_accurate_far_from_zero_and_far_below_the_maximum) {
    for (int round = 0; round < 3 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4), axis = random_int(0, dims - 1);
        float centre = random_float(-1000, 1000), spread = round % 4 ? 3 : 200;
        tensor input = tensor_random(dims, random_extent(dims, round), centre - spread, centre + spread);
        if (round % 3 == 0)
            input.values[random_int(0, (int)input.count - 1)] = round % 2 ? NAN : -INFINITY;
        tensor totals = expected_reduction(input, MRT_REDUCE_LOG_SUM_EXP, 1U << axis, true);
        run_trial(
            (trial){log_softmax, &axis, {input}, expected_binary(input, totals, MRT_SUBTRACT), 5e-7, 1});
    }
}
END_TEST

/* E[x^2] - E[x]^2 in fp32 would be off by a tenth of the variance here. */
START_TEST(a_large_mean_does_not_swamp_the_variance) {
    tensor input = tensor_random(3, (tensor_index){{2, 100, 100}}, 998, 1002);
    run_trial((trial){_i ? group_norm : layer_norm,
                      &(norm_options){.axis = 1, .groups = 2},
                      {input},
                      expected_standardized(input, 2, EPSILON),
                      2e-4,
                      1});
}
END_TEST

typedef struct lrn_options {
    mrt_lrn_region region;
    int size;
    float alpha, beta, bias;
} lrn_options;

static mrt_status lrn(mrt_mat *output, const mrt_mat *inputs, const void *options,
                      const mrt_context *context) {
    const lrn_options *how = options;
    return mrt_lrn(output, inputs, how->region, how->size, how->alpha, how->beta, how->bias, context);
}

START_TEST(lrn_matches_the_reference) {
    for (int round = 0; round < 2 * LARGE_ROUND; round++) {
        tensor input = tensor_random(3, random_extent(3, round), -20, 20);
        input.values[random_int(0, (int)input.count - 1)] = NAN;
        lrn_options how = {(mrt_lrn_region)(round / LARGE_ROUND), random_int(1, 7), random_float(0, 2),
                           round % 2 ? 0.75F : random_float(0.1F, 1.5F), random_float(0.1F, 2)};
        tensor expected = expected_lrn(input, how.region, how.size, how.alpha, how.beta, how.bias);
        run_trial((trial){lrn, &how, {input}, expected, 2e-6, 1});
    }
}
END_TEST

static mrt_status softmax(mrt_mat *output, const mrt_mat *inputs, const void *axis,
                          const mrt_context *context) {
    return mrt_softmax(output, inputs, *(const int *)axis, context);
}

START_TEST(softmax_matches_the_reference_on_any_axis) {
    for (int round = 0; round < 5 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4), axis = random_int(-dims, dims - 1);
        float centre = random_float(-1000, 1000), spread = round % 4 ? 3 : 200;
        tensor input = tensor_random(dims, random_extent(dims, round), centre - spread, centre + spread);
        run_trial((trial){softmax, &axis, {input}, expected_softmax(input, (axis + dims) % dims), 5e-7, 1});
    }
}
END_TEST

START_TEST(softmax_gives_zero_for_a_mask_and_nan_only_in_its_own_line) {
    tensor input = tensor_random(2, (tensor_index){{19, 21}}, -1, 1);
    input.values[2] = input.values[input.count - 1] = -INFINITY;
    input.values[3 * 21 + 5] = NAN;
    run_trial((trial){softmax, &_i, {input}, expected_softmax(input, _i), 5e-7, 1});
}
END_TEST

/* Several blocks of rows and several strips, and batches of short lines that the threads cut through. */
START_TEST(softmax_takes_long_wide_and_many_lines) {
    const tensor_index extents[] = {{{300, 263}}, {{300, 3}}, {{1301, 19}}, {{5, 4500}}};
    int axis = _i >= 2;
    tensor input = tensor_random(2, extents[_i], -9, 9);
    run_trial((trial){softmax, &axis, {input}, expected_softmax(input, axis), 5e-7, 1});
}
END_TEST

START_TEST(a_long_softmax_sums_to_one) {
    mrt_mat mat = zeros_mat(1, (tensor_index){{500000}});
    float *values = mat.data;
    FOR_EACH_ISA (isa) {
        for (int i = 0; i < mat.w; i++)
            values[i] = i ? 0 : 0.1F;
        ASSERT_OK(mrt_softmax(&mat, &mat, 0, NULL));
        ck_assert_double_eq_tol(values[0] + (mat.w - 1.0) * values[1], 1, 2e-5);
    }
}
END_TEST

START_TEST(bad_arguments_are_named) {
    mrt_mat cube = zeros_mat(3, (tensor_index){{6, 3, 4}}), six = zeros_mat(1, (tensor_index){{6}}),
            output = {0};
    ASSERT_FAILS(mrt_softmax(&output, &cube, 3, NULL), MRT_ERR_ARGUMENT,
                 "axis is 3, but must be from -3 to 2");
    ASSERT_FAILS(mrt_group_norm(&output, &cube, NULL, NULL, 4, 0, NULL, NULL), MRT_ERR_ARGUMENT,
                 "groups is 4");
    ASSERT_FAILS(mrt_group_norm(&output, &cube, NULL, NULL, 0, 0, NULL, NULL), MRT_ERR_ARGUMENT,
                 "groups is 0");
    ASSERT_FAILS(mrt_layer_norm(&output, &cube, NULL, NULL, 0, -1, NULL), MRT_ERR_ARGUMENT, "epsilon is -1");
    ASSERT_FAILS(mrt_layer_norm(&output, &cube, &six, NULL, 1, 0, NULL), MRT_ERR_SHAPE,
                 "gamma is w=6, but must be w=4 h=3");
    ASSERT_FAILS(mrt_l2_normalize(&output, &cube, 0, NAN, NULL), MRT_ERR_ARGUMENT, "epsilon is");
    ASSERT_FAILS(mrt_rms_norm(&output, &cube, &six, -1, 0, NULL), MRT_ERR_SHAPE, "rms_norm: gamma is w=6");
    ASSERT_FAILS(mrt_batch_norm(&output, &cube, NULL, 0, NULL, NULL), MRT_ERR_ARGUMENT, "norm is NULL");
    ASSERT_FAILS(mrt_batch_norm(&output, &cube, &(mrt_batch_norm_weights){&six}, 0, NULL, NULL),
                 MRT_ERR_ARGUMENT, "variance is NULL");
    ASSERT_FAILS(mrt_lrn(&output, &six, MRT_LRN_ACROSS_CHANNELS, 5, 1, 1, 1, NULL), MRT_ERR_SHAPE,
                 "input is 1D");
    ASSERT_FAILS(mrt_lrn(&output, &cube, MRT_LRN_ACROSS_CHANNELS, 0, 1, 1, 1, NULL), MRT_ERR_ARGUMENT,
                 "size is 0");
    ASSERT_FAILS(mrt_lrn(&output, &cube, MRT_LRN_ACROSS_CHANNELS, 5, 1, 1, -2, NULL), MRT_ERR_ARGUMENT,
                 "bias -2");
    ck_assert_ptr_null(output.data);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, batch_norm_matches_the_reference);
    tcase_add_test(tests, folding_scales_the_weights_and_moves_the_bias);
    tcase_add_test(tests, group_norm_matches_the_reference);
    tcase_add_test(tests, layer_norm_matches_the_reference);
    tcase_add_loop_test(tests, a_large_mean_does_not_swamp_the_variance, 0, 2);
    tcase_add_test(tests, rms_norm_matches_the_reference);
    tcase_add_test(tests, l2_normalize_matches_the_reference_on_any_axis);
    tcase_add_test(tests, log_softmax_stays_accurate_far_from_zero_and_far_below_the_maximum);
    tcase_add_test(tests, lrn_matches_the_reference);
    tcase_add_test(tests, softmax_matches_the_reference_on_any_axis);
    tcase_add_loop_test(tests, softmax_gives_zero_for_a_mask_and_nan_only_in_its_own_line, 0, 2);
    tcase_add_loop_test(tests, softmax_takes_long_wide_and_many_lines, 0, 4);
    tcase_add_test(tests, a_long_softmax_sums_to_one);
    tcase_add_test(tests, bad_arguments_are_named);
}
