/* The cache of packed weights: when a load uses it, when it writes it anew, and what it leaves alone. */
#include "base/os_file.h"
#include "tests/model/fixtures.h"
#include "tests/support/concurrency.h"
#include "tests/support/stack_depth.h"

#include <stdlib.h>

#define CACHE "test_cache_files.cache"
#define GRAPH "test_cache_files.param"
#define WEIGHTS "test_cache_files.bin"

enum { MARK_BYTES = 16, FOOTER_BYTES = 64, ENTRY_BYTES = 24 };

static const char layers[] = "Convolution stem 1 1 x a 0=24 1=3 4=1 5=1 6=648\n"
                             "BatchNorm norm 1 1 a b 0=24\n"
                             "Convolution body 1 1 b c 0=24 1=3 4=1 5=1 6=5184\n"
                             "Convolution twin 1 1 c d 0=24 1=3 4=1 5=1 6=5184\n"
                             "ConvolutionDepthWise wise 1 1 d e 0=24 1=3 6=216 7=24\n"
                             "Deconvolution up 1 1 e f 0=8 1=3 3=2 5=1 6=1728\n"
                             "Pooling mean 1 1 f g 0=1 4=1\n"
                             "InnerProduct head 1 1 g y 0=50 1=1 2=400\n";
static const mrt_shape usual_shape = {3, 12, 12, 1, 3};

typedef struct bytes {
    char *data;
    size_t size;
} bytes;

static bytes read_file(const char *path) {
    mapped_file file;
    ASSERT_OK(mrt_file_map(&file, path));
    bytes copy = {calloc(file.bytes + 1, 1), file.bytes};
    if (file.bytes)
        memcpy(copy.data, file.data, file.bytes);
    mrt_file_unmap(&file);
    return copy;
}

static void write_file(const char *path, const void *data, size_t size) {
    FILE *file = mrt_file_stream(path, STREAM_WRITE);
    ck_assert(file && fwrite(data, 1, size, file) == size && fclose(file) == 0);
}

static mrt_mat input;

static void remove_files(void) {
    mrt_file_remove(CACHE);
    mrt_file_remove(GRAPH);
    mrt_file_remove(WEIGHTS);
    mrt_mat_release(&input);
}

static void make_files(void) {
    remove_files();
    input = random_mat(usual_shape);
    write_file(GRAPH, graph_text(layers), strlen(graph_text(layers)));
    FILE *weights = mrt_file_stream(WEIGHTS, STREAM_WRITE);
    mrt_model *model = load_layers(layers, (mrt_model_options){.weights_copy = weights});
    ASSERT_MADE(model);
    mrt_model_destroy(model);
    ck_assert_int_eq(fclose(weights), 0);
}

static mrt_model *load_cached(void) {
    return mrt_model_load(GRAPH, &(mrt_model_options){.cache_path = CACHE});
}

/* Destroys the model. */
static void assert_same_bits(mrt_model *model, mrt_model_options options) {
    mrt_mat got = {0}, expected = {0};
    options.cache_path = NULL;
    ASSERT_OK(run_and_destroy(model, &got, &input));
    ASSERT_OK(run_and_destroy(mrt_model_load(GRAPH, &options), &expected, &input));
    assert_close(&got, &expected, 0, "with a cache");
    mrt_mat_release(&got);
    mrt_mat_release(&expected);
}

/* Loads the files with the cache, requires the bits of a load without it, and returns whether it was read. */
static bool is_read_with(mrt_model_options options) {
    options.cache_path = CACHE;
    mrt_model *model = mrt_model_load(GRAPH, &options);
    ASSERT_MADE(model);
    mrt_model_info info = mrt_model_get_info(model);
    ck_assert_pstr_eq(info.cache_failure, NULL);
    assert_same_bits(model, options);
    return info.is_from_cache;
}

static bool is_read(void) { return is_read_with((mrt_model_options){0}); }

static void assert_rebuilt_with(mrt_model_options options) {
    ck_assert(!is_read_with(options));
    ck_assert(is_read_with(options));
}

static void assert_rebuilt(void) { assert_rebuilt_with((mrt_model_options){0}); }

START_TEST(each_instruction_set_writes_its_own_and_then_reads_it) {
    FOR_EACH_ISA (isa)
        assert_rebuilt();
}
END_TEST

START_TEST(other_options_rebuild_it) {
    const mrt_shape large = shape_3d(48, 48, 3), small = shape_3d(4, 4, 3);
    assert_rebuilt();
    assert_rebuilt_with((mrt_model_options){.forbid_winograd = true});
    assert_rebuilt_with((mrt_model_options){.forbid_fusion = true});
    assert_rebuilt_with((mrt_model_options){.weight_type = MRT_WEIGHTS_F16});
    assert_rebuilt_with((mrt_model_options){.weight_type = MRT_WEIGHTS_BF16});
    assert_rebuilt_with((mrt_model_options){.weight_type = MRT_WEIGHTS_I8});
    assert_rebuilt_with((mrt_model_options){.input_hints = &large, .input_hint_count = 1});
    assert_rebuilt_with((mrt_model_options){.input_hints = &small, .input_hint_count = 1});
    assert_rebuilt_with((mrt_model_options){.outputs = (const char *[]){"a"}, .output_count = 1});
    assert_rebuilt_with((mrt_model_options){.outputs = (const char *[]){"b"}, .output_count = 1});
    assert_rebuilt_with((mrt_model_options){.random_weights = true});
}
END_TEST

