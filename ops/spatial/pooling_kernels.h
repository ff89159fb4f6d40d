/* Pooling windows, at the machine's packing. */
#ifndef MRT_OPS_SPATIAL_POOLING_KERNELS_H
#define MRT_OPS_SPATIAL_POOLING_KERNELS_H

#include "ops/spatial/pooling.h"

/* An item is an output row of a plane. */
typedef struct pooling_job {
    op_grid output, input;
    pooling_axis x, y;
    bool count_padding;
} pooling_job;

typedef struct pooling_kernels {
    op_range_task max, average;
} pooling_kernels;

MRT_DECLARE_KERNELS(pooling_kernels);

#endif
