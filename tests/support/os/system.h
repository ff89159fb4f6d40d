/* How a system runs the tests: with fork.c, or with no_fork.c and a way to start a process. */
#ifndef MRT_TESTS_OS_SYSTEM_H
#define MRT_TESTS_OS_SYSTEM_H

#include "tests/support/testing.h"

/* Whether the runner should print nothing but failures, because another process reports on its test. */
bool runs_for_a_parent(void);

/* How such a process says that it passed. Not 0, which wine also gives for one that was killed. */
enum { CHILD_PASSED = 64 };

/* Ends the current test, which passes. */
_Noreturn void leave_test(void);

/* For no_fork.c: runs this program again, with one more variable in its environment. False if the system
 * cannot do that. */
bool run_program_again(const char *variable, const char *value, int *exit_code);

#endif
