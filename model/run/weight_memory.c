#include "model/run/weight_memory.h"

#include "base/os_memory.h"

/* An estimate may be four times too high, and on some systems all of a mapping is memory in use. */
enum { MOST_BYTES_AHEAD = 32 << 20 };

/* A mapping, or one block of the allocator's. */
typedef struct weight_piece {
    struct weight_piece *next;
    char *start;
    size_t bytes, used;
    bool is_mapped;
} weight_piece;

struct weight_memory {
    graph *net;
    weight_piece *pieces;
};

static void release(void *object) {
    const weight_memory *memory = object;
    for (const weight_piece *piece = memory->pieces; piece; piece = piece->next) {
        if (piece->is_mapped)
            mrt_os_unmap(piece->start, piece->bytes);
        else
            mrt_free(memory->net->memory.allocator, piece->start);
    }
}

mrt_status mrt_weight_memory_create(weight_memory **memory, graph *net) {
    STORE_NEW(&net->memory, *memory, 1);
    (*memory)->net = net;
    return mrt_graph_defer(net, release, *memory);
}

bool mrt_weight_memory_maps(const graph *net, size_t bytes) {
    return net->memory.allocator == mrt_system_allocator() && bytes >= OS_HUGE_PAGE_BYTES;
}

static size_t room_in(const weight_piece *piece) {
    return piece->is_mapped ? piece->bytes - piece->used - MRT_OVERREAD : 0;
}

/* Leaves `piece` empty if the system refuses; the allocator may still serve, or else will say why not. */
static void map_piece(weight_piece *piece, size_t bytes) {
    piece->bytes = size_align(size_add(bytes, MRT_OVERREAD), mrt_os_page_bytes());
    piece->start = piece->bytes <= MRT_MAX_BYTES ? mrt_os_map(piece->bytes, MRT_ALIGNMENT) : NULL;
    piece->is_mapped = piece->start != NULL;
}

static weight_piece *add_piece(weight_memory *memory, size_t bytes, size_t bytes_to_come) {
    weight_piece *piece = mrt_store_array(&memory->net->memory, 1, sizeof *piece);
    if (!piece)
        return NULL;
    size_t wanted = size_add(bytes, size_min(bytes_to_come, MOST_BYTES_AHEAD));
    if (mrt_weight_memory_maps(memory->net, wanted))
        map_piece(piece, wanted);
    if (!piece->is_mapped) {
        piece->start = mrt_alloc(memory->net->memory.allocator, bytes);
        if (!piece->start)
            return NULL;
        /* Packing skips the gaps in a layout, and what the heap held there must not reach a cache file. */
        memset(piece->start, 0, bytes);
    }
    piece->next = memory->pieces;
    memory->pieces = piece;
    return piece;
}

void *mrt_weight_memory_take(weight_memory *memory, size_t bytes, size_t bytes_to_come) {
    bytes = size_align(size_max(bytes, 1), MRT_ALIGNMENT);
    /* The oldest piece with room, so that small blocks fill the ends that large ones have left. */
    weight_piece *chosen = NULL;
    for (weight_piece *piece = memory->pieces; piece; piece = piece->next)
        if (room_in(piece) >= bytes)
            chosen = piece;
    if (!chosen)
        chosen = add_piece(memory, bytes, bytes_to_come);
    if (!chosen)
        return NULL;
    char *block = chosen->start + chosen->used;
    chosen->used += bytes;
    return block;
}
