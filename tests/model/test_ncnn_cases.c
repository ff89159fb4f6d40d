/* Detectors, tokens, masks and caches, on values worked out by hand. The test_ncnn*.py files
 * cover each layer's options. */
#include "fixtures.h"
#include "tests/support/heap_calls.h"

#include <math.h>

#define FLOATS(...)                                                                                          \
    (const float[]) { __VA_ARGS__ }

static mrt_shape shape_2d(int w, int h) { return (mrt_shape){2, w, h, 1, 1}; }

static mrt_mat mat_of(mrt_shape shape, mrt_dtype dtype, const void *values) {
    mrt_mat mat = {0};
    size_t bytes = (size_t)shape.w * shape.h * shape.c * sizeof(float);
    ASSERT_OK(mrt_mat_import(&mat, values, bytes, shape, dtype, MRT_CHW, NULL));
    return mat;
}

static void assert_holds(const mrt_mat *got, mrt_shape shape, const float *values) {
    mrt_mat expected = mat_of(shape, MRT_F32, values);
    assert_close(got, &expected, 1e-6, "the output");
    mrt_mat_release(&expected);
}

/* It destroys the model. */
static mrt_runner *runner_of(mrt_model *model) {
    ASSERT_MADE(model);
    mrt_runner *runner = mrt_runner_create(model, NULL);
    mrt_model_destroy(model);
    ASSERT_MADE(runner);
    return runner;
}

static void set_input(mrt_runner *runner, const char *name, mrt_shape shape, mrt_dtype dtype,
                      const void *values) {
    mrt_mat input = mat_of(shape, dtype, values);
    ASSERT_OK(mrt_runner_set(runner, name, &input));
    mrt_mat_release(&input);
}

static void assert_run_gives(mrt_runner *runner, const char *name, mrt_shape shape, const float *values) {
    mrt_mat output = {0};
    ASSERT_OK(mrt_runner_run(runner, NULL));
    ASSERT_OK(mrt_runner_get(runner, &output, name));
    assert_holds(&output, shape, values);
    mrt_mat_release(&output);
}

/* One cell with one anchor and one class. Its last two values decide the score. */
static const struct {
    const char *layers;
    float row[6];
} detectors[] = {
    {"YoloDetectionOutput d 1 1 x y 0=1 1=1 2=0.3 4=0.5,0.25\n", {1, 0.5F, 0.25F, 0.375F, 0.75F, 0.625F}},
    {"Yolov3DetectionOutput d 1 1 x y 0=1 1=1 2=0.3 4=9.0,9.0,4.0,2.0 5=1065353216, 6=8.0,\n",
     {1, 1 / 3.0F, 0.25F, 0.375F, 0.75F, 0.625F}},
    {"PriorBox p 1 1 x p 0=5.0, 9=10 10=20 13=0.5\nSlice s 1 2 x a b 0=4,2\nSigmoid g 1 1 b c\n"
     "DetectionOutput d 3 1 a c p y 0=2 4=0.3\n",
     {1, 0.5F, 0.25F, 0.375F, 0.75F, 0.625F}}};

START_TEST(a_detector_that_finds_nothing_gives_no_rows_and_goes_on_working) {
    mrt_runner *runner = runner_of(load_layers(detectors[_i].layers, (mrt_model_options){0}));
    for (int frame = 0; frame < 2; frame++) {
        set_input(runner, NULL, shape_3d(1, 1, 6), MRT_F32, FLOATS(0, 0, 0, 0, -9, -9));
        mrt_mat boxes = counting_mat(shape_1d(1));
        mrt_tensor_shape shape;
        ASSERT_OK(mrt_runner_run(runner, NULL));
        ASSERT_OK(mrt_runner_get(runner, &boxes, NULL));
        ASSERT_OK(mrt_runner_get_shape(runner, &shape, NULL));
        ck_assert_uint_eq(mrt_mat_element_count(&boxes), 0);
        ck_assert(shape.rank == 2 && shape.extents[0] == 0 && shape.extents[1] == 6);

        set_input(runner, NULL, shape_3d(1, 1, 6), MRT_F32, FLOATS(0, 0, 0, 0, 0, 0));
        assert_run_gives(runner, NULL, shape_2d(6, 1), detectors[_i].row);
    }
    mrt_runner_destroy(runner);
}
END_TEST

