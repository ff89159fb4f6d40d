/* Blending the taps of a resize, on Mats that are unpacked or at the machine's packing. */
#ifndef MRT_OPS_SPATIAL_RESIZE_KERNELS_H
#define MRT_OPS_SPATIAL_RESIZE_KERNELS_H

#include "ops/spatial/resize_taps.h"

/* An item is an output row of a plane. */
typedef struct resize_job {
    op_grid output, input;
    resize_taps columns, rows;
} resize_job;

typedef struct resize_kernels {
    op_range_task bilinear, bicubic;
} resize_kernels;

MRT_DECLARE_KERNELS(resize_kernels);

#endif
