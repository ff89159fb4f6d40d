/* Lifetimes, threads, changing sizes and misuse. */
#include "fixtures.h"

#include <pthread.h>

static const char network[] = "Convolution stem 1 1 x a 0=16 1=3 5=1 6=432 9=1\n"
                              "Convolution body 1 1 a b 0=16 1=3 4=1 6=2304\n"
                              "BinaryOp sum 2 1 a b c\n"
                              "Pooling down 1 1 c y 1=2 2=2\n";

static void count_diagnostic(void *count, const char *message) {
    (void)message;
    ++*(int *)count;
}

START_TEST(a_runner_outlives_its_model_and_an_output_its_runner) {
    int diagnostics = 0;
    mrt_set_diagnostic_callback(count_diagnostic, &diagnostics);
    mrt_allocator *counted = mrt_system_create(NULL);
    mrt_mat input = counting_mat(shape_1d(3)), output = {0};
    mrt_model *model =
        load_layers("BinaryOp b 1 1 x y 0=2 1=1 2=2.0\n", (mrt_model_options){.allocator = counted});
    mrt_runner *runner = mrt_runner_create(model, NULL);
    mrt_model_destroy(model);
    ASSERT_OK(mrt_runner_set(runner, "x", &input));
    mrt_mat_release(&input);
    ASSERT_OK(mrt_runner_run(runner, NULL));
    ASSERT_OK(mrt_runner_get(runner, &output, "y"));
    mrt_runner_destroy(runner);
    ck_assert_uint_eq(mrt_allocator_get_stats(counted).live_blocks, 0);
    ASSERT_BYTES(output.data, (float[]){2, 4, 6}, 3 * sizeof(float));
    mrt_mat_release(&output);
    mrt_allocator_destroy(counted);
    mrt_set_diagnostic_callback(NULL, NULL);
    ck_assert_int_eq(diagnostics, 0);
}
END_TEST

START_TEST(an_output_is_left_alone_and_carries_state_to_the_next_run) {
    mrt_model *model = load_layers("BinaryOp b 1 1 x y 0=2 1=1 2=2.0\n", (mrt_model_options){0});
    mrt_runner *runner = mrt_runner_create(model, NULL);
    mrt_mat frames[4] = {counting_mat(shape_3d(3, 3, 8))};
    for (int i = 1; i < 4; i++)
        ASSERT_OK(run_once(runner, &frames[i], &frames[i - 1], NULL));
    for (int i = 0; i < 4; i++) {
        double last;
        ASSERT_OK(mrt_mat_get(&frames[i], &last, 2, 2, 0, 7));
        ck_assert_double_eq(last, 72 << i);
        ck_assert_int_eq(frames[i].elempack, 1);
        mrt_mat_release(&frames[i]);
    }
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
}
END_TEST

START_TEST(a_failed_run_names_the_layer_and_the_next_one_is_right) {
    mrt_mat good = random_mat(shape_3d(9, 8, 3)), small = random_mat(shape_3d(2, 8, 3)), got = {0},
            expected = {0};
    ASSERT_OK(run_and_destroy(load_for(network, mrt_mat_shape(&good)), &expected, &good));
    mrt_model *model = load_for(network, mrt_mat_shape(&good));
    mrt_runner *runner = mrt_runner_create(model, NULL);
    ASSERT_FAILS(mrt_runner_run(runner, NULL), MRT_ERR_ARGUMENT, "the input 'x' has not been set");
    ASSERT_OK(run_once(runner, &got, &good, NULL));
    ASSERT_FAILS(run_once(runner, &got, &small, NULL), MRT_ERR_SHAPE,
                 "test.param, line 4: Convolution 'stem': the input, of shape 3x8x2, is too small");
    ASSERT_FAILS(mrt_runner_get(runner, &got, NULL), MRT_ERR_ARGUMENT, "no outputs");
    ASSERT_FAILS(run_once(runner, &got, &(mrt_mat){0}, NULL), MRT_ERR_SHAPE, "Convolution 'stem'");
    ASSERT_OK(run_once(runner, &got, &good, NULL));
    assert_close(&got, &expected, 0, "after a failure");
    mrt_mat *mats[] = {&good, &small, &got, &expected};
    for (size_t i = 0; i < COUNT_OF(mats); i++)
        mrt_mat_release(mats[i]);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
}
END_TEST