START_TEST(a_token_outside_the_table_is_an_error_that_gives_its_id) {
    static const float weights[] = {0 /* the tag of fp32 */, 10, 11, 20, 21, 30, 31};
    mrt_model *model = load_layers("Flatten f 1 1 x ids\nEmbed words 1 1 ids y 0=2 1=3 3=6\n",
                                   (mrt_model_options){.weights = weights, .weight_bytes = sizeof weights});
    mrt_port port;
    ASSERT_OK(mrt_model_get_input(model, &port, 0));
    ck_assert_int_eq(port.dtype, MRT_I32);
    mrt_runner *runner = runner_of(model);
    static const int32_t bad_ids[] = {-5, -1, 3};
    for (size_t i = 0; i < COUNT_OF(bad_ids); i++) {
        char cause[64];
        snprintf(cause, sizeof cause, "Embed 'words': the index %d is out of range", bad_ids[i]);
        set_input(runner, NULL, shape_1d(2), MRT_I32, (int32_t[]){1, bad_ids[i]});
        ASSERT_FAILS(mrt_runner_run(runner, NULL), MRT_ERR_ARGUMENT, cause);
    }
    set_input(runner, NULL, shape_1d(2), MRT_I32, (int32_t[]){2, 0});
    assert_run_gives(runner, NULL, shape_2d(2, 2), FLOATS(30, 31, 10, 11));
    mrt_runner_destroy(runner);
}
END_TEST

/* With queries of zero, each key that is seen counts alike. */
#define ZERO_QUERIES "BinaryOp z 1 1 x q 0=2 1=1 2=0.0\n"

START_TEST(a_query_whose_keys_are_all_masked_gives_zeros) {
    const char *layers = "Input m 0 1 mask\n" ZERO_QUERIES "SDPA a 4 1 q x x mask y 5=1\n";
    mrt_runner *runner = runner_of(load_layers(layers, (mrt_model_options){0}));
    const float no = -INFINITY;
    set_input(runner, "x", shape_2d(2, 3), MRT_F32, FLOATS(1, 2, 3, 4, 8, 9));
    set_input(runner, "mask", shape_2d(3, 3), MRT_F32, FLOATS(0, 0, no, no, no, no, 0, 0, 0));
    assert_run_gives(runner, NULL, shape_3d(2, 3, 1), FLOATS(2, 3, 0, 0, 4, 5));
    mrt_runner_destroy(runner);
}
END_TEST

START_TEST(a_cache_starts_as_an_empty_mat_and_is_fed_back) {
    const char *layers = "Input c 0 2 keys values\n" ZERO_QUERIES "SDPA a 5 3 q x x keys values y k v 7=1\n";
    mrt_runner *runner = runner_of(load_layers(layers, (mrt_model_options){0}));
    static const float tokens[] = {2, 4, 12}, means[] = {2, 3, 6};
    mrt_mat keys = {0}, values = {0};
    for (size_t i = 0; i < COUNT_OF(tokens); i++) {
        ASSERT_OK(mrt_runner_set(runner, "keys", &keys));
        ASSERT_OK(mrt_runner_set(runner, "values", &values));
        set_input(runner, "x", shape_1d(1), MRT_F32, &tokens[i]);
        assert_run_gives(runner, "y", shape_3d(1, 1, 1), &means[i]);
        ASSERT_OK(mrt_runner_get(runner, &keys, "k"));
        ASSERT_OK(mrt_runner_get(runner, &values, "v"));
    }
    assert_holds(&keys, shape_3d(1, 3, 1), tokens);
    mrt_mat_release(&keys);
    mrt_mat_release(&values);
    mrt_runner_destroy(runner);
}
END_TEST

