/* A build without threads: none starts, and there is none to wait for or to keep out. */
#include "base/os_thread.h"

#include <errno.h>

int mrt_os_start_thread(os_thread *thread, void *(*run)(void *), void *argument) {
    (void)thread, (void)run, (void)argument;
    return ENOSYS;
}

void mrt_os_join_thread(os_thread *thread) { (void)thread; }

void mrt_os_sleep_on(atomic_uint *word, unsigned value) { (void)word, (void)value; }
void mrt_os_wake(atomic_uint *word) { (void)word; }
void mrt_os_yield(void) {}
void mrt_os_sleep_briefly(void) {}

void mrt_os_lock(os_mutex *mutex) { (void)mutex; }
void mrt_os_unlock(os_mutex *mutex) { (void)mutex; }
void mrt_os_destroy_mutex(os_mutex *mutex) { (void)mutex; }

void mrt_os_wait(os_condition *condition, os_mutex *mutex) { (void)condition, (void)mutex; }
void mrt_os_notify_one(os_condition *condition) { (void)condition; }
void mrt_os_notify_all(os_condition *condition) { (void)condition; }

void mrt_os_once(os_once *once, void (*function)(void)) {
    if (*once)
        return;
    *once = true;
    function();
}

/* Fork handlers only repair what other threads were doing, so none is needed. */
bool mrt_os_at_fork(void (*before)(void), void (*in_parent)(void), void (*in_child)(void)) {
    (void)before, (void)in_parent, (void)in_child;
    return true;
}

/* The one thread ends with the process. */
bool mrt_os_install_exit_hook(os_exit_hook *hook) {
    (void)hook;
    return true;
}

bool mrt_os_arm_exit_hook(os_exit_hook *hook, bool armed) {
    (void)hook, (void)armed;
    return true;
}

void mrt_os_remove_exit_hook(os_exit_hook *hook) { (void)hook; }
