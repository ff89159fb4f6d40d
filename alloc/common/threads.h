/* How allocators tell threads apart.
 *
 *   identity  os_thread_identity(): the quickest to read, but a later thread may get the same
 *   number    never used again, but it is in thread-local storage, which costs a shared library a call
 *   slot      a small index, for arrays with an entry per thread. A later thread takes it over */
#ifndef MRT_ALLOC_THREADS_H
#define MRT_ALLOC_THREADS_H

#include "alloc/common/block_table.h"
#include "base/os_thread.h"

/* Threads that find every slot taken, or that are exiting, all get NO_SLOT. */
enum { THREAD_SLOTS = 256, NO_SLOT = 0, SLOT_HINTS = 1024 };

typedef struct thread_table {
    atomic_size_t exits; /* of watched threads. While it stays the same, so does the thread of an identity */
    atomic_uintptr_t slot_identities[THREAD_SLOTS]; /* 0 in a free slot */
    atomic_uchar slot_hints[SLOT_HINTS];            /* by a hash of the identity */
} thread_table;

extern MRT_HIDDEN thread_table mrt_threads;

/* Never 0. */
uint64_t mrt_thread_number(void);

/* Has the calling thread's exit counted. False if that cannot be arranged, or if the thread is exiting. */
bool mrt_thread_watch_exit(void);

/* The same, and calls `cleanup` then. A thread has one such function. */
void mrt_thread_at_exit(void (*cleanup)(void));

/* The calling thread's slot, which it takes on first use. */
size_t mrt_thread_slot(void);

MRT_INLINE size_t thread_exits(void) {
    return atomic_load_explicit(&mrt_threads.exits, memory_order_relaxed);
}

/* Finds the calling thread's slot with no call. It fails before the thread has one, and for a thread whose
 * hint another has overwritten. */
MRT_INLINE bool guess_thread_slot(size_t *slot) {
    uintptr_t identity = os_thread_identity();
    *slot =
        atomic_load_explicit(&mrt_threads.slot_hints[hash_slot(identity, SLOT_HINTS)], memory_order_relaxed);
    return MRT_LIKELY(atomic_load_explicit(&mrt_threads.slot_identities[*slot], memory_order_relaxed) ==
                      identity);
}

MRT_INLINE size_t thread_slot(void) {
    size_t slot;
    return guess_thread_slot(&slot) ? slot : mrt_thread_slot();
}

#endif
