/* Without `fork`, Check runs all of a program's tests in one process, where each would inherit the forced
 * instruction set, the thread pool and the allocators of the one before. So the build renames Check's
 * _tcase_add_test to add_unforked_test, which has each test run in a new process of this program. */
#undef _tcase_add_test
#include "tests/support/os/system.h"

#include <matrt/allocator.h>
#include <matrt/threads.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>

/* Tells a child which test is its own, as "INDEX NAME". */
static const char CHOICE_VARIABLE[] = "MATRT_TEST_CHOICE";

enum { MOST_TESTS = 256 };

static struct {
    TTest stand_in; /* what Check is given: the test's name, with run_apart or run_here as its function */
    TFun body;
} tests[MOST_TESTS];
static size_t test_count;
static jmp_buf end_of_test;

bool runs_for_a_parent(void) { return getenv(CHOICE_VARIABLE) != NULL; }

_Noreturn void leave_test(void) {
    if (runs_for_a_parent())
        _Exit(CHILD_PASSED); /* at once, since threads of the test may be using its stack */
    longjmp(end_of_test, 1);
}

static TFun current_body(void) {
    size_t i = 0;
    while (strcmp(tests[i].stand_in.name, tcase_name()) != 0)
        i++;
    return tests[i].body;
}

/* Runs the test in this process. It then undoes what tests most often leave behind, for a system that can
 * start no other. */
static void run_here(int index) {
    if (setjmp(end_of_test) == 0)
        current_body()(index);
    mrt_isa_force(MRT_ISA_AUTO);
    mrt_swap_thread_pool(NULL);
}

/* Runs the test in a new process, if the system can start one. */
static void run_apart(int index) {
    char choice[256];
    int exit_code;
    snprintf(choice, sizeof choice, "%d %s", index, tcase_name());
    fflush(NULL);
    if (run_program_again(CHOICE_VARIABLE, choice, &exit_code))
        ck_assert_msg(exit_code == CHILD_PASSED, "its process ended with %#x", (unsigned)exit_code);
    else
        run_here(index);
}

void add_unforked_test(TCase *tcase, const TTest *test, int signal, int exit_code, int start, int end) {
    const char *choice = getenv(CHOICE_VARIABLE);
    if (choice) {
        char *name;
        int index = (int)strtol(choice, &name, 10);
        if (strcmp(name + 1, test->name) != 0 || index < start || index >= end)
            return;
        start = index;
        end = index + 1;
    }
    if (test_count == MOST_TESTS || signal || exit_code)
        abort();
    tests[test_count].stand_in = (TTest){test->name, choice ? run_here : run_apart, test->file, test->line};
    tests[test_count].body = test->fn;
    _tcase_add_test(tcase, &tests[test_count].stand_in, 0, 0, start, end);
    test_count++;
}
