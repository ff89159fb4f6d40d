/* How reductions and searches go through wide lines: in strips of columns, a band of rows at a time. */
#ifndef MRT_OPS_REDUCE_STRIPS_H
#define MRT_OPS_REDUCE_STRIPS_H

#include "ops/lines.h"

typedef struct strip_cut {
    size_t count, floats; /* the strips of a line, and the width of all but the last */
    size_t band_rows;     /* a multiple of 4 */
} strip_cut;

/* Rows that lie close together stay in the first-level cache while their columns take turns. Of others, that
 * cache has ways for this many, and for half as many beside the running results if all map to one set. */
static inline size_t band_rows_for(size_t step) {
    enum { BAND_FLOATS = 1024, FAR_ROWS = 8, SET_PERIOD_FLOATS = 1024 };
    if (step % SET_PERIOD_FLOATS == 0)
        return FAR_ROWS / 2;
    return step * FAR_ROWS >= BAND_FLOATS ? FAR_ROWS : size_align(BAND_FLOATS / step, 4);
}

/* `others` counts the lines, or their chunks. If those are few, narrower strips even out the threads. */
static inline strip_cut cut_into_strips(const op_lines *lines, size_t others, size_t threads) {
    enum { ITEMS_PER_THREAD = 4 };
    strip_cut cut = {1, lines->width, band_rows_for(lines->input.step)};
    size_t strips = lines_strips(lines);
    if (others * strips < ITEMS_PER_THREAD * threads && others % threads)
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
