/* Threads and locks, from pthreads. */
#include "base/os_thread.h"

#include <sched.h>
#include <signal.h>
#include <time.h>

int mrt_os_start_thread(os_thread *thread, void *(*run)(void *), void *argument) {
    /* A fault whose signal is blocked kills the process without running the program's crash handler. */
    static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS};
    sigset_t blocked, previous;
    sigfillset(&blocked);
    for (size_t i = 0; i < MRT_COUNT_OF(faults); i++)
        sigdelset(&blocked, faults[i]);
    /* The thread inherits the mask, so it is never open to a signal, even for a moment. */
    pthread_sigmask(SIG_SETMASK, &blocked, &previous);
    int error = pthread_create(thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    return error;
}

void mrt_os_join_thread(os_thread *thread) { pthread_join(*thread, NULL); }

void mrt_os_yield(void) { sched_yield(); }

void mrt_os_sleep_briefly(void) {
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    nanosleep(&(struct timespec){.tv_nsec = 1000}, NULL);
    pthread_setcancelstate(cancel_state, &cancel_state);
}

void mrt_os_lock(os_mutex *mutex) { pthread_mutex_lock(mutex); }
void mrt_os_unlock(os_mutex *mutex) { pthread_mutex_unlock(mutex); }
void mrt_os_destroy_mutex(os_mutex *mutex) { pthread_mutex_destroy(mutex); }

void mrt_os_wait(os_condition *condition, os_mutex *mutex) { pthread_cond_wait(condition, mutex); }
void mrt_os_notify_one(os_condition *condition) { pthread_cond_signal(condition); }
void mrt_os_notify_all(os_condition *condition) { pthread_cond_broadcast(condition); }

void mrt_os_once(os_once *once, void (*function)(void)) { pthread_once(once, function); }

bool mrt_os_at_fork(void (*before)(void), void (*in_parent)(void), void (*in_child)(void)) {
    return pthread_atfork(before, in_parent, in_child) == 0;
}

static void run_exit_hook(void *hook) { ((os_exit_hook *)hook)->run(); }

bool mrt_os_install_exit_hook(os_exit_hook *hook) {
    if (atomic_load(&hook->key_plus_one))
        return true;
    pthread_key_t key;
    if (pthread_key_create(&key, run_exit_hook) != 0)
        return false;
    uintptr_t none = 0;
    if (!atomic_compare_exchange_strong(&hook->key_plus_one, &none, (uintptr_t)key + 1))
        pthread_key_delete(key); /* another thread installed the hook first */
    return true;
}

bool mrt_os_arm_exit_hook(os_exit_hook *hook, bool armed) {
    uintptr_t key_plus_one = atomic_load(&hook->key_plus_one);
    if (!key_plus_one)
        return false;
    return pthread_setspecific((pthread_key_t)(key_plus_one - 1), armed ? hook : NULL) == 0;
}

void mrt_os_remove_exit_hook(os_exit_hook *hook) {
    uintptr_t key_plus_one = atomic_exchange(&hook->key_plus_one, 0);
    if (key_plus_one)
        pthread_key_delete((pthread_key_t)(key_plus_one - 1));
}
