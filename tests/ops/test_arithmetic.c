#include "tests/support/operator_trial.h"

#include <math.h>
#include <stdlib.h>

typedef struct arithmetic {
    mrt_binary_op op;
    mrt_activation activation;
    float scalar;
} arithmetic;

static mrt_status binary(mrt_mat *output, const mrt_mat *inputs, const void *options,
                         const mrt_context *context) {
    const arithmetic *how = options;
    return mrt_binary(output, &inputs[0], &inputs[1], how->op, &how->activation, context);
}

static mrt_status binary_scalar(mrt_mat *output, const mrt_mat *inputs, const void *options,
                                const mrt_context *context) {
    const arithmetic *how = options;
    return mrt_binary_scalar(output, inputs, how->scalar, how->op, NULL, context);
}

/* An operand that broadcasts to `extent`: with some outer axes dropped, and some extents made 1. */
static tensor random_operand(int dims, tensor_index extent) {
    int dropped = random_int(0, 3) ? 0 : random_int(0, dims - 1);
    bool whole = random_int(0, 2) == 0;
    tensor_index own = {{0}};
    for (int axis = dropped; axis < dims; axis++)
        own.at[axis - dropped] = whole || random_int(0, 2) ? extent.at[axis] : 1;
    return tensor_random(dims - dropped, own, -3, 3);
}

START_TEST(binary_ops_broadcast_as_numpy_does) {
    for (int round = 0; round < 10 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        tensor_index extent = random_extent(dims, round);
        tensor a = random_operand(dims, extent), b = random_operand(dims, extent);
        arithmetic how = {(mrt_binary_op)random_int(MRT_ADD, MRT_REVERSE_DIVIDE), random_activation()};
        run_trial((trial){binary,
                          &how,
                          {a, b},
                          expected_activation(expected_binary(a, b, how.op), how.activation),
                          1e-6,
                          2});
    }
}
END_TEST

START_TEST(powers_broadcast_too) {
    static const double common[] = {1, 2, 3, 0.5, -1};
    for (int round = 0; round < 2 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        tensor_index extent = random_extent(dims, round);
        tensor bases = random_operand(dims, extent), exponents = random_operand(dims, extent);
        if (round % 3 == 0)
            exponents = tensor_of(dims, (tensor_index){{1, 1, 1, 1}}, &common[round % 5]);
        bool is_reversed = random_int(0, 1);
        arithmetic how = {is_reversed ? MRT_REVERSE_POWER : MRT_POWER, random_activation()};
        tensor expected = expected_activation(expected_binary(bases, exponents, MRT_POWER), how.activation);
        run_trial((trial){binary,
                          &how,
                          {is_reversed ? exponents : bases, is_reversed ? bases : exponents},
                          expected,
                          1e-6,
                          2});
    }
}
END_TEST

/* A trial's Mats are fp32. This is a mask with the layout of one, counted in bytes, at `data`. */
static mrt_mat mask_like(const mrt_mat *floats, void *data) {
    mrt_mat mask = *floats;
    mask.data = data;
    mask.dtype = MRT_U8;
    mask.elemsize /= sizeof(float);
    return mask;
}

/* The mask is made over the start of the output's memory, so that it overlaps what the output does. */
static mrt_status compare(mrt_mat *output, const mrt_mat *inputs, const void *comparison,
                          const mrt_context *context) {
    mrt_mat mask = output->data ? mask_like(output, output->data) : (mrt_mat){0};
    size_t bytes = mrt_mat_storage_bytes(&mask), saved_bytes = bytes + 1;
    uint8_t *saved = calloc(saved_bytes, 1);
    if (output->data)
        memcpy(saved, mask.data, saved_bytes);
    mrt_status status =
        mrt_compare(&mask, &inputs[0], &inputs[1], *(const mrt_comparison *)comparison, context);
    mrt_mat floats = {0};
    if (status == MRT_OK) {
        ck_assert_int_eq(mask.dtype, MRT_U8);
        ASSERT_OK(mrt_mat_cast(&floats, &mask, MRT_F32, NULL));
    }
    if (status == MRT_OK && output->data) {
        ck_assert_uint_eq(((uint8_t *)mask.data)[bytes], saved[bytes]);
        memcpy(mask.data, saved, bytes);
        ASSERT_OK(mrt_mat_copy(output, &floats));
    } else if (status == MRT_OK) {
        mrt_mat_release(&mask);
        status = mrt_mat_clone(output, &floats, context->blob_allocator);
    }
    mrt_mat_release(&floats);
    free(saved);
    return status;
}

static bool holds(mrt_comparison comparison, double a, double b) {
    const bool results[] = {a == b, a != b, a<b, a <= b, a> b, a >= b};
    return results[comparison];
}

