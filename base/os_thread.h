/* Threads, sleep and time, as the operating system provides them. */
#ifndef MRT_BASE_OS_THREAD_H
#define MRT_BASE_OS_THREAD_H

#include "base/compiler.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>

/* Starts a thread that takes none of the program's signals. Returns 0 or an errno value. */
int mrt_os_start_thread(pthread_t *thread, void *(*run)(void *), void *argument);

/* Sleeps until `word` is woken, unless it differs from `value` already. It may also return early. */
void mrt_os_sleep_on(atomic_uint *word, unsigned value);

/* Wakes the thread that sleeps on `word`. Change the word first. */
void mrt_os_wake(atomic_uint *word);

/* Offers this CPU to another thread that is ready to run. */
void mrt_os_yield(void);

/* The shortest sleep there is. Unlike a yield, it lets a thread of lower priority run. The thread cannot be
 * cancelled in it, so it may hold a lock. */
void mrt_os_sleep_briefly(void);

/* A monotonic clock. */
MRT_PRIVATE_API int64_t mrt_os_nanoseconds(void);

/* For each round of a loop that waits for another thread. */
static inline void os_spin_pause(void) {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("isb"); /* `yield` does nothing on most cores */
#endif
}

/* Unique among running threads, and never 0. It reads one register, even in a shared library. */
static inline uintptr_t os_thread_identity(void) {
#if defined(__linux__) && defined(__x86_64__) && defined(__LP64__)
    uintptr_t identity;
    __asm__("mov %%fs:0, %0" : "=r"(identity));
    return identity;
#elif defined(__linux__) && defined(__aarch64__)
    return (uintptr_t)__builtin_thread_pointer();
#else
    return (uintptr_t)pthread_self();
#endif
}

#endif
