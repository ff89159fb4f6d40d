/* An 8-bit input, as a kernel that slides a window over it sees it. */
#ifndef MRT_OPS_QUANTIZED_BYTE_MAP_H
#define MRT_OPS_QUANTIZED_BYTE_MAP_H

#include "ops/conv/method.h"

typedef struct byte_map {
    const uint8_t *data;
    size_t channels;
    size_t plane_step; /* in bytes */
    conv_axis x, y;
    uint8_t flip;    /* 0 or the sign bit, which is inverted in each byte that is read; see qparams.h */
    uint8_t padding; /* the zero point, after that flip */
} byte_map;

#endif
