/* Copies whose source is contiguous along one loop, and whose target along another. */
#ifndef MRT_OPS_REARRANGE_TRANSPOSE_KERNELS_H
#define MRT_OPS_REARRANGE_TRANSPOSE_KERNELS_H

#include "ops/rearrange/copy_kernels.h"

/* The three loops of a batch of transposes. The source's rows are neighbours in the target, so their
 * `to_step` is one item. The `from_step` of its columns is one item. */
enum { TRANSPOSE_ROWS, TRANSPOSE_COLUMNS, TRANSPOSE_BATCH, TRANSPOSE_LOOPS };

/* One row of a pixel shuffle by 2, of four-byte scalars at the machine's packing. */
enum { QUAD = 4 };
typedef struct quad_rows {
    /* On the side with more channels: a row of `count` cells in each of four planes. They are written from
     * the last to the first, so a plane that does not exist may be given as the first again. */
    char *deep[QUAD];
    /* On the side with more pixels: two rows of one plane, each twice as long. */
    char *wide[2];
    size_t count;
} quad_rows;

typedef struct transpose_kernels {
    /* Returns false, with nothing done, if it has no tile for items of this size or for a matrix so small. */
    bool (*transpose)(char *to, const char *from, size_t item_bytes, const copy_loop loops[TRANSPOSE_LOOPS]);

    /* Copies from `deep` to `wide` if `to_space`, and otherwise back. */
    void (*shuffle_quads)(const quad_rows *rows, bool to_space);
} transpose_kernels;

MRT_DECLARE_KERNELS(transpose_kernels);

#endif
