/* Gathering the inputs of some outputs into a block for byte_dot_kernels.h. */
#ifndef MRT_OPS_QUANTIZED_BYTE_GATHER_KERNELS_H
#define MRT_OPS_QUANTIZED_BYTE_GATHER_KERNELS_H

#include "ops/quantized/byte_dot_kernels.h"
#include "ops/quantized/byte_map.h"

/* What the depth of a block runs over, outermost first. */
typedef enum depth_order {
    BY_PLANES, /* planes, kernel rows, kernel columns, lanes; of an input at the machine's packing */
    BY_TAPS, /* channels, kernel rows, kernel columns in whole quads; of an unpacked input of few channels */
    BY_ROWS, /* the `channels` of one row of a matrix, whose rows are `plane_step` apart */
    DEPTH_ORDERS
} depth_order;

typedef struct byte_gather_kernels {
    /* Fills the block for the outputs from `first` on. What has no weight becomes the zero point. */
    void (*gather[DEPTH_ORDERS])(const byte_block *block, const byte_map *map, size_t first);
} byte_gather_kernels;

MRT_DECLARE_KERNELS(byte_gather_kernels);

#endif
