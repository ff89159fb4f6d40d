/* The types of base/os_sync.h, on Windows. They spare the rest of the library the macros of <windows.h>. */
#ifndef MRT_BASE_OS_WINDOWS_THREADS_H
#define MRT_BASE_OS_WINDOWS_THREADS_H

#include <stddef.h>
#include <stdint.h>

enum { OS_HAS_THREADS = 1 };

typedef struct os_thread {
    void *handle;
    struct thread_launch *launch;
} os_thread;

/* An SRWLOCK, a CONDITION_VARIABLE and an INIT_ONCE are each one pointer, which starts as NULL. */
typedef void *os_mutex, *os_condition, *os_once;

#define OS_MUTEX_INIT NULL
#define OS_BRIEF_MUTEX_INIT NULL /* every SRWLOCK spins first */
#define OS_CONDITION_INIT NULL
#define OS_ONCE_INIT NULL

/* The address of the thread's environment block. */
static inline uintptr_t os_thread_identity(void) {
    uintptr_t identity;
#if defined(__x86_64__)
    __asm__("mov %%gs:0x30, %0" : "=r"(identity));
#elif defined(__i386__)
    __asm__("mov %%fs:0x18, %0" : "=r"(identity));
#else
    __asm__("mov %0, x18" : "=r"(identity));
#endif
    return identity;
}

#endif
