/* Taking evenly spaced entries along every axis, perhaps several times over: slices, crops, flips and
 * tiles. */
#ifndef MRT_OPS_REARRANGE_SELECTION_H
#define MRT_OPS_REARRANGE_SELECTION_H

#include "ops/operand.h"

/* Entry i of the output is entry start + i % count * step of the input, for i below count * repeats. */
typedef struct axis_selection {
    int start, count, step, repeats;
} axis_selection;

typedef struct selection {
    axis_selection axes[MRT_MAX_DIMS];
} selection;

/* All of `input`, once. */
selection mrt_select_all(const mrt_mat *input);

/* Prepares the output, and copies a selection that has been checked. */
mrt_status mrt_op_copy_selection(op_call *call, mrt_mat *output, const mrt_mat *input,
                                 const selection *chosen);

#endif