START_TEST(a_weight_that_changes_in_place_rebuilds_it_however_soon) {
    enum { A_WEIGHT_OF_THE_STEM = 100, CHANGES = 4 };
    bytes weights = read_file(WEIGHTS);
    for (int change = 1; change <= CHANGES; change++) {
        float weight = (float)change;
        memcpy(weights.data + A_WEIGHT_OF_THE_STEM * sizeof weight, &weight, sizeof weight);
        write_file(WEIGHTS, weights.data, weights.size);
        assert_rebuilt();
    }
    free(weights.data);
}
END_TEST

START_TEST(a_change_of_the_graph_that_keeps_every_shape_rebuilds_it) {
    assert_rebuilt();
    char other[sizeof layers + 16];
    const char *rest = strstr(layers, "Convolution body");
    snprintf(other, sizeof other, "%.*s 1=0.5\n%s", (int)(rest - layers) - 1, layers, rest); /* the epsilon */
    write_file(GRAPH, graph_text(other), strlen(graph_text(other)));
    assert_rebuilt();
}
END_TEST

START_TEST(the_same_content_fits_from_other_files_and_from_memory) {
    assert_rebuilt();
    bytes weights = read_file(WEIGHTS);
    mrt_file_remove(WEIGHTS);
    write_file(WEIGHTS, weights.data, weights.size);
    ck_assert(is_read());
    const mrt_model_options from_memory = {.weights = weights.data, .weight_bytes = weights.size};
    ck_assert(is_read_with(from_memory));
    weights.data[weights.size / 2] ^= 1;
    assert_rebuilt_with(from_memory);
    free(weights.data);
}
END_TEST

START_TEST(one_that_is_cut_short_is_rebuilt) {
    assert_rebuilt();
    bytes whole = read_file(CACHE);
    const size_t sizes[] = {0, 1, MARK_BYTES, 200, whole.size / 2, whole.size - FOOTER_BYTES, whole.size - 1};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        write_file(CACHE, whole.data, sizes[i]);
        assert_rebuilt();
    }
    free(whole.data);
}
END_TEST

START_TEST(one_flipped_bit_rebuilds_it) {
    assert_rebuilt();
    bytes whole = read_file(CACHE);
    size_t footer = whole.size - FOOTER_BYTES;
    uint64_t entries;
    memcpy(&entries, whole.data + footer + 3 * sizeof entries, sizeof entries);
    const size_t places[] = {0,                                    /* the mark */
                             MRT_ALIGNMENT,                        /* the first block */
                             footer - entries * ENTRY_BYTES - 128, /* the last */
                             footer - ENTRY_BYTES,                 /* its entry: the node, */
                             footer - ENTRY_BYTES + 8,             /* the size */
                             footer - ENTRY_BYTES + 16,            /* and the checksum */
                             footer,                               /* the key: another build's */
                             footer + 24,                          /* the count of entries */
                             footer + 31,                          /* and its top byte */
                             footer + 40,                          /* the size of the file */
                             whole.size - 1};
    for (size_t i = 0; i < COUNT_OF(places); i++) {
        whole.data[places[i]] ^= 1;
        write_file(CACHE, whole.data, whole.size);
        whole.data[places[i]] ^= 1;
        ck_assert_msg(!is_read(), "byte %zu of %zu", places[i], whole.size);
        ck_assert(is_read());
    }
    free(whole.data);
}
END_TEST

START_TEST(another_file_is_refused_and_left_alone) {
    write_file(CACHE, "x", 1);
    const char *const paths[] = {WEIGHTS, GRAPH, CACHE};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        bytes before = read_file(paths[i]);
        ck_assert_ptr_null(mrt_model_load(GRAPH, &(mrt_model_options){.cache_path = paths[i]}));
        ASSERT_FAILS(mrt_last_status(), MRT_ERR_ARGUMENT, "is some other file than a matrt cache");
        ASSERT_MESSAGE(paths[i]);
        bytes after = read_file(paths[i]);
        ck_assert_uint_eq(after.size, before.size);
        ASSERT_BYTES(after.data, before.data, before.size);
        free(before.data);
        free(after.data);
    }
    ck_assert_ptr_null(mrt_model_load(GRAPH, &(mrt_model_options){.cache_path = "."}));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_ARGUMENT, "is a folder");
    ck_assert_ptr_null(mrt_model_load(GRAPH, &(mrt_model_options){.cache_path = ""}));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_ARGUMENT, "cache_path is empty");
}
END_TEST

