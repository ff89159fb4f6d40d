#include "alloc/region.h"
#include "tests/alloc/fixtures.h"
#include "tests/alloc/model.h"

#include <sys/mman.h>
#include <sys/resource.h>

static _Alignas(256) char buffer[16 * 256];

static char *take_units(mrt_allocator *region, size_t units) {
    return must_alloc(region, units * 256 - MRT_OVERREAD);
}

static mrt_allocator *region_in_buffer(void) {
    return mrt_region_create(&(mrt_region_options){.buffer = buffer, .buffer_bytes = sizeof buffer});
}

START_TEST(it_takes_the_smallest_fit_splits_it_and_merges_both_ways) {
    mrt_allocator *region = region_in_buffer();
    size_t units[] = {5, 1, 3, 1, 4, 2};
    char *blocks[6], *expected = buffer;
    for (int i = 0; i < 6; expected += units[i++] * 256)
        ck_assert_ptr_eq(blocks[i] = take_units(region, units[i]), expected);
    ck_assert_ptr_null(mrt_alloc(region, 1));
    for (int i = 0; i < 6; i += 2)
        must_free(region, blocks[i]);
    ck_assert_ptr_null(mrt_alloc(region, 1217));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_NO_MEMORY,
                 "needs 1536 bytes, but the buffer's largest free block has 1280");
    ck_assert_ptr_eq(take_units(region, 2), blocks[2]);
    ck_assert_ptr_eq(take_units(region, 1), blocks[2] + 512);
    char *rest[] = {blocks[2], blocks[2] + 512, blocks[1], blocks[3], blocks[5]};
    for (int i = 0; i < 5; i++)
        must_free(region, rest[i]);
    ck_assert_ptr_eq(take_units(region, 16), buffer);
    must_free(region, buffer);
    ck_assert_uint_eq(STATS(region).upstream_calls + mrt_allocator_trim(region), 0);
    mrt_allocator_destroy(region);
    memset(buffer, 1, sizeof buffer); /* it is the caller's again, for a memory checker too */
}
END_TEST

START_TEST(any_power_of_two_is_an_alignment) {
    for (size_t alignment = 1; alignment <= 65536; alignment *= 4) {
        allocator_model model = {mrt_region_create(&(mrt_region_options){.alignment = alignment})};
        for (int step = 0; step < 600; step++) {
            REQUIRE(model_step(&model, random_bits()));
            REQUIRE((uintptr_t)model.blocks[step % MODEL_SLOTS].start % alignment == 0);
        }
        model_free_all(&model);
        ck_assert_pstr_eq(model.problem, NULL);
        mrt_allocator_destroy(model.allocator);
    }
}
END_TEST

START_TEST(options_that_make_no_sense_are_refused) {
    const struct {
        mrt_region_options options;
        const char *words;
    } cases[] = {{{.alignment = 96}, "alignment 96"},
                 {{.buffer_bytes = 5}, "buffer is NULL"},
                 {{.buffer = buffer, .buffer_bytes = SIZE_MAX}, "at most"},
                 {{.buffer = buffer + 1, .buffer_bytes = 500}, "too few"},
                 {{.buffer = buffer, .buffer_bytes = 512, .initial_bytes = 1}, "not both"},
                 {{.buffer = buffer, .buffer_bytes = 512, .upstream = mrt_system_allocator()}, "not both"},
                 {{.initial_bytes = SIZE_MAX}, "initial_bytes"}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        ck_assert_ptr_null(mrt_region_create(&cases[i].options));
        ASSERT_MESSAGE(cases[i].words);
    }
}
END_TEST

START_TEST(the_initial_size_is_taken_at_once) {
    mrt_allocator *region = mrt_region_create(&(mrt_region_options){.initial_bytes = MIB});
    ck_assert_uint_eq(STATS(region).held_bytes, MIB);
    must_free(region, take_units(region, MIB / 256));
    ck_assert(STATS(region).upstream_calls == 1 && STATS(region).hits == 1);
    mrt_allocator_destroy(region);
}
END_TEST

/* Hands out pages that cannot be touched. Each run starts where the region's use of the last one ends. */
typedef struct device {
    char *next;
    size_t runs;
} device;

static void *device_allocate(void *context, size_t size, size_t alignment) {
    device *memory = context;
    char *run = mrt_align_pointer(memory->next, alignment);
    memory->next = run + size - MRT_OVERREAD;
    memory->runs++;
    return run;
}

static void device_free(void *context, void *run, size_t size) { (void)context, (void)run, (void)size; }

