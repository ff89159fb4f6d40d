/* One pass of a reduction: it cuts each line into chunks of rows, and folds each chunk into one row. */
#ifndef MRT_OPS_REDUCE_PASS_KERNELS_H
#define MRT_OPS_REDUCE_PASS_KERNELS_H

#include "ops/reduce/fold_kind.h"
#include "ops/reduce/short_line_kernels.h"
#include "ops/reduce/strips.h"

/* The most rows in a chunk of a wide line that log-sum-exp can keep for its second pass. */
enum { KEPT_ROWS = 64 };

typedef enum pass_method {
    PASS_SHORT,  /* short_line_kernels.h, in one chunk */
    PASS_NARROW, /* for lines with no gaps and no spare lanes, whose width divides the vector's */
    PASS_WIDE    /* for any lines */
} pass_method;

typedef struct reduce_pass {
    op_lines lines; /* an output line is `chunks` adjacent rows */
    pass_method method;
    fold_rule rule;
    size_t chunk_rows, chunks;
    short_line_form form; /* of PASS_SHORT */
    strip_cut strips;     /* of PASS_WIDE */
    bool is_one_strip;    /* it joins rows, and threads may not part them */
    /* A line of PASS_WIDE may end in a row that is not all there, and then `last_row_lanes` is not 0. Only
     * that many lanes of each vector count, and only the first `last_row_floats` of each strip. */
    size_t last_row_lanes, last_row_floats;
} reduce_pass;

typedef struct pass_kernels {
    op_range_task narrow; /* an item is a chunk */
    op_range_task wide;   /* an item is a strip of a chunk */
} pass_kernels;

MRT_DECLARE_KERNELS(pass_kernels);

#endif