START_TEST(an_input_may_have_any_packing_or_be_a_view_or_a_wrap) {
    const char *layers = "Slice s 1 2 x a b 0=4,-233\nReLU r 1 1 a c\nFlatten f 1 1 b d\nFlatten g 1 1 c "
                         "e\nConcat j 2 1 e d y\n";
    mrt_mat large = random_mat(shape_3d(3, 3, 12)), view = {0}, expected = {0}, got = {0}, other = {0};
    ASSERT_OK(mrt_mat_channels(&view, &large, 1, 10));
    mrt_model *model = load_layers(layers, (mrt_model_options){0});
    mrt_runner *runner = mrt_runner_create(model, NULL);
    float plain[90], rectified[90];
    ASSERT_OK(mrt_mat_export(&view, plain, sizeof plain, MRT_CHW));
    for (int i = 0; i < 90; i++)
        rectified[i] = i < 36 && plain[i] < 0 ? 0 : plain[i];
    ASSERT_OK(mrt_mat_wrap_const(&expected, rectified, sizeof rectified, shape_1d(90), MRT_F32, NULL));
    static const int packings[] = {0, 1, 4, 8, 16};
    for (size_t i = 0; i < COUNT_OF(packings); i++) {
        if (packings[i])
            ASSERT_OK(mrt_mat_pack(&other, &view, packings[i], NULL));
        else
            ASSERT_OK(mrt_mat_wrap_const(&other, plain, sizeof plain, mrt_mat_shape(&view), MRT_F32, NULL));
        ASSERT_OK(run_once(runner, &got, &other, NULL));
        assert_close(&got, &expected, 0, "a packing");
        assert_close(&other, &view, 0, "the input");
    }
    mrt_mat *mats[] = {&large, &view, &got, &other};
    for (size_t i = 0; i < COUNT_OF(mats); i++)
        mrt_mat_release(mats[i]);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
}
END_TEST

enum { SIZES = 6, THREADS = 4 };

typedef struct worker {
    const mrt_model *model;
    const mrt_mat *inputs, *expected;
    mrt_thread_pool *pool;
    int number, matches;
    size_t peak_bytes;
} worker;

/* Every other thread swaps in an allocator of its own. */
static void *run_frames(void *user) {
    worker *w = user;
    mrt_allocator *own = w->number % 2 ? mrt_unlocked_pool_create(NULL) : NULL;
    mrt_swap_blob_allocator(own);
    mrt_swap_workspace_allocator(own);
    mrt_swap_thread_pool(w->pool);
    mrt_runner *runner = mrt_runner_create(w->model, NULL);
    mrt_mat got = {0};
    for (int frame = 0; frame < 3 * SIZES; frame++) {
        int size = (frame * (w->number + 1) + w->number) % SIZES;
        mrt_mat_difference difference;
        w->matches += run_once(runner, &got, &w->inputs[size], NULL) == MRT_OK &&
                      mrt_mat_compare(&difference, &got, &w->expected[size], 0, 0) == MRT_OK &&
                      difference.mismatches == 0;
    }
    w->peak_bytes = mrt_allocator_get_stats(own).peak_live_bytes;
    mrt_mat_release(&got);
    mrt_runner_destroy(runner);
    mrt_allocator_destroy(own);
    return NULL;
}

START_TEST(one_model_serves_many_threads_at_many_sizes) {
    mrt_thread_pool *pool = mrt_thread_pool_create(2);
    mrt_mat inputs[SIZES], expected[SIZES] = {0};
    for (int i = 0; i < SIZES; i++) {
        inputs[i] = random_mat(shape_3d(6 + 3 * i, 20 - 2 * i, 3));
        ASSERT_OK(run_and_destroy(load_layers(network, (mrt_model_options){0}), &expected[i], &inputs[i]));
    }
    mrt_model *model = load_layers(network, (mrt_model_options){.thread_pool = pool});
    ASSERT_MADE(model);
    pthread_t threads[THREADS];
    worker workers[THREADS];
    for (int i = 0; i < THREADS; i++) {
        workers[i] = (worker){model, inputs, expected, i < 2 ? pool : NULL, i};
        ck_assert_int_eq(pthread_create(&threads[i], NULL, run_frames, &workers[i]), 0);
    }
    for (int i = 0; i < THREADS; i++) {
        pthread_join(threads[i], NULL);
        ck_assert_int_eq(workers[i].matches, 3L * SIZES);
        ck_assert_int_eq(workers[i].peak_bytes > 4096, i % 2);
    }
    for (int i = 0; i < SIZES; i++) {
        mrt_mat_release(&inputs[i]);
        mrt_mat_release(&expected[i]);
    }
    mrt_model_destroy(model);
    mrt_thread_pool_destroy(pool);
}
END_TEST

