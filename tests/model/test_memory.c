/* What a model asks of memory, and what it does when there is none. */
#include "fixtures.h"
#include "tests/support/heap_calls.h"
#include "tools/common/allocator_names.h"

/* For an input of 16 channels, at any size. */
static const char any_size_layers[] = "Convolution a 1 1 x a 0=32 1=3 4=1 6=4608 9=1\n"
                                      "Pooling p 1 1 a b 1=2 2=2\n"
                                      "Convolution b 1 1 b c 0=32 1=1 6=1024\n"
                                      "Interp i 2 1 c a d 0=1 5=1\n"
                                      "Concat j 2 1 a d e\n"
                                      "Convolution c 1 1 e y 0=2 1=1 6=128\n";

static size_t heap_calls_of_a_run(mrt_runner *runner, mrt_mat *output, const mrt_mat *input,
                                  const mrt_context *context) {
    size_t before = heap_calls();
    mrt_status status = run_once(runner, output, input, context);
    if (context)
        mrt_allocator_end_pass(context->blob_allocator);
    size_t calls = heap_calls() - before;
    ASSERT_OK(status);
    return calls;
}

START_TEST(a_warm_run_never_calls_the_heap_with_an_allocator_that_keeps_its_memory) {
    static const char *const kinds[] = {"planned", "pool", "unlocked-pool", "region", "arena"};
    mrt_mat input = random_mat(sampler_shape), output = {0};
    mrt_thread_pool *threads = mrt_thread_pool_create(2);
    FOR_EACH_ISA (isa) {
        mrt_model *model = load_for(sampler_layers, sampler_shape);
        for (size_t kind = 0; kind < COUNT_OF(kinds); kind++) {
            mrt_allocator *allocator = create_named_allocator(kinds[kind]);
            mrt_runner *runner =
                mrt_runner_create(model, &(mrt_runner_options){.output_allocator = mrt_system_allocator()});
            const mrt_context context = {allocator, allocator, threads};
            ck_assert_uint_gt(heap_calls_of_a_run(runner, &output, &input, &context),
                              0); /* so the count sees it */
            heap_calls_of_a_run(runner, &output, &input, &context);
            uint64_t upstream_calls = mrt_allocator_get_stats(allocator).upstream_calls;
            size_t calls = heap_calls_of_a_run(runner, &output, &input, &context);
            ck_assert_msg(calls == 0, "%zu heap calls with %s", calls, kinds[kind]);
            ck_assert_uint_eq(mrt_allocator_get_stats(allocator).upstream_calls, upstream_calls);
            mrt_mat_release(&output);
            mrt_runner_destroy(runner);
            mrt_allocator_destroy(allocator);
        }
        mrt_model_destroy(model);
    }
    mrt_thread_pool_destroy(threads);
    mrt_mat_release(&input);
}
END_TEST

/* More sizes than a runner keeps plans for. The caller holds each output until it takes the next. */
START_TEST(with_no_set_up_a_warm_run_never_calls_the_heap_even_as_sizes_change) {
    enum { SIZES = 7 };
    mrt_mat inputs[SIZES], output = {0};
    for (int i = 0; i < SIZES; i++)
        inputs[i] = random_mat(shape_3d(12 + i, 16 - i, 16));
    mrt_model *model = load_layers(any_size_layers, (mrt_model_options){0});
    mrt_runner *runner = mrt_runner_create(model, NULL);
    for (int run = 0; run < 2; run++)
        heap_calls_of_a_run(runner, &output, &inputs[0], NULL);
    ck_assert_uint_eq(heap_calls_of_a_run(runner, &output, &inputs[0], NULL), 0);
    for (int run = 0; run < 2 * SIZES; run++)
        heap_calls_of_a_run(runner, &output, &inputs[run % SIZES], NULL);
    for (int i = 0; i < SIZES; i++) {
        ck_assert_uint_eq(heap_calls_of_a_run(runner, &output, &inputs[i], NULL), 0);
        mrt_mat_release(&inputs[i]);
    }
    mrt_runner_trim(runner);
    ASSERT_OK(mrt_runner_run(runner, NULL));
    mrt_mat_release(&output);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
}
END_TEST

