/* Fails each call that the allocators make for memory, their own bookkeeping included. The linker sends those
 * calls to the __wrap_ functions. */
#include "tests/alloc/fixtures.h"
#include "tests/alloc/model.h"

#include <errno.h>
#include <sys/mman.h>

/* glibc renames the call where a 64-bit off_t must be asked for. */
#if defined(__GLIBC__) && defined(_FILE_OFFSET_BITS)
#define __real_mmap __real_mmap64
#define __wrap_mmap __wrap_mmap64
#endif

static long calls_left = -1; /* before the failure; negative for none */
static bool failure_lasts, has_failed;
static long heap_blocks;
static size_t mapped_bytes;

static bool fails(void) {
    if (calls_left != 0) {
        calls_left -= calls_left > 0;
        return false;
    }
    calls_left = failure_lasts ? 0 : -1;
    return has_failed = true;
}

static void *counted(void *block) {
    heap_blocks += block != NULL;
    return block;
}

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *block, size_t size);
int __real_posix_memalign(void **block, size_t alignment, size_t size);
void __real_free(void *block);
void *__real_mmap(void *hint, size_t bytes, int protection, int flags, int file, off_t offset);
int __real_munmap(void *start, size_t bytes);
int __real_mprotect(void *start, size_t bytes, int protection);

void *__wrap_malloc(size_t size) { return fails() ? NULL : counted(__real_malloc(size)); }
void *__wrap_calloc(size_t count, size_t size) {
    return fails() ? NULL : counted(__real_calloc(count, size));
}

void *__wrap_realloc(void *block, size_t size) {
    if (fails())
        return NULL;
    heap_blocks += !block;
    return __real_realloc(block, size);
}

int __wrap_posix_memalign(void **block, size_t alignment, size_t size) {
    if (fails())
        return ENOMEM;
    heap_blocks++;
    return __real_posix_memalign(block, alignment, size);
}

void __wrap_free(void *block) {
    heap_blocks -= block != NULL;
    __real_free(block);
}

void *__wrap_mmap(void *hint, size_t bytes, int protection, int flags, int file, off_t offset) {
    void *start = fails() ? MAP_FAILED : __real_mmap(hint, bytes, protection, flags, file, offset);
    mapped_bytes += start == MAP_FAILED ? 0 : bytes;
    return start;
}

int __wrap_munmap(void *start, size_t bytes) {
    mapped_bytes -= bytes;
    return __real_munmap(start, bytes);
}

int __wrap_mprotect(void *start, size_t bytes, int protection) {
    return fails() ? -1 : __real_mprotect(start, bytes, protection);
}

static mrt_allocator *create_variant(int id) {
    static char buffer[MIB];
    if (id == ALLOCATOR_COUNT)
        return mrt_region_create(&(mrt_region_options){.buffer = buffer, .buffer_bytes = sizeof buffer});
    if (id == ALLOCATOR_COUNT + 1)
        return mrt_region_create(&(mrt_region_options){.initial_bytes = 100000});
    if (id == ALLOCATOR_COUNT + 2)
        return mrt_arena_create(&(mrt_arena_options){.initial_bytes = 100000});
    return try_create(id, NULL);
}

/* Enough live blocks to outgrow each table, in a pass that repeats, and then in another that begins alike. */
static void run_passes(allocator_model *model, size_t passes) {
    for (size_t pass = 0; pass < passes; pass++) {
        for (size_t slot = 0; slot < 36; slot++)
            REQUIRE(
                model_allocate(model, slot, (slot % 12 ? 40 * slot : 100000) + (pass >= 2 && slot > 30), 0) ||
                has_failed);
        model_free_all(model);
        mrt_allocator_end_pass(model->allocator);
    }
}

static bool survives_a_failure(int id, long nth) {
    long blocks_before = heap_blocks;
    size_t mapped_before = mapped_bytes;
    has_failed = false;
    calls_left = nth;
    allocator_model model = {create_variant(id)};
    REQUIRE(model.allocator || (has_failed && mrt_last_status() == MRT_ERR_NO_MEMORY));
    if (model.allocator)
        run_passes(&model, id == PLANNED ? 5 : 3); /* enough for a second plan, and to follow it */
    calls_left = -1;
    REQUIRE(!model.allocator || model_allocate(&model, 0, 100000, 0));
    model_free(&model, 0);
    mrt_allocator_destroy(model.allocator);
    if (model.problem || heap_blocks != blocks_before || mapped_bytes != mapped_before)
        ck_abort_msg("failing call %ld: %s", nth, model.problem ? model.problem : "memory leaked");
    return has_failed;
}

START_TEST(each_failure_gives_a_status_leaks_nothing_and_leaves_the_allocator_usable) {
    failure_lasts = _i % 2;
    long nth = 0;
    while (survives_a_failure(_i / 2, nth))
        nth++;
    ck_assert_int_gt(nth, 2);
}
END_TEST

START_TEST(idle_memory_is_given_back_when_the_bookkeeping_has_none) {
    mrt_allocator *pool = create(_i ? UNLOCKED_POOL : POOL, NULL);
    void *kept = must_alloc(pool, 4 * (size_t)MIB);
    must_free(pool, must_alloc(pool, MIB));
    calls_left = 0; /* the malloc of the next block's record */
    failure_lasts = has_failed = false;
    void *small = mrt_alloc(pool, 100);
    ck_assert(has_failed && small);
    ck_assert_uint_eq(STATS(pool).held_bytes, 4 * MIB + 100 + 2 * MRT_OVERREAD);
    must_free(pool, small);
    must_free(pool, kept);
    mrt_allocator_destroy(pool);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, idle_memory_is_given_back_when_the_bookkeeping_has_none, 0, 2);
    tcase_add_loop_test(tests, each_failure_gives_a_status_leaks_nothing_and_leaves_the_allocator_usable, 0,
                        2 * (ALLOCATOR_COUNT + 3));
}
