/* For ops that only move elements, and so take every type. */
#ifndef MRT_OPS_REARRANGE_TYPED_H
#define MRT_OPS_REARRANGE_TYPED_H

#include "ops/operand.h"

/* The packing that matters to a copy: a 1D Mat is contiguous at any. */
static inline size_t moved_pack(const mrt_mat *mat) { return mat->dims == 1 ? 1 : (size_t)mat->elempack; }

/* Allocates an empty output, or checks that a supplied one is writable and has this shape. Either way it has
 * the type of `input`, and no memory in common with it. */
static inline mrt_status mrt_op_prepare_moved(op_call *call, mrt_mat *output, mrt_shape shape,
                                              const mrt_mat *input) {
    MRT_TRY(mrt_op_prepare_typed(call, "output", output, shape, input->dtype));
    return mrt_op_check_apart(call, output, "input", input);
}

#endif
