/* Searches along an axis, for argmax, argmin and top-k. */
#ifndef MRT_OPS_REDUCE_SEARCH_KERNELS_H
#define MRT_OPS_REDUCE_SEARCH_KERNELS_H

#include "ops/reduce/strips.h"

typedef struct search_job {
    op_lines lines; /* an output line is one row of i32 */
    strip_cut strips;
    /* If not 0, the rows are the full slabs of this many channels at the machine's packing. The search then
     * takes in the rest of them, runs across the lanes too, and gives one index for each vector. */
    size_t packed_channels;
    bool smallest, last_of_ties;
} search_job;

typedef struct search_kernels {
    /* For lines of one sequence with no gaps, and of at least four vectors. An item is a line. */
    op_range_task narrow;
    /* For any lines. An item is a strip. */
    op_range_task wide;
    /* The first index from `start` on whose value is beyond `bar` or cannot be compared with it, or `count`.
     */
    size_t (*next_beyond)(const float *values, size_t start, size_t count, float bar, bool smallest);
} search_kernels;

MRT_DECLARE_KERNELS(search_kernels);

#endif
