/* What a kind of allocator implements, and what the interface does for it: argument checks, threads, lifetime
 * and counters. A kind's struct starts with an mrt_allocator, and its hooks are never called two at a time.
 *
 *   out, live  a block that has been handed out, and not freed
 *   idle       memory that is held from the upstream, but is in no such block
 *   slack      the MRT_OVERREAD bytes after a block
 *   checker    AddressSanitizer, ThreadSanitizer or Valgrind
 *
 * A call takes one of two paths. The slow path holds the allocator's mutex, and can do anything. A fast path
 * holds only a fast lock (common/fast_lock.h), and leaves what it cannot do to the slow path.
 *
 * The sections below are layers: the file of each calls only those before it. */
#ifndef MRT_ALLOC_INTERFACE_H
#define MRT_ALLOC_INTERFACE_H

#include "alloc/common/block_table.h"
#include "alloc/common/fast_lock.h"
#include "alloc/common/threads.h"
#include "base/error.h"
#include "base/os_memory.h"
#include "base/sizes.h"

#include <matrt/allocators.h>

typedef void *(*allocate_function)(mrt_allocator *self, size_t size, size_t alignment);
typedef mrt_status (*free_function)(mrt_allocator *self, void *block);

typedef struct allocator_kind {
    /* `size` is 1 to MRT_MAX_BYTES and `alignment` a power of two from 16 up. A failure sets the error. */
    allocate_function allocate;
    free_function free;
    size_t (*usable_size)(mrt_allocator *self, const void *block); /* 0 unless it is out */

    /* The rest are optional. */
    void (*report_blocks)(mrt_allocator *self); /* those that are out, but not in the table */
    void (*end_pass)(mrt_allocator *self);
    size_t (*trim)(mrt_allocator *self);
    void (*finish)(mrt_allocator *self); /* after the last block is back, and a trim */

    /* For a shared allocator with fast locks of its own, if every slow path needs them all. */
    void (*close_fast_paths)(mrt_allocator *self);
    void (*open_fast_paths)(mrt_allocator *self);

    /* For one with a cache per thread, whose slow path usually leaves the other threads running.
     * `stop_caches` closes every cache until its thread's next call, and brings the counters up to date. */
    void (*stop_caches)(mrt_allocator *self);
    void (*release_slot)(mrt_allocator *self, size_t slot); /* on that slot's thread, as it exits */
} allocator_kind;

/* A kind's own fast path. It is called with no lock held. */
typedef struct allocator_fast_path {
    allocate_function allocate;
    free_function free;
} allocator_fast_path;

/* In the terms of common/threads.h. All zero before a one-thread allocator's first allocation. */
typedef struct allocator_owner {
    uint64_t number;
    uintptr_t identity; /* stands for that thread while thread_exits() is `exits` */
    size_t exits;
} allocator_owner;

struct mrt_allocator {
    /* What a call reads before it has a lock. */
    allocator_fast_path fast_path; /* optional */
    const allocator_kind *kind;
    const char *name;
    mrt_allocator *upstream;
    bool checked; /* a memory checker is present */
    bool shared;
    bool permanent; /* it cannot be destroyed */
    bool in_callers_memory;
    atomic_bool needs_end_pass; /* a kind may clear it, to spare its threads the lock */

    fast_lock fast_lock; /* guards the whole of a one-thread allocator. A shared one keeps it closed */
    allocator_owner owner;
    block_table blocks; /* the kind chooses which blocks, and what their values mean */
    size_t live_bytes, peak_live_bytes;
    uint64_t allocations;
    size_t held_bytes, peak_held_bytes;
    uint64_t frees, misses, upstream_calls;
    bool worth_a_retry; /* the request that just failed may succeed after a trim */
    bool destroyed;
    size_t references; /* the creator, swaps and downstream allocators; blocks are counted apart */
    size_t trim_at_blocks, trim_at_bytes; /* once it has no reference */
    os_mutex mutex;                       /* held for less time than a sleep and a wake take */
    uintptr_t older, newer;               /* links of the registry */
};

