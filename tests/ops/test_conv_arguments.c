/* Each bad argument gets a status, and a message that names it. */
#include "tests/support/testing.h"

#include <limits.h>
#include <math.h>
#include <matrt/conv.h>

/* A valid layer of 6 to 6 channels, which each test then spoils. */
static mrt_mat weights, input, output;
static mrt_conv *conv;

static mrt_mat filled(mrt_shape shape, mrt_dtype dtype, double value) {
    mrt_mat mat = {0};
    ASSERT_OK(mrt_mat_create(&mat, shape, dtype, 1, NULL));
    ASSERT_OK(mrt_mat_fill(&mat, value));
    return mat;
}

static void create_layer(void) {
    weights = filled((mrt_shape){4, 3, 3, 6, 6}, MRT_F32, 1);
    input = filled((mrt_shape){3, 5, 4, 1, 6}, MRT_F32, 1);
    conv = mrt_conv_create(&(mrt_conv_options){.padding = MRT_PAD_SAME_UPPER}, &weights, NULL);
    ck_assert_ptr_nonnull(conv);
}

static void destroy_layer(void) {
    mrt_conv_destroy(conv);
    mrt_mat_release(&weights);
    mrt_mat_release(&input);
    mrt_mat_release(&output);
}

static void replace(mrt_mat *mat, mrt_shape shape, mrt_dtype dtype) {
    mrt_mat_release(mat);
    *mat = filled(shape, dtype, 1);
}

static mrt_status create_status(const mrt_conv_options *options, const mrt_mat *kernel, const mrt_mat *bias) {
    mrt_conv *created = mrt_conv_create(options, kernel, bias);
    mrt_status status = created ? MRT_OK : mrt_last_status();
    mrt_conv_destroy(created);
    return status;
}

#define CREATE_WITH(...) create_status(&(mrt_conv_options){__VA_ARGS__}, &weights, NULL)

START_TEST(bad_options_are_named) {
    ASSERT_OK(create_status(NULL, &weights, &(mrt_mat){0}));
    ASSERT_FAILS(CREATE_WITH(.stride = {-1, 1}), MRT_ERR_ARGUMENT, "stride");
    ASSERT_FAILS(CREATE_WITH(.stride = {1, -7}), MRT_ERR_ARGUMENT, "-7");
    ASSERT_FAILS(CREATE_WITH(.dilation = {1, -2}), MRT_ERR_ARGUMENT, "dilation");
    ASSERT_FAILS(CREATE_WITH(.groups = -3), MRT_ERR_ARGUMENT, "groups");
    ASSERT_FAILS(CREATE_WITH(.pads = {.bottom = -1}), MRT_ERR_ARGUMENT, "pad");
    ASSERT_FAILS(CREATE_WITH(.padding = (mrt_padding)9), MRT_ERR_ARGUMENT, "padding");
    ASSERT_FAILS(CREATE_WITH(.padding = MRT_PAD_SAME_UPPER, .pads = {1}), MRT_ERR_ARGUMENT, "SAME");
    ASSERT_FAILS(CREATE_WITH(.algorithm = (mrt_conv_algorithm)99), MRT_ERR_ARGUMENT, "algorithm");
    ASSERT_FAILS(CREATE_WITH(.input_hint = {-4, 4}), MRT_ERR_ARGUMENT, "hint");
    ASSERT_FAILS(CREATE_WITH(.activation = {(mrt_activation_kind)99}), MRT_ERR_ARGUMENT, "activation");
    ASSERT_FAILS(CREATE_WITH(.activation = {MRT_CLIP, 6, 0}), MRT_ERR_ARGUMENT, "activation");
    ASSERT_FAILS(CREATE_WITH(.activation = {MRT_CLIP, NAN, 0}), MRT_ERR_ARGUMENT, "activation");
    ck_assert_int_ne(CREATE_WITH(.groups = 4), MRT_OK);
    ASSERT_MESSAGE("groups");
}
END_TEST

