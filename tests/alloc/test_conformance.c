/* What every allocator promises. Each test runs once for each of them. */
#include "tests/alloc/fixtures.h"
#include "tests/alloc/model.h"

#include <matrt/mat.h>
#include <stdio.h>
#include <sys/mman.h>

static void play_random_calls(mrt_allocator *allocator, int steps) {
    allocator_model model = {allocator};
    for (int step = 0; step < steps && !model.problem; step++)
        REQUIRE(model_step(&model, random_bits()));
    model_free_all(&model);
    ck_assert_msg(!model.problem, "%s: %s", mrt_allocator_name(allocator), model.problem);
    mrt_allocator_trim(allocator);
    ck_assert_uint_eq(STATS(allocator).held_bytes, 0);
    mrt_allocator_destroy(allocator);
}

START_TEST(random_calls_agree_with_the_model) {
    play_random_calls(create(_i, NULL), _i == GUARD ? 2000 : 12000);
}
END_TEST

START_TEST(each_allocator_can_be_the_upstream_of_each) {
    for (int id = 0; id < ALLOCATOR_COUNT; id++) {
        mrt_allocator *upstream = create(id, NULL), *allocator = try_create(_i, upstream);
        bool always_shared = _i == POOL || _i == BINNED || _i == SYSTEM;
        if (always_shared && !mrt_allocator_is_shared(upstream)) {
            ck_assert_ptr_null(allocator);
            ASSERT_FAILS(mrt_last_status(), MRT_ERR_ARGUMENT, "belongs to one thread");
        } else {
            play_random_calls(allocator, 300);
            ck_assert_uint_eq(STATS(upstream).live_blocks, 0);
            ck_assert_uint_gt(STATS(upstream).peak_live_bytes, 0);
        }
        mrt_allocator_destroy(upstream);
    }
}
END_TEST

START_TEST(a_mat_outlives_its_destroyed_allocator) {
    counted_source source = {0};
    mrt_allocator *upstream = create_counted(&source), *allocator = create(_i, upstream);
    mrt_mat mat = {0};
    ASSERT_OK(mrt_mat_create_1d(&mat, 1000, MRT_F32, allocator));
    ASSERT_OK(mrt_mat_fill(&mat, 7));
    must_free(allocator, must_alloc(allocator, 5000));
    const char *diagnostics = collect_diagnostics();
    mrt_allocator_destroy(allocator);
    ck_assert_ptr_nonnull(strstr(diagnostics, "destroyed with 1 blocks"));
    ck_assert_float_eq(((float *)mat.data)[999], 7);
    ck_assert_uint_gt(source.blocks, 0);
    mrt_mat_release(&mat);
    ck_assert_uint_eq(source.blocks, 0);
    mrt_allocator_destroy(upstream);
    ck_assert(source.destroyed);
}
END_TEST

/* On odd runs it is still swapped in when it is destroyed. */
START_TEST(a_destroyed_allocator_keeps_only_what_its_blocks_need) {
    enum { LARGE_BLOCKS = 4 };
    counted_source source = {0};
    mrt_allocator *upstream = create_counted(&source), *allocator = create(_i / 2, upstream);
    mrt_swap_blob_allocator(_i % 2 ? allocator : NULL);
    void *small = must_alloc(allocator, 100), *large[LARGE_BLOCKS], *medium[20];
    for (int i = 0; i < LARGE_BLOCKS; i++)
        large[i] = must_alloc(allocator, MIB);
    for (int i = 0; i < 20; i++)
        medium[i] = must_alloc(allocator, 90000);
    mrt_allocator_destroy(allocator);
    for (int i = 0; i < 20; i++)
        must_free(allocator, medium[i]);
    mrt_swap_blob_allocator(NULL);
    for (int i = 0; i < LARGE_BLOCKS; i++)
        must_free(allocator, large[i]);
    ck_assert_uint_lt(source.bytes, 100000);
    must_free(allocator, small);
    ck_assert_uint_eq(source.blocks, 0);
    mrt_allocator_destroy(upstream);
}
END_TEST

START_TEST(destroying_lists_each_block_that_is_out) {
    mrt_allocator *allocator = create(_i, NULL);
    size_t sizes[] = {100, 3000, 200000};
    void *blocks[3], *freed = must_alloc(allocator, 777);
    for (int i = 0; i < 3; i++)
        blocks[i] = must_alloc(allocator, sizes[i]);
    must_free(allocator, freed);
    const char *diagnostics = collect_diagnostics();
    mrt_allocator_destroy(allocator);
    ck_assert_ptr_null(strstr(diagnostics, "777 bytes"));
    for (int i = 0; i < 3; i++) {
        char expected[80];
        snprintf(expected, sizeof expected, "block %p of %zu bytes", blocks[i], sizes[i]);
        ck_assert_msg(strstr(diagnostics, expected), "%s lacks %s", diagnostics, expected);
        must_free(allocator, blocks[i]);
    }
}
END_TEST

