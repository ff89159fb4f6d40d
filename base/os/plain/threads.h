/* The types of base/os_sync.h, for a build in which only one thread ever calls the library. */
#ifndef MRT_BASE_OS_PLAIN_THREADS_H
#define MRT_BASE_OS_PLAIN_THREADS_H

#include <stdbool.h>
#include <stdint.h>

enum { OS_HAS_THREADS = 0 };

typedef char os_thread, os_mutex, os_condition;
typedef bool os_once;

#define OS_MUTEX_INIT 0
#define OS_BRIEF_MUTEX_INIT 0
#define OS_CONDITION_INIT 0
#define OS_ONCE_INIT false

static inline uintptr_t os_thread_identity(void) { return 1; }

#endif
