#include "alloc/bins.h"

#include <stdlib.h>

enum {
    /* The few bytes past 64 KiB keep the large classes from losing a whole block to their 64-byte steps. */
    SMALL_POOL_BYTES = (64 << 10) + 320,
    LARGE_POOL_BYTES = 4 * LARGEST_CLASS_BYTES,
    MOST_SPARE_BYTES = 1280 << 10,
    /* The granule table is rebuilt with 6 slots an entry once it has fewer than 4. */
    LEAST_SLOTS_PER_GRANULE = 4,
    REBUILT_SLOTS_PER_GRANULE = 6,
    LEAST_TABLE_SLOTS = 128,
    GRANULES_PER_POOL = (LARGE_POOL_BYTES >> GRANULE_BITS) + 2
};

/* From 1 to 32 KiB, each is the largest multiple of 16 that 64 KiB holds a given number of times. */
const uint32_t mrt_class_bytes[MRT_BINNED_CLASSES] = {
    16,   32,   48,   64,   80,   96,   112,   128,   160,   192,   224,   256,      288,     320,  384,
    448,  512,  576,  640,  704,  768,  896,   1024,  1168,  1360,  1632,  2048,     2336,    2720, 3264,
    4096, 4672, 5456, 6544, 8192, 9360, 10912, 13104, 16384, 21840, 32768, 48 << 10, 96 << 10};

/* A block's slack is normally the start of the next. Under a memory checker it is its own, or reading it
 * would look like a use after free, or like a race. */
static bin_shape shape_of(uint32_t class_bytes, size_t alignment, bool checked) {
    bin_shape shape = {.block_bytes = (uint32_t)size_align(class_bytes, alignment)};
    shape.step = shape.block_bytes + (checked ? MRT_OVERREAD : 0);
    shape.pool_bytes = class_bytes > LARGEST_SMALL_CLASS_BYTES ? LARGE_POOL_BYTES : SMALL_POOL_BYTES;
    shape.blocks_per_pool = shape.pool_bytes / shape.step;
    shape.pool_bytes += MRT_OVERREAD;
    return shape;
}

/* Where several classes share one step, the largest of them stands for all. */
static void fill_table(uint8_t *table, size_t count, const bin_store *store, size_t bin, size_t alignment) {
    for (size_t i = 0; i < count; i++) {
        while (store->shapes[bin].block_bytes < i * alignment ||
               (bin + 1 < BIN_COUNT && store->shapes[bin + 1].block_bytes == store->shapes[bin].block_bytes))
            bin++;
        table[i] = (uint8_t)bin;
    }
}

void mrt_bins_init(bin_store *store, bool checked) {
    for (size_t bin = 0; bin < BIN_COUNT; bin++) {
        store->shapes[bin] = shape_of(mrt_class_bytes[bin % MRT_BINNED_CLASSES],
                                      bin < MRT_BINNED_CLASSES ? MRT_MIN_ALIGNMENT : MRT_ALIGNMENT, checked);
        list_init(&store->retired[bin]);
    }
    fill_table(store->bin_at_16, sizeof store->bin_at_16, store, 0, MRT_MIN_ALIGNMENT);
    fill_table(store->bin_at_64, sizeof store->bin_at_64, store, MRT_BINNED_CLASSES, MRT_ALIGNMENT);
}

/* A sparse table, because a probe that goes past its first slot is a mispredicted branch. */
bool mrt_bins_table_is_full(const bin_store *store) {
    return (store->granule_count + GRANULES_PER_POOL) * LEAST_SLOTS_PER_GRANULE > store->granule_capacity;
}

static bool has_a_pool(const granule *slot) { return slot->pools[0] || slot->pools[1]; }

/* Readers take no lock, so a slot is never emptied; those that have lost their pools are dropped here. */
bool mrt_bins_rebuild_table(bin_store *store) {
    size_t count = 0, capacity = LEAST_TABLE_SLOTS;
    for (size_t i = 0; i < store->granule_capacity; i++)
        count += has_a_pool(&store->granules[i]);
    while (capacity < (count + GRANULES_PER_POOL) * REBUILT_SLOTS_PER_GRANULE)
        capacity *= 2;
    granule *granules = calloc(capacity, sizeof *granules);
    if (!granules)
        return false;
    for (size_t i = 0; i < store->granule_capacity; i++)
        if (has_a_pool(&store->granules[i]))
            *probe_granule(granules, capacity, store->granules[i].number) = store->granules[i];
    free(store->granules);
    store->granules = granules;
    store->granule_capacity = capacity;
    store->granule_count = count;
    return true;
}

/* Points the granules of a pool at `value`: the pool itself, or NULL. */
static void map_pool(bin_store *store, const bin_pool *pool, bin_pool *value) {
    uintptr_t start = pool->start;
    uintptr_t first = start >> GRANULE_BITS;
    for (uintptr_t number = first; number <= (start + pool->used_bytes - 1) >> GRANULE_BITS; number++) {
        granule *slot = probe_granule(store->granules, store->granule_capacity, number);
        if (!slot->number) {
            store->granule_count++;
            slot->boundary = UINTPTR_MAX;
            slot->number = number;
        }
        bool is_upper = number == first;
        slot->pools[is_upper] = value;
        if (is_upper)
            slot->boundary = value ? start : UINTPTR_MAX;
    }
}