START_TEST(bad_weights_and_biases_are_named) {
    ASSERT_FAILS(create_status(NULL, NULL, NULL), MRT_ERR_ARGUMENT, "weights");
    ASSERT_FAILS(create_status(NULL, &(mrt_mat){0}, NULL), MRT_ERR_ARGUMENT, "weights");
    ASSERT_FAILS(create_status(NULL, &weights, &input), MRT_ERR_SHAPE, "bias");
    replace(&input, (mrt_shape){2, 5, 6}, MRT_F32);
    ASSERT_FAILS(create_status(NULL, &input, NULL), MRT_ERR_SHAPE, "weights are 2D");
    replace(&input, (mrt_shape){1, 5}, MRT_F32);
    ASSERT_FAILS(create_status(NULL, &weights, &input), MRT_ERR_SHAPE, "bias");
    replace(&input, (mrt_shape){1, 6}, MRT_I32);
    ASSERT_FAILS(create_status(NULL, &weights, &input), MRT_ERR_ARGUMENT, "bias");
    replace(&weights, (mrt_shape){4, 3, 3, 6, 6}, MRT_I8);
    ASSERT_FAILS(create_status(NULL, &weights, NULL), MRT_ERR_ARGUMENT, "weights");
}
END_TEST

START_TEST(an_algorithm_that_cannot_do_the_job_is_refused) {
    ASSERT_FAILS(CREATE_WITH(.algorithm = MRT_CONV_DEPTHWISE), MRT_ERR_UNSUPPORTED, "depthwise");
    ASSERT_FAILS(CREATE_WITH(.algorithm = MRT_CONV_GROUPED, .groups = 2), MRT_ERR_UNSUPPORTED, "grouped");
    ASSERT_FAILS(CREATE_WITH(.algorithm = MRT_CONV_DOT, .groups = 2), MRT_ERR_UNSUPPORTED, "one group");
    for (mrt_conv_algorithm forced = MRT_CONV_WINOGRAD_F2; forced <= MRT_CONV_WINOGRAD_F6; forced++) {
        ASSERT_FAILS(CREATE_WITH(.algorithm = forced, .stride = {1, 2}), MRT_ERR_UNSUPPORTED, "inograd");
        ASSERT_FAILS(CREATE_WITH(.algorithm = forced, .groups = 2), MRT_ERR_UNSUPPORTED, "inograd");
        ck_assert_int_ne(CREATE_WITH(.algorithm = forced, .forbid_winograd = true), MRT_OK);
    }
    replace(&weights, (mrt_shape){4, 3, 5, 6, 6}, MRT_F32);
    ASSERT_FAILS(CREATE_WITH(.algorithm = MRT_CONV_WINOGRAD_F2), MRT_ERR_UNSUPPORTED, "inograd");
    replace(&weights, (mrt_shape){4, 5, 5, 6, 6}, MRT_F32);
    ASSERT_FAILS(CREATE_WITH(.algorithm = MRT_CONV_WINOGRAD_F6), MRT_ERR_UNSUPPORTED, "inograd");
    replace(&weights, (mrt_shape){3, 7, 6, 1, 6}, MRT_F32);
    ASSERT_FAILS(CREATE_WITH(.algorithm = MRT_CONV_WINOGRAD_F4), MRT_ERR_UNSUPPORTED, "row of 3 or 5");
}
END_TEST

START_TEST(only_an_op_that_keeps_one_row_takes_a_2d_input) {
    replace(&input, (mrt_shape){2, 5, 6}, MRT_F32);
    ASSERT_FAILS(mrt_conv_run(conv, &output, &input, NULL), MRT_ERR_SHAPE, "input is 2D");
    replace(&weights, (mrt_shape){3, 3, 6, 1, 6}, MRT_F32);
    mrt_conv_destroy(conv);
    conv = mrt_conv_create(&(mrt_conv_options){.pads.bottom = 1}, &weights, NULL);
    ASSERT_FAILS(mrt_conv_run(conv, &output, &input, NULL), MRT_ERR_SHAPE, "input is 2D");
    mrt_conv_destroy(conv);
    conv = mrt_conv_create(NULL, &weights, NULL);
    ASSERT_OK(mrt_conv_run(conv, &output, &input, NULL));
    ck_assert(output.dims == 2 && output.w == 3 && output.h == 6);
    replace(&input, (mrt_shape){2, 5, 7}, MRT_F32);
    ASSERT_FAILS(mrt_conv_run(conv, &output, &input, NULL), MRT_ERR_SHAPE, "7 channels");
}
END_TEST

