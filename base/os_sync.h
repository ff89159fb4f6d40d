/* Locks, and hooks for the life of threads and processes. Each system's threads.c implements them. */
#ifndef MRT_BASE_OS_SYNC_H
#define MRT_BASE_OS_SYNC_H

#include "base/compiler.h"

#include <stdatomic.h>

/* Each of the headers below defines:
 * - OS_HAS_THREADS;
 * - os_thread, and os_thread_identity(), which is unique among running threads and never 0;
 * - os_mutex, with OS_MUTEX_INIT, or OS_BRIEF_MUTEX_INIT for one whose waiters spin before they sleep;
 * - os_condition, with OS_CONDITION_INIT;
 * - os_once, with OS_ONCE_INIT. */
#if defined(MRT_NO_THREADS)
#include "base/os/plain/threads.h"
#elif defined(_WIN32)
#include "base/os/windows/threads.h"
#else
#include "base/os/posix/threads.h"
#endif

MRT_PRIVATE_API void mrt_os_lock(os_mutex *mutex);
MRT_PRIVATE_API void mrt_os_unlock(os_mutex *mutex);
MRT_PRIVATE_API void mrt_os_destroy_mutex(os_mutex *mutex);

/* Gives up `mutex` until `condition` is notified. It may also return early. */
MRT_PRIVATE_API void mrt_os_wait(os_condition *condition, os_mutex *mutex);
MRT_PRIVATE_API void mrt_os_notify_one(os_condition *condition);
MRT_PRIVATE_API void mrt_os_notify_all(os_condition *condition);

/* The first call runs `function`, and the others wait until it has returned. */
MRT_PRIVATE_API void mrt_os_once(os_once *once, void (*function)(void));

/* Adds handlers for `fork`, of which any may be NULL. It succeeds on a system that has no fork. */
MRT_PRIVATE_API bool mrt_os_at_fork(void (*before)(void), void (*in_parent)(void), void (*in_child)(void));

/* Calls `run` on each thread that has armed it, when that thread exits. A hook is static, and needs only
 * `run` to be set. */
typedef struct os_exit_hook {
    void (*run)(void);
    atomic_uintptr_t key_plus_one; /* the system's thread-specific key; 0 while there is none */
} os_exit_hook;

/* False if the system has no key left; a later call tries again. Threads may race here. */
bool mrt_os_install_exit_hook(os_exit_hook *hook);

/* For the calling thread. False if the hook is not installed, or memory ran out. */
bool mrt_os_arm_exit_hook(os_exit_hook *hook, bool armed);

/* Call it when the library is unloaded, or a thread that exits later would call into nothing. */
void mrt_os_remove_exit_hook(os_exit_hook *hook);

#endif
