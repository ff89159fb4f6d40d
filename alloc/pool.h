/* What the pool's policy (pool.c) shares with the shared pool's fast path (pool_shards.c).
 *
 * Every block belongs to one *shard*, which has a fast lock of its own. A pool starts with one shard, and the
 * unlocked pool never has more. A thread that finds another in its way gets a shard to itself, and from then
 * on a hit or a free there touches nothing that the other threads write. The slow path closes every shard,
 * and so sees one pool: its idle blocks, its bound and its counters are those of all the shards together. */
#ifndef MRT_ALLOC_POOL_H
#define MRT_ALLOC_POOL_H

#include "alloc/common/list.h"
#include "alloc/common/rehearsal.h"
#include "alloc/common/size_index.h"

enum {
    RATIO_ONE = 256, /* the size compare ratio is kept in 256ths */
    MOST_SHARDS = 1 + THREAD_SLOTS
};

typedef struct pool_shard {
    _Alignas(MRT_ALIGNMENT) fast_lock lock;
    /* The bytes that its fast path may still hand out. The shards' headrooms add up to the distance from the
     * live bytes to their peak, so only a slow path can raise the peak, which is therefore exact. */
    size_t headroom;
    uint64_t allocations, frees; /* not yet in the allocator's counters */
    block_table blocks;          /* the idle ones too, so that a hit and a free leave it as it is */
    list_link idle;              /* most recently freed first */
    size_index idle_by_size;
    block_entry first_slots[BLOCK_TABLE_FIRST_SLOTS];
} pool_shard;

typedef struct pool_block {
    size_node node; /* its size is the capacity plus the slack */
    list_link idle;
    size_t asked;  /* 0 while idle */
    char *address; /* its key in the table: `memory`, unless a wide alignment was asked for */
    char *memory;
    pool_shard *shard;
    uint32_t freed_at; /* the pool's clock */
    uint16_t birth;    /* for the rehearsal */
    bool spared;       /* it replaces a block that was dropped by mistake */
} pool_block;

typedef struct pool_allocator {
    mrt_allocator base;
    size_t block_count; /* out or idle */
    size_t drop_threshold, max_held_bytes;
    size_t dropped_capacity; /* of the last block that the drop threshold removed */
    bool threshold_was_set;
    rehearsal first_pass;
    bool shards_are_open;
    bool shards_were_open; /* before the present slow path */

    /* Fast paths read these, and only slow paths write them. */
    uint64_t ratio;
    uint32_t clock; /* counts slow paths, to compare the ages of idle blocks in different shards */
    atomic_size_t shard_count;
    pool_shard *shards[MOST_SHARDS];
    _Atomic(pool_shard *) shard_of_slot[THREAD_SLOTS];

    pool_shard first_shard;
} pool_allocator;

/* ---- pool_shards.c ---- */

extern const allocator_fast_path mrt_pool_fast_path;

void mrt_pool_init_shards(pool_allocator *self);

void mrt_pool_close_shards(mrt_allocator *base);
void mrt_pool_open_shards(mrt_allocator *base);

/* ---- The steps of a hit and of a free, on either path ---- */

MRT_INLINE size_t shard_count(const pool_allocator *self) {
    return atomic_load_explicit(&self->shard_count, memory_order_acquire);
}

MRT_INLINE pool_shard *shard_of_slot(const pool_allocator *self, size_t slot) {
    return atomic_load_explicit(&self->shard_of_slot[slot], memory_order_acquire);
}

MRT_INLINE size_t capacity_of(const pool_block *block) { return block->node.size - MRT_OVERREAD; }

/* With this much more, any block can serve a wide alignment. */
MRT_INLINE size_t padding_for(size_t alignment) { return size_max(alignment, MRT_ALIGNMENT) - MRT_ALIGNMENT; }

MRT_INLINE bool within_ratio(const pool_allocator *self, size_t capacity, size_t size) {
    return capacity * self->ratio <= (uint64_t)size * RATIO_ONE;
}

/* The shard's idle block that serves `size` best, or NULL. */
MRT_INLINE pool_block *find_idle(const pool_allocator *self, const pool_shard *shard, size_t size) {
    pool_block *fit = (pool_block *)size_index_best_fit(&shard->idle_by_size, size + MRT_OVERREAD);
    return MRT_LIKELY(fit && within_ratio(self, capacity_of(fit), size)) ? fit : NULL;
}

/* The shard's block that is out at `address`, or NULL. */
MRT_INLINE pool_block *find_out(const pool_shard *shard, const void *address) {
    const block_entry *entry = block_table_find(&shard->blocks, address);
    return MRT_LIKELY(entry && ((pool_block *)entry->value)->asked) ? (pool_block *)entry->value : NULL;
}

MRT_INLINE void leave_idle(pool_shard *shard, pool_block *block) {
    list_remove(&block->idle);
    size_index_remove(&shard->idle_by_size, &block->node);
}

MRT_INLINE void become_idle(const pool_allocator *self, pool_shard *shard, pool_block *block) {
    block->asked = 0;
    block->freed_at = self->clock;
    list_insert_after(&shard->idle, &block->idle);
    size_index_insert(&shard->idle_by_size, &block->node);
}

static inline void remove_from_table(const pool_block *block) {
    block_table *table = &block->shard->blocks;
    block_table_remove(table, block_table_probe(table, block->address));
}

void mrt_pool_realign(pool_block *block, size_t alignment);

/* Gives a block that is no longer idle the size and the address of a request. */
MRT_INLINE void become_out(pool_block *block, size_t size, size_t alignment) {
    block->asked = size;
    if (MRT_UNLIKELY(alignment > MRT_ALIGNMENT || block->address != block->memory))
        mrt_pool_realign(block, alignment);
}

/* Whether a freed block has to go back to the upstream, which only the slow path can do. */
MRT_INLINE bool is_over_its_cap(const pool_allocator *self) {
    return self->max_held_bytes && self->base.held_bytes > self->max_held_bytes;
}

#endif
