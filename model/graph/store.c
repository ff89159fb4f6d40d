#include "model/graph/store.h"

#include <string.h>

/* Large enough that a network takes a handful of chunks, and small enough that a one-layer model is cheap. */
enum { CHUNK_BYTES = 16 << 10 };

struct store_chunk {
    store_chunk *next;
    size_t capacity;
    max_align_t data[];
};

/* Moves the top to the start of a chunk with room for `bytes`. */
static bool open_chunk(store *memory, size_t bytes) {
    store_chunk **link = memory->top.chunk ? &memory->top.chunk->next : &memory->first;
    /* The chunks past the top are spare. One that is too small is replaced, so that they do not pile up. */
    if (!*link || (*link)->capacity < bytes) {
        size_t capacity = size_max(bytes, CHUNK_BYTES);
        store_chunk *chunk = mrt_alloc(memory->allocator, size_add(sizeof *chunk, capacity));
        if (!chunk)
            return false;
        chunk->capacity = capacity;
        chunk->next = *link ? (*link)->next : NULL;
        mrt_free(memory->allocator, *link);
        *link = chunk;
    }
    memory->top = (store_mark){*link, 0};
    return true;
}

void *mrt_store_array(store *memory, size_t count, size_t item_size) {
    size_t bytes = size_align(size_mul(count, item_size), _Alignof(max_align_t));
    store_mark *top = &memory->top;
    bool fits = top->chunk && bytes <= top->chunk->capacity - top->used;
    if (!fits && !open_chunk(memory, bytes))
        return NULL;
    char *items = (char *)top->chunk->data + top->used;
    top->used += bytes;
    return memset(items, 0, bytes);
}

void *mrt_store_copy(store *memory, const void *data, size_t bytes) {
    void *copy = mrt_store_array(memory, size_add(bytes, 1), 1);
    if (copy && bytes)
        memcpy(copy, data, bytes);
    return copy;
}

void mrt_store_release(store *memory) {
    while (memory->first) {
        store_chunk *chunk = memory->first;
        memory->first = chunk->next;
        mrt_free(memory->allocator, chunk);
    }
    memory->top = (store_mark){0};
}
