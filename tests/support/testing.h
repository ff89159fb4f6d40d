/* What every test program shares. A program defines add_tests(); main() is in testing.c. */
#ifndef MRT_TESTS_TESTING_H
#define MRT_TESTS_TESTING_H

#include <check.h>
#include <matrt/cpu.h>
#include <string.h>

void add_tests(TCase *tests);

/* ck_assert_mem_eq on a compound literal misleads the analyser. */
#define ASSERT_BYTES(...) ck_assert(same_bytes(__VA_ARGS__))
static inline bool same_bytes(const void *a, const void *b, size_t bytes) { return memcmp(a, b, bytes) == 0; }

#define ASSERT_OK(call)                                                                                      \
    do {                                                                                                     \
        if ((call) != MRT_OK)                                                                                \
            ck_abort_msg("%s failed: %s", #call, mrt_last_error());                                          \
    } while (0)

/* The call gives `status`, and the message holds `words`. */
#define ASSERT_FAILS(call, status, words)                                                                    \
    do {                                                                                                     \
        ck_assert_int_eq((call), (status));                                                                  \
        ASSERT_MESSAGE(words);                                                                               \
    } while (0)

#define ASSERT_MESSAGE(words)                                                                                \
    ck_assert_msg(strstr(mrt_last_error(), (words)), "\"%s\" lacks \"%s\"", mrt_last_error(), (words))

/* Runs the body once under each instruction set that this machine supports, forced. Under an emulator,
 * MATRT_TEST_ISA=NAME saves time by leaving out all the others. */
#define FOR_EACH_ISA(isa)                                                                                    \
    for (mrt_isa isa = force_next_isa(MRT_ISA_AUTO); (isa) != MRT_ISA_AUTO; (isa) = force_next_isa(isa))
mrt_isa force_next_isa(mrt_isa previous);

/* A seeded stream: the same on every machine. Each test starts from the same seed. */
void random_seed(uint64_t seed);
uint64_t random_bits(void);
int random_int(int lowest, int highest);
float random_float(float lowest, float highest);

/* The path of a file in the optional data folder, valid until the next call. Where the folder is absent it
 * reports a skip and returns NULL, or fails the test if MATRT_REQUIRE_DATA=1. */
const char *data_path(const char *name);

/* Reports a skip, and ends the test. It is for what the system that runs the test does not have. */
_Noreturn void skip_test(const char *reason);

/* `bytes` of memory whose end touches a page that cannot be read. */
void *guarded_alloc(size_t bytes);
void guarded_free(void *block, size_t bytes);

#endif
