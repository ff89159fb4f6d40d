#include "tests/support/os/system.h"

bool run_program_again(const char *variable, const char *value, int *exit_code) {
    (void)variable, (void)value, (void)exit_code;
    return false;
}

/* The linker sends calls of `fork` here. */
int __wrap_fork(void) { skip_test("WebAssembly has no fork"); }
