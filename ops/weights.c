#include "ops/weights.h"

#include "base/os_thread_local.h"
#include "ops/call.h"
#include "ops/packing.h"

#include <string.h>

OS_THREAD_LOCAL(weight_provider *, current_provider)

weight_provider *mrt_weight_provider(void) { return *current_provider(); }

weight_provider *mrt_swap_weight_provider(weight_provider *next) {
    weight_provider *previous = *current_provider();
    *current_provider() = next;
    return previous;
}

static mrt_status fail_for_memory(const char *op) {
    mrt_status status = allocation_status();
    return MRT_FAIL(status, "%s: packed weights: %s", op, mrt_last_error());
}

mrt_status mrt_op_reserve_weights(const char *op, op_weights_block *block, size_t op_bytes, size_t outputs,
                                  size_t weight_floats, const mrt_mat *bias, mrt_allocator *allocator) {
    weight_provider *provider = *current_provider();
    /* The block is the op's struct, the bias, and then the weights unless a provider has them. */
    size_t bias_at = size_align(op_bytes, MRT_ALIGNMENT);
    size_t weights_at = size_add(bias_at, size_align(outputs * sizeof(float), MRT_ALIGNMENT));
    size_t weight_bytes = size_mul(weight_floats, sizeof(float));
    void *provided = provider ? provider->provide(provider, weight_bytes) : NULL;
    if (provider && !provided)
        return fail_for_memory(op);
    char *start = mrt_alloc(allocator, provided ? weights_at : size_add(weights_at, weight_bytes));
    if (!start)
        return fail_for_memory(op);
    memset(start, 0, weights_at);
    if (mat_is_given(bias))
        memcpy(start + bias_at, bias->data, outputs * sizeof(float));
    *block = (op_weights_block){.op = start,
                                .bias = (float *)(start + bias_at),
                                .weights = provided ? provided : (void *)(start + weights_at),
                                .is_packed = provider && provider->is_packed};
    return MRT_OK;
}

mrt_status mrt_op_allocate_weights(const char *op, op_weights_block *block, size_t op_bytes, size_t outputs,
                                   size_t weight_floats, const mrt_mat *bias, mrt_allocator *allocator) {
    MRT_TRY(mrt_op_reserve_weights(op, block, op_bytes, outputs, weight_floats, bias, allocator));
    if (!block->is_packed)
        memset(block->weights, 0, weight_floats * sizeof(float));
    return MRT_OK;
}
