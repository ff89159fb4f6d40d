/* The kernel of dot.c. */
#ifndef MRT_OPS_CONV_DOT_KERNELS_H
#define MRT_OPS_CONV_DOT_KERNELS_H

#include "ops/conv/lines.h"

enum {
    DOT_MAX_OUTPUTS = 3, /* by four pixels, they leave 4 of 16 registers for the operands */
    DOT_MAX_PIXELS = 8   /* of a tile: those of one output channel */
};

/* The output channels are cut evenly into blocks, each of which one tile can hold. */
static inline size_t dot_block_count(const mrt_conv *conv) {
    return size_ceil_div(conv->outputs, DOT_MAX_OUTPUTS);
}

static inline index_range dot_block(const mrt_conv *conv, size_t index) {
    return range_part(conv->outputs, dot_block_count(conv), index);
}

/* The packed weights of one output channel. */
static inline size_t dot_weight_floats(const mrt_conv *conv) {
    return size_mul3(size_align(conv->inputs, conv->tile->lanes), conv->kernel_w, conv->kernel_h);
}

typedef struct dot_kernels {
    rectangle_task run;
} dot_kernels;

MRT_DECLARE_KERNELS(dot_kernels);

#endif
