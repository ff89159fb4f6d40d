/* The interface that every allocator shares. The built-in ones are in allocators.h.
 *
 *     mrt_allocator *pool = mrt_unlocked_pool_create(NULL);
 *     mrt_allocator *previous = mrt_swap_blob_allocator(pool);
 *     ...                                  // this thread's Mats now come from the pool
 *     mrt_swap_blob_allocator(previous);
 *     mrt_allocator_destroy(pool);         // safe even while those Mats live
 */
#ifndef MATRT_ALLOCATOR_H
#define MATRT_ALLOCATOR_H

#include "status.h"

MRT_BEGIN_DECLS

enum {
    MRT_ALIGNMENT = 64,     /* of every block, unless another is asked for */
    MRT_MIN_ALIGNMENT = 16, /* a smaller one is raised to this */
    MRT_OVERREAD = 64 /* readable bytes after every block, so that a kernel may load a vector at a tail */
};

/* Round up to `alignment`, a power of two. With any other, or on overflow, they give SIZE_MAX (which no
 * allocator grants) and NULL. */
MRT_API size_t mrt_align_size(size_t size, size_t alignment);
MRT_API void *mrt_align_pointer(void *ptr, size_t alignment);

/* Aligned and padded memory from the platform's aligned allocation, with no counters and no checks. */
MRT_API void *mrt_fast_malloc(size_t size);
MRT_API void mrt_fast_free(void *ptr);

/* The same from plain malloc, with the raw pointer kept just before the block. Do not mix the two pairs. */
MRT_API void *mrt_portable_malloc(size_t size);
MRT_API void mrt_portable_free(void *ptr);

/* Owned by its creator. A shared allocator serves any thread. The others take no mutex and belong to one
 * thread at a time: the first that allocates, until they are handed over. Only that thread may allocate
 * (another gets MRT_ERR_THREAD); every other call, mrt_free included, is safe from any thread. */
typedef struct mrt_allocator mrt_allocator;

/* Shared. Every thread starts with it, and destroying it does nothing. */
MRT_API mrt_allocator *mrt_system_allocator(void);

/* Size 0 counts as 1. `alignment` is a power of two, or 0 for MRT_ALIGNMENT. When the upstream has nothing to
 * give, idle memory goes back to it and the request is tried again. */
MRT_API void *mrt_alloc(mrt_allocator *allocator, size_t size);
MRT_API void *mrt_alloc_aligned(mrt_allocator *allocator, size_t size, size_t alignment);

/* Moves the contents to a new block. On failure the old one stays valid. A NULL `ptr` just allocates. */
MRT_API void *mrt_realloc(mrt_allocator *allocator, void *ptr, size_t size, size_t alignment);

/* A pointer that the allocator did not hand out, or already took back, gives MRT_ERR_ARGUMENT. A NULL `ptr`
 * is ignored. */
MRT_API mrt_status mrt_free(mrt_allocator *allocator, void *ptr);

/* The bytes that may be written at `ptr`: at least what was asked for. 0 if it is not a block that is out. */
MRT_API size_t mrt_usable_size(mrt_allocator *allocator, const void *ptr);

/* Says that one inference is over. The planned allocator needs it, and with it a pool or a region is warm
 * after one pass. Like the next two, it ignores NULL. */
MRT_API void mrt_allocator_end_pass(mrt_allocator *allocator);

/* Gives idle memory back, and returns the bytes. */
MRT_API size_t mrt_allocator_trim(mrt_allocator *allocator);

/* Safe while blocks are out, or the allocator is swapped in or is another's upstream: it goes away with its
 * last use. Blocks still out are listed to the diagnostic callback, and once only they keep it alive, it is
 * trimmed as they come back. */
MRT_API void mrt_allocator_destroy(mrt_allocator *allocator);

/* Hands a one-thread allocator, and its upstreams, over to the calling thread. */
MRT_API void mrt_allocator_adopt(mrt_allocator *allocator);

MRT_API bool mrt_allocator_is_shared(const mrt_allocator *allocator);

/* Such as "unlocked pool". */
MRT_API const char *mrt_allocator_name(const mrt_allocator *allocator);

typedef struct mrt_allocator_stats {
    size_t live_blocks;
    size_t live_bytes, peak_live_bytes; /* asked for and not yet freed */
    size_t held_bytes, peak_held_bytes; /* taken from the upstream: live, padding and idle */
    uint64_t hits, misses;              /* allocations served from held memory, and those that needed more */
    uint64_t upstream_calls;            /* to take memory or to give it back */
    size_t reserved[8];
} mrt_allocator_stats;

/* All zero for NULL. */
MRT_API mrt_allocator_stats mrt_allocator_get_stats(mrt_allocator *allocator);

/* The blob allocator serves this thread's Mats, and the workspace allocator its ops' scratch. Each swap hands
 * `next` over to this thread and returns the previous allocator, or the system allocator if that one has been
 * destroyed. NULL goes back to the system allocator. */
MRT_API mrt_allocator *mrt_swap_blob_allocator(mrt_allocator *next);
MRT_API mrt_allocator *mrt_swap_workspace_allocator(mrt_allocator *next);
MRT_API mrt_allocator *mrt_current_blob_allocator(void);
MRT_API mrt_allocator *mrt_current_workspace_allocator(void);

/* An allocator of your own. The interface adds the overread slack to `size`, keeps the counters and turns
 * wild pointers away. Calls never overlap, so the callbacks need no lock, but they may come on any thread.
 * They may use allocators that were created before this one. */
typedef struct mrt_allocator_callbacks {
    void *(*allocate)(void *user, size_t size, size_t alignment); /* NULL when out of memory */
    void (*free)(void *user, void *ptr, size_t size);             /* `size` as given to allocate */
    void (*end_pass)(void *user);                                 /* optional, as are the rest */
    size_t (*trim)(void *user);
    void (*destroy)(void *user); /* after the last block is back */
    const char *name;            /* for messages; copied */
    bool one_thread;             /* belongs to one thread at a time, and takes no mutex */
    size_t reserved[8];
} mrt_allocator_callbacks;

MRT_API mrt_allocator *mrt_allocator_create(const mrt_allocator_callbacks *callbacks, void *user);

MRT_END_DECLS

#endif
