/* The outputs and the staging of ops/operand.h, for ops that take every element type. */
#ifndef MRT_OPS_REARRANGE_TYPED_H
#define MRT_OPS_REARRANGE_TYPED_H

#include "ops/operand.h"

/* The packing that matters to a copy: a 1D Mat is contiguous at any. */
static inline size_t moved_pack(const mrt_mat *mat) { return mat->dims == 1 ? 1 : (size_t)mat->elempack; }

/* Allocates an empty output, or checks that a supplied one is writable and has this shape. Either way it has
 * the type of `input`, and no memory in common with it. */
mrt_status mrt_op_prepare_moved(op_call *call, mrt_mat *output, mrt_shape shape, const mrt_mat *input);

/* A Mat over `data` that owns nothing and needs no release, and the room for it. */
mrt_mat mrt_op_borrowed_typed(void *data, mrt_shape shape, mrt_dtype dtype, size_t pack);
size_t mrt_op_typed_bytes(mrt_shape shape, mrt_dtype dtype, size_t pack);

/* The same in the workspace. */
mrt_status mrt_op_scratch_typed(op_call *call, mrt_mat *mat, mrt_shape shape, mrt_dtype dtype, size_t pack);

mrt_status mrt_op_stage_typed_input(op_call *call, mrt_mat *staged, const mrt_mat *input, size_t pack);
mrt_status mrt_op_stage_typed_output(op_call *call, mrt_mat *staged, const mrt_mat *output, size_t pack);

#endif
