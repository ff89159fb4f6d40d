/* A 1x1 convolution in narrow groups, with the weights of spread.c. */
#ifndef MRT_OPS_CONV_SPREAD_KERNELS_H
#define MRT_OPS_CONV_SPREAD_KERNELS_H

#include "ops/conv/lines.h"

/* Of a group. It bounds the stack, on which the inputs of a vector of groups are transposed. */
enum { POINTWISE_MOST_INPUTS = 8 };

/* Both are for stride 1, with no padding. */
typedef struct spread_kernels {
    rectangle_task broadcast; /* if the outputs of a group are whole planes */
    rectangle_task transpose; /* any groups */
} spread_kernels;

MRT_DECLARE_KERNELS(spread_kernels);

#endif