START_TEST(a_block_returns_to_its_own_allocator_after_a_swap) {
    mrt_allocator *first = create(_i, NULL), *second = create(_i, NULL);
    mrt_mat mat = {0};
    ck_assert_ptr_eq(mrt_swap_blob_allocator(first), mrt_system_allocator());
    ASSERT_OK(mrt_mat_create_1d(&mat, 100, MRT_F32, NULL));
    ck_assert_ptr_eq(mrt_swap_blob_allocator(second), first);
    ck_assert_uint_eq(STATS(first).live_blocks, 1);
    mrt_mat_release(&mat);
    ck_assert_uint_eq(STATS(first).live_blocks, 0);
    ck_assert_uint_eq(STATS(second).peak_live_bytes, 0);
    ck_assert_ptr_eq(mrt_swap_blob_allocator(NULL), second);
    mrt_allocator_destroy(first);
    mrt_allocator_destroy(second);
}
END_TEST

START_TEST(wild_pointers_are_refused_and_nothing_is_harmed) {
    mrt_allocator *mine = create(_i, NULL), *other = create(_i, NULL);
    char *block = must_alloc(mine, 1000), *foreign = must_alloc(other, 1000), *freed = must_alloc(mine, 1000);
    char *unreadable = mmap(NULL, MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), on_stack[64];
    must_free(mine, freed);
    void *wild[] = {foreign,           freed,      on_stack,
                    block + 1,         block + 64, block - 64,
                    unreadable + 4096, (void *)64, (void *)-(uintptr_t)64};
    for (size_t i = 0; i < sizeof wild / sizeof *wild; i++) {
        ASSERT_FAILS(mrt_free(mine, wild[i]), MRT_ERR_ARGUMENT, "was not handed out");
        ck_assert_ptr_null(mrt_realloc(mine, wild[i], 10, 0));
    }
    must_free(mine, block);
    must_free(other, foreign);
    must_free(mine, must_alloc(mine, 1000));
    ck_assert_uint_eq(STATS(mine).live_blocks + STATS(other).live_blocks, 0);
    mrt_allocator_destroy(mine);
    mrt_allocator_destroy(other);
    munmap(unreadable, MIB);
}
END_TEST

START_TEST(impossible_requests_are_refused_before_the_upstream_is_asked) {
    mrt_allocator *allocator = create(_i, NULL);
    ck_assert_ptr_null(mrt_alloc(allocator, SIZE_MAX - 8));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_NO_MEMORY, "largest block");
    ck_assert_ptr_null(mrt_alloc_aligned(allocator, 100, 48));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_ARGUMENT, "alignment 48");
    ck_assert_ptr_null(mrt_alloc_aligned(allocator, 100, SIZE_MAX / 2 + 1));
    ck_assert_uint_eq(STATS(allocator).upstream_calls, 0);
    mrt_allocator_destroy(allocator);
}
END_TEST

START_TEST(rising_sizes_do_not_pile_up) {
    counted_source source = {0};
    mrt_allocator *upstreams[] = {NULL, create_counted(&source)};
    for (int u = 0; u < 2; u++) {
        mrt_allocator *allocator = create(_i, upstreams[u]);
        mrt_mat mat = {0};
        for (int h = 150; h < 650; h++) {
            ASSERT_OK(mrt_mat_create_2d(&mat, 200, h, MRT_F32, allocator));
            mrt_mat_release(&mat);
        }
        ck_assert_uint_le(STATS(allocator).peak_held_bytes, sizeof(float) * 200 * 649 * 5 / 2);
        mrt_allocator_destroy(allocator);
    }
    mrt_allocator_destroy(upstreams[1]);
}
END_TEST

START_TEST(a_small_block_pins_nothing_large) {
#if defined(__wasm__)
    if (_i == REGION || _i == ARENA)
        skip_test("WebAssembly cannot give back a part of a span");
#endif
    mrt_allocator *allocator = create(_i, NULL);
    size_t large_bytes = (size_t)256 * MIB, touched_bytes = (size_t)32 * MIB;
    char *large = must_alloc(allocator, large_bytes);
    memset(large + large_bytes - touched_bytes, 1, touched_bytes);
    size_t resident = resident_bytes();
    must_free(allocator, large);
    void *small = must_alloc(allocator, 100);
    size_t held = STATS(allocator).held_bytes, trimmed = mrt_allocator_trim(allocator);
    ck_assert_uint_eq(STATS(allocator).held_bytes, held - trimmed);
    ck_assert_uint_lt(held - trimmed, MIB);
    if (memory_is_measurable())
        ck_assert_uint_lt(resident_bytes(), resident - touched_bytes + MIB);
    must_free(allocator, small);
    mrt_allocator_destroy(allocator);
}
END_TEST

