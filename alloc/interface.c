/* The calls that every allocator answers. */
#include "alloc/interface.h"

#include <string.h>

size_t mrt_size_in_table(mrt_allocator *self, const void *block) {
    const block_entry *entry = block_table_find(&self->blocks, block);
    return entry ? entry->value : 0;
}

static MRT_COLD MRT_NOINLINE void *trim_and_retry(mrt_allocator *allocator, size_t size, size_t alignment) {
    void *block = NULL;
    if (allocator->worth_a_retry) {
        size_t trimmed = trim_idle_memory(allocator);
        if (trimmed > 0)
            block = allocator->kind->allocate(allocator, size, alignment);
    }
    allocator->worth_a_retry = false;
    return block;
}

MRT_INLINE void *allocate_from_kind(mrt_allocator *allocator, size_t size, size_t alignment) {
    void *block = allocator->kind->allocate(allocator, size, alignment);
    return MRT_LIKELY(block) ? block : trim_and_retry(allocator, size, alignment);
}

void *mrt_allocate_and_unlock(mrt_allocator *allocator, size_t size, size_t alignment) {
    mrt_status status = MRT_OK;
    if (!allocator->shared)
        status = mrt_allocator_claim(allocator);
    void *block = NULL;
    if (status == MRT_OK)
        block = allocate_from_kind(allocator, size, alignment);
    mrt_allocator_unlock(allocator);
    return block;
}

MRT_NOINLINE void *mrt_allocate_slowly(mrt_allocator *allocator, size_t size, size_t alignment) {
    mrt_allocator_lock(allocator);
    return mrt_allocate_and_unlock(allocator, size, alignment);
}

MRT_NOINLINE void *mrt_allocate_and_release(mrt_allocator *allocator, size_t size, size_t alignment) {
    if (MRT_UNLIKELY(!caller_is_owner(allocator))) {
        fast_lock_release(&allocator->fast_lock);
        return mrt_allocate_slowly(allocator, size, alignment);
    }
    void *block = allocate_from_kind(allocator, size, alignment);
    fast_lock_release(&allocator->fast_lock);
    return block;
}

/* For no allocator, or a size of 0 or past the limit. */
static MRT_COLD MRT_NOINLINE void *allocate_unusual(mrt_allocator *allocator, size_t size, size_t alignment) {
    if (!allocator)
        mrt_set_error(MRT_ERR_ARGUMENT, "alloc: allocator is NULL");
    else if (size)
        mrt_set_error(MRT_ERR_NO_MEMORY, "%s: size %zu is more than the largest block, %zu bytes",
                      allocator->name, size, MRT_MAX_BYTES);
    else
        return mrt_allocate_slowly(allocator, 1, alignment);
    return NULL;
}

MRT_INLINE void *allocate(mrt_allocator *allocator, size_t size, size_t alignment) {
    if (MRT_UNLIKELY(!allocator || size == 0 || size > MRT_MAX_BYTES))
        return allocate_unusual(allocator, size, alignment);
    if (allocator->fast_path.allocate)
        return allocator->fast_path.allocate(allocator, size, alignment);
    if (fast_lock_try(&allocator->fast_lock))
        return mrt_allocate_and_release(allocator, size, alignment);
    return mrt_allocate_slowly(allocator, size, alignment);
}

void *mrt_alloc(mrt_allocator *allocator, size_t size) { return allocate(allocator, size, MRT_ALIGNMENT); }

void *mrt_alloc_aligned(mrt_allocator *allocator, size_t size, size_t alignment) {
    if (alignment && mrt_check_alignment("alloc", alignment) != MRT_OK)
        return NULL;
    return allocate(allocator, size, alignment ? size_max(alignment, MRT_MIN_ALIGNMENT) : MRT_ALIGNMENT);
}

MRT_NOINLINE mrt_status mrt_free_slowly(mrt_allocator *allocator, void *block) {
    mrt_allocator_lock(allocator);
    mrt_status status = allocator->kind->free(allocator, block);
    mrt_allocator_unlock(allocator);
    return status;
}

MRT_NOINLINE mrt_status mrt_free_and_release(mrt_allocator *allocator, void *block) {
    mrt_status status = allocator->kind->free(allocator, block);
    fast_lock_release(&allocator->fast_lock);
    return status;
}

static MRT_COLD MRT_NOINLINE mrt_status free_unusual(const void *ptr) {
    return ptr ? MRT_FAIL(MRT_ERR_ARGUMENT, "free: allocator is NULL") : MRT_OK;
}

mrt_status mrt_free(mrt_allocator *allocator, void *ptr) {
    if (MRT_UNLIKELY(!allocator || !ptr))
        return free_unusual(ptr);
    if (allocator->fast_path.free)
        return allocator->fast_path.free(allocator, ptr);
    if (fast_lock_try(&allocator->fast_lock))
        return mrt_free_and_release(allocator, ptr);
    return mrt_free_slowly(allocator, ptr);
}

size_t mrt_usable_size(mrt_allocator *allocator, const void *ptr) {
    if (!allocator) {
        mrt_set_error(MRT_ERR_ARGUMENT, "usable size: allocator is NULL");
        return 0;
    }
    mrt_allocator_lock(allocator);
    size_t size = ptr ? allocator->kind->usable_size(allocator, ptr) : 0;
    if (!size)
        mrt_fail_wild_pointer(allocator, ptr);
    mrt_allocator_unlock(allocator);
    return size;
}

void *mrt_realloc(mrt_allocator *allocator, void *ptr, size_t size, size_t alignment) {
    size_t old_size = ptr ? mrt_usable_size(allocator, ptr) : 0;
    if (ptr && !old_size)
        return NULL;
    void *block = mrt_alloc_aligned(allocator, size, alignment);
    if (block && ptr) {
        memcpy(block, ptr, size_min(size, old_size));
        mrt_free(allocator, ptr);
    }
    return block;
}

void mrt_allocator_end_pass(mrt_allocator *allocator) {
    if (!allocator || !atomic_load_explicit(&allocator->needs_end_pass, memory_order_relaxed))
        return;
    mrt_allocator_lock(allocator);
    allocator->kind->end_pass(allocator);
    allocator->worth_a_retry = false;
    mrt_allocator_unlock(allocator);
}

size_t mrt_allocator_trim(mrt_allocator *allocator) {
    if (!allocator)
        return 0;
    mrt_allocator_lock(allocator);
    size_t bytes = trim_idle_memory(allocator);
    mrt_allocator_unlock(allocator);
    return bytes;
}

bool mrt_allocator_is_shared(const mrt_allocator *allocator) { return allocator && allocator->shared; }

const char *mrt_allocator_name(const mrt_allocator *allocator) {
    return allocator ? allocator->name : "NULL";
}

mrt_allocator_stats mrt_allocator_get_stats(mrt_allocator *allocator) {
    if (!allocator)
        return (mrt_allocator_stats){0};
    mrt_allocator_lock(allocator);
    stop_caches(allocator);
    mrt_allocator_stats stats = {.live_blocks = live_blocks(allocator),
                                 .live_bytes = allocator->live_bytes,
                                 .peak_live_bytes = allocator->peak_live_bytes,
                                 .held_bytes = allocator->held_bytes,
                                 .peak_held_bytes = allocator->peak_held_bytes,
                                 .hits = allocator->allocations - allocator->misses,
                                 .misses = allocator->misses,
                                 .upstream_calls = allocator->upstream_calls};
    mrt_allocator_unlock(allocator);
    return stats;
}
