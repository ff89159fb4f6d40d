/* The types of base/os_sync.h, from pthreads. */
#ifndef MRT_BASE_OS_POSIX_THREADS_H
#define MRT_BASE_OS_POSIX_THREADS_H

#include <pthread.h>
#include <stdint.h>

enum { OS_HAS_THREADS = 1 };

typedef pthread_t os_thread;
typedef pthread_mutex_t os_mutex;
typedef pthread_cond_t os_condition;
typedef pthread_once_t os_once;

#define OS_MUTEX_INIT PTHREAD_MUTEX_INITIALIZER
#define OS_CONDITION_INIT PTHREAD_COND_INITIALIZER
#define OS_ONCE_INIT PTHREAD_ONCE_INIT

#if defined(PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP)
#define OS_BRIEF_MUTEX_INIT PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP
#else
#define OS_BRIEF_MUTEX_INIT PTHREAD_MUTEX_INITIALIZER
#endif

/* The thread pointer, where it can be read directly: that is one instruction, even in a shared library. */
static inline uintptr_t os_thread_identity(void) {
#if defined(__linux__) && defined(__x86_64__) && defined(__LP64__)
    uintptr_t identity;
    __asm__("mov %%fs:0, %0" : "=r"(identity));
    return identity;
#elif defined(__linux__) && (defined(__aarch64__) || defined(__arm__))
    return (uintptr_t)__builtin_thread_pointer();
#else
    return (uintptr_t)pthread_self();
#endif
}

#endif
