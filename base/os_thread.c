#include "base/os_thread.h"

#include "base/compiler.h"

#include <sched.h>
#include <signal.h>
#include <time.h>

#ifdef __linux__
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>
#endif

int mrt_os_start_thread(pthread_t *thread, void *(*run)(void *), void *argument) {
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

#ifdef SYS_futex

/* A futex has no lock that a descheduled thread could hold, and no state for `fork` to copy. */
void mrt_os_sleep_on(atomic_uint *word, unsigned value) {
    syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, value, NULL, NULL, 0);
}

void mrt_os_wake(atomic_uint *word) { syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, 1, NULL, NULL, 0); }

#else

static pthread_once_t fork_handler_once = PTHREAD_ONCE_INIT;
static pthread_mutex_t sleep_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t woken = PTHREAD_COND_INITIALIZER;

static void forget_sleepers(void) {
    pthread_mutex_init(&sleep_lock, NULL);
    pthread_cond_init(&woken, NULL);
}

static void add_fork_handler(void) { pthread_atfork(NULL, NULL, forget_sleepers); }

static void lock_sleepers(void) {
    pthread_once(&fork_handler_once, add_fork_handler);
    pthread_mutex_lock(&sleep_lock);
}

void mrt_os_sleep_on(atomic_uint *word, unsigned value) {
    lock_sleepers();
    if (atomic_load(word) == value)
        pthread_cond_wait(&woken, &sleep_lock);
    pthread_mutex_unlock(&sleep_lock);
}

void mrt_os_wake(atomic_uint *word) {
    (void)word;
    lock_sleepers();
    pthread_cond_broadcast(&woken);
    pthread_mutex_unlock(&sleep_lock);
}

#endif

void mrt_os_yield(void) { sched_yield(); }

void mrt_os_sleep_briefly(void) {
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    nanosleep(&(struct timespec){.tv_nsec = 1000}, NULL);
    pthread_setcancelstate(cancel_state, &cancel_state);
}

int64_t mrt_os_nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}
