/* How reductions and searches go through wide lines. A line is cut into strips of columns, whose running
 * results fit in the first-level cache. A strip is read in bands of a few rows: each vector's column goes
 * down the whole band in a register before the next column starts. */
#ifndef MRT_OPS_REDUCE_STRIPS_H
#define MRT_OPS_REDUCE_STRIPS_H

#include "ops/lines.h"

enum { BAND_ROW_MULTIPLE = 4 }; /* the kernels take rows two or four at a time */

typedef struct strip_cut {
    size_t count, floats; /* the strips of a line, and the width of all but the last */
    size_t band_rows;     /* a multiple of BAND_ROW_MULTIPLE */
} strip_cut;

/* The height of a band whose rows are `step` floats apart. Its cache lines must stay in the first-level cache
 * until every column has had its turn. */
static inline size_t band_rows_for(size_t step) {
    enum {
        BAND_FLOATS = 1024,      /* rows that lie close together are taken up to this size */
        CACHE_WAYS = 8,          /* rows that lie far apart may each need a way of the same set */
        SET_PERIOD_FLOATS = 1024 /* addresses this far apart map to the same set */
    };
    if (step % SET_PERIOD_FLOATS == 0)
        return CACHE_WAYS / 2; /* they all do, and the running results need ways too */
    if (step * CACHE_WAYS >= BAND_FLOATS)
        return CACHE_WAYS;
    return size_align(BAND_FLOATS / step, BAND_ROW_MULTIPLE);
}

/* `items` counts the lines, or their chunks. If those are too few to share evenly, narrower strips even out
 * the threads. */
static inline strip_cut cut_into_strips(const op_lines *lines, size_t items, size_t threads) {
    enum { ITEMS_PER_THREAD = 4 }; /* with this many, one more or less hardly matters */
    strip_cut cut = {.count = 1, .floats = lines->width, .band_rows = band_rows_for(lines->input.step)};
    size_t strips = lines_strips(lines);
    if (items * strips < ITEMS_PER_THREAD * threads && items % threads)
        strips = size_round_up(strips, threads);
    if (strips > 1) {
        cut.floats = size_align(size_ceil_div(lines->width, strips), LINE_FLOATS);
        cut.count = size_ceil_div(lines->width, cut.floats);
    }
    return cut;
}

/* The same columns of some neighbouring lines. */
typedef struct strip {
    float *to;
    const float *from;
    size_t lines, rows, width;
} strip;

#endif
