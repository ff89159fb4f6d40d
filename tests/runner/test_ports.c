/* A model's inputs and outputs, blobs named in their place, and what is refused. */
#include "tests/model/fixtures.h"

#define NAMES(field, ...)                                                                                    \
    .field##s = (const char *[]){__VA_ARGS__}, .field##_count = COUNT_OF(((const char *[]){__VA_ARGS__}))

static const char branches[] = "Split fork 1 2 x left right\n"
                               "BinaryOp twice 1 1 left a 0=2 1=1 2=2.0\n"
                               "BinaryOp more 1 1 a b 1=1 2=1.0\n"
                               "BinaryOp sum 2 1 b right y\n";

static void assert_output(const mrt_runner *runner, const char *name, float first, float second) {
    mrt_mat output = {0};
    ASSERT_OK(mrt_runner_get(runner, &output, name));
    ck_assert_int_eq(output.w, 2);
    ASSERT_BYTES(output.data, (float[]){first, second}, 2 * sizeof(float));
    mrt_mat_release(&output);
}

/* Each input holds 1, 2; the second 10 times that. */
static mrt_runner *run_branches(mrt_model_options options, int input_count) {
    mrt_model *model = load_layers(branches, options);
    ASSERT_MADE(model);
    ck_assert_int_eq(mrt_model_get_info(model).input_count, input_count);
    mrt_runner *runner = mrt_runner_create(model, NULL);
    static const float values[2][2] = {{1, 2}, {10, 20}};
    for (int i = 0; i < input_count; i++) {
        mrt_port port;
        mrt_mat input = {0};
        ASSERT_OK(mrt_model_get_input(model, &port, i));
        ASSERT_OK(mrt_mat_wrap_const(&input, values[i], sizeof values[i], shape_1d(2), MRT_F32, NULL));
        ASSERT_OK(mrt_runner_set(runner, port.name, &input));
    }
    ASSERT_OK(mrt_runner_run(runner, NULL));
    mrt_model_destroy(model);
    return runner;
}

START_TEST(any_blob_can_be_an_output_and_is_then_neither_fused_nor_overwritten) {
    mrt_runner *runner = run_branches((mrt_model_options){NAMES(output, "a", "y", "x", "right", "b")}, 1);
    assert_output(runner, NULL, 2, 4);
    assert_output(runner, "b", 3, 5);
    assert_output(runner, "y", 4, 7);
    assert_output(runner, "x", 1, 2);
    assert_output(runner, "right", 1, 2);
    mrt_runner_destroy(runner);
}
END_TEST

START_TEST(any_blob_can_be_an_input) {
    /* Only that branch of the Split is replaced, so the file's input is still needed, and comes second. */
    mrt_runner *runner = run_branches((mrt_model_options){NAMES(input, "left")}, 2);
    assert_output(runner, "y", 13, 25);
    mrt_runner_destroy(runner);
    runner = run_branches((mrt_model_options){NAMES(input, "right", "a")}, 2);
    assert_output(runner, "y", 12, 23);
    mrt_runner_destroy(runner);
    runner = run_branches((mrt_model_options){NAMES(input, "a"), NAMES(output, "b", "a")}, 1);
    assert_output(runner, "b", 2, 3);
    assert_output(runner, "a", 1, 2);
    mrt_runner_destroy(runner);
}
END_TEST

START_TEST(a_wrong_name_is_refused) {
    ck_assert_ptr_null(load_layers(branches, (mrt_model_options){NAMES(output, "twice")}));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_ARGUMENT, "test.param has no blob named 'twice'");
    ck_assert_ptr_null(load_layers(branches, (mrt_model_options){NAMES(input, "a", "a")}));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_ARGUMENT, "named twice");
    ck_assert_ptr_null(load_layers("Noop n 1 0 x\n", (mrt_model_options){0}));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_FORMAT, "has no outputs");
}
END_TEST

