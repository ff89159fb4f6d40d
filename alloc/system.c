/* The system allocator: the C library's heap, with counters. */
#include "alloc/direct.h"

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
static direct_allocator process_wide = {.base = {.kind = &mrt_direct_kind,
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
        (allocator_setup){&mrt_direct_kind, "system", sizeof *self, given.upstream, .shared = true});
    if (!self)
        return NULL;
    self->callbacks = (mrt_allocator_callbacks){system_allocate, system_free};
    self->user = self;
    self->max_block_bytes = given.max_block_bytes;
    return &self->base;
}
