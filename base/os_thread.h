/* Threads, sleep and time, as the operating system provides them. */
#ifndef MRT_BASE_OS_THREAD_H
#define MRT_BASE_OS_THREAD_H

#include "base/os_sync.h"

#include <stdatomic.h>
#include <stdint.h>

/* Starts a thread that takes none of the program's signals. Returns 0 or an errno value. */
int mrt_os_start_thread(os_thread *thread, void *(*run)(void *), void *argument);

/* Waits for its end. `thread` must stay where it is until then. */
void mrt_os_join_thread(os_thread *thread);

/* Sleeps until `word` is woken, unless it differs from `value` already. It may also return early. */
void mrt_os_sleep_on(atomic_uint *word, unsigned value);

/* Wakes the thread that sleeps on `word`. Change the word first. */
void mrt_os_wake(atomic_uint *word);

/* Offers this CPU to another thread that is ready to run. */
void mrt_os_yield(void);

/* The shortest sleep there is. Unlike a yield, it lets a thread of lower priority run. The thread cannot be
 * cancelled in it, so it may hold a lock. */
MRT_PRIVATE_API void mrt_os_sleep_briefly(void);

/* A monotonic clock. */
MRT_PRIVATE_API int64_t mrt_os_nanoseconds(void);

/* The time since 1970. */
MRT_PRIVATE_API int64_t mrt_os_wall_nanoseconds(void);

/* For each round of a loop that waits for another thread. */
static inline void os_spin_pause(void) {
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("isb"); /* `yield` does nothing on most cores */
#elif defined(__arm__) && __ARM_ARCH >= 7
    __asm__ volatile("yield");
#endif
}

#endif
