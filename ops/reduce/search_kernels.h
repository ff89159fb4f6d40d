/* Searches along an axis, for argmax and argmin. */
#ifndef MRT_OPS_REDUCE_SEARCH_KERNELS_H
#define MRT_OPS_REDUCE_SEARCH_KERNELS_H

#include "ops/reduce/strips.h"

#include <math.h>

typedef struct search_job {
    op_lines lines; /* an output line is one row of i32 */
    strip_cut strips;
    /* 0, or the number of channels of a search along axis 0 of a Mat at the machine's packing. The rows are
     * then its full planes. The search also takes in a last plane that is not full, and gives one index for
     * each cell. */
    size_t packed_channels;
    bool smallest, last_of_ties;
} search_job;

/* The one that the search prefers of two positions in the sequence that starts at `values`. */
static inline size_t better_position(const search_job *job, const float *values, size_t a, size_t b) {
    float at_a = values[a * job->lines.input.step];
    float at_b = values[b * job->lines.input.step];
    if (at_a == at_b || (isnan(at_a) && isnan(at_b)))
        return job->last_of_ties ? size_max(a, b) : size_min(a, b);
    bool b_wins = isnan(at_b) || (job->smallest ? at_b < at_a : at_b > at_a);
    return b_wins ? b : a;
}

typedef struct search_kernels {
    /* For lines of one sequence with no gaps, and of at least four vectors. An item is a line. */
    op_range_task narrow;
    /* For any lines. An item is a strip. */
    op_range_task wide;
} search_kernels;

MRT_DECLARE_KERNELS(search_kernels);

#endif
