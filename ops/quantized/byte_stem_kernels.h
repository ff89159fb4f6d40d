/* Convolution of a few unpacked channels, one row of outputs at a time, by 16-bit products.
 *
 * That row reads a few rows of each channel. They are taken two by two, less their zero point, into lines
 * whose 32-bit items hold a column of both. A tile broadcasts those items, so no window is ever gathered. */
#ifndef MRT_OPS_QUANTIZED_BYTE_STEM_KERNELS_H
#define MRT_OPS_QUANTIZED_BYTE_STEM_KERNELS_H

#include "ops/quantized/byte_map.h"

/* The outputs of a tile. Those past the end of a row are summed too. */
enum { STEM_TILE_COLUMNS = 6, STEM_TILE_PLANES = 2 };

typedef struct stem_lines {
    int32_t *items;
    size_t count;
    size_t length; /* the items of each line, which cover whole tiles and fill whole vectors */
} stem_lines;

typedef struct byte_stem_kernels {
    /* Fills the lines that the outputs of `row` read, from `column` on. */
    void (*make_lines)(const stem_lines *lines, const byte_map *map, size_t row, size_t column);
    /* `weights` is [planes][lines][kernel columns][lanes][2], and `sums` is [planes][columns][lanes], for
     * `columns` in whole tiles. */
    void (*multiply)(int32_t *sums, const stem_lines *lines, const conv_axis *x, const int16_t *weights,
                     size_t planes, size_t columns);
} byte_stem_kernels;

MRT_DECLARE_KERNELS(byte_stem_kernels);

#endif
