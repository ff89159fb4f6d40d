#include "tests/support/operator_trial.h"

#include <float.h>
#include <math.h>
#include <matrt/matrt.h>

static mrt_status activate(mrt_mat *output, const mrt_mat *inputs, const void *activation,
                           const mrt_context *context) {
    return mrt_activate(output, inputs, activation, context);
}

START_TEST(activations_match_the_reference) {
    for (int round = 0; round < 3 * LARGE_ROUND; round++) {
        int dims = random_int(1, 4);
        mrt_activation activation = random_activation();
        tensor input = tensor_random(dims, random_extent(dims, round), -8, 8);
        run_trial((trial){activate, &activation, {input}, expected_activation(input, activation), 1e-6, 1});
    }
}
END_TEST

static void activate_floats(float *to, const float *from, int count, mrt_activation activation) {
    mrt_mat input = {0}, output = {0};
    mrt_shape shape = {.dims = 1, .w = count};
    ASSERT_OK(mrt_mat_wrap_const(&input, from, count * sizeof(float), shape, MRT_F32, NULL));
    ASSERT_OK(mrt_mat_wrap(&output, to, count * sizeof(float), shape, MRT_F32, NULL));
    ASSERT_OK(mrt_activate(&output, &input, &activation, NULL));
}

/* The table of docs/operators.md. The first bound is over all floats, and the second for |x| <= 5. */
static const struct {
    mrt_activation_kind kind;
    double scaled, relative;
} stated_errors[] = {{MRT_SIGMOID, 3e-7, 8e-7}, {MRT_TANH, 2e-7, 9e-7},    {MRT_SWISH, 4e-7, 9e-7},
                     {MRT_MISH, 3e-7, 6e-7},    {MRT_GELU, 2e-7, 2e-6},    {MRT_GELU_TANH, 3e-7, 4e-6},
                     {MRT_ELU, 2e-7, 9e-7},     {MRT_SOFTPLUS, 3e-7, 9e-7}};

START_TEST(each_approximation_keeps_its_stated_error) {
    enum { SAMPLES = 1 << 17 };
    static float x[SAMPLES], y[SAMPLES];
    for (int i = 0; i < SAMPLES; i++)
        x[i] = i % 4 ? random_float(-12, 12) : ldexpf(random_float(-1, 1), random_int(-100, 128));
    mrt_activation activation = {stated_errors[_i].kind};
    FOR_EACH_ISA (isa) {
        activate_floats(y, x, SAMPLES, activation);
        for (int i = 0; i < SAMPLES; i++) {
            double expected = expected_activation_of(x[i], activation), error = fabs(y[i] - expected);
            if (!(error <= stated_errors[_i].scaled * fmax(1, fabs(expected))) ||
                (fabsf(x[i]) <= 5 && error > stated_errors[_i].relative * fabs(expected) + FLT_MIN))
                ck_abort_msg("%s: f(%.9g) is %.9g, not %.9g", mrt_isa_name(isa), x[i], y[i], expected);
        }
    }
}
END_TEST

START_TEST(nan_stays_and_extremes_reach_their_limits) {
    const float x[] = {NAN, INFINITY, FLT_MAX, -FLT_MAX, 1000, -1000, 0};
    float y[7];
    mrt_activation activation = {(mrt_activation_kind)_i, 0.25F, 0.5F};
    FOR_EACH_ISA (isa) {
        activate_floats(y, x, 7, activation);
        ck_assert_float_nan(y[0]);
        for (int i = 1; i < 7; i++)
            ck_assert_float_eq(y[i], (float)expected_activation_of(x[i], activation));
    }
}
END_TEST

START_TEST(a_result_does_not_depend_on_its_position) {
    float x[37], y[37];
    for (int i = 0; i < 37; i++)
        x[i] = -0.7F;
    FOR_EACH_ISA (isa) {
        activate_floats(y, x, 37, (mrt_activation){(mrt_activation_kind)_i});
        ck_assert_mem_eq(y, y + 1, 36 * sizeof(float));
    }
}
END_TEST

static mrt_mat random_mat(int dims, tensor_index extent) {
    mrt_mat mat = zeros_mat(dims, extent);
    for (size_t i = 0; i < mrt_mat_element_count(&mat); i++)
        ((float *)mat.data)[i] = random_float(-1, 1);
    return mat;
}

/* After conv's own algorithms. */
enum { BY_LINEAR = MRT_CONV_IM2COL + 1, BY_GEMM, PRODUCTS };

static mrt_mat run_product(int product, mrt_activation activation) {
    enum { CHANNELS = 18, SIDE = 9 };
    random_seed(1);
    int depth = product == MRT_CONV_DEPTHWISE ? 1 : product == MRT_CONV_GROUPED ? 2 : CHANNELS;
    mrt_mat input = random_mat(3, (tensor_index){{CHANNELS, SIDE, SIDE}}), output = {0};
    mrt_mat kernel = random_mat(4, (tensor_index){{CHANNELS, depth, 3, 3}});
    mrt_mat matrix = random_mat(2, (tensor_index){{5, SIDE}});
    if (product == BY_GEMM) {
        ASSERT_OK(
            mrt_gemm(&output, 1, &input, &input, 0, &(mrt_gemm_options){.activation = activation}, NULL));
    } else if (product == BY_LINEAR) {
        mrt_linear *linear =
            mrt_linear_create(&(mrt_linear_options){.activation = activation}, &matrix, NULL);
        ASSERT_OK(mrt_linear_run(linear, &output, &input, NULL));
        mrt_linear_destroy(linear);
    } else {
        mrt_conv_options options = {
            .groups = CHANNELS / depth, .activation = activation, .algorithm = (mrt_conv_algorithm)product};
        mrt_conv *conv = mrt_conv_create(&options, &kernel, NULL);
        ASSERT_OK(mrt_conv_run(conv, &output, &input, NULL));
        mrt_conv_destroy(conv);
    }
    return output;
}

