/* Softmax, and the other ops that scale or shift each sequence along one axis by its own total. */
#ifndef MRT_OPS_NORMALIZE_SOFTMAX_KERNELS_H
#define MRT_OPS_NORMALIZE_SOFTMAX_KERNELS_H

#include "ops/lines.h"

typedef enum softmax_kind { SOFTMAX, LOG_SOFTMAX, L2_NORMALIZE } softmax_kind;

typedef struct softmax_job {
    op_lines lines; /* the output may be the input */
    softmax_kind kind;
    float epsilon; /* of L2_NORMALIZE */
    /* Whether a narrow line is one sequence that runs across the lanes, rather than one in each lane. */
    bool is_across;
    size_t last_row_lanes; /* of a narrow line */
} softmax_job;

/* Both the input's and the output's strip should stay in the cache from the first pass to the third. */
enum { SOFTMAX_STRIP_FLOATS = STRIP_FLOATS / 2 };

typedef struct softmax_kernels {
    /* For lines that are one vector wide. An item is a line. */
    op_range_task narrow;
    /* For any lines. An item is a strip. */
    op_range_task wide;
} softmax_kernels;

MRT_DECLARE_KERNELS(softmax_kernels);

#endif