/* ---- common/checkers.c ---- */

/* Whether the process runs under AddressSanitizer, ThreadSanitizer or Valgrind. */
bool mrt_checker_present(void);

MRT_COLD void mrt_checker_forbid(const void *start, size_t bytes);

/* The bytes may be used again, and hold nothing meaningful. */
MRT_COLD void mrt_checker_allow(const void *start, size_t bytes);

/* ---- common/messages.c ---- */

mrt_status mrt_check_alignment(const char *name, size_t alignment);

/* Checks the options that put an allocator in a caller's buffer, against each other. */
mrt_status mrt_check_buffer(const char *name, const void *buffer, size_t buffer_bytes,
                            const mrt_allocator *upstream, size_t initial_bytes);

MRT_COLD mrt_status mrt_fail_wild_pointer(const mrt_allocator *allocator, const void *block);

/* For a request that the source of memory refused, and for one that the heap had no room to record. Each sets
 * the error, asks for a trim and a second try, and returns NULL. */
MRT_COLD void *mrt_fail_upstream(mrt_allocator *self, size_t bytes);
MRT_COLD void *mrt_fail_bookkeeping(mrt_allocator *allocator);

/* Says that a block, or every block of a table, is still out. */
void mrt_report_block(const mrt_allocator *allocator, const void *block, size_t size);
void mrt_report_table(mrt_allocator *allocator, const block_table *table);

/* ---- common/locking.c ---- */

/* Starts a slow path, which mrt_allocator_unlock ends. */
void mrt_allocator_lock(mrt_allocator *allocator);

/* The same for a call that needs one kind. `expected` names that kind in the message. */
mrt_status mrt_allocator_lock_kind(mrt_allocator *allocator, const allocator_kind *kind,
                                   const char *expected);

/* Ends a slow path that cannot have been the allocator's last use. */
void mrt_allocator_unlock_and_keep(mrt_allocator *allocator);

/* With no reference left every call is slow, so a fast path never has to look for the last block. */
static inline bool allows_fast_paths(const mrt_allocator *allocator) {
    return allocator->references && (FAST_PATHS_ARE_CHECKED || !allocator->checked);
}

static inline void stop_caches(mrt_allocator *allocator) {
    if (allocator->kind->stop_caches)
        allocator->kind->stop_caches(allocator);
}

/* ---- common/registry.c ---- */

void mrt_registry_add(mrt_allocator *allocator);
void mrt_registry_remove(mrt_allocator *allocator);

/* For an allocator that may have had users before it was added. */
void mrt_registry_add_as_oldest(mrt_allocator *allocator);

/* Tells every allocator that the thread of this slot is exiting. */
void mrt_registry_release_slot(size_t slot);

/* ---- common/threads.c has its own header. Then common/ownership.c ---- */

/* Makes the calling thread the owner of a locked one-thread allocator, unless another is. */
mrt_status mrt_allocator_claim(mrt_allocator *allocator);

/* For a fast path that has the lock. It may say no to the owner, but never yes to another thread. */
MRT_INLINE bool caller_is_owner(const mrt_allocator *allocator) {
    return MRT_LIKELY(allocator->owner.identity == os_thread_identity()) &&
           MRT_LIKELY(allocator->owner.exits == thread_exits());
}

/* ---- common/lifetime.c ---- */

typedef struct allocator_setup {
    const allocator_kind *kind;
    const char *name;
    size_t bytes; /* of the kind's struct, which starts zeroed */
    mrt_allocator *upstream;
    bool shared;
    void *memory; /* for the struct, instead of the heap; it then has no table */
    allocator_fast_path fast_path;
} allocator_setup;

mrt_allocator *mrt_allocator_new(allocator_setup setup);

