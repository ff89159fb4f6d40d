/* One pass of a reduction: it cuts each line into chunks of rows, and folds each chunk into one row. */
#ifndef MRT_OPS_REDUCE_PASS_KERNELS_H
#define MRT_OPS_REDUCE_PASS_KERNELS_H

#include "ops/lines.h"
#include "ops/reduce/fold_kind.h"

typedef struct reduce_pass {
    op_lines lines; /* an output line is `chunks` adjacent rows */
    size_t chunk_rows, chunks;
    size_t last_row_lanes; /* if not 0, the other lanes of each vector of a line's last row are spare */
    fold_kind kind;        /* FOLD_EXPONENTIALS gives log-sum-exp */
    float divisor;         /* of each result; 0 for none */
    bool is_narrow;        /* says which kernel it needs */
    bool takes_root;       /* of each result */
} reduce_pass;

typedef struct pass_kernels {
    /* For lines with no gaps and no spare lanes, whose width divides the vector's. An item is a chunk. */
    op_range_task narrow;
    /* For any lines. An item is a strip of a chunk. */
    op_range_task wide;
} pass_kernels;

MRT_DECLARE_KERNELS(pass_kernels);

#endif
