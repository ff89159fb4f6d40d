/* The memory of an op with weights: one block, unless a provider (packing.h) holds the packed weights. */
#ifndef MRT_OPS_WEIGHTS_H
#define MRT_OPS_WEIGHTS_H

#include <matrt/mat.h>

typedef struct op_weights_block {
    /* The op's own struct, zeroed. It starts the block, so mrt_free takes this pointer. */
    void *op;
    /* A copy of the bias or else zeros, with zeros after it up to any whole vector. */
    float *bias;
    /* The room for packed weights. A cache keeps just these bytes, so packing must write nothing else, and no
     * pointer among them. */
    float *weights;
    /* The weights come from that cache and are read-only, so the op must skip its packing. */
    bool is_packed;
} op_weights_block;

/* Allocates the block for an op whose struct takes `op_bytes`. `bias` is optional, and has been checked
 * against `outputs`. Weights that are to be packed start as zeros. */
mrt_status mrt_op_allocate_weights(const char *op, op_weights_block *block, size_t op_bytes, size_t outputs,
                                   size_t weight_floats, const mrt_mat *bias, mrt_allocator *allocator);

/* The same, but leaves the weights as they are, for a caller that writes every one. Clearing a large block
 * costs as much as packing it. */
mrt_status mrt_op_reserve_weights(const char *op, op_weights_block *block, size_t op_bytes, size_t outputs,
                                  size_t weight_floats, const mrt_mat *bias, mrt_allocator *allocator);

#endif
