/* The errors and diagnostics that several allocators give. */
#include "alloc/interface.h"

mrt_status mrt_fail_wild_pointer(const mrt_allocator *allocator, const void *block) {
    return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: ptr %p was not handed out by this allocator, or is already freed",
                    allocator->name, block);
}

void mrt_report_block(const mrt_allocator *allocator, const void *block, size_t size) {
    mrt_diagnose("%s: block %p of %zu bytes is still out", allocator->name, block, size);
}

void mrt_report_table(mrt_allocator *allocator, const block_table *table) {
    for (size_t slot = 0; slot < table->capacity; slot++) {
        void *block = block_entry_address(&table->slots[slot]);
        if (block)
            mrt_report_block(allocator, block, allocator->kind->usable_size(allocator, block));
    }
}

void *mrt_fail_bookkeeping(mrt_allocator *allocator) {
    allocator->worth_a_retry = true;
    mrt_set_error(MRT_ERR_NO_MEMORY, "%s: out of memory for its own bookkeeping", allocator->name);
    return NULL;
}

void *mrt_fail_upstream(mrt_allocator *self, size_t bytes) {
    self->worth_a_retry = true;
    if (self->upstream)
        mrt_set_error(mrt_last_status(), "%s: upstream: %s", self->name, mrt_last_error());
    else
        mrt_set_error(MRT_ERR_NO_MEMORY, "%s: out of memory for %zu bytes", self->name, bytes);
    return NULL;
}

mrt_status mrt_check_alignment(const char *name, size_t alignment) {
    if (!size_is_power_of_two(alignment) || alignment > MRT_MAX_BYTES)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: alignment %zu is not a power of two up to %zu", name,
                        alignment, MRT_MAX_BYTES);
    return MRT_OK;
}

mrt_status mrt_check_buffer(const char *name, const void *buffer, size_t buffer_bytes,
                            const mrt_allocator *upstream, size_t initial_bytes) {
    if (!buffer && buffer_bytes)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: buffer is NULL, but buffer_bytes is %zu", name, buffer_bytes);
    if (buffer_bytes > MRT_MAX_BYTES)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: buffer_bytes is %zu, but can be %zu at most", name,
                        buffer_bytes, MRT_MAX_BYTES);
    if (buffer && (upstream || initial_bytes))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: give a buffer or %s, not both", name,
                        upstream ? "an upstream" : "initial_bytes");
    if (initial_bytes > MRT_MAX_BYTES)
        return MRT_FAIL(MRT_ERR_NO_MEMORY, "%s: initial_bytes is %zu, but can be %zu at most", name,
                        initial_bytes, MRT_MAX_BYTES);
    return MRT_OK;
}
