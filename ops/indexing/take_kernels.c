#include "ops/indexing/take_kernels.h"

#include "ops/rearrange/move_bytes.h"
#include "ops/rearrange/move_lanes.h"

/* With small entries, loading an index is half of the loads. This many rows share each. */
enum { ROWS_AT_ONCE = 4 };

/* How far ahead to ask for the source, and the entries that are long enough for memcpy to stream them. */
enum { PREFETCH_BYTES = 4096, LONGEST_PREFETCHED = 8192 };

MRT_INLINE void take_rows(char *to, const char *from, take_list list, copy_loop rows, size_t bytes,
                          ptrdiff_t at_once) {
    for (ptrdiff_t row = 0; row < (ptrdiff_t)rows.count; row += at_once) {
        char *to_row = to + row * rows.to_step;
        const char *from_row = from + row * rows.from_step;
        for (size_t i = 0; i < list.count; i++) {
            const char *entry = from_row + (size_t)list.indices[i] * list.entry_step;
            MRT_UNROLL
            for (ptrdiff_t r = 0; r < at_once; r++)
                move_bytes(to_row + r * rows.to_step + i * bytes, entry + r * rows.from_step, bytes);
        }
    }
}

MRT_INLINE void take_scalars(char *to, const char *from, take_list list, copy_loop rows, size_t bytes) {
    copy_loop rest = {rows.count % ROWS_AT_ONCE, rows.to_step, rows.from_step};
    take_rows(to, from, list, rest, bytes, 1);
    rows.count -= rest.count;
    if (rows.count)
        take_rows(to + (ptrdiff_t)rest.count * rows.to_step, from + (ptrdiff_t)rest.count * rows.from_step,
                  list, rows, bytes, ROWS_AT_ONCE);
}

/* Words that follow one another in the source are put together in a vector, which saves most of the stores.
 */
MRT_INLINE void gather_rows(char *to, const char *from, take_list list, copy_loop rows, ptrdiff_t at_once) {
    for (size_t next = 0; next < list.count; next += LANES) {
        size_t first = size_min(next, list.count - LANES);
        int32_t indices[LANES];
        MRT_UNROLL
        for (size_t lane = 0; lane < LANES; lane++)
            indices[lane] = list.indices[first + lane];
        for (ptrdiff_t r = 0; r < at_once; r++)
            vf_store((float *)(to + r * rows.to_step) + first,
                     gather_scalars((const float *)(from + r * rows.from_step), indices));
    }
}

static void take_words(char *to, const char *from, take_list list, copy_loop rows) {
    if (list.count < LANES || list.entry_step != sizeof(float)) {
        take_rows(to, from, list, rows, sizeof(float), 1);
        return;
    }
    ptrdiff_t row = 0;
    for (; row + ROWS_AT_ONCE <= (ptrdiff_t)rows.count; row += ROWS_AT_ONCE)
        gather_rows(to + row * rows.to_step, from + row * rows.from_step, list, rows, ROWS_AT_ONCE);
    for (; row < (ptrdiff_t)rows.count; row++)
        gather_rows(to + row * rows.to_step, from + row * rows.from_step, list, rows, 1);
}

/* The hardware cannot foresee the next entry, and has hardly begun to stream one when it ends. So each line
 * that is copied asks for the same line of an entry further on. */
static void take_with_prefetch(char *to, const char *from, take_list list, copy_loop rows) {
    size_t bytes = list.entry_bytes, last = bytes - LINE_BYTES, ahead = size_ceil_div(PREFETCH_BYTES, bytes);
    for (ptrdiff_t row = 0; row < (ptrdiff_t)rows.count; row++) {
        char *target = to + row * rows.to_step;
        const char *table = from + row * rows.from_step;
        for (size_t i = 0; i < list.count; i++, target += bytes) {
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

static void take(char *to, const char *from, const take_list *list, const copy_loop *rows) {
    if (list->entry_bytes > LINE_BYTES && list->entry_bytes <= LONGEST_PREFETCHED) {
        take_with_prefetch(to, from, *list, *rows);
        return;
    }
    switch (list->entry_bytes) {
    case 1: take_scalars(to, from, *list, *rows, 1); break;
    case 2: take_scalars(to, from, *list, *rows, 2); break;
    case 4: take_words(to, from, *list, *rows); break;
    case 8: take_rows(to, from, *list, *rows, 8, 1); break;
    case 16: take_rows(to, from, *list, *rows, 16, 1); break;
    case 32: take_rows(to, from, *list, *rows, 32, 1); break;
    case 64: take_rows(to, from, *list, *rows, 64, 1); break;
    default: take_rows(to, from, *list, *rows, list->entry_bytes, 1); break;
    }
}

static index_bounds bounds(const int32_t *indices, size_t count) {
    vi lowest = vi_set(indices[0]), highest = lowest;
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
