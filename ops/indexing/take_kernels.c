/* Copying entries one at a time, with a loop for each class of size, since a call to memcpy costs more than a
 * small entry. */
#include "ops/indexing/take_kernels.h"

#include "ops/rearrange/move_bytes.h"
#include "ops/rearrange/move_lanes.h"

/* With small entries, loading an index is half of the loads. This many rows share each. */
enum { ROWS_AT_ONCE = 4 };

/* To tune these, time `matrt-bench ops --filter take`. */
enum {
    PREFETCH_BYTES = 4096,   /* how far ahead the source is prefetched, */
    MOST_ENTRIES_AHEAD = 24, /* but no more entries than this: a core follows only so many misses at a time */
    LONGEST_PREFETCHED = 8192 /* bytes of an entry. memcpy streams longer ones by itself */
};

/* An entry is one move of `unit` bytes if it `is_exact`, and otherwise two that may overlap. */
typedef struct entry_moves {
    size_t unit;
    bool is_exact;
} entry_moves;

/* `moves` and `at_once`, which divides the number of rows, are constants. */
MRT_INLINE void take_rows(char *to, const char *from, take_list list, copy_loop rows, entry_moves moves,
                          ptrdiff_t at_once) {
    size_t last = list.entry_bytes - moves.unit;
    for (ptrdiff_t row = 0; row < (ptrdiff_t)rows.count; row += at_once) {
        char *target = to + row * rows.to_step;
        const char *table = from + row * rows.from_step;
        for (size_t i = 0; i < list.count; i++, target += list.target_step) {
            const char *entry = table + (size_t)list.indices[i] * list.entry_step;
            MRT_UNROLL
            for (ptrdiff_t r = 0; r < at_once; r++)
                move_bytes(target + r * rows.to_step, entry + r * rows.from_step, moves.unit);
            if (!moves.is_exact)
                move_bytes(target + last, entry + last, moves.unit);
        }
    }
}

/* Entries of a constant number of `bytes`. */
MRT_INLINE void take_scalars(char *to, const char *from, take_list list, copy_loop rows, size_t bytes) {
    copy_loop rest = {rows.count % ROWS_AT_ONCE, rows.to_step, rows.from_step};
    take_rows(to, from, list, rest, (entry_moves){bytes, true}, 1);
    rows.count -= rest.count;
    if (rows.count)
        take_rows(to + (ptrdiff_t)rest.count * rows.to_step, from + (ptrdiff_t)rest.count * rows.from_step,
                  list, rows, (entry_moves){bytes, true}, ROWS_AT_ONCE);
}

/* Four-byte entries with no gaps on either side are put together in a vector, which saves most of the stores.
 */
static void take_words(char *to, const char *from, take_list list, copy_loop rows) {
    for (ptrdiff_t row = 0; row < (ptrdiff_t)rows.count; row++) {
        float *target = (float *)(to + row * rows.to_step);
        const float *table = (const float *)(from + row * rows.from_step);
        size_t i = 0;
        for (; i + LANES <= list.count; i += LANES)
            vf_store(target + i, gather_scalars(table, list.indices + i));
        for (; i < list.count; i++)
            memcpy(target + i, table + list.indices[i], sizeof *table);
    }
}

/* The hardware cannot foresee the next entry, and has hardly begun to stream one when it ends. So each line
 * that is copied asks for the same line of an entry further on. An entry has `bytes`, a line or more. */
