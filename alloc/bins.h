/* The binned allocator's pools: their size classes, how a pointer finds its pool, and the lists they are on.
 * Whatever is not inline here needs the allocator's lock.
 *
 *   pool     a run of memory that is cut into blocks of one bin
 *   bin      a size class at one alignment
 *   step     the distance from one block of a pool to the next
 *   granule  an aligned 64 KiB of addresses. A hash table of these leads from a pointer to its pool */
#ifndef MRT_ALLOC_BINS_H
#define MRT_ALLOC_BINS_H

#include "alloc/common/list.h"
#include "alloc/interface.h"

enum {
    LARGEST_SMALL_CLASS_BYTES = 32 << 10,
    LARGEST_CLASS_BYTES = 96 << 10,
    /* First the bins at alignment 16, then those whose blocks are on 64-byte steps. */
    BIN_COUNT = 2 * MRT_BINNED_CLASSES,
    GRANULE_BITS = 16,
    SPARE_POOLS = 16,
    /* A block's state: below BLOCK_CACHED, the next block on its pool's free list. From BLOCK_OUT up, how far
     * the request fell short of the bin's size. */
    BLOCK_CACHED = 0x2000,
    BLOCK_OUT
};

typedef _Atomic uint16_t block_state;

typedef struct bin_shape {
    uint32_t block_bytes; /* usable */
    uint32_t step, pool_bytes, blocks_per_pool;
} bin_shape;

/* Once made, a pool's record keeps its bin, and is freed only while every cache is closed. A thread that
 * frees a wild pointer can therefore read it with no lock. */
typedef struct bin_pool {
    list_link link;      /* on `home` while it has room; a full pool is on no list */
    list_link *home;     /* the list of the thread cache that it fills */
    uint32_t taken;      /* blocks out or in a cache */
    uint32_t first_free; /* the head of its free list */
    /* What a free reads shares a cache line with the first states. */
    _Alignas(MRT_ALIGNMENT) atomic_uintptr_t start;
    uint32_t step_inverse; /* 2^32 / step, rounded up */
    uint32_t step, used_bytes, block_bytes, bin;
    block_state states[];
} bin_pool;

/* A pool is at least as long as a granule of addresses, so at most two have blocks in one. */
typedef struct granule {
    atomic_uintptr_t number;      /* 0 in an empty slot */
    atomic_uintptr_t boundary;    /* where the upper pool starts */
    _Atomic(bin_pool *) pools[2]; /* one that starts below the granule, and the upper one that starts in it */
} granule;

typedef struct free_block {
    void *address;
    block_state *state;
} free_block;

typedef struct spare_pool {
    void *memory;
    size_t bytes;
} spare_pool;

typedef struct bin_store {
    granule *granules; /* replaced only while every cache is closed */
    size_t granule_capacity;
    bin_shape shapes[BIN_COUNT];
    uint8_t bin_at_16[LARGEST_SMALL_CLASS_BYTES / 16 + 1], bin_at_64[LARGEST_CLASS_BYTES / 64 + 1];
    size_t granule_count;
    size_t pool_counts[BIN_COUNT], taken_counts[BIN_COUNT];
    list_link retired[BIN_COUNT];   /* records with no memory */
    spare_pool spares[SPARE_POOLS]; /* memory with no record, for any bin */
    size_t spare_count, spare_bytes;
} bin_store;

extern const uint32_t mrt_class_bytes[MRT_BINNED_CLASSES];

static inline bool fits_a_bin(size_t size, size_t alignment) {
    return size <= LARGEST_CLASS_BYTES && alignment <= MRT_ALIGNMENT;
}

MRT_INLINE size_t bin_for(const bin_store *store, size_t size, size_t alignment) {
    if (alignment == MRT_MIN_ALIGNMENT && size <= LARGEST_SMALL_CLASS_BYTES)
        return store->bin_at_16[(size + 15) / 16];
    return store->bin_at_64[(size + 63) / 64];
}

/* The slot of a granule, or the empty one where it would go. */
MRT_INLINE granule *probe_granule(granule *granules, size_t capacity, uintptr_t number) {
    for (size_t slot = hash_slot(number, capacity);; slot = (slot + 1) & (capacity - 1)) {
        uintptr_t found = atomic_load_explicit(&granules[slot].number, memory_order_acquire);
        if (MRT_LIKELY(found == number) || !found)
            return &granules[slot];
    }
}

typedef struct found_block {
    bin_pool *pool;
    block_state *state; /* NULL unless the address is that of a block in a pool */
} found_block;

/* The store must have a table. */
MRT_INLINE found_block find_block(const bin_store *store, const void *block) {
    uintptr_t address = (uintptr_t)block;
    granule *slot = probe_granule(store->granules, store->granule_capacity, address >> GRANULE_BITS);
    bool upper = address >= atomic_load_explicit(&slot->boundary, memory_order_relaxed);
    bin_pool *pool = atomic_load_explicit(&slot->pools[upper], memory_order_acquire);
    if (MRT_UNLIKELY(!pool))
        return (found_block){0};
    uintptr_t offset = address - atomic_load_explicit(&pool->start, memory_order_relaxed);
    uint64_t index = (uint64_t)offset * pool->step_inverse >> 32;
    if (MRT_UNLIKELY(offset >= pool->used_bytes || index * pool->step != offset))
        return (found_block){0};
    return (found_block){pool, &pool->states[index]};
}

/* `store` starts zeroed. */
void mrt_bins_init(bin_store *store, bool checked);

/* Whether the table must be rebuilt before a pool is added; and rebuilding it, with every cache closed. */
bool mrt_bins_table_is_full(const bin_store *store);
bool mrt_bins_rebuild_table(bin_store *store);

/* Puts a new pool on the list `home`. A failure sets the error. */
bool mrt_bins_add_pool(bin_store *store, mrt_allocator *allocator, size_t bin, list_link *home);

/* Takes a block from the first pool of `home`, which must have one. */
free_block mrt_bins_take(bin_store *store, list_link *home);

/* Puts a block back in its pool. A pool that becomes empty is kept as a spare, or goes back. */
void mrt_bins_put_back(bin_store *store, mrt_allocator *allocator, void *block);

/* With every cache closed: gives back the spares, and the bookkeeping that is not in use. */
void mrt_bins_trim(bin_store *store, mrt_allocator *allocator);

void mrt_bins_report_blocks(const bin_store *store, const mrt_allocator *allocator);

#endif
