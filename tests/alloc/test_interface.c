/* The calls of allocator.h, the system allocator and user-defined allocators. */
#include "tests/alloc/fixtures.h"

START_TEST(both_fast_mallocs_align_and_pad) {
    void *(*allocate)(size_t) = _i ? mrt_portable_malloc : mrt_fast_malloc;
    void (*release)(void *) = _i ? mrt_portable_free : mrt_fast_free;
    for (size_t size = 0; size < 300; size++) {
        char *block = allocate(size);
        REQUIRE(block && (uintptr_t)block % 64 == 0);
        memset(block, 1, size + 64);
        release(block);
    }
    release(NULL);
    ck_assert_ptr_null(allocate(SIZE_MAX - 8));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_NO_MEMORY,
                 SIZE_MAX > UINT32_MAX ? "18446744073709551607" : "4294967287");
}
END_TEST

START_TEST(sizes_and_pointers_round_up) {
    ck_assert_uint_eq(mrt_align_size(0, 16), 0);
    ck_assert_uint_eq(mrt_align_size(16, 16), 16);
    ck_assert_uint_eq(mrt_align_size(17, 16), 32);
    ck_assert_uint_eq(mrt_align_size(17, 24), SIZE_MAX);
    ck_assert_uint_eq(mrt_align_size(SIZE_MAX - 3, 16), SIZE_MAX);
    ck_assert_ptr_eq(mrt_align_pointer((void *)0x1001, 64), (void *)0x1040);
    ck_assert_ptr_null(mrt_align_pointer((void *)0x1001, 0));
}
END_TEST

START_TEST(a_null_allocator_is_an_error_or_is_ignored) {
    char byte;
    ck_assert_ptr_null(mrt_alloc(NULL, 8));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_ARGUMENT, "allocator is NULL");
    ASSERT_FAILS(mrt_free(NULL, &byte), MRT_ERR_ARGUMENT, "allocator is NULL");
    ASSERT_OK(mrt_free(NULL, NULL));
    ck_assert_uint_eq(mrt_usable_size(NULL, &byte) + mrt_allocator_trim(NULL) + STATS(NULL).held_bytes, 0);
    ck_assert(!mrt_allocator_is_shared(NULL));
    mrt_allocator_end_pass(NULL);
    mrt_allocator_adopt(NULL);
    mrt_allocator_destroy(NULL);
}
END_TEST

START_TEST(a_call_for_one_kind_refuses_another) {
    mrt_allocator *system = mrt_system_allocator();
    ASSERT_FAILS(mrt_pool_set_size_compare_ratio(system, 0), MRT_ERR_ARGUMENT,
                 "is system, but this call needs a pool");
    ASSERT_FAILS(mrt_pool_set_size_drop_threshold(NULL, 0), MRT_ERR_ARGUMENT, "is NULL");
    ASSERT_FAILS(mrt_binned_get_class_stats(system, &(mrt_binned_class_stats){0}, 0), MRT_ERR_ARGUMENT,
                 "binned");
    ASSERT_FAILS(mrt_region_check(system), MRT_ERR_ARGUMENT, "region");
    ASSERT_FAILS(mrt_planned_get_stats(system, &(mrt_planned_stats){0}), MRT_ERR_ARGUMENT, "planned");
    ASSERT_FAILS(mrt_arena_rewind(system, mrt_arena_mark(system)), MRT_ERR_ARGUMENT, "arena");
    ASSERT_FAILS(mrt_guard_fail_at(system, 1), MRT_ERR_ARGUMENT, "guard");
    ASSERT_FAILS(mrt_recorder_flush(system), MRT_ERR_ARGUMENT, "recorder");
}
END_TEST

START_TEST(the_system_allocator_survives_being_destroyed) {
    mrt_allocator_destroy(mrt_system_allocator());
    ck_assert_ptr_eq(mrt_current_blob_allocator(), mrt_system_allocator());
    ck_assert_ptr_eq(mrt_current_workspace_allocator(), mrt_system_allocator());
    must_free(mrt_system_allocator(), must_alloc(mrt_system_allocator(), 1));
}
END_TEST

START_TEST(a_ceiling_refuses_larger_blocks_and_keeps_the_old_one) {
    mrt_allocator *system = mrt_system_create(&(mrt_system_options){.max_block_bytes = 1000});
    char *block = must_alloc(system, 1000);
    block[999] = 5;
    ck_assert_ptr_null(mrt_realloc(system, block, 1001, 0));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_NO_MEMORY, "size 1001 is more than max_block_bytes, 1000");
    ck_assert_int_eq(block[999], 5);
    ck_assert_uint_eq(mrt_usable_size(system, block), 1000);
    must_free(system, block);
    mrt_allocator_destroy(system);
}
END_TEST

