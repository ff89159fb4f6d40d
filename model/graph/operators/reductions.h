/* Reductions and running sums. */
#ifndef MRT_MODEL_OPERATORS_REDUCTIONS_H
#define MRT_MODEL_OPERATORS_REDUCTIONS_H

#include "model/graph/operator.h"

#include <matrt/reduce.h>

/* An optional second input gives the axes, in place of these. */
typedef struct reduce_attributes {
    mrt_reduce_op op;
    int64_t axes[MRT_MAX_RANK];
    int axis_count;
    bool none_means_none; /* otherwise no axes mean all of them */
    bool keep_dims;
    bool never_a_scalar; /* with no axis left, the result is a vector of one value */
} reduce_attributes;

extern const node_operator mrt_operator_reduce;

/* An optional second input gives the axis. */
typedef struct cumulative_sum_attributes {
    axis_choice axis;
    mrt_cumulative_sum_options options;
} cumulative_sum_attributes;

extern const node_operator mrt_operator_cumulative_sum;

#endif