static bin_pool *new_record(const bin_shape *shape, size_t bin) {
    /* On cache lines of its own, since another thread may be writing the states of the next. */
    size_t bytes =
        size_align(offsetof(bin_pool, states) + shape->blocks_per_pool * sizeof(block_state), MRT_ALIGNMENT);
    bin_pool *pool = mrt_os_aligned_malloc(bytes, MRT_ALIGNMENT);
    if (!pool)
        return NULL;
    *pool = (bin_pool){.step_inverse = UINT32_MAX / shape->step + 1,
                       .step = shape->step,
                       .used_bytes = shape->blocks_per_pool * shape->step,
                       .block_bytes = shape->block_bytes,
                       .bin = (uint32_t)bin};
    for (uint32_t i = 0; i < shape->blocks_per_pool; i++)
        atomic_init(&pool->states[i], (uint16_t)(i + 1));
    return pool;
}

static void *take_spare(bin_store *store, size_t bytes) {
    for (size_t i = store->spare_count; i--;) {
        spare_pool spare = store->spares[i];
        if (spare.bytes == bytes) {
            store->spare_count--;
            store->spares[i] = store->spares[store->spare_count];
            store->spare_bytes -= bytes;
            return spare.memory;
        }
    }
    return NULL;
}

bool mrt_bins_add_pool(bin_store *store, mrt_allocator *allocator, size_t bin, list_link *home) {
    const bin_shape *shape = &store->shapes[bin];
    list_link *retired = &store->retired[bin];
    if (list_is_empty(retired)) {
        bin_pool *record = new_record(shape, bin);
        if (!record)
            return mrt_fail_bookkeeping(allocator);
        list_insert_after(retired, &record->link);
    }
    void *memory = take_spare(store, shape->pool_bytes);
    if (!memory) {
        memory = mrt_upstream_take(allocator, shape->pool_bytes, MRT_ALIGNMENT);
        if (!memory)
            return false;
        allocator->misses++;
    }
    bin_pool *pool = LIST_ITEM(retired->next, bin_pool, link);
    list_remove(&pool->link);
    pool->start = (uintptr_t)memory;
    pool->home = home;
    list_insert_after(home, &pool->link);
    map_pool(store, pool, pool);
    store->pool_counts[bin]++;
    return true;
}

static void remove_pool(bin_store *store, mrt_allocator *allocator, bin_pool *pool) {
    spare_pool spare = {(void *)atomic_load(&pool->start), store->shapes[pool->bin].pool_bytes};
    map_pool(store, pool, NULL);
    list_remove(&pool->link);
    list_insert_after(&store->retired[pool->bin], &pool->link);
    store->pool_counts[pool->bin]--;
    if (store->spare_count < SPARE_POOLS && store->spare_bytes + spare.bytes <= MOST_SPARE_BYTES) {
        store->spares[store->spare_count++] = spare;
        store->spare_bytes += spare.bytes;
    } else {
        mrt_upstream_give_back(allocator, spare.memory, spare.bytes);
    }
}

static bool is_full(const bin_pool *pool) { return pool->taken * pool->step == pool->used_bytes; }

free_block mrt_bins_take(bin_store *store, list_link *home) {
    bin_pool *pool = LIST_ITEM(home->next, bin_pool, link);
    uintptr_t start = atomic_load_explicit(&pool->start, memory_order_relaxed);
    free_block block = {(void *)(start + (size_t)pool->first_free * pool->step),
                        &pool->states[pool->first_free]};
    pool->first_free = atomic_load_explicit(block.state, memory_order_relaxed);
    atomic_store_explicit(block.state, BLOCK_CACHED, memory_order_relaxed);
    pool->taken++;
    store->taken_counts[pool->bin]++;
    if (is_full(pool))
        list_remove(&pool->link);
    return block;
}

void mrt_bins_put_back(bin_store *store, mrt_allocator *allocator, void *block) {
    found_block found = find_block(store, block);
    bin_pool *pool = found.pool;
    if (!pool)
        return; /* only if two threads freed one block at the same instant */
    if (is_full(pool))
        list_insert_after(pool->home, &pool->link);
    atomic_store_explicit(found.state, (uint16_t)pool->first_free, memory_order_relaxed);
    pool->first_free = (uint32_t)(found.state - pool->states);
    store->taken_counts[pool->bin]--;
    pool->taken--;
    if (pool->taken == 0)
        remove_pool(store, allocator, pool);
}

void mrt_bins_trim(bin_store *store, mrt_allocator *allocator) {
    for (; store->spare_count; store->spare_count--) {
        const spare_pool *spare = &store->spares[store->spare_count - 1];
        mrt_upstream_give_back(allocator, spare->memory, spare->bytes);
    }
    store->spare_bytes = 0;
    size_t pools = 0;
    for (size_t bin = 0; bin < BIN_COUNT; bin++) {
        pools += store->pool_counts[bin];
        for (list_link *link = store->retired[bin].next; link != &store->retired[bin];) {
            bin_pool *pool = LIST_ITEM(link, bin_pool, link);
            link = link->next;
            mrt_os_aligned_free(pool);
        }
        list_init(&store->retired[bin]);
    }
    if (!pools) {
        free(store->granules);
        store->granules = NULL;
        store->granule_capacity = store->granule_count = 0;
    }
}

void mrt_bins_report_blocks(const bin_store *store, const mrt_allocator *allocator) {
    for (size_t slot = 0; slot < store->granule_capacity; slot++) {
        const bin_pool *pool = store->granules[slot].pools[1];
        for (size_t i = 0; pool && i * pool->step < pool->used_bytes; i++)
            if (pool->states[i] >= BLOCK_OUT)
                mrt_report_block(allocator, (void *)(pool->start + i * pool->step),
                                 pool->block_bytes - (size_t)(pool->states[i] - BLOCK_OUT));
    }
}
