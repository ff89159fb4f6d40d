/* What gemm needs beside the tile: copies into panels, and products with too few rows to fill a tile, whose
 * speed is that of reading b once. Steps count floats. Nothing outside an operand is read. */
#ifndef MRT_OPS_GEMM_MATRIX_KERNELS_H
#define MRT_OPS_GEMM_MATRIX_KERNELS_H

#include "base/dispatch.h"

#include <matrt/context.h>

typedef struct matrix_block {
    const float *data;
    size_t step, rows, columns;
} matrix_block;

/* `bias` and `addend` may be NULL. */
typedef struct row_finish {
    float alpha, beta;
    const float *bias, *addend;
    const mrt_activation *activation;
} row_finish;

enum { TINY_ROWS = 4 };           /* that multiply_tiny sums at once */
enum { COMBINED_MOST_ROWS = 16 }; /* of a, in combine_rows */

/* c = a b, then finished row by row. The addend has the rows of c. */
typedef struct tiny_product {
    float *c;
    size_t c_step, rows;
    const float *a;
    size_t a_row_step, a_column_step;
    matrix_block b;
    row_finish finish;
} tiny_product;

typedef struct matrix_kernels {
    /* Both write whole vectors, with zeros after the end of each row of `to`. */
    void (*copy)(float *to, size_t to_step, const matrix_block *from);
    void (*transpose)(float *to, size_t to_step, const matrix_block *from);

    /* sums[i * row_step + j * column_step] = row i of `few` . row j of `many` */
    void (*dot_rows)(float *sums, size_t row_step, size_t column_step, const matrix_block *few,
                     const matrix_block *many);
    /* sums = a b, in rows that have room for whole vectors: each row of sums combines the rows of b.
     * Prefetching b helps if it comes from memory, and slows one that is cached. */
    void (*combine_rows)(float *sums, size_t sums_step, const matrix_block *a, const matrix_block *b,
                         bool prefetches);
    /* sums = a row times a panel, whose rows are whole vectors and follow one another. */
    void (*row_times_panel)(float *sums, const float *row, const matrix_block *panel);
    /* For a product so small that setting up tiles would take longer than its arithmetic. */
    void (*multiply_tiny)(const tiny_product *product);

    /* to = activation(alpha * sums + bias + beta * addend). `sums` is NULL for zeros; it or the addend may be
     * `to`. */
    void (*finish)(float *to, const float *sums, size_t count, const row_finish *finish);
} matrix_kernels;

MRT_DECLARE_KERNELS(matrix_kernels);

#endif