/* ---- Memory, on a graph with a layer of each family ---- */

static const char mixed_layers[] = "Convolution a 1 1 x a 0=14 1=1 6=42\n"
                                   "Normalize b 1 1 a b 3=14\n"
                                   "Reshape c 1 1 b c 0=-1 1=14\n"
                                   "Permute d 1 1 c d 0=1\n"
                                   "GRU e 1 1 d e 0=7 1=588 2=2\n"
                                   "MultiHeadAttention f 1 1 e f 0=14 1=2 2=196\n"
                                   "Gemm g 1 1 f g 3=1 5=1 6=1 8=14 9=14 10=4 14=1\n"
                                   "Fold h 1 1 g h 1=1 20=10 21=8\n"
                                   "MemoryData w 0 1 w 0=1 1=1 11=14 2=14\n"
                                   "Convolution i 2 1 h w i 19=1\n"
                                   "Yolov3DetectionOutput j 1 1 i yolo 0=2 1=2 4=4.0,2.0 5=0.0,0.0 6=8.0,\n"
                                   "PriorBox p 1 1 x p 0=5.0, 9=100 10=80\n"
                                   "DetectionOutput k 3 1 i i p ssd 0=3 2=5 4=-99.0\n"
                                   "Concat l 2 1 yolo ssd y\n";

START_TEST(a_warm_run_of_a_detector_never_calls_the_heap) {
    mrt_mat input = random_mat(sampler_shape), output = {0};
    mrt_runner *runner = runner_of(load_for(mixed_layers, sampler_shape));
    for (int run = 0; run < 3; run++)
        ASSERT_OK(run_once(runner, &output, &input, NULL));
    size_t before = heap_calls();
    mrt_status status = run_once(runner, &output, &input, NULL);
    ck_assert_uint_eq(heap_calls() - before, 0);
    ASSERT_OK(status);
    ck_assert_int_gt(output.h, 1);
    mrt_mat_release(&input);
    mrt_mat_release(&output);
    mrt_runner_destroy(runner);
}
END_TEST

START_TEST(each_allocation_of_a_load_and_a_run_can_fail) {
    long countdown, nth = 0;
    mrt_allocator *allocator = failing_allocator(&countdown);
    mrt_mat input = random_mat(sampler_shape), output = {0};
    for (mrt_status status = MRT_ERR_NO_MEMORY; status != MRT_OK;) {
        countdown = ++nth;
        mrt_model *model = load_layers(mixed_layers, (mrt_model_options){.allocator = allocator});
        mrt_runner *runner =
            model ? mrt_runner_create(model, &(mrt_runner_options){.allocator = allocator}) : NULL;
        status = runner ? run_once(runner, &output, &input, &(mrt_context){allocator, allocator})
                        : mrt_last_status();
        ck_assert_msg(status == (countdown > 0 ? MRT_OK : MRT_ERR_NO_MEMORY), "allocation %ld: %s", nth,
                      mrt_last_error());
        mrt_mat_release(&output);
        mrt_runner_destroy(runner);
        mrt_model_destroy(model);
        ck_assert_uint_eq(mrt_allocator_get_stats(allocator).live_blocks, 0);
    }
    ck_assert_int_gt(nth, 20);
    mrt_mat_release(&input);
    mrt_allocator_destroy(allocator);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, a_detector_that_finds_nothing_gives_no_rows_and_goes_on_working, 0,
                        COUNT_OF(detectors));
    tcase_add_test(tests, a_token_outside_the_table_is_an_error_that_gives_its_id);
    tcase_add_test(tests, a_query_whose_keys_are_all_masked_gives_zeros);
    tcase_add_test(tests, a_cache_starts_as_an_empty_mat_and_is_fed_back);
    tcase_add_test(tests, a_warm_run_of_a_detector_never_calls_the_heap);
    tcase_add_test(tests, each_allocation_of_a_load_and_a_run_can_fail);
}
