/* The pool and the unlocked pool: which block serves a request, and which go back to the upstream. They
 * differ only in that the shared one has the fast path of pool_shards.c in front. */
#include "alloc/pool.h"

#include <stdlib.h>

enum { DEFAULT_RATIO = RATIO_ONE / 8, DEFAULT_DROP_THRESHOLD = 10, HELD_PER_LIVE_BYTE = 2 };

static void drop(pool_allocator *self, pool_block *block) {
    leave_idle(block->shard, block);
    remove_from_table(block);
    self->block_count--;
    mrt_upstream_give_back(&self->base, block->memory, block->node.size);
    mrt_os_aligned_free(block);
}

static uint32_t idle_time(const pool_allocator *self, const pool_block *block) {
    return self->clock - block->freed_at;
}

static pool_block *longest_idle(const pool_allocator *self) {
    pool_block *oldest = NULL;
    for (size_t i = 0; i < shard_count(self); i++) {
        const list_link *idle = &self->shards[i]->idle;
        if (list_is_empty(idle))
            continue;
        pool_block *block = LIST_ITEM(idle->previous, pool_block, idle);
        if (!oldest || idle_time(self, block) > idle_time(self, oldest))
            oldest = block;
    }
    return oldest;
}

static void evict_down_to(pool_allocator *self, size_t held_bytes) {
    while (self->base.held_bytes > held_bytes) {
        pool_block *oldest = longest_idle(self);
        if (!oldest)
            return;
        drop(self, oldest);
    }
}

/* Either may be NULL, which loses. */
static pool_block *smaller_of(pool_block *a, pool_block *b) {
    return !a || (b && capacity_of(b) < capacity_of(a)) ? b : a;
}

static pool_block *larger_of(pool_block *a, pool_block *b) {
    return !a || (b && capacity_of(b) > capacity_of(a)) ? b : a;
}

/* The smallest idle block if all are too small for `size`, the largest if all are too large, or else NULL. */
static pool_block *worst_misfit(const pool_allocator *self, size_t size) {
    pool_block *smallest = NULL, *largest = NULL;
    for (size_t i = 0; i < shard_count(self); i++) {
        const size_index *index = &self->shards[i]->idle_by_size;
        smallest = smaller_of(smallest, (pool_block *)size_index_best_fit(index, MRT_OVERREAD));
        largest = larger_of(largest, (pool_block *)mrt_size_index_largest(index));
    }
    if (!smallest || !largest)
        return NULL;
    if (capacity_of(largest) < size)
        return smallest;
    return capacity_of(smallest) > size ? largest : NULL;
}

/* The rule of mrt_pool_set_size_drop_threshold, for a miss of `size`. */
static void drop_a_misfit(pool_allocator *self, size_t size) {
    size_t idle_blocks = self->block_count - live_blocks(&self->base);
    if (idle_blocks < self->drop_threshold)
        return;
    pool_block *misfit = worst_misfit(self, size);
    if (misfit && (self->threshold_was_set || !misfit->spared)) {
        self->dropped_capacity = capacity_of(misfit);
        drop(self, misfit);
    }
}

/* Left to itself, the drop rule has a network's small output and its largest block drop each other in every
 * pass. A threshold that the user chose is obeyed even so. */
static bool undoes_a_drop(const pool_allocator *self, size_t size) {
    return !self->threshold_was_set && self->dropped_capacity >= size &&
           within_ratio(self, self->dropped_capacity, size);
}

/* What the pool may hold once it has added a block of `size`. The slack counts as live, or tiny blocks would
 * never be kept. */
static size_t bound_on_held_bytes(const pool_allocator *self, size_t size) {
    if (self->max_held_bytes)
        return self->max_held_bytes;
    size_t peak = size_max(self->base.peak_live_bytes, self->base.live_bytes + size);
    size_t slack = (self->block_count + 1) * MRT_OVERREAD;
    return size_mul(HELD_PER_LIVE_BYTE, peak + slack);
}

