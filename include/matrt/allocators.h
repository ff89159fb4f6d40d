/* The built-in allocators. allocator.h has the calls that they share, and the rules for threads.
 *
 * Each draws from an `upstream`, which it keeps alive. Where that is NULL it draws from the operating system:
 * mapped pages for large pieces, malloc for small ones. A shared allocator refuses a one-thread upstream.
 * A call that names a kind of allocator gives MRT_ERR_ARGUMENT for any other kind. */
#ifndef MATRT_ALLOCATORS_H
#define MATRT_ALLOCATORS_H

#include "allocator.h"

MRT_BEGIN_DECLS

/* ---- System (shared): each block straight from the C library, with counters of its own. ---- */

typedef struct mrt_system_options {
    mrt_allocator *upstream; /* instead of the C library */
    size_t max_block_bytes;  /* a larger request fails; 0 for no ceiling */
    size_t reserved[6];
} mrt_system_options;

MRT_API mrt_allocator *mrt_system_create(const mrt_system_options *options);

/* ---- Pool (shared) and unlocked pool (one thread): freed blocks stay idle, and the best fit is handed out
 * again. A miss evicts the longest-idle blocks, so that held bytes stay near twice the peak of live
 * bytes. The first mrt_allocator_end_pass fetches the blocks that a repeat of that pass would miss.
 * Threads that call a shared pool at once work side by side, each taking its own idle blocks first. ---- */

typedef struct mrt_pool_options {
    mrt_allocator *upstream;
    size_t max_held_bytes; /* replaces that bound. Only idle blocks give way to it: no request is refused */
    size_t reserved[6];
} mrt_pool_options;

MRT_API mrt_allocator *mrt_pool_create(const mrt_pool_options *options);
MRT_API mrt_allocator *mrt_unlocked_pool_create(const mrt_pool_options *options);

/* An idle block serves a request when block >= size and block * ratio <= size. From 0 to 1, rounded down to
 * 256ths; 1/8 at the start. */
MRT_API mrt_status mrt_pool_set_size_compare_ratio(mrt_allocator *pool, float ratio);

/* A miss with at least this many idle blocks drops the smallest if all are too small, or the largest if all
 * are too large. 10 at the start. Until this is called there is one exception: a miss that the block last
 * dropped would have served drops nothing, and its new block is spared. */
MRT_API mrt_status mrt_pool_set_size_drop_threshold(mrt_allocator *pool, size_t threshold);

/* ---- Binned (shared): many small blocks, in size classes, with a cache for each thread. A block larger than
 * every class, or aligned to more than 64, comes straight from the upstream. ---- */

enum { MRT_BINNED_CLASSES = 43 }; /* 41 from 16 bytes to 32 KiB, then 48 KiB and 96 KiB */

typedef struct mrt_binned_options {
    mrt_allocator *upstream;
    size_t reserved[7];
} mrt_binned_options;

typedef struct mrt_binned_class_stats {
    size_t block_bytes;
    size_t live_blocks;
    size_t pools;
    uint64_t allocations;
    size_t reserved[4];
} mrt_binned_class_stats;

MRT_API mrt_allocator *mrt_binned_create(const mrt_binned_options *options);
MRT_API mrt_status mrt_binned_get_class_stats(mrt_allocator *binned, mrt_binned_class_stats *stats,
                                              int class_index);

/* ---- Region (one thread): takes the smallest free block that fits, splits it, and merges neighbours on
 * free. A block takes its size plus MRT_OVERREAD, rounded up to the alignment. The region never touches the
 * memory that it manages, which may therefore be a device's.
 *
 * With neither an upstream nor a buffer it grows inside one reserved address range, whose free end it uses
 * last. When that is full, or the process has an address-space limit, it takes separate regions. ---- */

typedef struct mrt_region_options {
    mrt_allocator *upstream;
    size_t initial_bytes; /* taken at create, and kept until a trim */
    size_t alignment;     /* a power of two; 256 by default */
    void *buffer;         /* all that it may use. It is the caller's, and must outlive every block */
    size_t buffer_bytes;
    size_t reserved[6];
} mrt_region_options;

