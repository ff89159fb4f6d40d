/* Winograd's transforms along one axis, for a strip: a few tiles side by side, of one plane.
 *
 * Neighbouring tiles share columns, so the input is transformed down the whole strip first, and then across
 * each tile. The products go back the same way. Between the two passes lies a buffer of `side` rows of
 * STRIP_COLUMNS vectors. Steps count floats.
 *
 * A side interpolates at as many points, in this order: 0 if the side is even, the pairs +p and -p of
 * winograd_point, and infinity. A side of 1 is a copy. */
#ifndef MRT_OPS_CONV_WINOGRAD_KERNELS_H
#define MRT_OPS_CONV_WINOGRAD_KERNELS_H

#include "ops/conv/method.h"

enum {
    WINOGRAD_MAX_SIDE = 8,
    STRIP_COLUMNS =
        50 /* eight of the largest tiles; and no power of two, whose rows would share cache sets */
};

MRT_INLINE size_t winograd_pairs(size_t side) { return (side - 1) / 2; }
MRT_INLINE size_t winograd_first_pair_at(size_t side) { return side % 2 == 0; }

/* Points near 1 and its reciprocals round least. All their powers here are exact in fp32. */
MRT_INLINE float winograd_point(size_t side, size_t pair) {
    if (winograd_pairs(side) == 2)
        return pair == 0 ? 0.625F : 1.5F;
    if (pair == 0)
        return 1;
    return pair == 1 ? 2 : 0.5F;
}

/* The input under a strip. What lies outside `rows` or `columns` is padding. */
typedef struct strip_input {
    const float *data; /* the first vector inside */
    size_t row_step, column_step;
    index_range rows, columns;
    size_t width;
    size_t ahead; /* from each vector to the one that the next strip will read in its place */
} strip_input;

/* A strip's tiles at their positions. That of row r and column c of tile t is the vector at
 * data + tile_at[t] + (r * side + c) * position_step. */
typedef struct strip_positions {
    float *data;
    const size_t *tile_at;
    size_t position_step;
    size_t tiles, size; /* a tile starts `size` columns after the last */
    size_t rows;        /* the rows of positions that are needed */
} strip_positions;

/* The outputs of a strip that lie in the map. */
typedef struct strip_output {
    float *data;
    const float *residual; /* NULL, or laid out like `data` */
    size_t row_step, column_step;
    size_t rows, columns;
    size_t size; /* the rows of a whole tile */
    const float *bias;
    const mrt_activation *activation;
} strip_output;

typedef struct winograd_passes {
    void (*input_down)(float *strip, const strip_input *input); /* the input may be the strip itself */
    void (*input_across)(const strip_positions *to, const float *strip);
    void (*output_across)(float *strip, const strip_positions *from);
    /* Also adds the bias and the residual, and activates. */
    void (*output_down)(const strip_output *output, const float *strip);
} winograd_passes;

/* At each position, a vector for each tile times a square of LANES rows. Steps are from position to position.
 */
typedef struct square_products {
    const float *input, *weights;
    float *products;
    size_t input_step, weights_step, product_step;
    size_t positions, tiles;
} square_products;

typedef struct winograd_kernels {
    void (*multiply_squares)(const square_products *job);
    winograd_passes of_side[WINOGRAD_MAX_SIDE + 1]; /* but for 0 and 2 */
} winograd_kernels;

MRT_DECLARE_KERNELS(winograd_kernels);

#endif
