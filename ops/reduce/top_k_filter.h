/* The best k values of one sequence with no gaps. */
#ifndef MRT_OPS_REDUCE_TOP_K_FILTER_H
#define MRT_OPS_REDUCE_TOP_K_FILTER_H

#include "ops/reduce/top_k_kernels.h"

typedef struct filter_plan {
    const top_k_kernels *kernels;
    size_t lanes, length, k;
    bool smallest;
    /* mrt_plan_top_k_filter fills in the rest. */
    size_t group_floats;
    size_t groups;   /* whole ones, or 0 if their maxima would be too few to give a bar */
    size_t buckets;  /* or 0 if every value is a candidate */
    size_t capacity; /* of each list of candidates */
    size_t scratch_bytes;
} filter_plan;

void mrt_plan_top_k_filter(filter_plan *plan);

/* Returns the indices of the best k, best first. They lie in `scratch`. */
const int32_t *mrt_top_k_filter(const filter_plan *plan, void *scratch, const float *values);

#endif