START_TEST(idle_memory_is_given_back_when_the_upstream_fails) {
    counted_source source = {.byte_limit = (size_t)3 * MIB / 2};
    mrt_allocator *upstream = create_counted(&source), *allocator = create(_i, upstream);
    void *blocks[8];
    for (int pass = 0; pass < 2; pass++) {
        for (int i = 0; i < 8; i++)
            blocks[i] = must_alloc(allocator, 80000);
        for (int i = 0; i < 8; i++)
            must_free(allocator, blocks[i]);
        mrt_allocator_end_pass(allocator);
    }
    ck_assert_uint_gt(source.bytes, 600000);
    void *large = must_alloc(allocator, 1200000);
    ck_assert_ptr_null(mrt_alloc(allocator, MIB));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_NO_MEMORY, "upstream: user allocator: out of memory");
    must_free(allocator, large);
    must_free(allocator, must_alloc(allocator, MIB));
    mrt_allocator_destroy(allocator);
    mrt_allocator_destroy(upstream);
    ck_assert(source.destroyed);
}
END_TEST

START_TEST(a_repeated_pass_never_calls_the_upstream) {
    counted_source source = {0};
    mrt_allocator *upstreams[] = {NULL, create_counted(&source)};
    for (uint64_t shape = 0; shape < 40; shape++) {
        allocator_model model = {create(_i, upstreams[shape % 2])};
        uint64_t calls_when_warm = 0;
        for (int pass = 0; pass < 4; pass++) {
            random_seed(shape / 2);
            if (pass == 1)
                calls_when_warm = STATS(model.allocator).upstream_calls;
            for (int layer = 0; layer < 120; layer++) {
                size_t size = (size_t)1000 << random_int(0, 6);
                REQUIRE(model_allocate(&model, (size_t)random_int(0, 5), size, 0));
            }
            model_free_all(&model);
            mrt_allocator_end_pass(model.allocator);
        }
        ck_assert_pstr_eq(model.problem, NULL);
        ck_assert_uint_eq(STATS(model.allocator).upstream_calls, calls_when_warm);
        mrt_allocator_destroy(model.allocator);
    }
    mrt_allocator_destroy(upstreams[1]);
}
END_TEST

START_TEST(address_sanitizer_sees_a_use_after_free_inside_a_pool) {
    mrt_allocator *allocator = create(_i, NULL);
    for (int pass = 0; pass < 2; pass++) {
        char *before = must_alloc(allocator, 256), *block = must_alloc(allocator, 256);
        must_free(allocator, block);
        ck_assert(!reading_faults(before + 256 + MRT_OVERREAD - 1));
        ck_assert(reading_faults(block) || !UNDER_ADDRESS_SANITIZER);
        must_free(allocator, before);
        mrt_allocator_end_pass(allocator);
    }
    mrt_allocator_destroy(allocator);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, random_calls_agree_with_the_model, 0, ALLOCATOR_COUNT);
    tcase_add_loop_test(tests, each_allocator_can_be_the_upstream_of_each, 0, ALLOCATOR_COUNT);
    tcase_add_loop_test(tests, a_mat_outlives_its_destroyed_allocator, 0, ALLOCATOR_COUNT);
    tcase_add_loop_test(tests, a_destroyed_allocator_keeps_only_what_its_blocks_need, 0, 2 * POOLING_COUNT);
    tcase_add_loop_test(tests, destroying_lists_each_block_that_is_out, 0, ALLOCATOR_COUNT);
    tcase_add_loop_test(tests, a_block_returns_to_its_own_allocator_after_a_swap, 0, ALLOCATOR_COUNT);
    tcase_add_loop_test(tests, wild_pointers_are_refused_and_nothing_is_harmed, 0, ALLOCATOR_COUNT);
    tcase_add_loop_test(tests, impossible_requests_are_refused_before_the_upstream_is_asked, 0,
                        ALLOCATOR_COUNT);
    tcase_add_loop_test(tests, rising_sizes_do_not_pile_up, 0, POOLING_COUNT);
    tcase_add_loop_test(tests, a_small_block_pins_nothing_large, 0, POOLING_COUNT);
    tcase_add_loop_test(tests, idle_memory_is_given_back_when_the_upstream_fails, 0, POOLING_COUNT);
    tcase_add_loop_test(tests, a_repeated_pass_never_calls_the_upstream, 0, POOLING_COUNT);
    tcase_add_loop_test(tests, address_sanitizer_sees_a_use_after_free_inside_a_pool, 0, POOLING_COUNT);
}
