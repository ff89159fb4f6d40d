/* Weights and biases that are given as f16 or bf16. */
#ifndef MRT_OPS_NARROW_WEIGHTS_H
#define MRT_OPS_NARROW_WEIGHTS_H

#include "ops/call.h"

static inline bool is_half_float(mrt_dtype dtype) { return dtype == MRT_F16 || dtype == MRT_BF16; }

static inline mrt_status op_check_float_weights(const char *op, const mrt_mat *weights) {
    MRT_TRY(check_mat(op, "weights", weights));
    if (weights->dtype != MRT_F32 && !is_half_float(weights->dtype))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: weights is not f32, f16 or bf16; cast it first", op);
    return MRT_OK;
}

/* Makes `wide` an f32 copy of an f16 or bf16 bias, and shares any other, for the op to check. A NULL
 * allocator means the system's. */
static inline mrt_status op_widen_bias(const char *op, mrt_mat *wide, const mrt_mat *bias,
                                       mrt_allocator *allocator) {
    if (mat_is_given(bias) && is_half_float(bias->dtype))
        return blame(op, mrt_mat_cast(wide, bias, MRT_F32, allocator ? allocator : mrt_system_allocator()));
    mrt_mat_share(wide, bias);
    return MRT_OK;
}

#endif