static void *run_again(void *runner) { return mrt_runner_run(runner, NULL) == MRT_OK ? runner : NULL; }

START_TEST(a_runner_may_move_to_another_thread) {
    mrt_mat input = random_mat(shape_3d(9, 8, 3)), first = {0}, second = {0};
    mrt_model *model = load_layers(network, (mrt_model_options){0});
    mrt_runner *runner = mrt_runner_create(model, NULL);
    ASSERT_OK(run_once(runner, &first, &input, NULL));
    pthread_t thread;
    void *result;
    ck_assert(pthread_create(&thread, NULL, run_again, runner) == 0 && pthread_join(thread, &result) == 0 &&
              result);
    ASSERT_OK(mrt_runner_get(runner, &second, NULL));
    ck_assert_ptr_ne(first.data, second.data);
    assert_close(&second, &first, 0, "on another thread");
    ASSERT_OK(mrt_runner_run(runner, NULL));
    mrt_mat_release(&input);
    mrt_mat_release(&first);
    mrt_mat_release(&second);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
}
END_TEST

START_TEST(a_run_never_ends_a_pass_on_the_callers_allocator) {
    mrt_allocator *planned = mrt_planned_create(NULL);
    mrt_mat input = random_mat(shape_3d(9, 8, 3)), output = {0};
    mrt_model *model = load_layers(network, (mrt_model_options){0});
    mrt_runner *runner = mrt_runner_create(model, NULL);
    ASSERT_OK(run_once(runner, &output, &input, &(mrt_context){planned, planned}));
    mrt_planned_stats stats;
    ASSERT_OK(mrt_planned_get_stats(planned, &stats));
    ck_assert_uint_eq(stats.plans + stats.planned_passes + stats.unplanned_passes, 0);
    ck_assert_uint_gt(mrt_allocator_get_stats(planned).peak_live_bytes, 0);
    mrt_mat_release(&input);
    mrt_mat_release(&output);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
    mrt_allocator_destroy(planned);
}
END_TEST

START_TEST(the_profile_gives_each_call_of_the_last_run) {
    mrt_mat input = random_mat(shape_3d(10, 8, 3)), output = {0};
    mrt_model *model = load_layers(network, (mrt_model_options){.forbid_winograd = true});
    mrt_runner *runner = mrt_runner_create(model, &(mrt_runner_options){.profile = true});
    for (int run = 0; run < 2; run++)
        ASSERT_OK(run_once(runner, &output, &input, NULL));
    ck_assert_int_eq(mrt_runner_call_count(runner), 4);
    mrt_call_profile call;
    ASSERT_OK(mrt_runner_get_call(runner, &call, 1));
    ck_assert_str_eq(call.layer, "body");
    ck_assert_str_eq(call.op, "conv");
    /* Which of the two depends on the width of a vector. */
    ck_assert(strcmp(call.algorithm, "direct") == 0 || strcmp(call.algorithm, "grouped") == 0);
    ck_assert(call.line == 5 && call.fused == 1 && call.seconds > 0 && call.flops == 2 * 2304 * 8 * 6);
    ASSERT_BYTES(&call.shape, &(mrt_tensor_shape){3, {16, 6, 8}}, 4 * sizeof(int));
    ASSERT_FAILS(mrt_runner_get_call(runner, &call, 4), MRT_ERR_ARGUMENT, "has 4 calls");
    mrt_mat_release(&input);
    mrt_mat_release(&output);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
}
END_TEST

#define ASSERT_NOT_LOADED(options, words)                                                                    \
    do {                                                                                                     \
        ck_assert_ptr_null(load_layers(network, options));                                                   \
        ASSERT_FAILS(mrt_last_status(), MRT_ERR_ARGUMENT, words);                                            \
    } while (0)