/* Whole numbers, so that many are equal, and a few that are not finite. */
static tensor coarse_operand(int dims, tensor_index extent) {
    tensor operand = random_operand(dims, extent);
    for (size_t i = 0; i < operand.count; i++)
        operand.values[i] =
            random_int(0, 9) ? round(operand.values[i]) : (const double[]){NAN, INFINITY}[i % 2];
    return operand;
}

static tensor stretched_like(tensor array, tensor model) {
    return expected_binary(array, tensor_zeros(model.dims, model.extent), MRT_ADD);
}

START_TEST(comparisons_broadcast_and_only_not_equal_holds_for_nan) {
    for (int round = 0; round < 3 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        tensor_index extent = random_extent(dims, round);
        tensor a = coarse_operand(dims, extent), b = coarse_operand(dims, extent);
        tensor expected = expected_binary(a, b, MRT_ADD);
        tensor left = stretched_like(a, expected), right = stretched_like(b, expected);
        mrt_comparison comparison = (mrt_comparison)(round % (MRT_GREATER_OR_EQUAL + 1));
        for (size_t i = 0; i < expected.count; i++)
            expected.values[i] = holds(comparison, left.values[i], right.values[i]);
        run_trial((trial){compare, &comparison, {a, b}, expected});
    }
}
END_TEST

START_TEST(a_comparison_with_a_scalar_has_the_scalar_on_the_right) {
    mrt_mat input = zeros_mat(1, (tensor_index){{3}}), mask = {0};
    memcpy(input.data, (const float[]){1, 2, 3}, 3 * sizeof(float));
    ASSERT_OK(mrt_compare_scalar(&mask, &input, 2, MRT_GREATER, NULL));
    ck_assert_mem_eq(mask.data, "\0\0\1", 3);
    mrt_mat_release(&mask);
}
END_TEST

/* The third input is cast to a mask of the same layout, which ends at a guard page. */
static mrt_status select_by_mask(mrt_mat *output, const mrt_mat *inputs, const void *unused,
                                 const mrt_context *context) {
    (void)unused;
    size_t bytes = mrt_mat_storage_bytes(&inputs[2]) / sizeof(float);
    mrt_mat mask = mask_like(&inputs[2], guarded_alloc(bytes));
    ASSERT_OK(mrt_cast_array(mask.data, MRT_U8, inputs[2].data, MRT_F32, bytes));
    mrt_status status = mrt_select(output, &mask, &inputs[0], &inputs[1], context);
    guarded_free(mask.data, bytes);
    return status;
}

START_TEST(select_broadcasts_all_three_and_any_byte_but_zero_is_true) {
    for (int round = 0; round < 4 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        tensor_index extent = random_extent(dims, round);
        tensor a = coarse_operand(dims, extent), b = random_operand(dims, extent),
               mask = random_operand(dims, extent);
        for (size_t i = 0; i < mask.count; i++)
            mask.values[i] = mask.values[i] < 0 ? 0 : random_int(1, 255);
        tensor expected = expected_binary(expected_binary(a, b, MRT_ADD), mask, MRT_ADD);
        tensor yes = stretched_like(a, expected), no = stretched_like(b, expected),
               chosen = stretched_like(mask, expected);
        for (size_t i = 0; i < expected.count; i++)
            expected.values[i] = chosen.values[i] != 0 ? yes.values[i] : no.values[i];
        run_trial((trial){select_by_mask, NULL, {a, b, mask}, expected, 0, 2});
    }
}
END_TEST

START_TEST(a_scalar_operand_is_exact) {
    for (int round = 0; round < 4; round++) {
        arithmetic how = {(mrt_binary_op)_i, .scalar = random_float(-2, 2)};
        tensor a = tensor_random(round + 1, random_extent(round + 1, round), -3, 3);
        tensor expected =
            expected_binary(a, tensor_of(1, (tensor_index){{1}}, &(double){how.scalar}), how.op);
        for (size_t i = 0; i < expected.count; i++)
            expected.values[i] = (float)expected.values[i];
        run_trial((trial){binary_scalar, &how, {a}, expected, 0, 1});
    }
}
END_TEST

START_TEST(nan_and_infinity_come_through_from_either_side) {
    tensor a = tensor_of(1, (tensor_index){{6}}, (const double[]){NAN, 1, INFINITY, -INFINITY, 2, 0});
    tensor b = tensor_of(1, (tensor_index){{6}}, (const double[]){1, NAN, 2, INFINITY, 0, 0});
    arithmetic how = {(mrt_binary_op)_i};
    run_trial((trial){binary, &how, {a, b}, expected_binary(a, b, how.op), 0, 2});
}
END_TEST

static mrt_status scale_bias(mrt_mat *output, const mrt_mat *inputs, const void *activation,
                             const mrt_context *context) {
    return mrt_scale_bias(output, &inputs[0], &inputs[1], &inputs[2], activation, context);
}

