#include "model/graph/name_table.h"

#include <string.h>

enum { FIRST_CAPACITY = 64 }; /* it doubles, and so stays a power of two */

typedef struct name_entry {
    const char *name;
    void *item;
} name_entry;

/* The entry with this name, or the free one where it belongs. */
static name_entry *find_entry(const name_table *table, const char *name) {
    uint64_t hash = 0xcbf29ce484222325U; /* FNV-1a */
    for (const char *c = name; *c; c++)
        hash = (hash ^ (unsigned char)*c) * 0x100000001b3U;
    size_t mask = table->capacity - 1;
    size_t index = (size_t)(hash ^ hash >> 32) & mask;
    while (table->entries[index].name && strcmp(table->entries[index].name, name) != 0)
        index = (index + 1) & mask;
    return &table->entries[index];
}

void *mrt_name_table_find(const name_table *table, const char *name) {
    return table->count ? find_entry(table, name)->item : NULL;
}

static mrt_status grow(name_table *table) {
    name_table larger = {table->memory, NULL, table->count, size_max(2 * table->capacity, FIRST_CAPACITY)};
    STORE_NEW(table->memory, larger.entries, larger.capacity);
    for (size_t i = 0; i < table->capacity; i++)
        if (table->entries[i].name)
            *find_entry(&larger, table->entries[i].name) = table->entries[i];
    *table = larger;
    return MRT_OK;
}

mrt_status mrt_name_table_set(name_table *table, const char *name, void *item) {
    if (2 * table->count >= table->capacity)
        MRT_TRY(grow(table));
    name_entry *entry = find_entry(table, name);
    table->count += !entry->name;
    *entry = (name_entry){name, item};
    return MRT_OK;
}
