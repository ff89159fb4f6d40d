/* A hash table from names to pointers, for importers. */
#ifndef MRT_MODEL_GRAPH_NAME_TABLE_H
#define MRT_MODEL_GRAPH_NAME_TABLE_H

#include "model/graph/store.h"

/* Start with only the store set. It borrows its names. */
typedef struct name_table {
    store *memory;
    struct name_entry *entries;
    size_t count, capacity;
} name_table;

/* NULL if the name is not there. */
void *mrt_name_table_find(const name_table *table, const char *name);

/* Adds the name, or gives it another item. */
mrt_status mrt_name_table_set(name_table *table, const char *name, void *item);

#endif