START_TEST(misuse_gets_a_message) {
    const mrt_shape hints[2] = {{3, 4, 0, 1, 3}};
    ASSERT_NOT_LOADED(((mrt_model_options){.outputs = (const char *[]){"a"}}),
                      "outputs is set, but its count is 0");
    ASSERT_NOT_LOADED(((mrt_model_options){.input_count = 1}), "inputs is NULL");
    ASSERT_NOT_LOADED(((mrt_model_options){.inputs = (const char *[]){NULL}, .input_count = 1}),
                      "inputs[0] is NULL");
    ASSERT_NOT_LOADED(((mrt_model_options){.weights = "", .weights_path = "w.bin"}), "only one of");
    ASSERT_NOT_LOADED(((mrt_model_options){.input_hints = hints, .input_hint_count = 1}),
                      "no shape of a Mat");
    ASSERT_NOT_LOADED(((mrt_model_options){.input_hints = hints, .input_hint_count = 2}), "hints for 2");
    ASSERT_NOT_LOADED(
        ((mrt_model_options){.custom_layers = &(mrt_custom_layer){"A"}, .custom_layer_count = 1}),
        "a run callback");
    ck_assert(!mrt_model_load(NULL, NULL) && !mrt_model_load_memory(NULL, 1, NULL) &&
              !mrt_runner_create(NULL, NULL));

    mrt_model *model = load_layers(network, (mrt_model_options){0});
    mrt_runner *runner = mrt_runner_create(model, NULL);
    mrt_mat floats = counting_mat(shape_1d(6)), bytes = {0};
    mrt_port port;
    ASSERT_OK(mrt_mat_cast(&bytes, &floats, MRT_U8, NULL));
    ASSERT_FAILS(mrt_runner_set(runner, "data", &floats), MRT_ERR_ARGUMENT, "no input 'data'; it has x");
    ASSERT_FAILS(mrt_runner_set(runner, NULL, &bytes), MRT_ERR_ARGUMENT,
                 "takes a Mat of f32, but this one holds u8");
    ASSERT_FAILS(mrt_runner_set(runner, NULL, NULL), MRT_ERR_ARGUMENT, "NULL");
    ASSERT_FAILS(mrt_runner_set_shaped(runner, NULL, &floats, NULL), MRT_ERR_ARGUMENT, "NULL");
    ASSERT_FAILS(mrt_runner_set_shaped(runner, NULL, &floats, &(mrt_tensor_shape){2, {2, 2}}), MRT_ERR_SHAPE,
                 "has 4 elements");
    ASSERT_FAILS(mrt_runner_set_shaped(runner, NULL, &floats, &(mrt_tensor_shape){9}), MRT_ERR_ARGUMENT,
                 "the rank is 9");
    ASSERT_FAILS(mrt_runner_set_shaped(runner, NULL, &floats, &(mrt_tensor_shape){1, {-6}}), MRT_ERR_ARGUMENT,
                 "negative");
    ASSERT_FAILS(mrt_runner_get(runner, &bytes, "c"), MRT_ERR_ARGUMENT, "no output 'c'; it has y");
    ASSERT_FAILS(mrt_runner_get(runner, NULL, NULL), MRT_ERR_ARGUMENT, "NULL");
    ASSERT_FAILS(mrt_runner_run(NULL, NULL), MRT_ERR_ARGUMENT, "NULL");
    ASSERT_FAILS(mrt_model_get_input(model, &port, 1), MRT_ERR_ARGUMENT, "has 1 inputs");
    ASSERT_FAILS(mrt_model_get_output(NULL, &port, 0), MRT_ERR_ARGUMENT, "NULL");
    ck_assert(mrt_model_get_info(NULL).format == NULL && mrt_runner_call_count(runner) == 0);
    mrt_runner_trim(NULL);
    mrt_runner_destroy(NULL);
    mrt_model_destroy(NULL);
    mrt_mat_release(&floats);
    mrt_mat_release(&bytes);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, a_runner_outlives_its_model_and_an_output_its_runner);
    tcase_add_test(tests, an_output_is_left_alone_and_carries_state_to_the_next_run);
    tcase_add_test(tests, a_failed_run_names_the_layer_and_the_next_one_is_right);
    tcase_add_test(tests, an_input_may_have_any_packing_or_be_a_view_or_a_wrap);
    tcase_add_test(tests, one_model_serves_many_threads_at_many_sizes);
    tcase_add_test(tests, a_runner_may_move_to_another_thread);
    tcase_add_test(tests, a_run_never_ends_a_pass_on_the_callers_allocator);
    tcase_add_test(tests, the_profile_gives_each_call_of_the_last_run);
    tcase_add_test(tests, misuse_gets_a_message);
}
