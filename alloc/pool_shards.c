/* The shared pool's shards: how a thread gets one, and the fast path through it. pool.h has the design. */
#include "alloc/pool.h"

#include <string.h>

/* `shard` starts zeroed. */
static void add_shard(pool_allocator *self, pool_shard *shard) {
    shard->blocks.first_slots = shard->first_slots;
    list_init(&shard->idle);
    size_t index = shard_count(self);
    self->shards[index] = shard;
    atomic_store_explicit(&self->shard_count, index + 1, memory_order_release);
}

void mrt_pool_init_shards(pool_allocator *self) {
    add_shard(self, &self->first_shard);
    for (size_t slot = 0; slot < THREAD_SLOTS; slot++)
        atomic_init(&self->shard_of_slot[slot], &self->first_shard);
}

void mrt_pool_realign(pool_block *block, size_t alignment) {
    remove_from_table(block);
    block->address = mrt_align_pointer(block->memory, alignment);
    block_table_insert(&block->shard->blocks, block->address, (uintptr_t)block);
}

/* Brings the allocator's counters up to date. */
void mrt_pool_close_shards(mrt_allocator *base) {
    pool_allocator *self = (pool_allocator *)base;
    self->shards_were_open = self->shards_are_open;
    if (self->shards_are_open) {
        self->shards_are_open = false;
        base->live_bytes = base->peak_live_bytes;
        for (size_t i = 0; i < shard_count(self); i++) {
            pool_shard *shard = self->shards[i];
            fast_lock_close(&shard->lock);
            base->live_bytes -= shard->headroom;
            base->allocations += shard->allocations;
            base->frees += shard->frees;
            shard->allocations = shard->frees = 0;
        }
    }
    self->clock++;
}

/* The other shards keep their headroom as far as it lasts, and the caller's gets the rest. So headroom moves
 * only to a shard that has run out, and threads that repeat their passes end up with what each needs. */
static void share_out_headroom(pool_allocator *self) {
    pool_shard *own = shard_of_slot(self, mrt_thread_slot());
    size_t left = self->base.peak_live_bytes - self->base.live_bytes;
    for (size_t i = 0; i < shard_count(self); i++) {
        pool_shard *shard = self->shards[i];
        if (shard != own) {
            shard->headroom = size_min(shard->headroom, left);
            left -= shard->headroom;
        }
    }
    own->headroom = left;
}

void mrt_pool_open_shards(mrt_allocator *base) {
    pool_allocator *self = (pool_allocator *)base;
    bool awaits_rehearsal = self->first_pass.events != NULL;
    if (atomic_load_explicit(&base->needs_end_pass, memory_order_relaxed) != awaits_rehearsal)
        atomic_store_explicit(&base->needs_end_pass, awaits_rehearsal, memory_order_relaxed);
    if (self->first_pass.recording || is_over_its_cap(self))
        return;
    share_out_headroom(self);
    self->shards_are_open = true;
    for (size_t i = 0; i < shard_count(self); i++)
        fast_lock_open(&self->shards[i]->lock);
}

/* The new shard starts empty, and takes idle blocks from the others as it needs them. Without the memory for
 * one, the thread stays where it is. */
static void leave_the_first_shard(pool_allocator *self) {
    size_t slot = mrt_thread_slot();
    if (shard_of_slot(self, slot) != &self->first_shard) /* threads with no slot share an entry */
        return;
    pool_shard *shard = mrt_os_aligned_malloc(sizeof *shard, MRT_ALIGNMENT);
    if (!shard)
        return;
    memset(shard, 0, sizeof *shard);
    add_shard(self, shard);
    atomic_store_explicit(&self->shard_of_slot[slot], shard, memory_order_release);
}

/* Takes a shard's lock after another thread's call, or after a slow path that leaves the shards open. A
 * thread that started a slow path of its own instead would close the others' shards, and they would go on
 * doing that to each other. */
static bool wait_for_shard(pool_allocator *self, pool_shard *shard) {
    if (mrt_fast_lock_try_for_a_moment(&shard->lock))
        return true;
    mrt_os_lock(&self->base.mutex);
    mrt_os_unlock(&self->base.mutex);
    return mrt_fast_lock_try_for_a_moment(&shard->lock);
}