MRT_INLINE void take_with_prefetch(char *to, const char *from, take_list list, copy_loop rows, size_t bytes) {
    size_t last = bytes - LINE_BYTES;
    size_t ahead = size_min(size_ceil_div(PREFETCH_BYTES, bytes), MOST_ENTRIES_AHEAD);
    for (ptrdiff_t row = 0; row < (ptrdiff_t)rows.count; row++) {
        char *target = to + row * rows.to_step;
        const char *table = from + row * rows.from_step;
        for (size_t i = 0; i < list.count; i++, target += list.target_step) {
            const char *entry = table + (size_t)list.indices[i] * list.entry_step;
            const char *later =
                table + (size_t)list.indices[size_min(i + ahead, list.count - 1)] * list.entry_step;
            for (size_t at = 0; at < last; at += LINE_BYTES) {
                MRT_PREFETCH(later + at);
                move_bytes(target + at, entry + at, LINE_BYTES);
            }
            MRT_PREFETCH(later + last);
            move_bytes(target + last, entry + last, LINE_BYTES);
        }
    }
}

static void take_by_memcpy(char *to, const char *from, take_list list, copy_loop rows) {
    for (ptrdiff_t row = 0; row < (ptrdiff_t)rows.count; row++)
        for (size_t i = 0; i < list.count; i++)
            memcpy(to + row * rows.to_step + i * list.target_step,
                   from + row * rows.from_step + (size_t)list.indices[i] * list.entry_step, list.entry_bytes);
}

/* Entries of under a cache line, of any other size: each is two moves of a power of two. */
static void take_uneven(char *to, const char *from, take_list list, copy_loop rows) {
    if (list.entry_bytes > 32)
        take_rows(to, from, list, rows, (entry_moves){32}, 1);
    else if (list.entry_bytes > 16)
        take_rows(to, from, list, rows, (entry_moves){16}, 1);
    else if (list.entry_bytes > 8)
        take_rows(to, from, list, rows, (entry_moves){8}, 1);
    else if (list.entry_bytes >= 4)
        take_rows(to, from, list, rows, (entry_moves){4}, 1);
    else
        take_rows(to, from, list, rows, (entry_moves){2}, 1);
}

static void take(char *to, const char *from, const take_list *list, const copy_loop *rows) {
    size_t bytes = list->entry_bytes;
    if (bytes > LONGEST_PREFETCHED)
        take_by_memcpy(to, from, *list, *rows);
    else if (bytes == LINE_BYTES)
        take_with_prefetch(to, from, *list, *rows, LINE_BYTES);
    else if (bytes > LINE_BYTES)
        take_with_prefetch(to, from, *list, *rows, bytes);
    else if (bytes == sizeof(float) && list->entry_step == bytes && list->target_step == bytes)
        take_words(to, from, *list, *rows);
    else if (bytes == 1)
        take_scalars(to, from, *list, *rows, 1);
    else if (bytes == 2)
        take_scalars(to, from, *list, *rows, 2);
    else if (bytes == 8)
        take_rows(to, from, *list, *rows, (entry_moves){8, true}, 1);
    else if (bytes == 16)
        take_rows(to, from, *list, *rows, (entry_moves){16, true}, 1);
    else if (bytes == 32)
        take_rows(to, from, *list, *rows, (entry_moves){32, true}, 1);
    else
        take_uneven(to, from, *list, *rows);
}

/* The lowest and the highest of `count` indices, 1 or more. */
static index_bounds bounds(const int32_t *indices, size_t count) {
    vi lowest = vi_set(indices[0]);
    vi highest = lowest;
    size_t i = 0;
    for (; i + LANES <= count; i += LANES) {
        lowest = vi_min(lowest, vi_load(indices + i));
        highest = vi_max(highest, vi_load(indices + i));
    }
    for (; i < count; i++) {
        lowest = vi_min(lowest, vi_set(indices[i]));
        highest = vi_max(highest, vi_set(indices[i]));
    }
    index_bounds found = {indices[0], indices[0]};
    for (size_t lane = 0; lane < LANES; lane++) {
        found.lowest = int_min(found.lowest, ((signed_lanes)lowest)[lane]);
        found.highest = int_max(found.highest, ((signed_lanes)highest)[lane]);
    }
    return found;
}

MRT_DEFINE_KERNELS(take_kernels) = {.take = take, .bounds = bounds};
