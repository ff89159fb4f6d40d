/* ONNX models through the C API. write_seeds.py has their text. */
#include "tests/model/fixtures.h"
#include "tests/support/stack_depth.h"

static const char *const models[] = {SEED_FOLDER "/onnx_network", SEED_FOLDER "/onnx_stages",
                                     SEED_FOLDER "/onnx_sequence", SEED_FOLDER "/onnx_qdq",
                                     SEED_FOLDER "/onnx_integer"};

/* Ones for the model's first input, with 3 for each free extent. */
static mrt_mat input_for(const mrt_model *model) {
    mrt_port port;
    ASSERT_OK(mrt_model_get_input(model, &port, 0));
    mrt_mat input = {0};
    mrt_shape shape = port.shape.rank == 4 ? (mrt_shape){4, 6, 6, 3, 3} : shape_1d(3);
    ASSERT_OK(mrt_mat_create(&input, shape, port.dtype, 1, NULL));
    ASSERT_OK(mrt_mat_fill(&input, 1));
    return input;
}

/* The call that brings `*countdown` to zero fails. */
static void *allocate_or_fail(void *countdown, size_t size, size_t alignment) {
    long *left = countdown;
    (*left)--;
    return *left == 0 ? NULL : mrt_alloc_aligned(mrt_system_allocator(), size, alignment);
}

static void free_block(void *countdown, void *block, size_t size) {
    (void)countdown;
    (void)size;
    mrt_free(mrt_system_allocator(), block);
}

static const mrt_allocator_callbacks failing = {.allocate = allocate_or_fail, .free = free_block};

START_TEST(each_allocation_of_a_load_can_fail) {
    long countdown;
    long nth = 0;
    mrt_allocator *allocator = mrt_allocator_create(&failing, &countdown);
    mrt_model *model = NULL;
    while (!model) {
        ck_assert_uint_eq(mrt_allocator_get_stats(allocator).live_blocks, 0);
        countdown = ++nth;
        model = mrt_model_load(models[_i], &(mrt_model_options){.allocator = allocator});
        ck_assert_msg((model != NULL) == (countdown > 0), "allocation %ld: %s", nth, mrt_last_error());
        ck_assert_msg(model || mrt_last_status() == MRT_ERR_NO_MEMORY, "%s", mrt_last_error());
    }
    ck_assert_int_gt(nth, 3);
    mrt_model_destroy(model);
    mrt_allocator_destroy(allocator);
}
END_TEST

START_TEST(each_allocation_of_a_run_can_fail_and_the_next_run_works) {
    mrt_model *model = mrt_model_load(models[_i], NULL);
    ASSERT_MADE(model);
    mrt_mat input = input_for(model);
    mrt_mat expected = {0};
    ASSERT_OK(run_and_destroy(mrt_model_load(models[_i], NULL), &expected, &input));
    long countdown;
    long nth = 0;
    mrt_allocator *allocator = mrt_allocator_create(&failing, &countdown);
    const mrt_context context = {allocator, allocator};
    for (bool has_run = false; !has_run;) {
        mrt_mat got = {0};
        countdown = 0;
        mrt_runner *runner = mrt_runner_create(model, &(mrt_runner_options){.allocator = allocator});
        countdown = ++nth;
        mrt_status status = run_once(runner, &got, &input, &context);
        has_run = countdown > 0;
        ck_assert_int_eq(status, has_run ? MRT_OK : MRT_ERR_NO_MEMORY);
        countdown = 0;
        ASSERT_OK(run_once(runner, &got, &input, &context));
        assert_close(&got, &expected, 0, "the run after a failure");
        mrt_mat_release(&got);
        mrt_runner_destroy(runner);
        ck_assert_uint_eq(mrt_allocator_get_stats(allocator).live_blocks, 0);
    }
    ck_assert_int_gt(nth, 8);
    mrt_allocator_destroy(allocator);
    mrt_mat_release(&input);
    mrt_mat_release(&expected);
    mrt_model_destroy(model);
}
END_TEST