/* The activations are in a region, as they are with no set-up, and the plans are counted too. */
static size_t peak_bytes_of_frames(const mrt_model *model, int frames, int smallest, int largest) {
    mrt_allocator *region = mrt_region_create(&(mrt_region_options){.alignment = MRT_ALIGNMENT});
    mrt_allocator *rest = mrt_system_create(NULL);
    mrt_runner *runner =
        mrt_runner_create(model, &(mrt_runner_options){.allocator = rest, .output_allocator = rest});
    mrt_mat input = {0}, output = {0};
    for (int frame = 0; frame < frames; frame++) {
        ASSERT_OK(mrt_mat_create_3d(&input, random_int(smallest, largest), random_int(smallest, largest), 16,
                                    MRT_F32, NULL));
        ASSERT_OK(mrt_mat_fill(&input, 1));
        ASSERT_OK(run_once(runner, &output, &input, &(mrt_context){region, region}));
    }
    size_t bytes =
        mrt_allocator_get_stats(region).peak_held_bytes + mrt_allocator_get_stats(rest).peak_live_bytes;
    mrt_mat_release(&input);
    mrt_mat_release(&output);
    mrt_runner_destroy(runner);
    mrt_allocator_destroy(region);
    mrt_allocator_destroy(rest);
    return bytes;
}

START_TEST(frames_of_changing_size_take_little_more_than_the_largest) {
    enum { LARGEST = 72 };
    mrt_model *model = load_layers(any_size_layers, (mrt_model_options){0});
    size_t one_frame = peak_bytes_of_frames(model, 1, LARGEST, LARGEST);
    ck_assert_uint_le(peak_bytes_of_frames(model, slow_build ? 12 : 1000, 8, LARGEST), one_frame * 3 / 2);
    mrt_model_destroy(model);
}
END_TEST

/* Layers that compute a large constant at load, for an input of 2000 by 2000. */
static const struct {
    const char *layers;
    int last_extent; /* of the output */
    size_t most_bytes;
} large_constants[] = {
    /* One box of four corners for each cell. */
    {"PriorBox p 1 1 x y -23300=1,3.0 9=100 10=100\n", 2000 * 2000 * 4, 1 << 17},
    /* Its Fourier basis has 2049 * 2 * 4096 values. */
    {"Flatten f 1 1 x a\nSpectrogram s 1 1 a y 0=4096\n", 2, 1 << 17},
    /* Its biases are rearranged into two constants of 3 * 12000 values. */
    {"GRU g 1 1 x y 0=12000 1=72000000\n", 12000, 1 << 17},
    /* No fold is larger than the sum of its inputs, yet 1 KiB becomes 32 MiB. */
    {"MemoryData m 0 1 a 0=256\n"
     "Concat b 8 1 a a a a a a a a b\nConcat c 8 1 b b b b b b b b c\nConcat d 8 1 c c c c c c c c d\n"
     "Concat e 8 1 d d d d d d d d e\nConcat f 8 1 e e e e e e e e f\n"
     "Flatten g 1 1 x g\nConcat h 2 1 f g y\n",
     (256 << 15) + 2000 * 2000, 1 << 20}};

START_TEST(describing_a_graph_computes_no_large_constant) {
    long countdown = 0; /* so it never fails */
    mrt_allocator *allocator = failing_allocator(&countdown);
    const mrt_shape hint = {2, 2000, 2000, 1, 1};
    const mrt_model_options options = {
        .describe_only = true, .allocator = allocator, .input_hints = &hint, .input_hint_count = 1};
    mrt_model *model = load_layers(large_constants[_i].layers, options);
    ASSERT_MADE(model);
    mrt_port output;
    ASSERT_OK(mrt_model_get_output(model, &output, 0));
    ck_assert_int_gt(output.shape.rank, 0);
    ck_assert_int_eq(output.shape.extents[output.shape.rank - 1], large_constants[_i].last_extent);
    ck_assert_uint_le(mrt_allocator_get_stats(allocator).peak_live_bytes, large_constants[_i].most_bytes);
    mrt_model_destroy(model);
    mrt_allocator_destroy(allocator);
}
END_TEST

START_TEST(describing_a_graph_that_computes_on_huge_weights_takes_little_memory) {
    enum { SIDE = 8192, MOST_BYTES = 1 << 20 };
    const char *layers = "MemoryData m 0 1 a 0=8192 1=8192\nPermute p 1 1 a b 0=1\nSigmoid s 1 1 b c\n"
                         "Gemm g 2 1 x c y\n";
    long countdown = 0; /* so it never fails */
    mrt_allocator *allocator = failing_allocator(&countdown);
    const mrt_shape hint = {2, SIDE, 3, 1, 1};
    mrt_model *model = load_layers(layers, (mrt_model_options){.describe_only = true,
                                                               .allocator = allocator,
                                                               .input_hints = &hint,
                                                               .input_hint_count = 1});
    ASSERT_MADE(model);
    mrt_port output;
    ASSERT_OK(mrt_model_get_output(model, &output, 0));
    ck_assert_int_eq(output.shape.extents[1], SIDE);
    ck_assert_uint_eq(mrt_model_get_info(model).weight_count, (size_t)SIDE * SIDE);
    ck_assert_uint_le(mrt_allocator_get_stats(allocator).peak_live_bytes, MOST_BYTES);
    mrt_model_destroy(model);
    mrt_allocator_destroy(allocator);
}
END_TEST

