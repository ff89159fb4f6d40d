/* im2col for bytes: gathering the inputs of some outputs into a block for byte_dot_kernels.h. */
#ifndef MRT_OPS_QUANTIZED_BYTE_GATHER_KERNELS_H
#define MRT_OPS_QUANTIZED_BYTE_GATHER_KERNELS_H

#include "ops/quantized/byte_dot_kernels.h"
#include "ops/quantized/byte_map.h"

/* What the depth of a block runs over, outermost first. */
typedef enum depth_order {
    /* Planes, kernel rows, kernel columns and lanes, of an input at the machine's packing. */
    BY_PLANES,
    /* Channels, kernel rows and kernel columns, of an unpacked input of few channels. Each kernel row is
     * padded to whole quads. */
    BY_TAPS,
    /* The `channels` of one row of a matrix, whose rows are `plane_step` apart. */
    BY_ROWS,
    DEPTH_ORDERS
} depth_order;

typedef struct byte_gather_kernels {
    /* Fills the block for the outputs from `first` on. What has no weight becomes the zero point. */
    void (*gather[DEPTH_ORDERS])(const byte_block *block, const byte_map *map, size_t first);
} byte_gather_kernels;

MRT_DECLARE_KERNELS(byte_gather_kernels);

#endif
