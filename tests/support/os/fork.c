/* Check itself gives each test a process. */
#include "tests/support/os/system.h"

#include <unistd.h>

bool runs_for_a_parent(void) { return false; }

/* Not by exit, at which a leak checker would report what the test had yet to free. */
_Noreturn void leave_test(void) { _exit(0); }
