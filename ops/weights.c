#include "ops/weights.h"

#include "ops/call.h"

#include <string.h>

mrt_status mrt_op_reserve_weights(const char *op, op_weights_block *block, size_t op_bytes, size_t outputs,
                                  size_t weight_floats, const mrt_mat *bias, mrt_allocator *allocator) {
    size_t bias_at = size_align(op_bytes, MRT_ALIGNMENT);
    size_t weights_at = bias_at + size_align(outputs * sizeof(float), MRT_ALIGNMENT);
    size_t bytes = size_add(weights_at, size_mul(weight_floats, sizeof(float)));
    char *start = mrt_alloc(allocator, bytes);
    if (!start) {
        mrt_status status = mrt_last_status();
        return MRT_FAIL(status, "%s: packed weights: %s", op, mrt_last_error());
    }
    memset(start, 0, weights_at);
    if (mat_is_given(bias))
        memcpy(start + bias_at, bias->data, outputs * sizeof(float));
    *block = (op_weights_block){start, (float *)(start + bias_at), (float *)(start + weights_at)};
    return MRT_OK;
}

mrt_status mrt_op_allocate_weights(const char *op, op_weights_block *block, size_t op_bytes, size_t outputs,
                                   size_t weight_floats, const mrt_mat *bias, mrt_allocator *allocator) {
    MRT_TRY(mrt_op_reserve_weights(op, block, op_bytes, outputs, weight_floats, bias, allocator));
    memset(block->weights, 0, weight_floats * sizeof(float));
    return MRT_OK;
}
