/* Where a model's packed weights lie: in mappings of its own, in the caller's allocator, or in the cache. */
#include "base/os_file.h"
#include "tests/model/fixtures.h"
#include "tests/support/concurrency.h"

#define CACHE "test_cache_memory.cache"

/* Several huge pages of weights, in blocks of many sizes. */
enum { WEIGHT_BYTES = 6 << 20 };
static const char layers[] = "Convolution a 1 1 x a 0=256 1=3 4=1 6=6912\n"
                             "Convolution b 1 1 a b 0=256 1=3 4=1 6=589824\n"
                             "BatchNorm c 1 1 b c 0=256\n"
                             "Convolution d 1 1 c d 0=1000 1=1 6=256000\n"
                             "Pooling e 1 1 d e 0=1 4=1\n"
                             "InnerProduct f 1 1 e f 0=777 2=777000\n"
                             "InnerProduct g 1 1 f y 0=3 2=2331\n";
static const mrt_shape usual_shape = {3, 4, 4, 1, 3};

static mrt_model *load(mrt_model_options options) {
    options.input_hints = &usual_shape;
    options.input_hint_count = 1;
    mrt_model *model = load_layers(layers, options);
    ASSERT_MADE(model);
    return model;
}

static size_t live_bytes(mrt_allocator *allocator) { return mrt_allocator_get_stats(allocator).live_bytes; }

START_TEST(its_own_mappings_give_the_bits_of_an_allocators_blocks) {
    mrt_mat input = random_mat(usual_shape), expected = {0}, got = {0};
    mrt_allocator *allocator = mrt_system_create(NULL);
    mrt_model *model = load((mrt_model_options){.allocator = allocator});
    ck_assert_uint_gt(live_bytes(allocator), WEIGHT_BYTES);
    ASSERT_OK(run_and_destroy(model, &expected, &input));

    size_t before = live_bytes(mrt_system_allocator());
    model = load((mrt_model_options){.thread_pool = _i ? lasting_pool(3) : NULL});
    ck_assert_uint_lt(live_bytes(mrt_system_allocator()) - before, WEIGHT_BYTES / 4);
    ASSERT_OK(run_and_destroy(model, &got, &input));
    assert_close(&got, &expected, 0, "in mappings");
    mrt_allocator_destroy(allocator);
    mrt_mat_release(&input);
    mrt_mat_release(&expected);
    mrt_mat_release(&got);
}
END_TEST

START_TEST(a_model_that_reads_its_cache_holds_no_copy) {
    mrt_file_remove(CACHE);
    mrt_allocator *allocator = mrt_system_create(NULL);
    const mrt_model_options options = {.allocator = allocator, .cache_path = CACHE};
    mrt_model *model = load(options);
    ck_assert_uint_gt(live_bytes(allocator), WEIGHT_BYTES);
    mrt_model_destroy(model);
    model = load(options);
    ck_assert_uint_lt(live_bytes(allocator), WEIGHT_BYTES / 20);
    mrt_model_destroy(model);
    ck_assert_uint_eq(live_bytes(allocator), 0);
    mrt_allocator_destroy(allocator);
    ck_assert(mrt_file_remove(CACHE));
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, its_own_mappings_give_the_bits_of_an_allocators_blocks, 0, 2);
    tcase_add_test(tests, a_model_that_reads_its_cache_holds_no_copy);
}
