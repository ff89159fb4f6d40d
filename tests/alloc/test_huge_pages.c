/* Memory that a trim gave back must stay given back. The kernel refills a huge page only after tens of
 * seconds, so these tests read the marks that it goes by. */
#include "tests/alloc/fixtures.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

enum { HUGE_PAGE = 2 * MIB, PAIRS = 8, SMALL = 5000 /* over a page, so that no hole ends on a huge page */ };

static bool marks_are_visible(void) {
    return memory_is_measurable() && sysconf(_SC_PAGESIZE) == 4096 &&
           access("/sys/kernel/mm/transparent_hugepage/enabled", R_OK) == 0;
}

/* Whether the mapping that holds `address` has that flag: " hg" asks for huge pages, " nh" forbids them. */
static bool has_flag(const void *address, const char *flag) {
    FILE *file = fopen("/proc/self/smaps", "r");
    REQUIRE(file);
    char line[512], *rest;
    bool inside = false, found = false;
    while (fgets(line, sizeof line, file)) {
        uintptr_t start = strtoull(line, &rest, 16);
        if (*rest == '-')
            inside = start <= (uintptr_t)address && (uintptr_t)address < strtoull(rest + 1, NULL, 16);
        else if (inside && strncmp(line, "VmFlags:", 8) == 0)
            found = strstr(line, flag) != NULL;
    }
    fclose(file);
    return found;
}

static size_t count_mappings(void) {
    FILE *file = fopen("/proc/self/maps", "r");
    REQUIRE(file);
    size_t lines = 0;
    for (int letter = fgetc(file); letter != EOF; letter = fgetc(file))
        lines += letter == '\n';
    fclose(file);
    return lines;
}

enum { RESERVED_REGION, REGION_IN_SPANS, PLANNED_AFTER_A_DEPARTURE, VARIANTS };

static mrt_allocator *create_variant(int variant) {
    size_t bytes = (size_t)(PAIRS + 1) * HUGE_PAGE;
    if (variant == RESERVED_REGION)
        return create(REGION, NULL);
    if (variant == PLANNED_AFTER_A_DEPARTURE) {
        mrt_allocator *planned = create(PLANNED, NULL);
        must_free(planned, must_alloc(planned, bytes));
        mrt_allocator_end_pass(planned);
        return planned;
    }
    struct rlimit usual;
    getrlimit(RLIMIT_AS, &usual);
    setrlimit(RLIMIT_AS,
              &(struct rlimit){(rlim_t)1 << 40, usual.rlim_max}); /* a region then reserves nothing */
    mrt_allocator *region = mrt_region_create(&(mrt_region_options){.initial_bytes = bytes});
    setrlimit(RLIMIT_AS, &usual);
    return region;
}

START_TEST(a_huge_page_that_holds_a_hole_and_a_block_is_not_filled_again) {
    if (!marks_are_visible())
        return;
    mrt_allocator *allocator = create_variant(_i);
    void *large[PAIRS], *small[PAIRS];
    for (int i = 0; i < PAIRS; i++) {
        large[i] = memset(must_alloc(allocator, HUGE_PAGE), 1, HUGE_PAGE);
        small[i] = memset(must_alloc(allocator, SMALL), 1, SMALL);
    }
    ck_assert(has_flag(small[0], " hg"));
    for (int i = 0; i < PAIRS; i++)
        must_free(allocator, large[i]);
    mrt_allocator_trim(allocator);
    ck_assert_uint_lt(STATS(allocator).held_bytes, MIB);
    for (int i = 0; i < PAIRS; i++)
        ck_assert(has_flag(small[i], " nh"));
    for (int i = 0; i < PAIRS; i++)
        must_free(allocator, small[i]);
    mrt_allocator_destroy(allocator);
}
END_TEST

START_TEST(the_inside_of_a_hole_keeps_its_huge_pages_and_the_edges_get_theirs_back) {
    if (!marks_are_visible())
        return;
    mrt_allocator *region = create(REGION, NULL);
    size_t bytes = (size_t)4 * HUGE_PAGE;
    char *below = must_alloc(region, SMALL), *large = must_alloc(region, bytes),
         *above = must_alloc(region, SMALL);
    must_free(region, large);
    mrt_allocator_trim(region);
    ck_assert(has_flag(below, " nh") && has_flag(above, " nh") && has_flag(large + bytes / 2, " hg"));
    ck_assert_ptr_eq(must_alloc(region, bytes), large);
    mrt_allocator_trim(region);
    ck_assert(has_flag(below, " hg") && has_flag(above, " hg"));
    must_free(region, below);
    must_free(region, large);
    must_free(region, above);
    mrt_allocator_destroy(region);
}
END_TEST

/* A process may have only some 65,000 mappings. */
START_TEST(many_holes_do_not_make_many_mappings) {
    enum { BLOCKS = 2000, BLOCK_BYTES = 16 * KIB };
    if (!marks_are_visible())
        return;
    mrt_allocator *region = create(REGION, NULL);
    static void *blocks[BLOCKS];
    for (int i = 0; i < BLOCKS; i++)
        blocks[i] = must_alloc(region, BLOCK_BYTES);
    for (int i = 0; i < BLOCKS; i += 2)
        must_free(region, blocks[i]);
    size_t before = count_mappings();
    ck_assert_uint_gt(mrt_allocator_trim(region), (size_t)BLOCKS / 4 * BLOCK_BYTES);
    ck_assert_uint_le(count_mappings(), before + 2);
    for (int i = 1; i < BLOCKS; i += 2)
        must_free(region, blocks[i]);
    mrt_allocator_destroy(region);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, a_huge_page_that_holds_a_hole_and_a_block_is_not_filled_again, 0, VARIANTS);
    tcase_add_test(tests, the_inside_of_a_hole_keeps_its_huge_pages_and_the_edges_get_theirs_back);
    tcase_add_test(tests, many_holes_do_not_make_many_mappings);
}
