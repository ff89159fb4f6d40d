/* The lock of a fast path: one atomic exchange to take, one store to release, and no waiting. A caller that
 * cannot take it at once goes to the slow path, which takes the allocator's mutex.
 *
 * Only the holder of that mutex ever sleeps for a fast lock. It *closes* the lock: it takes it, and may keep
 * it after the mutex is released, to send every call down the slow path until it is opened. Zero is closed.
 */
#ifndef MRT_ALLOC_FAST_LOCK_H
#define MRT_ALLOC_FAST_LOCK_H

#include "base/compiler.h"

#include <stdatomic.h>

/* A race checker can follow a fast lock only if it was compiled into the library. Under any other checker
 * they all stay closed, so fast paths need not tell it anything. */
#if defined(MRT_SANITIZED)
enum { FAST_PATHS_ARE_CHECKED = true };
#else
enum { FAST_PATHS_ARE_CHECKED = false };
#endif

/* Whole words, since some CPUs have no atomic exchange of a byte. */
typedef struct fast_lock {
    atomic_uint available;
    atomic_uint open; /* cleared before waiting, so that a busy thread cannot starve the waiter */
} fast_lock;

MRT_INLINE bool fast_lock_is_open(const fast_lock *lock) {
    return atomic_load_explicit(&lock->open, memory_order_relaxed);
}

MRT_INLINE bool fast_lock_try(fast_lock *lock) {
    return MRT_LIKELY(fast_lock_is_open(lock)) &&
           MRT_LIKELY(atomic_exchange_explicit(&lock->available, false, memory_order_acquire));
}

MRT_INLINE void fast_lock_release(fast_lock *lock) {
    atomic_store_explicit(&lock->available, true, memory_order_release);
}

/* Outlasts another fast path, but gives up on a lock that is closed. */
bool mrt_fast_lock_try_for_a_moment(fast_lock *lock);

/* The waiting part of fast_lock_close. */
void mrt_fast_lock_wait(fast_lock *lock);

/* These two need the allocator's mutex. Each does nothing to a lock that is already in that state. */
static inline void fast_lock_close(fast_lock *lock) {
    if (!fast_lock_is_open(lock))
        return;
    atomic_store_explicit(&lock->open, false, memory_order_relaxed);
    if (!atomic_exchange_explicit(&lock->available, false, memory_order_acquire))
        mrt_fast_lock_wait(lock);
}

static inline void fast_lock_open(fast_lock *lock) {
    if (fast_lock_is_open(lock))
        return;
    atomic_store_explicit(&lock->open, true, memory_order_relaxed);
    fast_lock_release(lock);
}

#endif
