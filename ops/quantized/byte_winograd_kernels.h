/* Winograd's F(2x2, 3x3) and F(4x4, 3x3) in integers, which are exact.
 *
 * The weights' transform is scaled to whole numbers, and both operands' transforms fit in 16 bits. Products
 * and the output transform wrap around in 32 bits, and give 4 or 576 times each sum. 576 is 9 * 64, and 9 has
 * an inverse modulo 2^32, so a sum is recovered if it fits in 30 or in 26 bits. 128 is taken off each input,
 * which halves the largest sum.
 *
 * A tile is the square of outputs that one transform makes. Its points are the 4x4 or 6x6 entries of the
 * transformed square, and each point has a matrix product of its own. */
#ifndef MRT_OPS_QUANTIZED_BYTE_WINOGRAD_KERNELS_H
#define MRT_OPS_QUANTIZED_BYTE_WINOGRAD_KERNELS_H

#include "ops/quantized/byte_map.h"

enum {
    WINOGRAD_PLANES = 2,    /* that fill a vector of 16-bit inputs, and that make a panel of outputs */
    WINOGRAD_TILE_ROWS = 6, /* the tiles that the microkernel multiplies at once */
    WINOGRAD_MOST_SIDE = 6  /* the points along a side of the larger tile */
};

/* A block of tiles at each point of the transform. Steps count bytes. */
typedef struct point_block {
    size_t size; /* the outputs along a side of a tile: 2 or 4 */
    size_t tiles, input_vectors;
    char *inputs;                /* [points][input_vectors][tiles] vectors of halves */
    char *sums;                  /* [points][WINOGRAD_PLANES][tiles] vectors */
    size_t input_step, sum_step; /* from one point to the next */
} point_block;

/* Neighbouring tiles in one row. */
typedef struct tile_strip {
    size_t x, y;         /* its first output */
    size_t first, count; /* of the block's tiles */
} tile_strip;

typedef struct byte_winograd_kernels {
    /* `padded` has room for the strip's inputs in two planes. */
    void (*transform_inputs)(const point_block *block, const tile_strip *strip, const byte_map *map,
                             uint8_t *padded);
    /* `weights` is one panel: [points][pairs of inputs][WINOGRAD_PLANES][lanes][2]. */
    void (*multiply)(const point_block *block, const int16_t *weights);
    /* `to` is [size][count * size][lanes], for one plane of the panel. */
    void (*transform_outputs)(int32_t *to, const point_block *block, const tile_strip *strip, size_t plane);
} byte_winograd_kernels;

MRT_DECLARE_KERNELS(byte_winograd_kernels);

#endif
