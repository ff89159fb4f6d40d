/* A 1x1 convolution in narrow groups, with the weights of spread.c. */
#ifndef MRT_OPS_CONV_SPREAD_KERNELS_H
#define MRT_OPS_CONV_SPREAD_KERNELS_H

#include "ops/conv/lines.h"

enum { POINTWISE_MOST_INPUTS = 8 /* of a group: a vector of such groups is transposed on the stack */ };

typedef struct spread_kernels {
    rectangle_task pointwise; /* at stride 1, with no padding */
} spread_kernels;

MRT_DECLARE_KERNELS(spread_kernels);

#endif