/* In a shared pool, on cache lines of its own: the record next to it may be another thread's. */
static pool_block *new_record(const pool_allocator *self) {
    if (!self->base.shared)
        return malloc(sizeof(pool_block));
    return mrt_os_aligned_malloc(size_align(sizeof(pool_block), MRT_ALIGNMENT), MRT_ALIGNMENT);
}

static pool_block *add_block(pool_allocator *self, pool_shard *shard, size_t size) {
    mrt_allocator *base = &self->base;
    size_t bytes = size + MRT_OVERREAD;
    size_t bound = bound_on_held_bytes(self, size);
    bool spared = undoes_a_drop(self, size);
    if (!spared)
        drop_a_misfit(self, size);
    evict_down_to(self, bound - size_min(bound, bytes));

    if (!block_table_reserve(&shard->blocks, 1))
        return mrt_fail_bookkeeping(base);
    pool_block *block = new_record(self);
    if (!block)
        return mrt_fail_bookkeeping(base);
    char *memory = mrt_upstream_take(base, bytes, MRT_ALIGNMENT);
    if (!memory) {
        mrt_os_aligned_free(block);
        return NULL;
    }
    *block = (pool_block){
        .node.size = bytes, .address = memory, .memory = memory, .shard = shard, .spared = spared};
    mrt_rehearsal_begin(&self->first_pass, true);
    block_table_insert(&shard->blocks, memory, (uintptr_t)block);
    self->block_count++;
    base->misses++;
    return block;
}

/* For a block that is not idle. Without room in the table it stays where it is, which is only slower. */
static void move_to_shard(pool_block *block, pool_shard *shard) {
    if (!block_table_reserve(&shard->blocks, 1))
        return;
    remove_from_table(block);
    block_table_insert(&shard->blocks, block->address, (uintptr_t)block);
    block->shard = shard;
}

/* For a request that the caller's shard cannot serve: the best fit among the others, or else a new block. */
static MRT_NOINLINE pool_block *take_from_elsewhere(pool_allocator *self, pool_shard *own, size_t size) {
    pool_block *fit = NULL;
    for (size_t i = 0; i < shard_count(self); i++)
        if (self->shards[i] != own)
            fit = smaller_of(fit, find_idle(self, self->shards[i], size));
    if (!fit)
        return add_block(self, own, size);
    leave_idle(fit->shard, fit);
    move_to_shard(fit, own);
    return fit;
}

static void *pool_allocate(mrt_allocator *base, size_t size, size_t alignment) {
    pool_allocator *self = (pool_allocator *)base;
    pool_shard *shard =
        MRT_UNLIKELY(base->shared) ? shard_of_slot(self, mrt_thread_slot()) : &self->first_shard;
    size_t padded_size = size + padding_for(alignment);
    pool_block *block = find_idle(self, shard, padded_size);
    if (MRT_LIKELY(block))
        leave_idle(shard, block);
    else
        block = take_from_elsewhere(self, shard, padded_size);
    if (MRT_UNLIKELY(!block))
        return NULL;
    become_out(block, size, alignment);
    if (MRT_UNLIKELY(self->first_pass.recording))
        block->birth = mrt_rehearsal_note_allocation(&self->first_pass, size, alignment);
    return hand_out(base, block->address, size);
}

static MRT_NOINLINE pool_block *find_out_in_any_shard(const pool_allocator *self, const void *address) {
    pool_block *block = NULL;
    for (size_t i = 0; !block && i < shard_count(self); i++)
        block = find_out(self->shards[i], address);
    return block;
}

static mrt_status pool_free(mrt_allocator *base, void *address) {
    pool_allocator *self = (pool_allocator *)base;
    pool_shard *shard = &self->first_shard;
    pool_block *block = find_out(shard, address);
    if (MRT_UNLIKELY(!block)) {
        block = find_out_in_any_shard(self, address);
        if (!block)
            return mrt_fail_wild_pointer(base, address);
        shard = block->shard;
    }
    if (MRT_UNLIKELY(self->first_pass.recording))
        mrt_rehearsal_note_free(&self->first_pass, block->birth);
    take_back(base, address, block->asked);
    become_idle(self, shard, block);
    if (MRT_UNLIKELY(!base->references))
        drop(self, block);
    else if (MRT_UNLIKELY(is_over_its_cap(self)))
        evict_down_to(self, self->max_held_bytes);
    return MRT_OK;
}

