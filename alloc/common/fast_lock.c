#include "alloc/common/fast_lock.h"

#include "base/os_thread.h"

/* A few microseconds. A holder that takes longer is in a system call, or has lost its CPU. */
enum { SPINS_BEFORE_SLEEPING = 200 };

static bool take(fast_lock *lock) {
    if (!atomic_load_explicit(&lock->available, memory_order_relaxed))
        return false;
    return atomic_exchange_explicit(&lock->available, false, memory_order_acquire);
}

bool mrt_fast_lock_try_for_a_moment(fast_lock *lock) {
    for (int spins = 0; spins < SPINS_BEFORE_SLEEPING && fast_lock_is_open(lock); spins++) {
        if (take(lock))
            return true;
        os_spin_pause();
    }
    return false;
}

/* It polls, because waking a sleeper would cost every release a second atomic instruction. */
void mrt_fast_lock_wait(fast_lock *lock) {
    for (int spins = 0; !take(lock);) {
        if (spins < SPINS_BEFORE_SLEEPING) {
            os_spin_pause();
            spins++;
        } else {
            mrt_os_sleep_briefly();
        }
    }
}