START_TEST(an_allocator_that_is_swapped_in_twice_goes_with_its_last_use) {
    counted_source source = {0};
    mrt_allocator *allocator = create_counted(&source);
    mrt_swap_blob_allocator(allocator);
    mrt_swap_workspace_allocator(allocator);
    ck_assert_ptr_eq(mrt_swap_blob_allocator(allocator), allocator);
    mrt_allocator_destroy(allocator);
    mrt_allocator_destroy(allocator);
    ck_assert_ptr_eq(mrt_swap_blob_allocator(NULL), mrt_system_allocator());
    must_free(allocator, must_alloc(mrt_current_workspace_allocator(), 10));
    ck_assert(!source.destroyed);
    ck_assert_ptr_eq(mrt_swap_workspace_allocator(NULL), mrt_system_allocator());
    ck_assert(source.destroyed);
}
END_TEST

typedef struct call_log {
    size_t size, alignment, freed_size, passes, misalign_by;
    _Alignas(64) char memory[256];
} call_log;

static void *log_allocate(void *context, size_t size, size_t alignment) {
    call_log *log = context;
    log->size = size;
    log->alignment = alignment;
    return log->memory + log->misalign_by;
}

static void log_free(void *context, void *block, size_t size) {
    (void)block;
    ((call_log *)context)->freed_size = size;
}

static void log_end_pass(void *context) { ((call_log *)context)->passes++; }
static size_t log_trim(void *context) { return ((call_log *)context)->passes + 40; }

START_TEST(a_user_allocator_gets_the_slack_the_alignment_and_its_hooks) {
    call_log log = {0};
    char name[] = "mine";
    mrt_allocator *mine = mrt_allocator_create(
        &(mrt_allocator_callbacks){log_allocate, log_free, log_end_pass, log_trim, .name = name}, &log);
    name[0] = 'X';
    ck_assert_str_eq(mrt_allocator_name(mine), "mine");
    must_free(mine, mrt_alloc_aligned(mine, 100, 2));
    ck_assert(log.size == 164 && log.alignment == 16 && log.freed_size == 164);
    mrt_allocator_end_pass(mine);
    ck_assert_uint_eq(mrt_allocator_trim(mine), 41);

    log.misalign_by = 16;
    ck_assert_ptr_null(mrt_alloc(mine, 10));
    ASSERT_MESSAGE("not aligned to 64");
    ck_assert_uint_eq(log.freed_size, 74);
    mrt_allocator_destroy(mine);
}
END_TEST

static void *allocate_plainly(void *context, size_t size, size_t alignment) {
    (void)context;
    return mrt_alloc_aligned(mrt_system_allocator(), size, alignment);
}

static void free_plainly(void *context, void *block, size_t size) {
    (void)context, (void)size;
    mrt_free(mrt_system_allocator(), block);
}

static size_t count_trim(void *trims) {
    ++*(size_t *)trims;
    return 0;
}

START_TEST(a_destroyed_allocator_is_trimmed_as_its_blocks_return_but_not_at_each_of_many) {
    enum { BLOCKS = 10000, LAST_FEW = 50 };
    size_t trims = 0, trims_before_last_few = 0;
    mrt_allocator *mine = mrt_allocator_create(
        &(mrt_allocator_callbacks){allocate_plainly, free_plainly, .trim = count_trim}, &trims);
    static void *blocks[BLOCKS];
    for (int i = 0; i < BLOCKS; i++)
        blocks[i] = must_alloc(mine, 16);
    mrt_allocator_destroy(mine);
    for (int i = 0; i < BLOCKS; i++) {
        if (i == BLOCKS - LAST_FEW)
            trims_before_last_few = trims;
        must_free(mine, blocks[i]);
    }
    ck_assert_uint_lt(trims_before_last_few, BLOCKS / 20);
    ck_assert_uint_eq(trims - trims_before_last_few, LAST_FEW);
}
END_TEST

START_TEST(a_user_allocator_needs_its_two_callbacks) {
    ck_assert_ptr_null(mrt_allocator_create(NULL, NULL));
    ASSERT_MESSAGE("callbacks is NULL");
    ck_assert_ptr_null(mrt_allocator_create(&(mrt_allocator_callbacks){.free = log_free}, NULL));
    ASSERT_MESSAGE("callbacks->allocate is NULL");
    ck_assert_ptr_null(mrt_allocator_create(&(mrt_allocator_callbacks){.allocate = log_allocate}, NULL));
    ASSERT_MESSAGE("callbacks->free is NULL");
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, both_fast_mallocs_align_and_pad, 0, 2);
    tcase_add_test(tests, sizes_and_pointers_round_up);
    tcase_add_test(tests, a_null_allocator_is_an_error_or_is_ignored);
    tcase_add_test(tests, a_call_for_one_kind_refuses_another);
    tcase_add_test(tests, the_system_allocator_survives_being_destroyed);
    tcase_add_test(tests, a_ceiling_refuses_larger_blocks_and_keeps_the_old_one);
    tcase_add_test(tests, an_allocator_that_is_swapped_in_twice_goes_with_its_last_use);
    tcase_add_test(tests, a_user_allocator_gets_the_slack_the_alignment_and_its_hooks);
    tcase_add_test(tests, a_destroyed_allocator_is_trimmed_as_its_blocks_return_but_not_at_each_of_many);
    tcase_add_test(tests, a_user_allocator_needs_its_two_callbacks);
}
