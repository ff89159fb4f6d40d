/* Constant weights that are kept as f16, bf16 or i8, and widened to fp32 as they are used.
 *
 * A strip is one vector's width of columns, and a quad is four rows of a strip. A narrow panel has the
 * columns of the fp32 panel that it stands for, as [rows / 4][strip][quad], with zeros after the last row.
 * The order within a quad is whichever its type widens fastest. */
#ifndef MRT_OPS_GEMM_NARROW_KERNELS_H
#define MRT_OPS_GEMM_NARROW_KERNELS_H

#include "ops/gemm/matrix_kernels.h"

#include <matrt/gemm.h>

enum {
    QUAD_ROWS = 4,
    STRIP_MOST_ROWS = 64, /* that are packed in one call */
    NARROW_MOST_ROWS = 16 /* the largest `most_rows` of any type */
};

/* Some rows of some neighbouring strips of a narrow panel. */
typedef struct narrow_block {
    char *data;
    size_t step; /* bytes from one quad of a strip to its next */
    size_t rows, strips;
    const float *scales; /* one for each column, if the type has them */
} narrow_block;

/* Rows of one strip, in the caller's weights. Those need no alignment, and nothing else of them is read. */
typedef struct source_strip {
    const char *data;
    mrt_dtype dtype;
    size_t step;        /* bytes from one stored row to the next */
    bool is_transposed; /* a stored row is a column of the strip */
    size_t rows, columns;
} source_strip;

typedef struct narrow_traits {
    mrt_dtype dtype;
    float largest;    /* the greatest magnitude that a weight may have */
    float steps;      /* a column's scale is its greatest magnitude over this; 0 for a type with no scales */
    size_t most_rows; /* of a; beyond this, widening a panel once beats rows_times_panel */

    /* Rounds whole quads of one strip, whose rows follow one another. */
    void (*pack)(const narrow_block *to, const float *strip);
    /* Writes whole quads, as an fp32 panel. */
    void (*widen)(float *to, const narrow_block *from);
    /* sums = a times a panel, in rows that have room for whole vectors. */
    void (*rows_times_panel)(float *sums, size_t sums_step, const matrix_block *a, const narrow_block *panel);
} narrow_traits;

typedef struct narrow_kernels {
    narrow_traits f16, bf16, i8;

    /* Writes a whole vector for each row, with zeros after the last column. */
    void (*read_strip)(float *to, size_t to_step, const source_strip *from);
    /* Raises each lane of `largest` to the greatest magnitude in its column, where NaN beats all. */
    void (*measure_strip)(float *largest, const float *strip, size_t rows);
} narrow_kernels;

MRT_DECLARE_KERNELS(narrow_kernels);

#endif