static void pool_end_pass(mrt_allocator *base) { mrt_rehearse(&((pool_allocator *)base)->first_pass, base); }

static size_t pool_usable_size(mrt_allocator *base, const void *address) {
    const pool_block *block = find_out_in_any_shard((pool_allocator *)base, address);
    return block ? block->asked : 0;
}

static void pool_report_blocks(mrt_allocator *base) {
    const pool_allocator *self = (pool_allocator *)base;
    for (size_t i = 0; i < shard_count(self); i++)
        mrt_report_table(base, &self->shards[i]->blocks);
}

static size_t pool_trim(mrt_allocator *base) {
    pool_allocator *self = (pool_allocator *)base;
    size_t before = base->held_bytes;
    evict_down_to(self, 0);
    for (size_t i = 0; i < shard_count(self); i++)
        mrt_block_table_shrink(&self->shards[i]->blocks);
    mrt_rehearsal_reset(&self->first_pass, base);
    self->dropped_capacity = 0;
    return before - base->held_bytes;
}

static void pool_finish(mrt_allocator *base) {
    const pool_allocator *self = (pool_allocator *)base;
    for (size_t i = 1; i < shard_count(self); i++)
        mrt_os_aligned_free(self->shards[i]);
}

static const allocator_kind pool_kind = {.allocate = pool_allocate,
                                         .free = pool_free,
                                         .usable_size = pool_usable_size,

                                         .report_blocks = pool_report_blocks,
                                         .end_pass = pool_end_pass,
                                         .trim = pool_trim,
                                         .finish = pool_finish,
                                         .close_fast_paths = mrt_pool_close_shards,
                                         .open_fast_paths = mrt_pool_open_shards};

static mrt_allocator *create(const mrt_pool_options *options, const char *name, bool shared) {
    mrt_pool_options given = options ? *options : (mrt_pool_options){0};
    allocator_setup setup = {&pool_kind, name, sizeof(pool_allocator), given.upstream, shared};
    if (shared)
        setup.fast_path = mrt_pool_fast_path;
    pool_allocator *self = (pool_allocator *)mrt_allocator_new(setup);
    if (!self)
        return NULL;
    self->ratio = DEFAULT_RATIO;
    self->drop_threshold = DEFAULT_DROP_THRESHOLD;
    self->max_held_bytes = given.max_held_bytes;
    mrt_pool_init_shards(self);
    return &self->base;
}

mrt_allocator *mrt_pool_create(const mrt_pool_options *options) { return create(options, "pool", true); }

mrt_allocator *mrt_unlocked_pool_create(const mrt_pool_options *options) {
    return create(options, "unlocked pool", false);
}

mrt_status mrt_pool_set_size_compare_ratio(mrt_allocator *pool, float ratio) {
    if (!(ratio >= 0 && ratio <= 1))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "pool: ratio is %g, but must be from 0 to 1", (double)ratio);
    MRT_TRY(mrt_allocator_lock_kind(pool, &pool_kind, "a pool"));
    ((pool_allocator *)pool)->ratio = (uint64_t)(ratio * RATIO_ONE);
    mrt_allocator_unlock(pool);
    return MRT_OK;
}

mrt_status mrt_pool_set_size_drop_threshold(mrt_allocator *pool, size_t threshold) {
    MRT_TRY(mrt_allocator_lock_kind(pool, &pool_kind, "a pool"));
    ((pool_allocator *)pool)->drop_threshold = threshold;
    ((pool_allocator *)pool)->threshold_was_set = true;
    mrt_allocator_unlock(pool);
    return MRT_OK;
}
