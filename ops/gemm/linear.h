/* A linear layer. The op, its bias and its packed weights are one block. */
#ifndef MRT_OPS_GEMM_LINEAR_H
#define MRT_OPS_GEMM_LINEAR_H

#include "ops/gemm/product.h"

struct mrt_linear {
    mrt_allocator *allocator;
    packed_weights weights;
    gemm_product product; /* what does not depend on the input */
};

#endif
