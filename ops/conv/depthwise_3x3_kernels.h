/* The commonest depthwise convolution, 3x3, with all the weights of a plane in registers. */
#ifndef MRT_OPS_CONV_DEPTHWISE_3X3_KERNELS_H
#define MRT_OPS_CONV_DEPTHWISE_3X3_KERNELS_H

#include "ops/conv/depthwise_kernels.h"

typedef struct depthwise_3x3_kernels {
    /* Makes the block's rows of some planes, with any activation but no residual. It does not read the
     * block's strips. The kernel is 3 wide and at most 3 high. Along a row its stride is 1 or 2, it has no
     * dilation, and at most one column at each end is padding. */
    void (*run)(const conv_run *run, index_range planes, const depthwise_block *block);
} depthwise_3x3_kernels;

MRT_DECLARE_KERNELS(depthwise_3x3_kernels);

#endif