MRT_API mrt_allocator *mrt_region_create(const mrt_region_options *options);

/* Checks the bookkeeping against itself. MRT_ERR_CORRUPT says what is wrong. */
MRT_API mrt_status mrt_region_check(mrt_allocator *region);

/* ---- Planned (one thread): watches a pass, up to mrt_allocator_end_pass, gives each block an offset in one
 * slab from the lifetimes, and serves later passes from that plan. A pass that departs from every plan goes
 * on as in a region. It gets a plan too once it has come twice in a row, or three times among others. Up to 8
 * plans share the slab. Blocks that outlive their pass, such as outputs, are kept outside it. ---- */

typedef struct mrt_planned_options {
    mrt_allocator *upstream;
    size_t reserved[7];
} mrt_planned_options;

typedef struct mrt_planned_stats {
    size_t slab_bytes;         /* of the largest present plan; 0 if there is none */
    uint64_t plans;            /* made so far */
    uint64_t planned_passes;   /* that followed a plan to its end */
    uint64_t unplanned_passes; /* the others, the first included */
    size_t reserved[4];
} mrt_planned_stats;

MRT_API mrt_allocator *mrt_planned_create(const mrt_planned_options *options);
MRT_API mrt_status mrt_planned_get_stats(mrt_allocator *planned, mrt_planned_stats *stats);

/* ---- Arena (one thread): bump allocation. A freed block's space comes back once every later block is freed
 * too. A block takes its size plus MRT_OVERREAD, and starts at the next aligned address. ---- */

/* Room for an arena's own state. */
typedef struct mrt_arena_state {
    uint64_t opaque[64];
} mrt_arena_state;

typedef struct mrt_arena_options {
    mrt_allocator *upstream;
    size_t initial_bytes; /* taken at create; more is taken on demand */
    void *buffer;         /* all that it may use. It is the caller's, and must outlive every block */
    size_t buffer_bytes;
    mrt_arena_state *state; /* with a buffer too, no heap is used at all. It must outlive the last use */
    size_t reserved[6];
} mrt_arena_options;

MRT_API mrt_allocator *mrt_arena_create(const mrt_arena_options *options);

/* Rewinding frees every block allocated since the mark; release any Mat among them first. Mark 0 is the
 * arena's start, and is also what another kind of allocator gives. */
MRT_API uint64_t mrt_arena_mark(mrt_allocator *arena);
MRT_API mrt_status mrt_arena_rewind(mrt_allocator *arena, uint64_t mark);

/* ---- Guard (shared, unless its upstream is not): for debugging. A page that cannot be read follows each
 * block's slack, new blocks are full of NaN, and recently freed ones cannot be read. mrt_free gives
 * MRT_ERR_CORRUPT, and still frees, if the bytes around a block were written. ---- */

typedef struct mrt_guard_options {
    mrt_allocator *upstream;
    size_t fail_at; /* as mrt_guard_fail_at */
    size_t reserved[6];
} mrt_guard_options;

MRT_API mrt_allocator *mrt_guard_create(const mrt_guard_options *options);

/* Makes the nth allocation from now fail, and that one only: 1 is the next, 0 is none. */
MRT_API mrt_status mrt_guard_fail_at(mrt_allocator *guard, size_t nth);

/* ---- Recorder (shared, unless its upstream is not): passes each call on and writes a trace, which
 * `matrt trace` reads. One event a line: `a ID BYTES` allocates, `f ID` frees, `i` ends a pass. ---- */

typedef struct mrt_recorder_options {
    mrt_allocator *upstream; /* NULL is the system allocator */
    size_t reserved[7];
} mrt_recorder_options;

/* Creates or empties the file at `path`. */
MRT_API mrt_allocator *mrt_recorder_create(const char *path, const mrt_recorder_options *options);

/* Writes out what is buffered, as destroying does. MRT_ERR_IO if any event so far could not be written. */
MRT_API mrt_status mrt_recorder_flush(mrt_allocator *recorder);

MRT_END_DECLS

#endif
