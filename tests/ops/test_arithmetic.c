#include "tests/support/operator_trial.h"

#include <math.h>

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
    ASSERT_FAILS(mrt_binary_scalar(&output, &cube, 1, (mrt_binary_op)8, NULL, NULL), MRT_ERR_ARGUMENT,
                 "op is 8");
    ASSERT_FAILS(mrt_scale_bias(&output, &cube, &triple, NULL, NULL, NULL), MRT_ERR_SHAPE, "scale is w=3");
    ASSERT_FAILS(mrt_scale_bias(&cube, &cube, NULL, &inside, NULL, NULL), MRT_ERR_ARGUMENT, "overlaps bias");
    ASSERT_FAILS(mrt_prelu(&output, &cube, &triple, NULL), MRT_ERR_SHAPE, "slopes is w=3");
    ASSERT_FAILS(mrt_prelu(&output, &cube, NULL, NULL), MRT_ERR_ARGUMENT, "slopes is NULL");
    ck_assert_ptr_null(output.data);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, binary_ops_broadcast_as_numpy_does);
    tcase_add_loop_test(tests, a_scalar_operand_is_exact, 0, MRT_REVERSE_DIVIDE + 1);
    tcase_add_loop_test(tests, nan_and_infinity_come_through_from_either_side, 0, MRT_REVERSE_DIVIDE + 1);
    tcase_add_test(tests, scale_and_bias_are_each_optional);
    tcase_add_test(tests, prelu_takes_a_slope_for_each_channel_or_one_for_all);
    tcase_add_test(tests, bad_arguments_are_named);
}
