/* The allocators that keep nothing idle: the system allocator, and those that users define by callbacks. */
#include "alloc/interface.h"

#include <stdio.h>
#include <stdlib.h>

typedef struct direct_allocator {
    mrt_allocator base;
    mrt_allocator_callbacks callbacks;
    void *user;
    size_t max_block_bytes;
    char name[48];
} direct_allocator;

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

static const allocator_kind direct_kind = {.allocate = direct_allocate,
                                           .free = direct_free,
                                           .usable_size = mrt_size_in_table,

                                           .end_pass = direct_end_pass,
                                           .trim = direct_trim,
                                           .finish = direct_finish};

static mrt_status check_callbacks(const mrt_allocator_callbacks *callbacks) {
    if (!callbacks)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "allocator: callbacks is NULL");
    if (!callbacks->allocate)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "allocator: callbacks->allocate is NULL");
    if (!callbacks->free)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "allocator: callbacks->free is NULL");
    return MRT_OK;
}

mrt_allocator *mrt_allocator_create(const mrt_allocator_callbacks *callbacks, void *user) {
    if (check_callbacks(callbacks) != MRT_OK)
        return NULL;
    const char *name = callbacks->name ? callbacks->name : "user allocator";
    direct_allocator *self = (direct_allocator *)mrt_allocator_new(
        (allocator_setup){&direct_kind, name, sizeof *self, .shared = !callbacks->one_thread});
    if (!self)
        return NULL;
    self->callbacks = *callbacks;
    self->user = user;
    snprintf(self->name, sizeof self->name, "%s", name);
    self->base.name = self->name;
    return &self->base;
}

/* From this size the C library may make a system call, which other threads should not wait for. The lock is
 * dropped meanwhile; the block is counted on both sides of that, or the caller holds a reference. */
enum { SLOW_MALLOC_BYTES = 64 << 10 };

static void *system_allocate(void *user, size_t bytes, size_t alignment) {
    mrt_allocator *self = user;
    if (self->upstream)
        return mrt_alloc_aligned(self->upstream, bytes - MRT_OVERREAD, alignment);
    if (bytes < SLOW_MALLOC_BYTES)
        return mrt_os_aligned_malloc(bytes, alignment);
    mrt_os_unlock(&self->mutex);
    void *block = mrt_os_aligned_malloc(bytes, alignment);
    mrt_os_lock(&self->mutex);
    return block;
}

static void system_free(void *user, void *block, size_t bytes) {
    mrt_allocator *self = user;
    if (self->upstream) {
        mrt_free(self->upstream, block);
    } else if (bytes < SLOW_MALLOC_BYTES) {
        mrt_os_aligned_free(block);
    } else {
        mrt_os_unlock(&self->mutex);
        mrt_os_aligned_free(block);
        mrt_os_lock(&self->mutex);
    }
}

static block_entry process_wide_slots[BLOCK_TABLE_FIRST_SLOTS];
static direct_allocator process_wide = {.base = {.kind = &direct_kind,
                                                 .name = "system",
                                                 .shared = true,
                                                 .permanent = true,
                                                 .blocks.first_slots = process_wide_slots,
                                                 .references = 1,
                                                 .mutex = OS_BRIEF_MUTEX_INIT},
                                        .callbacks = {system_allocate, system_free},
                                        .user = &process_wide};

__attribute__((constructor)) static void register_process_wide(void) {
    mrt_registry_add_as_oldest(&process_wide.base);
}

mrt_allocator *mrt_system_allocator(void) { return &process_wide.base; }

mrt_allocator *mrt_system_create(const mrt_system_options *options) {
    mrt_system_options given = options ? *options : (mrt_system_options){0};
    direct_allocator *self = (direct_allocator *)mrt_allocator_new(
        (allocator_setup){&direct_kind, "system", sizeof *self, given.upstream, .shared = true});
    if (!self)
        return NULL;
    self->callbacks = (mrt_allocator_callbacks){system_allocate, system_free};
    self->user = self;
    self->max_block_bytes = given.max_block_bytes;
    return &self->base;
}
