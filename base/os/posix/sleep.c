/* Sleeping on a word where there is no futex: every sleeper waits on one condition. */
#include "base/os_thread.h"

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