START_TEST(it_never_touches_its_memory_nor_merges_adjacent_regions) {
    size_t bytes = (size_t)512 * MIB;
    char *pages = mmap(NULL, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    device memory = {pages};
    mrt_allocator *upstream =
        mrt_allocator_create(&(mrt_allocator_callbacks){device_allocate, device_free}, &memory);
    mrt_allocator *region = create(REGION, upstream);
    char *first = take_units(region, 1024), *second = take_units(region, 1024);
    ck_assert_ptr_eq(second, first + (size_t)256 * KIB);
    must_free(region, first);
    must_free(region, second);
    must_free(region, take_units(region, 1025));
    ck_assert_uint_eq(memory.runs, 3);

    void *blocks[64] = {0};
    for (int step = 0; step < 5000; step++) {
        void **block = &blocks[random_int(0, 63)];
        must_free(region, *block);
        *block = must_alloc(region, (size_t)random_int(1, 100000));
    }
    ASSERT_OK(mrt_region_check(region));
    for (int i = 0; i < 64; i++) {
        must_free(region, blocks[i]);
        mrt_allocator_trim(region);
    }
    mrt_allocator_destroy(region);
    mrt_allocator_destroy(upstream);
    munmap(pages, bytes);
}
END_TEST

START_TEST(trimming_frees_a_hole_below_a_live_block) {
#if defined(__wasm__)
    skip_test("WebAssembly cannot give back a part of a span");
#endif
    mrt_allocator *region = mrt_region_create(NULL);
    size_t bytes = (size_t)16 * MIB;
    char *large = memset(must_alloc(region, bytes), 1, bytes), *small = must_alloc(region, 10);
    ck_assert_ptr_eq(small, large + bytes + 256);
    size_t resident = resident_bytes();
    must_free(region, large);
    ck_assert_uint_ge(mrt_allocator_trim(region), bytes);
    ck_assert(!memory_is_measurable() || resident_bytes() < resident - bytes + MIB);
    ck_assert_ptr_eq(must_alloc(region, bytes), large);
    ck_assert_uint_gt(STATS(region).held_bytes, bytes);
    must_free(region, large);
    must_free(region, small);
    mrt_allocator_destroy(region);
}
END_TEST

START_TEST(allocators_work_under_a_256_mb_address_space_limit) {
    struct rlimit usual;
    getrlimit(RLIMIT_AS, &usual);
    rlim_t limit = memory_is_measurable() ? (rlim_t)256 * MIB : (rlim_t)1 << 60;
    ck_assert_int_eq(setrlimit(RLIMIT_AS, &(struct rlimit){limit, usual.rlim_max}), 0);
    for (int id = 0; id < (memory_is_measurable() ? ALLOCATOR_COUNT : POOLING_COUNT); id++) {
        mrt_allocator *allocator = create(id, NULL);
        for (size_t megabytes = 40; megabytes <= 200; megabytes += 80) {
            must_free(allocator, must_alloc(allocator, megabytes * MIB));
            mrt_allocator_end_pass(allocator);
        }
        ck_assert(!memory_is_measurable() || !mrt_alloc(allocator, (size_t)300 * MIB));
        mrt_allocator_destroy(allocator);
    }
    setrlimit(RLIMIT_AS, &usual);
}
END_TEST

START_TEST(the_integrity_check_finds_damaged_bookkeeping) {
    mrt_allocator *region = region_in_buffer();
    char *block = take_units(region, 2);
    range *used = (range *)block_table_find(&region->blocks, block)->value;
    size_t *fields[] = {&used->node.size, &used->asked, &range_above(used)->node.size, &region->live_bytes};
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++) {
        *fields[i] += 256;
        ASSERT_FAILS(mrt_region_check(region), MRT_ERR_CORRUPT, "region: at 0");
        *fields[i] -= 256;
        ASSERT_OK(mrt_region_check(region));
    }
    must_free(region, block);
    mrt_allocator_destroy(region);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, it_takes_the_smallest_fit_splits_it_and_merges_both_ways);
    tcase_add_test(tests, any_power_of_two_is_an_alignment);
    tcase_add_test(tests, options_that_make_no_sense_are_refused);
    tcase_add_test(tests, the_initial_size_is_taken_at_once);
    tcase_add_test(tests, it_never_touches_its_memory_nor_merges_adjacent_regions);
    tcase_add_test(tests, trimming_frees_a_hole_below_a_live_block);
    tcase_add_test(tests, allocators_work_under_a_256_mb_address_space_limit);
    tcase_add_test(tests, the_integrity_check_finds_damaged_bookkeeping);
}
