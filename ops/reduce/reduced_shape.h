/* The output of an op that takes axes away. */
#ifndef MRT_OPS_REDUCE_REDUCED_SHAPE_H
#define MRT_OPS_REDUCE_REDUCED_SHAPE_H

#include "ops/operand.h"
#include "ops/reduce/fold_kind.h"

/* `axes` has a bit for each axis that is reduced. */
static inline mrt_shape reduced_shape(const mrt_mat *input, unsigned axes, bool keep_dims) {
    int dims = keep_dims ? input->dims : input->dims - __builtin_popcount(axes);
    mrt_shape shape = {.dims = int_max(dims, 1), .w = 1, .h = 1, .d = 1, .c = 1};
    int next = 0;
    for (int axis = 0; axis < input->dims; axis++) {
        bool is_reduced = axes >> axis & 1;
        if (is_reduced && !keep_dims)
            continue;
        *shape_extent(&shape, next) = is_reduced ? 1 : mat_extent(input, axis);
        next++;
    }
    return shape;
}

/* Gives `to` and `from` the packings that the kernels need. If the channels are not reduced, each stays in
 * its lane, so the input's packing will do. If they are, the kernels can fold only the lanes of the machine's
 * own vectors, and they leave a result with no packing and no gaps. */
static inline mrt_status stage_reduction(op_call *call, mrt_mat *to, mrt_mat *from, const mrt_mat *output,
                                         const mrt_mat *input, bool reduces_channels) {
    size_t pack = reduces_channels ? unpacked_or_native(call, input) : (size_t)input->elempack;
    MRT_TRY(mrt_op_stage_input(call, from, input, pack));
    return mrt_op_stage_output(call, to, output, reduces_channels ? PACK_DENSE : pack);
}

/* mrt_op_unstage, on the threads that made the results. One thread would have to fetch the others' from their
 * caches, which can take longer than making them did. */
mrt_status mrt_unstage_reduction(const op_call *call, mrt_mat *output, const mrt_mat *staged,
                                 const mrt_mat *input);

#endif
