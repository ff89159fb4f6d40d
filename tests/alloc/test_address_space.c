/* Where addresses are scarce: with a 32-bit size_t, and in WebAssembly's one memory, which never shrinks. */
#include "base/compiler.h"
#include "base/sizes.h"
#include "fixtures.h"

#include <stdlib.h>
#include <unistd.h>

/* With 32 bits, most addresses wrap around when one of these is added. */
static void refuses_the_largest_blocks(mrt_allocator *allocator) {
    static const size_t sizes[] = {MRT_MAX_BYTES / 2, MRT_MAX_BYTES - MIB, MRT_MAX_BYTES, MRT_MAX_BYTES + 1,
                                   SIZE_MAX - KIB};
    static const size_t alignments[] = {16, MIB, MRT_MAX_BYTES / 4 + 1};
    ck_assert_ptr_nonnull(allocator);
    void *small = must_alloc(allocator, 100);
    for (size_t i = 0; i < MRT_COUNT_OF(sizes); i++)
        for (size_t j = 0; j < MRT_COUNT_OF(alignments); j++)
            REQUIRE(!mrt_alloc_aligned(allocator, sizes[i], alignments[j]));
    must_free(allocator, must_alloc(allocator, 100));
    must_free(allocator, small);
    ck_assert_uint_eq(STATS(allocator).live_bytes, 0);
    mrt_allocator_destroy(allocator);
}

START_TEST(the_largest_blocks_do_not_pass_for_small_ones) {
    counted_source source = {.byte_limit = (size_t)64 * MIB};
    mrt_allocator *upstream = create_counted(&source);
    refuses_the_largest_blocks(create(_i, upstream));
    mrt_allocator_destroy(upstream);
}
END_TEST

START_TEST(the_largest_blocks_do_not_fit_a_buffer_on_the_stack) {
    char buffer[8 * KIB]; /* at the top of the addresses, on most systems */
    refuses_the_largest_blocks(
        mrt_arena_create(&(mrt_arena_options){.buffer = buffer, .buffer_bytes = sizeof buffer}));
    refuses_the_largest_blocks(
        mrt_region_create(&(mrt_region_options){.buffer = buffer, .buffer_bytes = sizeof buffer}));
}
END_TEST

START_TEST(many_regions_leave_addresses_to_the_rest_of_the_process) {
    mrt_allocator *regions[32];
    void *blocks[MRT_COUNT_OF(regions)];
    for (size_t i = 0; i < MRT_COUNT_OF(regions); i++) {
        regions[i] = create(REGION, NULL);
        blocks[i] = must_alloc(regions[i], KIB);
    }
    void *large = mrt_fast_malloc((size_t)300 * MIB);
    ck_assert_ptr_nonnull(large);
    mrt_fast_free(large);
    for (size_t i = 0; i < MRT_COUNT_OF(regions); i++) {
        must_free(regions[i], blocks[i]);
        mrt_allocator_destroy(regions[i]);
    }
}
END_TEST

#if defined(__wasm__)
static size_t heap_end(void) { return (uintptr_t)sbrk(0); }

static void use_and_trim(mrt_allocator *allocator, size_t bytes) {
    void *large = must_alloc(allocator, bytes), *small = must_alloc(allocator, (size_t)40 * KIB);
    must_free(allocator, small);
    must_free(allocator, large);
    mrt_allocator_end_pass(allocator);
    mrt_allocator_trim(allocator);
}

START_TEST(a_block_grows_the_heap_by_about_its_size) {
    size_t start = heap_end();
    mrt_allocator *allocator = create(_i, NULL);
    use_and_trim(allocator, (size_t)3 * MIB);
    ck_assert_uint_le(heap_end(), start + (size_t)8 * MIB);
    mrt_allocator_destroy(allocator);
}
END_TEST

START_TEST(what_a_trim_gives_back_is_used_again) {
    mrt_allocator *allocator = create(_i, NULL);
    use_and_trim(allocator, (size_t)3 * MIB);
    size_t start = heap_end();
    for (int round = 0; round < 50; round++)
        use_and_trim(allocator, (size_t)3 * MIB);
    ck_assert_uint_le(heap_end(), start + MIB);
    mrt_allocator_destroy(allocator);
}
END_TEST

START_TEST(a_full_heap_is_an_error_and_not_an_abort) {
    mrt_allocator *allocator = create(_i, NULL);
    ck_assert_ptr_null(mrt_alloc(allocator, MRT_MAX_BYTES - MIB));
    ck_assert_int_eq(mrt_last_status(), MRT_ERR_NO_MEMORY);
    must_free(allocator, must_alloc(allocator, MIB));
    mrt_allocator_destroy(allocator);
}
END_TEST
#endif

void add_tests(TCase *tests) {
#if defined(__wasm__)
    tcase_add_loop_test(tests, a_block_grows_the_heap_by_about_its_size, 0, SYSTEM + 1);
    tcase_add_loop_test(tests, what_a_trim_gives_back_is_used_again, 0, SYSTEM + 1);
    tcase_add_loop_test(tests, a_full_heap_is_an_error_and_not_an_abort, 0, SYSTEM + 1);
#endif
    tcase_add_loop_test(tests, the_largest_blocks_do_not_pass_for_small_ones, 0, POOLING_COUNT);
    tcase_add_test(tests, the_largest_blocks_do_not_fit_a_buffer_on_the_stack);
    tcase_add_test(tests, many_regions_leave_addresses_to_the_rest_of_the_process);
}