/* Ends a slow path. After the allocator's last use, that frees it. */
void mrt_allocator_unlock(mrt_allocator *allocator);

void mrt_allocator_retain(mrt_allocator *allocator);

/* Returns whether its creator had destroyed it. */
bool mrt_allocator_release(mrt_allocator *allocator);

/* Returns the bytes given back. The caller has a lock. */
static inline size_t trim_idle_memory(mrt_allocator *allocator) {
    size_t bytes = allocator->kind->trim ? allocator->kind->trim(allocator) : 0;
    mrt_block_table_shrink(&allocator->blocks);
    return bytes;
}

/* ---- interface.c ---- */

/* The slow paths. */
void *mrt_allocate_slowly(mrt_allocator *allocator, size_t size, size_t alignment);
mrt_status mrt_free_slowly(mrt_allocator *allocator, void *block);

/* The rest of the first, for a kind that has called mrt_allocator_lock itself. */
void *mrt_allocate_and_unlock(mrt_allocator *allocator, size_t size, size_t alignment);

/* For a one-thread kind's own fast path, which has the fast lock: these call its hook, and release that. */
void *mrt_allocate_and_release(mrt_allocator *allocator, size_t size, size_t alignment);
mrt_status mrt_free_and_release(mrt_allocator *allocator, void *block);

/* The usable_size of a kind whose table holds the size of each block that is out. */
size_t mrt_size_in_table(mrt_allocator *self, const void *block);

/* ---- common/upstream.c ---- */

/* Whether a piece of this size is a mapping of its own, rather than another allocator's or malloc's. */
bool mrt_upstream_maps(const mrt_allocator *self, size_t bytes);

/* Memory to carve blocks from, counted as held. It is forbidden to checkers until a block is handed out. */
void *mrt_upstream_take(mrt_allocator *self, size_t bytes, size_t alignment);
void mrt_upstream_give_back(mrt_allocator *self, void *memory, size_t bytes);

/* The same for *bytes, or else for `needed`, which *bytes then becomes. */
void *mrt_upstream_take_up_to(mrt_allocator *self, size_t needed, size_t *bytes, size_t alignment);

/* Gives back the end of such memory where that is possible, and returns the bytes that remain. */
size_t mrt_upstream_shrink(mrt_allocator *self, void *memory, size_t bytes, size_t wanted);

/* ---- Counters, and what checkers are told ---- */

static inline void count_held(mrt_allocator *self, size_t bytes) {
    self->held_bytes += bytes;
    self->peak_held_bytes = size_max(self->peak_held_bytes, self->held_bytes);
}

MRT_INLINE void count_allocation(mrt_allocator *self, size_t size) {
    self->allocations++;
    self->live_bytes += size;
    if (MRT_UNLIKELY(self->live_bytes > self->peak_live_bytes))
        self->peak_live_bytes = self->live_bytes;
}

MRT_INLINE void count_free(mrt_allocator *self, size_t size) {
    self->frees++;
    self->live_bytes -= size;
}

static inline size_t live_blocks(const mrt_allocator *self) {
    return (size_t)(self->allocations - self->frees);
}

static inline void allow_memory(const mrt_allocator *self, const void *start, size_t bytes) {
    if (MRT_UNLIKELY(self->checked))
        mrt_checker_allow(start, bytes);
}

static inline void forbid_memory(const mrt_allocator *self, const void *start, size_t bytes) {
    if (MRT_UNLIKELY(self->checked))
        mrt_checker_forbid(start, bytes);
}

/* For a block, with slack of its own, that is carved from held memory. */
MRT_INLINE void *hand_out(mrt_allocator *self, void *block, size_t size) {
    count_allocation(self, size);
    allow_memory(self, block, size + MRT_OVERREAD);
    return block;
}

MRT_INLINE void take_back(mrt_allocator *self, void *block, size_t size) {
    count_free(self, size);
    forbid_memory(self, block, size + MRT_OVERREAD);
}

#endif
