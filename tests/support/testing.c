#include "tests/support/testing.h"

#include "tests/support/os/system.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static _Thread_local uint64_t random_state = 1;

void random_seed(uint64_t seed) { random_state = seed; }

/* SplitMix64. */
uint64_t random_bits(void) {
    uint64_t bits = random_state += 0x9E3779B97F4A7C15U;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9U;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBU;
    return bits ^ (bits >> 31);
}

int random_int(int lowest, int highest) {
    return (int)(lowest + (int64_t)(random_bits() % (uint64_t)((int64_t)highest - lowest + 1)));
}

float random_float(float lowest, float highest) {
    return lowest + (highest - lowest) * (float)(random_bits() >> 40) * 0x1p-24F;
}

static bool is_tested(mrt_isa isa) {
    const char *only = getenv("MATRT_TEST_ISA");
    return mrt_isa_supported(isa) && (!only || strcmp(only, mrt_isa_name(isa)) == 0);
}

mrt_isa force_next_isa(mrt_isa previous) {
    mrt_isa next = previous + 1;
    while (mrt_isa_name(next) && !is_tested(next))
        next++;
    if (!mrt_isa_name(next))
        next = MRT_ISA_AUTO;
    ck_assert_msg(previous != next, "MATRT_TEST_ISA names no instruction set of this machine");
    ASSERT_OK(mrt_isa_force(next));
    return next;
}

const char *data_path(const char *name) {
    static char path[4096];
    const char *folder = getenv("MATRT_TEST_DATA");
    bool has_folder = folder && *folder;
    snprintf(path, sizeof path, "%s/%s", has_folder ? folder : "$MATRT_TEST_DATA", name);
    if (has_folder && access(path, R_OK) == 0)
        return path;
    const char *required = getenv("MATRT_REQUIRE_DATA");
    ck_assert_msg(!required || strcmp(required, "1") != 0, "%s is missing", path);
    printf("SKIPPED %s: %s is missing\n", tcase_name(), path);
    fflush(stdout);
    return NULL;
}

_Noreturn void skip_test(const char *reason) {
    printf("SKIPPED %s: %s\n", tcase_name(), reason);
    fflush(stdout);
    leave_test();
}

static size_t page_bytes(void) { return (size_t)sysconf(_SC_PAGESIZE); }
static size_t whole_pages(size_t bytes) { return (bytes + page_bytes() - 1) / page_bytes() * page_bytes(); }

void *guarded_alloc(size_t bytes) {
    size_t usable = whole_pages(bytes);
    char *start =
        mmap(NULL, usable + page_bytes(), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    ck_assert_ptr_ne(start, MAP_FAILED);
    ck_assert_int_eq(mprotect(start + usable, page_bytes(), PROT_NONE), 0);
    return start + usable - bytes;
}

void guarded_free(void *block, size_t bytes) {
    munmap((char *)block + bytes - whole_pages(bytes), whole_pages(bytes) + page_bytes());
}

static void reset_seed(void) { random_seed(1); }

int main(int argc, char **argv) {
    const char *slash = argc > 0 ? strrchr(argv[0], '/') : NULL;
    Suite *suite = suite_create(slash ? slash + 1 : "tests");
    TCase *tests = tcase_create("all");
    tcase_set_timeout(tests, 600); /* only to end a hang: sanitizers and emulators are slow */
    tcase_add_checked_fixture(tests, reset_seed, NULL);
    add_tests(tests);
    suite_add_tcase(suite, tests);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, runs_for_a_parent() ? CK_SILENT : CK_ENV);
    if (runs_for_a_parent() && srunner_ntests_failed(runner) > 0)
        srunner_print(runner, CK_NORMAL);
    bool passed = srunner_ntests_run(runner) > 0 && srunner_ntests_failed(runner) == 0;
    srunner_free(runner);
    if (!passed)
        return EXIT_FAILURE;
    return runs_for_a_parent() ? CHILD_PASSED : EXIT_SUCCESS;
}
