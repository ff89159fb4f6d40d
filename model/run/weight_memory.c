#include "model/run/weight_memory.h"

#include "base/os_memory.h"
#include "base/os_thread.h"

enum {
    /* An estimate may be four times too high, and on some systems all of a mapping is memory in use. */
    MOST_BYTES_AHEAD = 32 << 20,
    /* The time to populate 2 MiB of small pages. To measure it again, time mrt_os_populate with huge pages
       off. */
    USUAL_SMALL_PAGES_MICROSECONDS = 800,
    /* A slow huge page may have been bad luck. So each time that small pages are chosen in its place, its
     * recorded time shrinks by one part in this many, until it is tried again. */
    FORGOTTEN_SHARE = 16
};

/* A mapping, or one block of the allocator's. */
typedef struct weight_piece {
    struct weight_piece *next;
    char *start;
    size_t bytes, used, populated;
    bool is_mapped;
} weight_piece;

struct weight_memory {
    graph *net;
    os_mutex mutex; /* for the pieces, and for the graph's store */
    weight_piece *pieces;
    /* What it last took to populate the bytes of a huge page, as one page and as small ones. */
    atomic_uint huge_microseconds, small_microseconds;
};

static void release(void *object) {
    weight_memory *memory = object;
    mrt_os_destroy_mutex(&memory->mutex);
    for (const weight_piece *piece = memory->pieces; piece; piece = piece->next) {
        if (piece->is_mapped)
            mrt_os_unmap(piece->start, piece->bytes);
        else
            mrt_free(memory->net->memory.allocator, piece->start);
    }
}

mrt_status mrt_weight_memory_create(weight_memory **memory, graph *net) {
    STORE_NEW(&net->memory, *memory, 1);
    **memory = (weight_memory){.net = net, .mutex = OS_MUTEX_INIT};
    atomic_init(&(*memory)->small_microseconds, USUAL_SMALL_PAGES_MICROSECONDS);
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

/* The oldest with room, so that small blocks fill the ends that large ones have left. */
static weight_piece *find_piece(weight_memory *memory, size_t bytes, size_t bytes_to_come) {
    weight_piece *chosen = NULL;
    for (weight_piece *piece = memory->pieces; piece; piece = piece->next)
        if (room_in(piece) >= bytes)
            chosen = piece;
    return chosen ? chosen : add_piece(memory, bytes, bytes_to_come);
}

/* ---- Populating ---- */

typedef struct page_run {
    char *start;
    size_t bytes;
} page_run;

/* The pages that are in use and were not before. */
static page_run claim_new_pages(weight_piece *piece) {
    if (!piece->is_mapped)
        return (page_run){0};
    size_t end = size_align(piece->used, OS_HUGE_PAGE_BYTES);
    if (end > piece->bytes)
        end = size_align(piece->used, mrt_os_page_bytes());
    page_run pages = {piece->start + piece->populated, end - piece->populated};
    piece->populated = end;
    return pages;
}

/* A huge page usually comes four times as fast as small ones. It is several times slower where the kernel has
 * to make one, or a virtual machine has to get it back from its host. So the way that was last the faster is
 * taken. Small pages that are left so can be joined by the kernel later. */
static void populate_huge_page(weight_memory *memory, char *start) {
    unsigned huge = atomic_load(&memory->huge_microseconds);
    bool as_one = huge <= atomic_load(&memory->small_microseconds);
    int64_t before = mrt_os_nanoseconds();
    if (!as_one)
        mrt_os_allow_huge_pages(start, OS_HUGE_PAGE_BYTES, false);
    bool is_populated = mrt_os_populate(start, OS_HUGE_PAGE_BYTES);
    if (!as_one) {
        mrt_os_allow_huge_pages(start, OS_HUGE_PAGE_BYTES, true);
        atomic_store(&memory->huge_microseconds, huge - huge / FORGOTTEN_SHARE);
    }
    unsigned microseconds = (unsigned)((mrt_os_nanoseconds() - before) / 1000);
    if (is_populated)
        atomic_store(as_one ? &memory->huge_microseconds : &memory->small_microseconds, microseconds);
}

static void populate(weight_memory *memory, page_run pages) {
    size_t done = 0;
    for (; pages.bytes - done >= OS_HUGE_PAGE_BYTES; done += OS_HUGE_PAGE_BYTES)
        populate_huge_page(memory, pages.start + done);
    if (done < pages.bytes)
        mrt_os_populate(pages.start + done, pages.bytes - done);
}

packed_block *mrt_weight_memory_take(weight_memory *memory, size_t bytes, size_t bytes_to_come) {
    size_t padded = size_align(size_max(bytes, 1), MRT_ALIGNMENT);
    page_run new_pages = {0};
    mrt_os_lock(&memory->mutex);
    packed_block *block = mrt_store_array(&memory->net->memory, 1, sizeof *block);
    weight_piece *piece = block ? find_piece(memory, padded, bytes_to_come) : NULL;
    if (piece) {
        *block = (packed_block){.data = piece->start + piece->used, .bytes = bytes};
        piece->used += padded;
        new_pages = claim_new_pages(piece);
    }
    mrt_os_unlock(&memory->mutex);
    populate(memory, new_pages);
    return piece ? block : NULL;
}