START_TEST(elu_and_softplus_fuse_into_every_product) {
    const mrt_activation activations[] = {{MRT_ELU}, {MRT_ELU, 0.3F}, {MRT_SOFTPLUS}};
    FOR_EACH_ISA (isa)
        for (size_t i = 0; i < 3; i++) {
            mrt_mat fused = run_product(_i, activations[i]), apart = run_product(_i, (mrt_activation){0});
            mrt_mat_difference difference;
            ASSERT_OK(mrt_activate(&apart, &apart, &activations[i], NULL));
            ASSERT_OK(mrt_mat_compare(&difference, &fused, &apart, 0, 0));
            ck_assert_uint_eq(difference.mismatches, 0);
            mrt_mat_release(&fused);
            mrt_mat_release(&apart);
        }
    tensors_free();
}
END_TEST

START_TEST(elu_scales_by_alpha_below_zero_only) {
    const float x[] = {-1, 2, -INFINITY};
    float y[3];
    activate_floats(y, x, 3, (mrt_activation){MRT_ELU, 2});
    ck_assert_float_eq_tol(y[0], 2 * expm1(-1), 1e-6);
    ck_assert(y[1] == 2 && y[2] == -2);
}
END_TEST

START_TEST(relu_in_place_on_a_read_only_wrap_is_refused) {
    const float values[] = {-1, 2};
    mrt_mat mat = {0};
    ASSERT_OK(mrt_mat_wrap_const(&mat, values, sizeof values, (mrt_shape){.dims = 1, .w = 2}, MRT_F32, NULL));
    ASSERT_FAILS(mrt_activate(&mat, &mat, &(mrt_activation){MRT_RELU}, NULL), MRT_ERR_ARGUMENT, "read-only");
    ck_assert_float_eq(values[0], -1);
}
END_TEST

START_TEST(a_channel_view_is_written_in_place_and_its_neighbours_are_not) {
    FOR_EACH_ISA (isa) {
        mrt_mat whole = {0}, view = {0};
        ASSERT_OK(mrt_mat_create(&whole, (mrt_shape){3, 3, 3, 1, 12}, MRT_F32, 4, NULL));
        ASSERT_OK(mrt_mat_fill(&whole, -1));
        ASSERT_OK(mrt_mat_channels(&view, &whole, 4, 4));
        ASSERT_OK(mrt_activate(&view, &view, &(mrt_activation){MRT_RELU}, NULL));
        for (int i = 0; i < 108; i++)
            ck_assert_float_eq(((float *)whole.data)[i], i / 36 == 1 ? 0 : -1);
        mrt_mat_release(&view);
        mrt_mat_release(&whole);
    }
}
END_TEST

START_TEST(bad_arguments_are_named) {
    mrt_mat input = zeros_mat(1, (tensor_index){{3}}), other = zeros_mat(1, (tensor_index){{4}}),
            output = {0};
    ASSERT_FAILS(mrt_activate(&output, NULL, NULL, NULL), MRT_ERR_ARGUMENT, "input is NULL");
    ASSERT_FAILS(mrt_activate(NULL, &input, NULL, NULL), MRT_ERR_ARGUMENT, "output is NULL");
    ASSERT_FAILS(mrt_activate(&other, &input, NULL, NULL), MRT_ERR_SHAPE, "output is w=4");
    ASSERT_FAILS(mrt_activate(&output, &input, &(mrt_activation){(mrt_activation_kind)99}, NULL),
                 MRT_ERR_ARGUMENT, "99");
    ASSERT_FAILS(mrt_activate(&output, &input, &(mrt_activation){MRT_CLIP, 2, 1}, NULL), MRT_ERR_ARGUMENT,
                 "[2, 1]");
    ck_assert_ptr_null(output.data);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, activations_match_the_reference);
    tcase_add_loop_test(tests, each_approximation_keeps_its_stated_error, 0,
                        sizeof stated_errors / sizeof *stated_errors);
    tcase_add_loop_test(tests, nan_stays_and_extremes_reach_their_limits, 0, MRT_SOFTPLUS + 1);
    tcase_add_loop_test(tests, a_result_does_not_depend_on_its_position, 0, MRT_SOFTPLUS + 1);
    tcase_add_loop_test(tests, elu_and_softplus_fuse_into_every_product, 0, PRODUCTS);
    tcase_add_test(tests, elu_scales_by_alpha_below_zero_only);
    tcase_add_test(tests, relu_in_place_on_a_read_only_wrap_is_refused);
    tcase_add_test(tests, a_channel_view_is_written_in_place_and_its_neighbours_are_not);
    tcase_add_test(tests, bad_arguments_are_named);
}