START_TEST(one_runner_follows_the_values_from_branch_to_branch) {
    static const struct {
        float input[3], first;
        int count;
    } runs[] = {{{1, 5, 3}, 5, 6}, {{-1, 4, -2}, -1, 3}, {{2, -1, 7}, 7, 2}, {{-3, -2, -1}, -3, 3}};
    mrt_model *model = mrt_model_load(SEED_FOLDER "/onnx_stages", NULL);
    mrt_runner *runner = mrt_runner_create(model, NULL);
    mrt_mat input = {0};
    mrt_mat output = {0};
    for (size_t i = 0; i < COUNT_OF(runs); i++) {
        ASSERT_OK(
            mrt_mat_wrap_const(&input, runs[i].input, sizeof runs[i].input, shape_1d(3), MRT_F32, NULL));
        ASSERT_OK(run_once(runner, &output, &input, NULL));
        ck_assert_uint_eq(mrt_mat_element_count(&output), (size_t)runs[i].count);
        ck_assert_float_eq(*(const float *)output.data, runs[i].first);
    }
    mrt_mat_release(&output);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
}
END_TEST

START_TEST(a_port_names_the_type_that_its_mat_stands_for) {
    mrt_model *model = mrt_model_load(SEED_FOLDER "/onnx_sequence", NULL);
    mrt_port port;
    ASSERT_OK(mrt_model_get_input(model, &port, 0));
    ck_assert_str_eq(mrt_model_get_info(model).format, "onnx");
    ck_assert_str_eq(port.type, "i64");
    ck_assert_int_eq(port.dtype, MRT_I32);
    mrt_model_destroy(model);
}
END_TEST

/* slope * x + the second offset + the weight. */
static mrt_status create_line(void **state, mrt_layer *layer) {
    float *line = *state;
    float offsets[2];
    int first;
    ck_assert_int_eq(mrt_layer_floats(layer, &line[0], 1, "slope"), 1);
    ck_assert_int_eq(mrt_layer_floats(layer, offsets, 2, "offsets"), 2);
    ck_assert_int_eq(mrt_layer_ints(layer, &first, 1, "offsets"), 2);
    ck_assert_int_eq(first, 1);
    ck_assert_int_eq(mrt_layer_ints(layer, &first, 1, "absent"), 0);
    ck_assert_str_eq(mrt_layer_text(layer, "label"), "up");
    ck_assert_ptr_null(mrt_layer_text(layer, "slope"));
    line[1] = offsets[1];
    return MRT_OK;
}

static mrt_status run_line(const void *state, mrt_mat *outputs, int output_count, const mrt_mat *inputs,
                           int input_count, const mrt_context *context) {
    (void)context;
    const float *line = state;
    ck_assert(input_count == 2 && output_count == 1);
    for (int i = 0; i < inputs[0].w; i++)
        ((float *)outputs[0].data)[i] =
            line[0] * ((const float *)inputs[0].data)[i] + line[1] + *(const float *)inputs[1].data;
    return MRT_OK;
}

START_TEST(a_custom_layer_stands_in_for_an_unknown_operator) {
    const char *path = SEED_FOLDER "/onnx_custom";
    ck_assert_ptr_null(mrt_model_load(path, NULL));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_UNSUPPORTED, "Line 'y'");
    float line[2];
    const mrt_custom_layer layer = {"Line", line, create_line, .run = run_line};
    mrt_model *model =
        mrt_model_load(path, &(mrt_model_options){.custom_layers = &layer, .custom_layer_count = 1});
    mrt_mat input = counting_mat(shape_1d(3));
    mrt_mat output = {0};
    ASSERT_OK(run_and_destroy(model, &output, &input));
    ck_assert_float_eq(((const float *)output.data)[2], 2 * 3 + 2 + 10);
    mrt_mat_release(&input);
    mrt_mat_release(&output);
}
END_TEST

START_TEST(deep_nesting_fits_a_small_stack) {
    /* The first call of each function of the C library goes through the dynamic linker's own frames. */
    mrt_model_destroy(mrt_model_load(SEED_FOLDER "/onnx_nested", NULL));
    uintptr_t stack = paint_stack();
    mrt_model *model = mrt_model_load(SEED_FOLDER "/onnx_nested", NULL);
    require_small_stack(stack, "load");
    ASSERT_MADE(model);
    mrt_model_destroy(model);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, each_allocation_of_a_load_can_fail, 0, COUNT_OF(models));
    tcase_add_loop_test(tests, each_allocation_of_a_run_can_fail_and_the_next_run_works, 0, COUNT_OF(models));
    tcase_add_test(tests, one_runner_follows_the_values_from_branch_to_branch);
    tcase_add_test(tests, a_port_names_the_type_that_its_mat_stands_for);
    tcase_add_test(tests, a_custom_layer_stands_in_for_an_unknown_operator);
    tcase_add_test(tests, deep_nesting_fits_a_small_stack);
}
