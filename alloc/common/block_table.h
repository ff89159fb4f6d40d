/* A hash table from a block's address to one word. It is how an allocator knows its own pointers without
 * reading through them. */
#ifndef MRT_ALLOC_BLOCK_TABLE_H
#define MRT_ALLOC_BLOCK_TABLE_H

#include "base/compiler.h"

enum { BLOCK_TABLE_FIRST_SLOTS = 64 };

typedef struct block_entry {
    uintptr_t key; /* the address negated, so that a leak checker does not count it; 0 in an empty slot */
    uintptr_t value;
} block_entry;

typedef struct block_table {
    block_entry *slots;
    size_t capacity, count;
    block_entry *first_slots; /* zeroed room that serves until it is outgrown. The rest starts as zero */
} block_table;

/* 2^64 over the golden ratio. Multiplying by it spreads every bit of a key over the top bits. */
#define GOLDEN_RATIO_64 UINT64_C(0x9E3779B97F4A7C15)

/* Fibonacci hashing. `capacity` is a power of two. */
static inline size_t hash_slot(uintptr_t key, size_t capacity) {
    return (size_t)((uint64_t)key * GOLDEN_RATIO_64 >> (64 - __builtin_ctzll(capacity)));
}

static inline void *block_entry_address(const block_entry *entry) { return (void *)-entry->key; }

/* The slot that holds `address`, or the empty one where it would go. */
MRT_INLINE block_entry *block_table_probe(const block_table *table, const void *address) {
    uintptr_t key = -(uintptr_t)address;
    size_t slot = hash_slot(key, table->capacity);
    while (table->slots[slot].key != key && table->slots[slot].key)
        slot = (slot + 1) & (table->capacity - 1);
    return &table->slots[slot];
}

MRT_INLINE block_entry *block_table_find(const block_table *table, const void *address) {
    block_entry *entry = table->count ? block_table_probe(table, address) : NULL;
    return entry && entry->key ? entry : NULL;
}

bool mrt_block_table_grow(block_table *table, size_t count);

/* Makes room, so that the next `more` insertions cannot fail. */
MRT_INLINE bool block_table_reserve(block_table *table, size_t more) {
    if (MRT_LIKELY((table->count + more) * 2 <= table->capacity)) /* at most half full, for short probes */
        return true;
    return mrt_block_table_grow(table, table->count + more);
}

MRT_INLINE void block_table_insert(block_table *table, const void *address, uintptr_t value) {
    *block_table_probe(table, address) = (block_entry){-(uintptr_t)address, value};
    table->count++;
}

/* Later entries of the run move back over the gap, so that there are no tombstones. */
MRT_INLINE void block_table_remove(block_table *table, block_entry *entry) {
    size_t mask = table->capacity - 1;
    size_t gap = (size_t)(entry - table->slots);
    for (size_t slot = (gap + 1) & mask; table->slots[slot].key; slot = (slot + 1) & mask) {
        size_t home = hash_slot(table->slots[slot].key, table->capacity);
        if (((slot - home) & mask) >= ((slot - gap) & mask)) {
            table->slots[gap] = table->slots[slot];
            gap = slot;
        }
    }
    table->slots[gap].key = 0;
    table->count--;
}

/* Removes an address and returns its value, or 0 if it is not there. */
uintptr_t mrt_block_table_take(block_table *table, const void *address);

/* Frees the heap memory of a table that has no entries. */
void mrt_block_table_shrink(block_table *table);

#endif
