/* The binned allocator: a cache of free blocks for each thread, in front of the pools of bins.h.
 *
 * A cache belongs to a thread's slot, and has a fast lock of its own. It fills from pools of its own, so that
 * two threads do not write block states on one cache line. */
#include "alloc/bins.h"

#include <stdlib.h>
#include <string.h>

enum { CACHE_BLOCKS = 64, LEAST_CACHE_BLOCKS = 4, CACHE_BYTES_PER_BIN = 1 << 20 };

/* A cached block pins its pool, so a full cache shrinks to 1/N of its bin's blocks that have left their
 * pools. */
enum { CACHED_SHARE_DIVISOR = 3 };

typedef struct cached_bin {
    uint32_t count, limit;
    uint64_t allocations;
} cached_bin;

typedef struct thread_cache {
    fast_lock lock; /* its own thread needs only the mutex on a slow path; any other closes this too */
    ptrdiff_t live_bytes, peak_live_bytes; /* changes that are not yet in the allocator's counters */
    cached_bin bins[BIN_COUNT];
    list_link pools_with_room[BIN_COUNT];
    free_block blocks[BIN_COUNT][CACHE_BLOCKS]; /* last, so that the pages of unused bins stay untouched */
} thread_cache;

typedef struct binned_allocator {
    mrt_allocator base; /* its table holds the size of each large block: one that fits no bin */
    uint64_t large_allocations;
    char gap[MRT_ALIGNMENT]; /* keeps what fast paths read off the cache lines that slow paths write */
    thread_cache *caches[THREAD_SLOTS]; /* that of NO_SLOT is shared, and stays closed */
    bin_store store;
} binned_allocator;

/* Adds a cache's changes to the allocator's counters.
 * The total may dip below zero while another thread's allocations have yet to be folded in. */
static void fold_bytes(mrt_allocator *base, thread_cache *cache) {
    ptrdiff_t peak = (ptrdiff_t)base->live_bytes + cache->peak_live_bytes;
    if (peak > (ptrdiff_t)base->peak_live_bytes)
        base->peak_live_bytes = size_min((size_t)peak, base->peak_held_bytes);
    base->live_bytes += (size_t)cache->live_bytes;
    cache->live_bytes = cache->peak_live_bytes = 0;
}

/* Returns the oldest blocks of a bin to their pools. */
static void drain(binned_allocator *self, thread_cache *cache, size_t bin, uint32_t kept) {
    if (cache->bins[bin].count <= kept)
        return;
    uint32_t drained = cache->bins[bin].count - kept;
    for (uint32_t i = 0; i < drained; i++)
        mrt_bins_put_back(&self->store, &self->base, cache->blocks[bin][i].address);
    memmove(cache->blocks[bin], cache->blocks[bin] + drained, kept * sizeof(free_block));
    cache->bins[bin].count = kept;
}

/* The pools stay with the slot, for the next thread that takes it. */
static void empty_cache(mrt_allocator *base, size_t slot) {
    binned_allocator *self = (binned_allocator *)base;
    thread_cache *cache = self->caches[slot];
    if (!cache)
        return;
    for (size_t bin = 0; bin < BIN_COUNT; bin++)
        drain(self, cache, bin, 0);
    fold_bytes(base, cache);
}

/* Adds up the bins from `first` on, `step` apart, with every cache closed. A block that has left its pool is
 * live unless it is in a cache. */
static mrt_binned_class_stats sum_bins(const binned_allocator *self, size_t first, size_t step) {
    mrt_binned_class_stats sum = {0};
    for (size_t bin = first; bin < BIN_COUNT; bin += step) {
        sum.live_blocks += self->store.taken_counts[bin];
        sum.pools += self->store.pool_counts[bin];
    }
    for (size_t slot = 0; slot < THREAD_SLOTS; slot++) {
        for (size_t bin = first; self->caches[slot] && bin < BIN_COUNT; bin += step) {
            sum.live_blocks -= self->caches[slot]->bins[bin].count;
            sum.allocations += self->caches[slot]->bins[bin].allocations;
        }
    }
    return sum;
}

