/* Where an allocator gets its memory: another allocator, or else the operating system. */
#include "alloc/interface.h"

/* Large pieces bypass malloc, which would keep them resident after they are given back. From this size on,
 * rounding up to whole pages wastes less than an eighth. */
static size_t least_mapped_bytes(void) { return 8 * mrt_os_page_bytes(); }

static size_t whole_pages(size_t bytes) { return size_align(bytes, mrt_os_page_bytes()); }

bool mrt_upstream_maps(const mrt_allocator *self, size_t bytes) {
    return !self->upstream && bytes >= least_mapped_bytes();
}

void *mrt_upstream_take(mrt_allocator *self, size_t bytes, size_t alignment) {
    void *memory;
    self->upstream_calls++;
    if (self->upstream)
        memory = mrt_alloc_aligned(self->upstream, bytes, alignment);
    else if (mrt_upstream_maps(self, bytes))
        memory = mrt_os_map(whole_pages(bytes), alignment);
    else
        memory = mrt_os_aligned_malloc(bytes, alignment);
    if (!memory)
        return mrt_fail_upstream(self, bytes);
    count_held(self, bytes);
    forbid_memory(self, memory, bytes);
    return memory;
}

void *mrt_upstream_take_up_to(mrt_allocator *self, size_t needed, size_t *bytes, size_t alignment) {
    void *memory = mrt_upstream_take(self, *bytes, alignment);
    if (memory || *bytes == needed)
        return memory;
    *bytes = needed;
    return mrt_upstream_take(self, needed, alignment);
}

void mrt_upstream_give_back(mrt_allocator *self, void *memory, size_t bytes) {
    self->upstream_calls++;
    self->held_bytes -= bytes;
    allow_memory(self, memory, bytes);
    if (self->upstream)
        mrt_free(self->upstream, memory);
    else if (mrt_upstream_maps(self, bytes))
        mrt_os_unmap(memory, whole_pages(bytes));
    else
        mrt_os_aligned_free(memory);
}

size_t mrt_upstream_shrink(mrt_allocator *self, void *memory, size_t bytes, size_t wanted) {
    size_t kept = whole_pages(size_max(wanted, least_mapped_bytes()));
    if (self->upstream || kept >= bytes)
        return bytes;
    self->upstream_calls++;
    allow_memory(self, (char *)memory + kept, bytes - kept);
    if (!mrt_os_unmap_end((char *)memory + kept, whole_pages(bytes) - kept)) {
        forbid_memory(self, (char *)memory + kept, bytes - kept);
        return bytes;
    }
    self->held_bytes -= bytes - kept;
    return kept;
}