START_TEST(each_allocation_of_a_load_can_fail) {
    static const char int8_layers[] = "Convolution a 1 1 x a 0=16 1=3 4=1 5=1 6=432 8=102 9=1\n"
                                      "ConvolutionDepthWise b 1 1 a b 0=16 1=3 6=144 7=16 8=1\n"
                                      "Quantize c 1 1 b c 0=16\n"
                                      "Convolution d 1 1 c y 0=8 1=1 6=128 8=2\n";
    const char *layers = _i == 0 ? sampler_layers : int8_layers;
    long countdown, nth = 0;
    mrt_allocator *allocator = failing_allocator(&countdown);
    for (bool loaded = false; !loaded;) {
        countdown = ++nth;
        mrt_model *model = load_layers(layers, (mrt_model_options){.allocator = allocator,
                                                                   .input_hints = &sampler_shape,
                                                                   .input_hint_count = 1});
        loaded = model != NULL;
        ck_assert_msg(loaded == (countdown > 0), "allocation %ld", nth);
        if (!loaded)
            ASSERT_FAILS(mrt_last_status(), MRT_ERR_NO_MEMORY, "bytes");
        mrt_model_destroy(model);
        ck_assert_uint_eq(mrt_allocator_get_stats(allocator).live_blocks, 0);
    }
    ck_assert_int_gt(nth, 15);
    mrt_allocator_destroy(allocator);
}
END_TEST

START_TEST(each_allocation_of_a_runner_and_its_run_can_fail_and_the_next_run_works) {
    mrt_mat input = random_mat(sampler_shape), expected = {0}, got = {0};
    ASSERT_OK(run_and_destroy(load_for(sampler_layers, sampler_shape), &expected, &input));
    mrt_model *model = load_for(sampler_layers, sampler_shape);
    long countdown, nth = 0;
    int failures_that_name_a_layer = 0;
    mrt_allocator *allocator = failing_allocator(&countdown);
    const mrt_context context = {allocator, allocator};
    for (bool ran = false; !ran;) {
        countdown = ++nth;
        mrt_runner *runner = mrt_runner_create(model, &(mrt_runner_options){.allocator = allocator});
        ran = runner && run_once(runner, &got, &input, &context) == MRT_OK;
        ck_assert_msg(ran == (countdown > 0), "allocation %ld", nth);
        ck_assert(ran || mrt_last_status() == MRT_ERR_NO_MEMORY);
        failures_that_name_a_layer += !ran && strstr(mrt_last_error(), "test.param, line");
        countdown = 0;
        if (runner && !ran)
            ASSERT_FAILS(mrt_runner_get(runner, &got, NULL), MRT_ERR_ARGUMENT, "no outputs");
        if (runner) {
            ASSERT_OK(run_once(runner, &got, &input, &context));
            assert_close(&got, &expected, 0, "the run after a failure");
        }
        mrt_mat_release(&got);
        mrt_runner_destroy(runner);
        ck_assert_uint_eq(mrt_allocator_get_stats(allocator).live_blocks, 0);
    }
    ck_assert_int_gt(failures_that_name_a_layer, 10);
    mrt_model_destroy(model);
    mrt_allocator_destroy(allocator);
    mrt_mat_release(&input);
    mrt_mat_release(&expected);
}
END_TEST