static void binned_stop_caches(mrt_allocator *base) {
    binned_allocator *self = (binned_allocator *)base;
    for (size_t slot = 0; slot < THREAD_SLOTS; slot++) {
        if (self->caches[slot]) {
            fast_lock_close(&self->caches[slot]->lock);
            fold_bytes(base, self->caches[slot]);
        }
    }
    mrt_binned_class_stats sum = sum_bins(self, 0, 1);
    base->allocations = sum.allocations + self->large_allocations;
    base->frees = base->allocations - sum.live_blocks - base->blocks.count;
}

static thread_cache *new_cache(void) {
    thread_cache *cache = mrt_os_aligned_malloc(sizeof *cache, MRT_ALIGNMENT);
    if (!cache)
        return NULL;
    memset(cache, 0, offsetof(thread_cache, blocks));
    for (size_t bin = 0; bin < BIN_COUNT; bin++)
        list_init(&cache->pools_with_room[bin]);
    return cache;
}

/* The calling thread's cache, or else the common one. */
static thread_cache *locked_cache(binned_allocator *self) {
    thread_cache **own = &self->caches[mrt_thread_slot()];
    if (!*own)
        *own = new_cache();
    return *own ? *own : self->caches[NO_SLOT];
}

static void resume_caching(binned_allocator *self, thread_cache *cache) {
    if (cache != self->caches[NO_SLOT] && allows_fast_paths(&self->base))
        fast_lock_open(&cache->lock);
}

/* Returns half of the new limit, which is where a refill or a drain leaves the cache. */
static uint32_t set_limit(binned_allocator *self, thread_cache *cache, size_t bin, size_t wanted) {
    size_t most = size_min(CACHE_BLOCKS, CACHE_BYTES_PER_BIN / self->store.shapes[bin].step);
    cache->bins[bin].limit = (uint32_t)size_min(most, size_max(LEAST_CACHE_BLOCKS, wanted));
    return cache->bins[bin].limit / 2;
}

static bool refill(binned_allocator *self, thread_cache *cache, size_t bin) {
    mrt_allocator *base = &self->base;
    list_link *home = &cache->pools_with_room[bin];
    if (list_is_empty(home)) {
        if (mrt_bins_table_is_full(&self->store)) {
            binned_stop_caches(base);
            if (!mrt_bins_rebuild_table(&self->store))
                return mrt_fail_bookkeeping(base);
        }
        if (!mrt_bins_add_pool(&self->store, base, bin, home))
            return false;
    }
    free_block taken[CACHE_BLOCKS / 2];
    uint32_t count = 0;
    uint32_t wanted = set_limit(self, cache, bin, 2 * (size_t)cache->bins[bin].limit);
    do
        taken[count++] = mrt_bins_take(&self->store, home);
    while (count < wanted && !list_is_empty(home));
    for (uint32_t i = 0; i < count; i++) /* reversed, so that they are handed out in their pool's order */
        cache->blocks[bin][i] = taken[count - 1 - i];
    cache->bins[bin].count = count;
    return true;
}

MRT_INLINE void count_bytes(thread_cache *cache, size_t size) {
    ptrdiff_t live_bytes = cache->live_bytes + (ptrdiff_t)size;
    cache->live_bytes = live_bytes;
    cache->peak_live_bytes = live_bytes > cache->peak_live_bytes ? live_bytes : cache->peak_live_bytes;
}

MRT_INLINE void *pop(const binned_allocator *self, thread_cache *cache, size_t bin, size_t size,
                     bool checked) {
    cache->bins[bin].count--;
    free_block block = cache->blocks[bin][cache->bins[bin].count];
    cache->bins[bin].allocations++;
    count_bytes(cache, size);
    size_t shortfall = self->store.shapes[bin].block_bytes - size;
    atomic_store_explicit(block.state, (uint16_t)(BLOCK_OUT + shortfall), memory_order_relaxed);
    if (checked)
        allow_memory(&self->base, block.address, self->store.shapes[bin].step);
    return block.address;
}

MRT_INLINE void push(const binned_allocator *self, thread_cache *cache, found_block found, void *block,
                     size_t state, bool checked) {
    size_t bin = found.pool->bin;
    cache->live_bytes -= (ptrdiff_t)(found.pool->block_bytes + BLOCK_OUT - state);
    atomic_store_explicit(found.state, BLOCK_CACHED, memory_order_relaxed);
    cache->blocks[bin][cache->bins[bin].count++] = (free_block){block, found.state};
    if (checked)
        forbid_memory(&self->base, block, found.pool->step);
}

