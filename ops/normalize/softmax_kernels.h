/* Softmax, and the other ops that scale or shift each sequence along one axis by its own total. */
#ifndef MRT_OPS_NORMALIZE_SOFTMAX_KERNELS_H
#define MRT_OPS_NORMALIZE_SOFTMAX_KERNELS_H

#include "ops/lines.h"

typedef enum softmax_kind { SOFTMAX, LOG_SOFTMAX, L2_NORMALIZE } softmax_kind;

typedef struct softmax_job {
    op_lines lines;        /* the output may be the input */
    size_t last_row_lanes; /* for `across` */
    softmax_kind kind;
    float epsilon; /* of L2_NORMALIZE */
} softmax_job;

typedef struct softmax_kernels {
    /* A line is one sequence, which runs across the lanes of rows that are one vector each. An item is a
     * line. */
    op_range_task across;
    /* A line is `width` sequences side by side. An item is a vector's worth of them, or what is left. */
    op_range_task side_by_side;
} softmax_kernels;

MRT_DECLARE_KERNELS(softmax_kernels);

#endif