/* A chain needs two blobs at a time, and only its convs need a new one. */
START_TEST(a_blob_is_freed_after_its_last_use_and_overwritten_where_it_can_be) {
    char layers[4096];
    int length = sprintf(layers, "Convolution c 1 1 x b0 0=16 1=1 6=256\n");
    for (int i = 0; i < 40; i += 2)
        length +=
            sprintf(layers + length, "Convolution c 1 1 b%d b%d 0=16 1=1 6=256\nPReLU p 1 1 b%d b%d 0=16\n",
                    i, i + 1, i + 1, i + 2);
    mrt_mat input = random_mat(shape_3d(16, 16, 16)), output = {0};
    mrt_allocator *blobs = mrt_system_create(NULL);
    mrt_model *model = load_for(layers, mrt_mat_shape(&input));
    mrt_runner *runner = mrt_runner_create(model, NULL);
    ASSERT_OK(run_once(runner, &output, &input, &(mrt_context){blobs}));
    mrt_allocator_stats stats = mrt_allocator_get_stats(blobs);
    ck_assert_uint_lt(stats.peak_live_bytes, 5 * mrt_mat_storage_bytes(&input) / 2);
    ck_assert_uint_eq(stats.hits + stats.misses, 21 + 1); /* and the output */
    ck_assert_uint_eq(stats.live_blocks, 1);
    mrt_mat_release(&output);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
    mrt_allocator_destroy(blobs);
    mrt_mat_release(&input);
}
END_TEST

static const struct {
    const char *path;
    size_t most_mebibytes; /* 0: no promise */
} networks[] = {{"networks/shufflenet_v2.param"}, {"networks/mobilenet_v2.param", 9},
                {"networks/resnet50.param", 10},  {"networks/efficientnet_b0.param"},
                {"networks/mobilenet_v3.param"},  {"networks/googlenet.param"},
                {"networks/resnet18.param"},      {"networks/squeezenet.param"}};

/* The input of the last layer, since softmax would hide the size of the logits. */
static void find_logits(char name[256], const char *path) {
    FILE *file = fopen(path, "r");
    ck_assert_ptr_nonnull(file);
    for (char line[4096]; fgets(line, sizeof line, file);)
        sscanf(line, "%*s %*s %*s %*s %255s", name);
    fclose(file);
}

START_TEST(a_network_with_random_weights_stays_in_range_and_in_its_memory) {
    const char *path = data_path(networks[_i].path);
    if (!path)
        return;
    char name[256];
    find_logits(name, path);
    mrt_model *model = mrt_model_load(
        path,
        &(mrt_model_options){.random_weights = true, .outputs = (const char *[]){name}, .output_count = 1});
    ASSERT_MADE(model);
    mrt_port port;
    ASSERT_OK(mrt_model_get_input(model, &port, 0));
    mrt_mat input = random_mat(shape_3d(port.shape.extents[2], port.shape.extents[1], port.shape.extents[0])),
            output = {0};
    mrt_allocator *planned = mrt_planned_create(NULL);
    mrt_context context = {planned, planned, mrt_thread_pool_create(2)};
    mrt_runner *runner = mrt_runner_create(model, NULL);
    ASSERT_OK(run_once(runner, &output, &input, &context));
    mrt_mat_summary logits;
    ASSERT_OK(mrt_mat_summarize(&output, &logits));
    ck_assert_uint_eq(logits.nan_count + logits.infinity_count, 0);
    ck_assert_msg(logits.max > 1e-2 && logits.max < 1e4, "%s: %g", path, logits.max);
    if (networks[_i].most_mebibytes) {
        mrt_allocator_end_pass(planned);
        ASSERT_OK(run_once(runner, &output, &input, &context));
        ck_assert_uint_le(mrt_allocator_get_stats(planned).peak_held_bytes,
                          networks[_i].most_mebibytes << 20);
    }
    mrt_mat_release(&output);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
    mrt_thread_pool_destroy(context.thread_pool);
    mrt_allocator_destroy(planned);
    mrt_mat_release(&input);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, a_warm_run_never_calls_the_heap_with_an_allocator_that_keeps_its_memory);
    tcase_add_test(tests, with_no_set_up_a_warm_run_never_calls_the_heap_even_as_sizes_change);
    tcase_add_test(tests, frames_of_changing_size_take_little_more_than_the_largest);
    tcase_add_loop_test(tests, describing_a_graph_computes_no_large_constant, 0,
                        (int)COUNT_OF(large_constants));
    tcase_add_test(tests, describing_a_graph_that_computes_on_huge_weights_takes_little_memory);
    tcase_add_loop_test(tests, each_allocation_of_a_load_can_fail, 0, 2);
    tcase_add_test(tests, each_allocation_of_a_runner_and_its_run_can_fail_and_the_next_run_works);
    tcase_add_test(tests, a_blob_is_freed_after_its_last_use_and_overwritten_where_it_can_be);
    tcase_add_loop_test(tests, a_network_with_random_weights_stays_in_range_and_in_its_memory, 0,
                        slow_build ? 1 : COUNT_OF(networks));
}