MRT_INLINE size_t state_of(found_block found) {
    return found.pool ? atomic_load_explicit(found.state, memory_order_relaxed) : 0;
}

MRT_INLINE bool is_full(const cached_bin *cached) { return cached->count >= cached->limit; }

/* With no call but in their tails, these two need no stack frame. */
MRT_INLINE void *allocate_from_cache(mrt_allocator *base, size_t slot, size_t size, size_t alignment) {
    binned_allocator *self = (binned_allocator *)base;
    thread_cache *cache = self->caches[slot];
    if (MRT_UNLIKELY(!cache || !fits_a_bin(size, alignment)))
        return mrt_allocate_slowly(base, size, alignment);
    size_t bin = bin_for(&self->store, size, alignment);
    if (!fast_lock_try(&cache->lock))
        return mrt_allocate_slowly(base, size, alignment);
    if (MRT_UNLIKELY(!cache->bins[bin].count)) {
        fast_lock_release(&cache->lock);
        return mrt_allocate_slowly(base, size, alignment);
    }
    void *block = pop(self, cache, bin, size, FAST_PATHS_ARE_CHECKED);
    fast_lock_release(&cache->lock);
    return block;
}

MRT_INLINE mrt_status free_into_cache(mrt_allocator *base, size_t slot, void *block) {
    binned_allocator *self = (binned_allocator *)base;
    thread_cache *cache = self->caches[slot];
    if (MRT_UNLIKELY(!cache))
        return mrt_free_slowly(base, block);
    if (!fast_lock_try(&cache->lock))
        return mrt_free_slowly(base, block);
    found_block found = find_block(&self->store, block);
    size_t state = state_of(found);
    if (MRT_UNLIKELY(state < BLOCK_OUT || is_full(&cache->bins[found.pool->bin]))) {
        fast_lock_release(&cache->lock);
        return mrt_free_slowly(base, block);
    }
    push(self, cache, found, block, state, FAST_PATHS_ARE_CHECKED);
    fast_lock_release(&cache->lock);
    return MRT_OK;
}

static MRT_NOINLINE void *allocate_after_a_wrong_guess(mrt_allocator *base, size_t size, size_t alignment) {
    return allocate_from_cache(base, mrt_thread_slot(), size, alignment);
}

static MRT_NOINLINE mrt_status free_after_a_wrong_guess(mrt_allocator *base, void *block) {
    return free_into_cache(base, mrt_thread_slot(), block);
}

static void *binned_allocate_quickly(mrt_allocator *base, size_t size, size_t alignment) {
    size_t slot;
    if (!guess_thread_slot(&slot))
        return allocate_after_a_wrong_guess(base, size, alignment);
    return allocate_from_cache(base, slot, size, alignment);
}

static mrt_status binned_free_quickly(mrt_allocator *base, void *block) {
    size_t slot;
    if (!guess_thread_slot(&slot))
        return free_after_a_wrong_guess(base, block);
    return free_into_cache(base, slot, block);
}

static void *allocate_large(binned_allocator *self, thread_cache *cache, size_t size, size_t alignment) {
    mrt_allocator *base = &self->base;
    if (!block_table_reserve(&base->blocks, 1))
        return mrt_fail_bookkeeping(base);
    void *block = mrt_upstream_take(base, size + MRT_OVERREAD, alignment);
    if (!block)
        return NULL;
    allow_memory(base, block, size + MRT_OVERREAD);
    block_table_insert(&base->blocks, block, size);
    self->large_allocations++;
    base->misses++;
    count_bytes(cache, size);
    return block;
}

static void *binned_allocate(mrt_allocator *base, size_t size, size_t alignment) {
    binned_allocator *self = (binned_allocator *)base;
    thread_cache *cache = locked_cache(self);
    void *block = NULL;
    if (fits_a_bin(size, alignment)) {
        size_t bin = bin_for(&self->store, size, alignment);
        bool has_block = cache->bins[bin].count > 0;
        if (!has_block)
            has_block = refill(self, cache, bin);
        if (!has_block)
            return NULL;
        block = pop(self, cache, bin, size, true);
        resume_caching(self, cache);
    } else {
        block = allocate_large(self, cache, size, alignment);
    }
    fold_bytes(base, cache);
    return block;
}

