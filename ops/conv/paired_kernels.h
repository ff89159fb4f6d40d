/* The kernel of paired.c. */
#ifndef MRT_OPS_CONV_PAIRED_KERNELS_H
#define MRT_OPS_CONV_PAIRED_KERNELS_H

#include "ops/conv/lines.h"

enum { PAIRED_PIXELS = 8 /* of a tile: enough sums to keep two multiply-add units busy */ };

/* The packed weights of one block, which is half a vector of output channels. */
static inline size_t paired_block_floats(const mrt_conv *conv) {
    size_t lanes = conv->tile->lanes;
    return size_mul3(size_align(conv->inputs, lanes), conv->kernel_w * conv->kernel_h, lanes / 2);
}

typedef struct paired_kernels {
    rectangle_task run;
} paired_kernels;

MRT_DECLARE_KERNELS(paired_kernels);

#endif