START_TEST(a_bad_input_is_named_and_leaves_the_output_empty) {
    ASSERT_FAILS(mrt_conv_run(NULL, &output, &input, NULL), MRT_ERR_ARGUMENT, "NULL");
    ASSERT_FAILS(mrt_conv_run(conv, NULL, &input, NULL), MRT_ERR_ARGUMENT, "output");
    ASSERT_FAILS(mrt_conv_run(conv, &output, NULL, NULL), MRT_ERR_ARGUMENT, "input");
    ASSERT_FAILS(mrt_conv_run(conv, &output, &(mrt_mat){0}, NULL), MRT_ERR_ARGUMENT, "input");
    ASSERT_FAILS(mrt_conv_run(conv, &output, &weights, NULL), MRT_ERR_SHAPE, "input");
    ASSERT_FAILS(mrt_conv_run_add(conv, &output, &input, &weights, NULL), MRT_ERR_SHAPE, "residual");
    replace(&input, (mrt_shape){3, 5, 4, 1, 7}, MRT_F32);
    ASSERT_FAILS(mrt_conv_run(conv, &output, &input, NULL), MRT_ERR_SHAPE, "7 channels");
    replace(&input, (mrt_shape){3, 5, 4, 1, 6}, MRT_U8);
    ASSERT_FAILS(mrt_conv_run(conv, &output, &input, NULL), MRT_ERR_ARGUMENT, "input");
    ck_assert_ptr_null(output.data);
}
END_TEST

START_TEST(a_kernel_larger_than_the_input_is_named) {
    replace(&input, (mrt_shape){3, 2, 2, 1, 6}, MRT_F32);
    for (int stride = 1; stride <= 2; stride++) {
        mrt_conv_destroy(conv);
        conv = mrt_conv_create(&(mrt_conv_options){.stride = {stride, stride}, .input_hint = {2, 2}},
                               &weights, NULL);
        ck_assert_ptr_nonnull(conv);
        ASSERT_FAILS(mrt_conv_run(conv, &output, &input, NULL), MRT_ERR_SHAPE, "kernel");
        ck_assert_ptr_null(output.data);
    }
}
END_TEST

START_TEST(an_output_of_another_shape_or_type_is_never_replaced) {
    output = filled((mrt_shape){3, 4, 5, 1, 6}, MRT_F32, 7);
    const float *data = output.data;
    ASSERT_FAILS(mrt_conv_run(conv, &output, &input, NULL), MRT_ERR_SHAPE, "output");
    ck_assert(output.data == data && data[0] == 7);
    replace(&output, mrt_mat_shape(&input), MRT_I32);
    ASSERT_FAILS(mrt_conv_run(conv, &output, &input, NULL), MRT_ERR_ARGUMENT, "output");
    static const float constant[5 * 4 * 6];
    ASSERT_OK(mrt_mat_wrap_const(&output, constant, sizeof constant, mrt_mat_shape(&input), MRT_F32, NULL));
    ASSERT_FAILS(mrt_conv_run(conv, &output, &input, NULL), MRT_ERR_ARGUMENT, "read-only");
}
END_TEST

START_TEST(an_output_that_overlaps_an_operand_is_refused) {
    ASSERT_FAILS(mrt_conv_run(conv, &input, &input, NULL), MRT_ERR_ARGUMENT, "overlap");
    mrt_mat whole = filled((mrt_shape){3, 5, 4, 1, 11}, MRT_F32, 1), shifted = {0};
    ASSERT_OK(mrt_mat_channels(&output, &whole, 0, 6));
    ASSERT_OK(mrt_mat_channels(&shifted, &whole, 5, 6));
    ASSERT_FAILS(mrt_conv_run(conv, &output, &shifted, NULL), MRT_ERR_ARGUMENT, "overlap");
    ASSERT_FAILS(mrt_conv_run_add(conv, &output, &input, &shifted, NULL), MRT_ERR_ARGUMENT, "overlap");

    /* These two interleave in memory but share none of it, and the input may serve as the residual. */
    replace(&whole, (mrt_shape){3, 5, 8, 1, 6}, MRT_F32);
    ASSERT_OK(mrt_mat_rows(&output, &whole, 0, 4));
    ASSERT_OK(mrt_mat_rows(&shifted, &whole, 4, 4));
    ASSERT_OK(mrt_conv_run_add(conv, &output, &shifted, &shifted, NULL));
    ck_assert_float_eq_tol(*(float *)output.data, 2 * 2 * 6 + 1, 0.01F);
    mrt_mat_release(&whole);
    mrt_mat_release(&shifted);
}
END_TEST