static found_block find_locked(const binned_allocator *self, const void *block) {
    return self->store.granules ? find_block(&self->store, block) : (found_block){0};
}

static mrt_status binned_free(mrt_allocator *base, void *block) {
    binned_allocator *self = (binned_allocator *)base;
    thread_cache *cache = locked_cache(self);
    found_block found = find_locked(self, block);
    size_t state = state_of(found);
    if (state >= BLOCK_OUT) {
        size_t bin = found.pool->bin;
        if (is_full(&cache->bins[bin])) {
            uint32_t kept = set_limit(self, cache, bin, self->store.taken_counts[bin] / CACHED_SHARE_DIVISOR);
            drain(self, cache, bin, kept);
        }
        push(self, cache, found, block, state, true);
        resume_caching(self, cache);
    } else {
        size_t size = mrt_block_table_take(&base->blocks, block);
        if (!size)
            return mrt_fail_wild_pointer(base, block);
        mrt_upstream_give_back(base, block, size + MRT_OVERREAD);
        cache->live_bytes -= (ptrdiff_t)size;
    }
    fold_bytes(base, cache);
    return MRT_OK;
}

static size_t binned_usable_size(mrt_allocator *base, const void *block) {
    found_block found = find_locked((binned_allocator *)base, block);
    return state_of(found) >= BLOCK_OUT ? found.pool->block_bytes : mrt_size_in_table(base, block);
}

static void binned_report_blocks(mrt_allocator *base) {
    mrt_bins_report_blocks(&((binned_allocator *)base)->store, base);
}

static size_t binned_trim(mrt_allocator *base) {
    binned_allocator *self = (binned_allocator *)base;
    size_t before = base->held_bytes;
    binned_stop_caches(base);
    for (size_t slot = 0; slot < THREAD_SLOTS; slot++)
        empty_cache(base, slot);
    mrt_bins_trim(&self->store, base);
    return before - base->held_bytes;
}

static void binned_finish(mrt_allocator *base) {
    for (size_t slot = 0; slot < THREAD_SLOTS; slot++)
        mrt_os_aligned_free(((binned_allocator *)base)->caches[slot]);
}

static const allocator_kind binned_kind = {.allocate = binned_allocate,
                                           .free = binned_free,
                                           .usable_size = binned_usable_size,
                                           .report_blocks = binned_report_blocks,
                                           .trim = binned_trim,
                                           .finish = binned_finish,
                                           .stop_caches = binned_stop_caches,
                                           .release_slot = empty_cache};

mrt_allocator *mrt_binned_create(const mrt_binned_options *options) {
    mrt_allocator *base = mrt_allocator_new((allocator_setup){
        &binned_kind, "binned", sizeof(binned_allocator), options ? options->upstream : NULL, .shared = true,
        .fast_path = {binned_allocate_quickly, binned_free_quickly}});
    if (!base)
        return NULL;
    binned_allocator *self = (binned_allocator *)base;
    mrt_allocator_lock(base); /* a thread that exits, or forks, can already find it */
    mrt_bins_init(&self->store, base->checked);
    self->caches[NO_SLOT] = new_cache();
    mrt_allocator_unlock(base);
    if (self->caches[NO_SLOT])
        return base;
    mrt_fail_bookkeeping(base);
    mrt_allocator_destroy(base);
    return NULL;
}

mrt_status mrt_binned_get_class_stats(mrt_allocator *binned, mrt_binned_class_stats *stats, int class_index) {
    if (!stats)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "binned: stats is NULL");
    if (class_index < 0 || class_index >= MRT_BINNED_CLASSES)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "binned: class_index is %d, but must be from 0 to %d", class_index,
                        MRT_BINNED_CLASSES - 1);
    MRT_TRY(mrt_allocator_lock_kind(binned, &binned_kind, "a binned allocator"));
    binned_stop_caches(binned);
    *stats = sum_bins((binned_allocator *)binned, (size_t)class_index, MRT_BINNED_CLASSES);
    stats->block_bytes = mrt_class_bytes[class_index];
    mrt_allocator_unlock(binned);
    return MRT_OK;
}
