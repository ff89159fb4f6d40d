/* Many small records that live and die together: those of a graph, or of one plan. */
#ifndef MRT_MODEL_GRAPH_STORE_H
#define MRT_MODEL_GRAPH_STORE_H

#include "base/error.h"
#include "base/sizes.h"

#include <matrt/allocator.h>

typedef struct store_chunk store_chunk;

/* A position in a store. Zero is its start. */
typedef struct store_mark {
    store_chunk *chunk;
    size_t used;
} store_mark;

/* Start with only the allocator set. */
typedef struct store {
    mrt_allocator *allocator;
    store_chunk *first;
    store_mark top;
} store;

/* `count` zeroed items, or NULL with the error set. */
void *mrt_store_array(store *memory, size_t count, size_t item_size);

/* A copy of `bytes` at `data`, followed by a zero byte so that it serves for text too. */
void *mrt_store_copy(store *memory, const void *data, size_t bytes);

/* Forgets all that came after `mark`, and keeps its memory for what comes next. */
static inline void store_rewind(store *memory, store_mark mark) { memory->top = mark; }

void mrt_store_release(store *memory);

/* Points `pointer` at `count` zeroed items, or returns the failure to the caller. */
#define STORE_NEW(memory, pointer, count)                                                                    \
    do {                                                                                                     \
        (pointer) = mrt_store_array(memory, (size_t)(count), sizeof(__typeof__(*(pointer))));                \
        if (!(pointer))                                                                                      \
            return allocation_failure();                                                                     \
    } while (0)

/* The status of the allocation that has just failed. */
static inline mrt_status allocation_failure(void) {
    return mrt_last_status() == MRT_ERR_THREAD ? MRT_ERR_THREAD : MRT_ERR_NO_MEMORY;
}

#endif
