/* Running sums along an axis, kept in fp64. */
#ifndef MRT_OPS_REDUCE_SCAN_KERNELS_H
#define MRT_OPS_REDUCE_SCAN_KERNELS_H

#include "ops/lines.h"

typedef struct scan_job {
    op_lines lines; /* the output may be the input */
    bool exclusive, reverse;
} scan_job;

typedef struct scan_kernels {
    /* For lines of one sequence with no gaps. An item is LANES lines of a plane, or its last few. */
    op_range_task narrow;
    /* For any lines. An item is a strip. */
    op_range_task wide;
} scan_kernels;

MRT_DECLARE_KERNELS(scan_kernels);

#endif
