/* Sleeping on a word, with a futex. That has no lock that a descheduled thread could hold, and no state for
 * `fork` to copy. */
#include "base/os_thread.h"

#include <sys/syscall.h>
#include <unistd.h>

/* From <linux/futex.h>, which a musl toolchain may lack. */
enum { WAIT_IN_PROCESS = 128, WAKE_IN_PROCESS = 129 };

void mrt_os_sleep_on(atomic_uint *word, unsigned value) {
    syscall(SYS_futex, word, WAIT_IN_PROCESS, value, NULL, NULL, 0);
}

void mrt_os_wake(atomic_uint *word) { syscall(SYS_futex, word, WAKE_IN_PROCESS, 1, NULL, NULL, 0); }
