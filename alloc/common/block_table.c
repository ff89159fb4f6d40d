#include "alloc/common/block_table.h"

#include <stdlib.h>

bool mrt_block_table_grow(block_table *table, size_t count) {
    size_t capacity = BLOCK_TABLE_FIRST_SLOTS;
    while (capacity < count * 2)
        capacity *= 2;
    block_entry *slots =
        capacity == BLOCK_TABLE_FIRST_SLOTS ? table->first_slots : calloc(capacity, sizeof *slots);
    if (!slots)
        return false;
    block_entry *old = table->slots;
    size_t old_capacity = table->capacity;
    table->slots = slots;
    table->capacity = capacity;
    for (size_t slot = 0; slot < old_capacity; slot++) {
        if (old[slot].key)
            *block_table_probe(table, block_entry_address(&old[slot])) = old[slot];
        old[slot].key = 0;
    }
    if (old_capacity > BLOCK_TABLE_FIRST_SLOTS)
        free(old);
    return true;
}

void mrt_block_table_shrink(block_table *table) {
    if (table->count || table->capacity <= BLOCK_TABLE_FIRST_SLOTS)
        return;
    free(table->slots);
    table->slots = NULL;
    table->capacity = 0;
}

uintptr_t mrt_block_table_take(block_table *table, const void *address) {
    block_entry *entry = block_table_find(table, address);
    if (!entry)
        return 0;
    uintptr_t value = entry->value;
    block_table_remove(table, entry);
    mrt_block_table_shrink(table);
    return value;
}