/* It has the shard's lock, and releases it. */
MRT_INLINE void *allocate_and_release(pool_allocator *self, pool_shard *shard, size_t size,
                                      size_t alignment) {
    pool_block *block = find_idle(self, shard, size + padding_for(alignment));
    if (MRT_UNLIKELY(!block || size > shard->headroom)) {
        fast_lock_release(&shard->lock);
        return mrt_allocate_slowly(&self->base, size, alignment);
    }
    leave_idle(shard, block);
    become_out(block, size, alignment);
    shard->headroom -= size;
    shard->allocations++;
    void *address = block->address;
    if (FAST_PATHS_ARE_CHECKED)
        allow_memory(&self->base, address, size + MRT_OVERREAD);
    fast_lock_release(&shard->lock);
    return address;
}

static MRT_NOINLINE void *allocate_past_a_taken_lock(pool_allocator *self, pool_shard *shard, size_t size,
                                                     size_t alignment) {
    if (shard == &self->first_shard) {
        mrt_allocator_lock(&self->base);
        if (self->shards_were_open) /* so it was another thread that had the lock */
            leave_the_first_shard(self);
        return mrt_allocate_and_unlock(&self->base, size, alignment);
    }
    if (!wait_for_shard(self, shard))
        return mrt_allocate_slowly(&self->base, size, alignment);
    return allocate_and_release(self, shard, size, alignment);
}

static void *allocate_quickly(mrt_allocator *base, size_t size, size_t alignment) {
    pool_allocator *self = (pool_allocator *)base;
    pool_shard *shard = shard_of_slot(self, thread_slot());
    if (!fast_lock_try(&shard->lock))
        return allocate_past_a_taken_lock(self, shard, size, alignment);
    return allocate_and_release(self, shard, size, alignment);
}

/* It has the shard's lock, and releases it. False if the shard has no such block out. */
MRT_INLINE bool free_and_release(pool_allocator *self, pool_shard *shard, void *address) {
    pool_block *block = find_out(shard, address);
    if (MRT_LIKELY(block)) {
        shard->headroom += block->asked;
        shard->frees++;
        if (FAST_PATHS_ARE_CHECKED)
            forbid_memory(&self->base, address, block->asked + MRT_OVERREAD);
        become_idle(self, shard, block);
    }
    fast_lock_release(&shard->lock);
    return block != NULL;
}

/* A block goes back to the shard that it came from, where a producer will look for it again. */
static MRT_NOINLINE mrt_status free_in_another_shard(pool_allocator *self, const pool_shard *own,
                                                     void *address) {
    for (size_t i = 0; i < shard_count(self); i++) {
        pool_shard *shard = self->shards[i];
        if (shard == own)
            continue;
        if (!wait_for_shard(self, shard))
            break;
        if (free_and_release(self, shard, address))
            return MRT_OK;
    }
    return mrt_free_slowly(&self->base, address);
}

MRT_INLINE mrt_status free_starting_in(pool_allocator *self, pool_shard *own, void *address) {
    if (MRT_LIKELY(free_and_release(self, own, address)))
        return MRT_OK;
    return free_in_another_shard(self, own, address);
}

static MRT_NOINLINE mrt_status free_past_a_taken_lock(pool_allocator *self, pool_shard *own, void *address) {
    /* A lone shard may stay closed for a whole first pass, and has no others to disturb. */
    if (shard_count(self) == 1 && !fast_lock_is_open(&own->lock))
        return mrt_free_slowly(&self->base, address);
    if (!wait_for_shard(self, own))
        return mrt_free_slowly(&self->base, address);
    return free_starting_in(self, own, address);
}

static mrt_status free_quickly(mrt_allocator *base, void *address) {
    pool_allocator *self = (pool_allocator *)base;
    pool_shard *own = shard_of_slot(self, thread_slot());
    if (!fast_lock_try(&own->lock))
        return free_past_a_taken_lock(self, own, address);
    return free_starting_in(self, own, address);
}

const allocator_fast_path mrt_pool_fast_path = {allocate_quickly, free_quickly};