START_TEST(the_ports_have_the_shapes_of_the_file_or_the_hints) {
    const char *layers = "Convolution c 1 1 x y 0=5 1=3 6=135\n";
    mrt_port input, output;
    mrt_model *model = load_layers(layers, (mrt_model_options){0});
    ASSERT_OK(mrt_model_get_input(model, &input, 0));
    ASSERT_OK(mrt_model_get_output(model, &output, 0));
    ck_assert_str_eq(input.name, "x");
    ck_assert_str_eq(output.name, "y");
    ck_assert(input.dtype == MRT_F32 && input.shape.rank == MRT_UNKNOWN && output.shape.rank == MRT_UNKNOWN);
    mrt_model_destroy(model);

    model = load_for(layers, shape_3d(9, 7, 3));
    ASSERT_OK(mrt_model_get_output(model, &output, 0));
    ASSERT_BYTES(&output.shape, &(mrt_tensor_shape){3, {5, 5, 7}}, 4 * sizeof(int));
    ck_assert_uint_eq(mrt_model_get_info(model).weight_count, 135);
    mrt_model_destroy(model);
}
END_TEST

static const char partly_supported[] = "Scale first 1 1 x a 0=1\n"
                                       "Mystery one 1 1 a b\n"
                                       "Mystery two 1 1 b c\n"
                                       "Convolution3D deep 1 1 c y\n"
                                       "Scale last 1 1 a z 0=1\n";

START_TEST(a_refusal_lists_all_that_the_outputs_need_and_lack) {
    ck_assert_ptr_null(load_layers(partly_supported, (mrt_model_options){0}));
    ASSERT_FAILS(
        mrt_last_status(), MRT_ERR_UNSUPPORTED,
        "test.param, line 5: Mystery 'one' and 1 more like it: this layer type is not supported; line 7: "
        "Convolution3D 'deep': ");
    mrt_model *model =
        load_layers(partly_supported, (mrt_model_options){NAMES(output, "c"), .describe_only = true});
    ASSERT_MADE(model);
    for (int i = 0; i < mrt_model_get_info(model).layer_count; i++) {
        mrt_layer_info layer;
        ASSERT_OK(mrt_model_get_layer(model, &layer, i));
        ck_assert_int_eq(layer.line, 3 + i);
        ck_assert_int_eq(layer.refusal != NULL, strcmp(layer.type, "Mystery") == 0);
    }
    ck_assert_ptr_null(mrt_runner_create(model, NULL));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_ARGUMENT, "describe_only");
    mrt_model_destroy(model);
}
END_TEST

static mrt_status run_partly_supported(float *result, const char *output_name, size_t weight_count) {
    static const float weights[] = {2, 3, 5};
    mrt_model_options options = {NAMES(output, output_name), .weights = weights,
                                 .weight_bytes = weight_count * sizeof(float)};
    mrt_mat input = counting_mat(shape_1d(1)), output = {0};
    mrt_status status = run_and_destroy(load_layers(partly_supported, options), &output, &input);
    *result = output.data ? *(float *)output.data : 0;
    mrt_mat_release(&input);
    mrt_mat_release(&output);
    return status;
}

/* With three values in the file, one belongs to a layer that is not known, and so may lie before the last
 * layer's. */
START_TEST(weights_after_an_unknown_layer_are_used_only_if_it_can_have_none) {
    float result;
    ASSERT_OK(run_partly_supported(&result, "z", 2));
    ck_assert_float_eq(result, 6);
    ASSERT_OK(run_partly_supported(&result, "a", 3));
    ck_assert_float_eq(result, 2);
    ASSERT_FAILS(run_partly_supported(&result, "z", 3), MRT_ERR_FORMAT, "lie after those of Mystery 'one'");
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, any_blob_can_be_an_output_and_is_then_neither_fused_nor_overwritten);
    tcase_add_test(tests, any_blob_can_be_an_input);
    tcase_add_test(tests, a_wrong_name_is_refused);
    tcase_add_test(tests, the_ports_have_the_shapes_of_the_file_or_the_hints);
    tcase_add_test(tests, a_refusal_lists_all_that_the_outputs_need_and_lack);
    tcase_add_test(tests, weights_after_an_unknown_layer_are_used_only_if_it_can_have_none);
}
