/* Threads and locks, from Windows itself, so that a program needs no pthreads library. */
#include "base/os/windows/win32.h"
#include "base/os_thread.h"
#include "base/os_thread_local.h"

#include <process.h>
#include <stdlib.h>

_Static_assert(sizeof(os_mutex) == sizeof(SRWLOCK) && sizeof(os_condition) == sizeof(CONDITION_VARIABLE) &&
                   sizeof(os_once) == sizeof(INIT_ONCE),
               "threads.h stands in for these types");

OS_THREAD_LOCAL(bool, is_in_exit_hook)

typedef enum launch_state { LAUNCH_PENDING, LAUNCH_RUNNING, LAUNCH_RETURNED, LAUNCH_CANCELLED } launch_state;

/* What a new thread is given. Whoever joins the thread frees this, unless it cancels a thread that has not
 * started yet: then that thread does. */
typedef struct thread_launch {
    _Atomic launch_state state;
    void *(*run)(void *);
    void *argument;
} thread_launch;

static bool leave_pending(thread_launch *launch, launch_state next) {
    launch_state pending = LAUNCH_PENDING;
    return atomic_compare_exchange_strong(&launch->state, &pending, next);
}

static unsigned __stdcall run_thread(void *argument) {
    thread_launch *launch = argument;
    if (!leave_pending(launch, LAUNCH_RUNNING)) {
        free(launch);
        return 0;
    }
    launch->run(launch->argument);
    atomic_store(&launch->state, LAUNCH_RETURNED);
    return 0;
}

int mrt_os_start_thread(os_thread *thread, void *(*run)(void *), void *argument) {
    thread_launch *launch = malloc(sizeof *launch);
    if (!launch)
        return ENOMEM;
    *launch = (thread_launch){LAUNCH_PENDING, run, argument};
    *thread = (os_thread){(void *)_beginthreadex(NULL, 0, run_thread, launch, 0, NULL), launch};
    if (thread->handle)
        return 0;
    free(launch);
    return EAGAIN;
}

/* An exit hook may run under a lock of the system's that a thread needs in order to start or to end. So this
 * waits only for the thread's function. It watches the handle too, because the exit of the process kills
 * threads wherever they are. */
static void join_from_exit_hook(const os_thread *thread) {
    enum { POLL_MILLISECONDS = 1 };
    if (leave_pending(thread->launch, LAUNCH_CANCELLED))
        return;
    while (atomic_load(&thread->launch->state) != LAUNCH_RETURNED)
        if (WaitForSingleObject(thread->handle, POLL_MILLISECONDS) != WAIT_TIMEOUT)
            break;
    free(thread->launch);
}

void mrt_os_join_thread(os_thread *thread) {
    if (*is_in_exit_hook()) {
        join_from_exit_hook(thread);
    } else {
        WaitForSingleObject(thread->handle, INFINITE);
        free(thread->launch);
    }
    CloseHandle(thread->handle);
}

void mrt_os_sleep_on(atomic_uint *word, unsigned value) {
    WaitOnAddress((void *)word, &value, sizeof value, INFINITE);
}

void mrt_os_wake(atomic_uint *word) { WakeByAddressSingle((void *)word); }

void mrt_os_yield(void) { SwitchToThread(); }

/* Sleep(0) would give way only to threads of the same priority. */
void mrt_os_sleep_briefly(void) { Sleep(1); }

void mrt_os_lock(os_mutex *mutex) { AcquireSRWLockExclusive((SRWLOCK *)mutex); }
void mrt_os_unlock(os_mutex *mutex) { ReleaseSRWLockExclusive((SRWLOCK *)mutex); }
void mrt_os_destroy_mutex(os_mutex *mutex) { (void)mutex; }

void mrt_os_wait(os_condition *condition, os_mutex *mutex) {
    SleepConditionVariableSRW((CONDITION_VARIABLE *)condition, (SRWLOCK *)mutex, INFINITE, 0);
}

void mrt_os_notify_one(os_condition *condition) { WakeConditionVariable((CONDITION_VARIABLE *)condition); }
void mrt_os_notify_all(os_condition *condition) { WakeAllConditionVariable((CONDITION_VARIABLE *)condition); }

void mrt_os_once(os_once *once, void (*function)(void)) {
    BOOL is_first;
    if (!InitOnceBeginInitialize((INIT_ONCE *)once, 0, &is_first, NULL) || !is_first)
        return;
    function();
    InitOnceComplete((INIT_ONCE *)once, 0, NULL);
}

bool mrt_os_at_fork(void (*before)(void), void (*in_parent)(void), void (*in_child)(void)) {
    (void)before, (void)in_parent, (void)in_child;
    return true;
}

/* Of Windows' two kinds of key, only that for fibers has a callback. FlsFree also calls it, for every thread,
 * but by then the hook has no key. */
static void WINAPI run_exit_hook(void *argument) {
    os_exit_hook *hook = argument;
    if (!hook || !atomic_load(&hook->key_plus_one))
        return;
    *is_in_exit_hook() = true;
    hook->run();
    *is_in_exit_hook() = false;
}

bool mrt_os_install_exit_hook(os_exit_hook *hook) {
    if (atomic_load(&hook->key_plus_one))
        return true;
    DWORD key = FlsAlloc(run_exit_hook);
    if (key == FLS_OUT_OF_INDEXES)
        return false;
    uintptr_t none = 0;
    if (!atomic_compare_exchange_strong(&hook->key_plus_one, &none, (uintptr_t)key + 1))
        FlsFree(key); /* another thread installed the hook first */
    return true;
}

bool mrt_os_arm_exit_hook(os_exit_hook *hook, bool armed) {
    uintptr_t key_plus_one = atomic_load(&hook->key_plus_one);
    return key_plus_one && FlsSetValue((DWORD)(key_plus_one - 1), armed ? hook : NULL);
}

void mrt_os_remove_exit_hook(os_exit_hook *hook) {
    uintptr_t key_plus_one = atomic_exchange(&hook->key_plus_one, 0);
    if (key_plus_one)
        FlsFree((DWORD)(key_plus_one - 1));
}