START_TEST(one_that_cannot_be_written_does_not_fail_the_load) {
    mrt_model *model = mrt_model_load(GRAPH, &(mrt_model_options){.cache_path = "no such folder/" CACHE});
    ASSERT_MADE(model);
    mrt_model_info info = mrt_model_get_info(model);
    ck_assert(!info.is_from_cache && info.cache_failure && strstr(info.cache_failure, "cannot create it"));
    assert_same_bits(model, (mrt_model_options){0});
}
END_TEST

START_TEST(a_description_leaves_it_alone) {
    mrt_model *model =
        mrt_model_load(GRAPH, &(mrt_model_options){.describe_only = true, .cache_path = CACHE});
    ASSERT_MADE(model);
    mrt_model_destroy(model);
    file_facts facts;
    ck_assert(!mrt_file_describe(CACHE, &facts));
}
END_TEST

START_TEST(a_model_outlives_the_replacement_of_its_cache) {
    assert_rebuilt();
    mrt_model *reader = load_cached();
    ck_assert(mrt_model_get_info(reader).is_from_cache);
    mrt_model *writer = mrt_model_load(
        GRAPH, &(mrt_model_options){.random_weights = true, .forbid_fusion = true, .cache_path = CACHE});
    ASSERT_MADE(writer);
    mrt_model_destroy(writer);
    assert_same_bits(reader, (mrt_model_options){0});
}
END_TEST

static void load_into(void *models, int index) { ((mrt_model **)models)[index] = load_cached(); }

START_TEST(threads_may_write_it_at_once) {
    mrt_model *models[4];
    run_on_threads(COUNT_OF(models), load_into, models);
    for (size_t i = 0; i < COUNT_OF(models); i++)
        assert_same_bits(models[i], (mrt_model_options){0});
    ck_assert(is_read());
}
END_TEST

START_TEST(it_fits_any_pool_and_any_allocator) {
    mrt_allocator *guard = mrt_guard_create(NULL);
    const mrt_model_options pooled = {.thread_pool = lasting_pool(3), .allocator = guard};
    assert_rebuilt_with(pooled);
    ck_assert(is_read());
    ck_assert_uint_eq(mrt_allocator_get_stats(guard).live_blocks, 0);
    mrt_allocator_destroy(guard);
}
END_TEST

START_TEST(each_allocation_can_fail_as_it_is_written_and_as_it_is_read) {
    long countdown;
    mrt_allocator *allocator = failing_allocator(&countdown);
    for (int is_there = 0; is_there <= 1; is_there++) {
        mrt_model *model = NULL;
        for (long nth = 1; !model; nth++) {
            countdown = nth;
            model = mrt_model_load(GRAPH, &(mrt_model_options){.allocator = allocator, .cache_path = CACHE});
            ck_assert_msg((model != NULL) == (countdown > 0), "allocation %ld", nth);
            ck_assert(model || mrt_last_status() == MRT_ERR_NO_MEMORY);
        }
        ck_assert_int_eq(mrt_model_get_info(model).is_from_cache, is_there);
        mrt_model_destroy(model);
        ck_assert_uint_eq(mrt_allocator_get_stats(allocator).live_blocks, 0);
    }
    mrt_allocator_destroy(allocator);
}
END_TEST

START_TEST(writing_and_reading_fit_a_small_stack) {
    for (int is_there = 0; is_there <= 1; is_there++) {
        uintptr_t stack = paint_stack();
        mrt_model *model = load_cached();
        require_small_stack(stack, "a load");
        ASSERT_MADE(model);
        ck_assert_int_eq(mrt_model_get_info(model).is_from_cache, is_there);
        mrt_model_destroy(model);
    }
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, make_files, remove_files);
    tcase_add_test(tests, each_instruction_set_writes_its_own_and_then_reads_it);
    tcase_add_test(tests, other_options_rebuild_it);
    tcase_add_test(tests, a_weight_that_changes_in_place_rebuilds_it_however_soon);
    tcase_add_test(tests, a_change_of_the_graph_that_keeps_every_shape_rebuilds_it);
    tcase_add_test(tests, the_same_content_fits_from_other_files_and_from_memory);
    tcase_add_test(tests, one_that_is_cut_short_is_rebuilt);
    tcase_add_test(tests, one_flipped_bit_rebuilds_it);
    tcase_add_test(tests, another_file_is_refused_and_left_alone);
    tcase_add_test(tests, one_that_cannot_be_written_does_not_fail_the_load);
    tcase_add_test(tests, a_description_leaves_it_alone);
    tcase_add_test(tests, a_model_outlives_the_replacement_of_its_cache);
    tcase_add_test(tests, threads_may_write_it_at_once);
    tcase_add_test(tests, it_fits_any_pool_and_any_allocator);
    tcase_add_test(tests, each_allocation_can_fail_as_it_is_written_and_as_it_is_read);
    tcase_add_test(tests, writing_and_reading_fit_a_small_stack);
}