START_TEST(scale_and_bias_are_each_optional) {
    for (int round = 0; round < 4 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        tensor input = tensor_random(dims, random_extent(dims, round), -3, 3);
        tensor scale = random_int(0, 3) ? tensor_random(1, input.extent, -2, 2) : (tensor){0};
        tensor bias = random_int(0, 2) ? tensor_random(1, input.extent, -2, 2) : (tensor){0};
        mrt_activation activation = random_activation();
        tensor sum = expected_per_channel(expected_per_channel(input, scale, MRT_MULTIPLY), bias, MRT_ADD);
        run_trial((trial){
            scale_bias, &activation, {input, scale, bias}, expected_activation(sum, activation), 1e-6, 1});
    }
}
END_TEST

static mrt_status prelu(mrt_mat *output, const mrt_mat *inputs, const void *unused,
                        const mrt_context *context) {
    (void)unused;
    return mrt_prelu(output, &inputs[0], &inputs[1], context);
}

START_TEST(prelu_takes_a_slope_for_each_channel_or_one_for_all) {
    for (int round = 0; round < 2 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        tensor input = tensor_random(dims, random_extent(dims, round), -3, 3);
        tensor slopes = tensor_random(1, round % 3 ? input.extent : (tensor_index){{1}}, -2, 2);
        tensor expected = expected_per_channel(input, slopes, MRT_MULTIPLY);
        for (size_t i = 0; i < input.count; i++)
            if (input.values[i] >= 0)
                expected.values[i] = input.values[i];
        run_trial((trial){prelu, NULL, {input, slopes}, expected, 1e-7, 1});
    }
}
END_TEST

START_TEST(bad_arguments_are_named) {
    mrt_mat cube = zeros_mat(3, (tensor_index){{2, 3, 4}}), pair = zeros_mat(1, (tensor_index){{2}});
    mrt_mat triple = zeros_mat(1, (tensor_index){{3}}), output = {0}, inside = pair;
    inside.data = cube.data;
    ASSERT_FAILS(mrt_binary(&output, &cube, &pair, MRT_ADD, NULL, NULL), MRT_ERR_SHAPE,
                 "along w, a has 4 entries and b has 2");
    ASSERT_FAILS(mrt_binary(&output, &cube, NULL, MRT_ADD, NULL, NULL), MRT_ERR_ARGUMENT, "b is NULL");
    ASSERT_FAILS(mrt_binary_scalar(&output, &cube, 1, (mrt_binary_op)10, NULL, NULL), MRT_ERR_ARGUMENT,
                 "op is 10");
    ASSERT_FAILS(mrt_scale_bias(&output, &cube, &triple, NULL, NULL, NULL), MRT_ERR_SHAPE, "scale is w=3");
    ASSERT_FAILS(mrt_scale_bias(&cube, &cube, NULL, &inside, NULL, NULL), MRT_ERR_ARGUMENT, "overlaps bias");
    ASSERT_FAILS(mrt_prelu(&output, &cube, &triple, NULL), MRT_ERR_SHAPE, "slopes is w=3");
    ASSERT_FAILS(mrt_prelu(&output, &cube, NULL, NULL), MRT_ERR_ARGUMENT, "slopes is NULL");
    mrt_mat mask = mask_like(&pair, pair.data);
    ASSERT_FAILS(mrt_compare(&output, &cube, &cube, (mrt_comparison)6, NULL), MRT_ERR_ARGUMENT,
                 "comparison is 6");
    ASSERT_FAILS(mrt_compare_scalar(&pair, &pair, 0, MRT_LESS, NULL), MRT_ERR_ARGUMENT, "u8");
    ASSERT_FAILS(mrt_select(&output, &cube, &cube, &cube, NULL), MRT_ERR_ARGUMENT,
                 "mask is f32, but must be u8");
    ASSERT_FAILS(mrt_select(&output, &mask, &cube, &cube, NULL), MRT_ERR_SHAPE, "and mask has 2");
    ASSERT_FAILS(mrt_select(&pair, &mask, &pair, &pair, NULL), MRT_ERR_ARGUMENT, "overlaps mask");
    ck_assert_ptr_null(output.data);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, binary_ops_broadcast_as_numpy_does);
    tcase_add_test(tests, powers_broadcast_too);
    tcase_add_test(tests, comparisons_broadcast_and_only_not_equal_holds_for_nan);
    tcase_add_test(tests, a_comparison_with_a_scalar_has_the_scalar_on_the_right);
    tcase_add_test(tests, select_broadcasts_all_three_and_any_byte_but_zero_is_true);
    tcase_add_loop_test(tests, a_scalar_operand_is_exact, 0, MRT_REVERSE_DIVIDE + 1);
    tcase_add_loop_test(tests, nan_and_infinity_come_through_from_either_side, 0, MRT_REVERSE_DIVIDE + 1);
    tcase_add_test(tests, scale_and_bias_are_each_optional);
    tcase_add_test(tests, prelu_takes_a_slope_for_each_channel_or_one_for_all);
    tcase_add_test(tests, bad_arguments_are_named);
}