START_TEST(a_query_checks_what_a_run_would) {
    mrt_conv_plan plan;
    mrt_shape shape = mrt_mat_shape(&input);
    ASSERT_FAILS(mrt_conv_query(NULL, &plan, shape, 1, NULL), MRT_ERR_ARGUMENT, "NULL");
    ASSERT_FAILS(mrt_conv_query(conv, NULL, shape, 1, NULL), MRT_ERR_ARGUMENT, "plan");
    ASSERT_FAILS(mrt_conv_query(conv, &plan, shape, 3, NULL), MRT_ERR_ARGUMENT, "elempack");
    ASSERT_FAILS(mrt_conv_query(conv, &plan, (mrt_shape){3, 5, 4, 1, 7}, 1, NULL), MRT_ERR_SHAPE, "channels");
    ck_assert_int_ne(mrt_conv_query(conv, &plan, (mrt_shape){3, -5, 4, 1, 6}, 1, NULL), MRT_OK);
    ck_assert_int_ne(mrt_conv_query(conv, &plan, (mrt_shape){3, INT_MAX, INT_MAX, 1, 6}, 1, NULL), MRT_OK);
    ck_assert_int_ne(mrt_conv_query(conv, &plan, (mrt_shape){0}, 1, NULL), MRT_OK);
    mrt_conv *padded = mrt_conv_create(&(mrt_conv_options){.pads = {.left = MRT_MAX_EXTENT}}, &weights, NULL);
    ASSERT_FAILS(mrt_conv_query(padded, &plan, shape, 1, NULL), MRT_ERR_SHAPE, "over the limit");
    mrt_conv_destroy(padded);
}
END_TEST

/* A run on the input of ones gives `expected` first, or else something refuses; nothing wraps around. */
static void require_refused_or(float expected, mrt_conv_options options) {
    mrt_mat_release(&output);
    mrt_conv *extreme = mrt_conv_create(&options, &weights, NULL);
    if (extreme && mrt_conv_run(extreme, &output, &input, NULL) == MRT_OK)
        ck_assert_float_eq_tol(*(float *)output.data, expected, 0.01F);
    else
        ASSERT_MESSAGE("conv");
    mrt_conv_destroy(extreme);
}

START_TEST(extreme_geometry_is_right_or_refused) {
    const mrt_conv_algorithm algorithms[] = {MRT_CONV_AUTO, MRT_CONV_DIRECT, MRT_CONV_WINOGRAD_F4,
                                             MRT_CONV_IM2COL};
    const int sizes[] = {1 << 20, 1 << 30, INT_MAX};
    for (int i = 0; i < 12; i++) {
        int huge = sizes[i % 3];
        mrt_conv_options base = {.algorithm = algorithms[i / 3]}, options = base;
        options.stride = (mrt_pair){huge, huge};
        require_refused_or(54, options);
        options.pads = (mrt_pads){huge, huge, huge, huge};
        require_refused_or(0, options);
        options = base;
        options.padding = MRT_PAD_SAME_UPPER;
        options.input_hint = (mrt_pair){huge, huge};
        require_refused_or(24, options);
        options.dilation = (mrt_pair){huge, huge};
        require_refused_or(6, options);
    }
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, create_layer, destroy_layer);
    tcase_add_test(tests, bad_options_are_named);
    tcase_add_test(tests, bad_weights_and_biases_are_named);
    tcase_add_test(tests, an_algorithm_that_cannot_do_the_job_is_refused);
    tcase_add_test(tests, only_an_op_that_keeps_one_row_takes_a_2d_input);
    tcase_add_test(tests, a_bad_input_is_named_and_leaves_the_output_empty);
    tcase_add_test(tests, a_kernel_larger_than_the_input_is_named);
    tcase_add_test(tests, an_output_of_another_shape_or_type_is_never_replaced);
    tcase_add_test(tests, an_output_that_overlaps_an_operand_is_refused);
    tcase_add_test(tests, a_query_checks_what_a_run_would);
    tcase_add_test(tests, extreme_geometry_is_right_or_refused);
}
