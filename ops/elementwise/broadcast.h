/* NumPy's broadcasting: the shape that operands stretch to, and each operand as a term of a map. */
#ifndef MRT_OPS_ELEMENTWISE_BROADCAST_H
#define MRT_OPS_ELEMENTWISE_BROADCAST_H

#include "ops/elementwise/map.h"

/* Stretches `shape`, which is that of what `shape_role` names, to take in `mat` as well. */
mrt_status mrt_broadcast_shape(const op_call *call, mrt_shape *shape, const char *shape_role,
                               const char *role, const mrt_mat *mat);

/* Lays `mat`, of any type, along `output`. It may take one block of scratch. */
mrt_status mrt_broadcast_term(op_call *call, map_term *term, const mrt_mat *output, const char *role,
                              const mrt_mat *mat);

/* A borrowed Mat of one value. */
static inline mrt_mat scalar_operand(float *value) {
    return mrt_op_borrowed_mat(value, (mrt_shape){.dims = 1, .w = 1}, 1);
}

#endif
