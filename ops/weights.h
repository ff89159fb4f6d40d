/* The memory of an op with weights: one block, unless a provider (packing.h) holds the packed weights. */
#ifndef MRT_OPS_WEIGHTS_H
#define MRT_OPS_WEIGHTS_H

#include <matrt/mat.h>

typedef struct op_weights_block {
    void *op;    /* the start of the block, for mrt_free; it starts as zeros */
    float *bias; /* a copy of the bias or else zeros, with zeros after it up to any whole vector */
    /* Packing must write nothing but these, and no pointer among them, since a cache keeps just their bytes.
     */
    float *weights;
    bool is_packed; /* they come from that cache: skip the packing, for they cannot be written */
} op_weights_block;

/* `bias` has been checked against `outputs`. Weights that are to be packed start as zeros. */
mrt_status mrt_op_allocate_weights(const char *op, op_weights_block *block, size_t op_bytes, size_t outputs,
                                   size_t weight_floats, const mrt_mat *bias, mrt_allocator *allocator);

/* The same for a caller that writes every weight. Clearing a large block first costs as much as packing it.
 */
mrt_status mrt_op_reserve_weights(const char *op, op_weights_block *block, size_t op_bytes, size_t outputs,
                                  size_t weight_floats, const mrt_mat *bias, mrt_allocator *allocator);

#endif
