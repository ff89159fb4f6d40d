#include "alloc/direct.h"

static void give_back(direct_allocator *self, void *block, size_t size) {
    self->base.upstream_calls++;
    self->callbacks.free(self->user, block, size + MRT_OVERREAD);
}

static void *direct_allocate(mrt_allocator *base, size_t size, size_t alignment) {
    direct_allocator *self = (direct_allocator *)base;
    if (self->max_block_bytes && size > self->max_block_bytes) {
        mrt_set_error(MRT_ERR_NO_MEMORY, "%s: size %zu is more than max_block_bytes, %zu", base->name, size,
                      self->max_block_bytes);
        return NULL;
    }
    base->upstream_calls++;
    void *block = self->callbacks.allocate(self->user, size + MRT_OVERREAD, alignment);
    if (!block)
        return mrt_fail_upstream(base, size);
    if ((uintptr_t)block & (alignment - 1)) {
        give_back(self, block, size);
        mrt_set_error(MRT_ERR_NO_MEMORY, "%s: the allocate callback gave %p, which is not aligned to %zu",
                      base->name, block, alignment);
        return NULL;
    }
    if (!block_table_reserve(&base->blocks, 1)) {
        give_back(self, block, size);
        return mrt_fail_bookkeeping(base);
    }
    block_table_insert(&base->blocks, block, size);
    count_allocation(base, size);
    base->misses++;
    count_held(base, size + MRT_OVERREAD);
    return block;
}

static mrt_status direct_free(mrt_allocator *base, void *block) {
    direct_allocator *self = (direct_allocator *)base;
    size_t size = mrt_block_table_take(&base->blocks, block);
    if (!size)
        return mrt_fail_wild_pointer(base, block);
    give_back(self, block, size);
    base->held_bytes -= size + MRT_OVERREAD;
    count_free(base, size);
    return MRT_OK;
}

static void direct_end_pass(mrt_allocator *base) {
    direct_allocator *self = (direct_allocator *)base;
    if (self->callbacks.end_pass)
        self->callbacks.end_pass(self->user);
}

static size_t direct_trim(mrt_allocator *base) {
    direct_allocator *self = (direct_allocator *)base;
    return self->callbacks.trim ? self->callbacks.trim(self->user) : 0;
}

static void direct_finish(mrt_allocator *base) {
    direct_allocator *self = (direct_allocator *)base;
    if (self->callbacks.destroy)
        self->callbacks.destroy(self->user);
}

const allocator_kind mrt_direct_kind = {.allocate = direct_allocate,
                                        .free = direct_free,
                                        .usable_size = mrt_size_in_table,

                                        .end_pass = direct_end_pass,
                                        .trim = direct_trim,
                                        .finish = direct_finish};
