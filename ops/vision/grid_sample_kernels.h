/* Sampling planes that are unpacked or at the machine's packing. */
#ifndef MRT_OPS_VISION_GRID_SAMPLE_KERNELS_H
#define MRT_OPS_VISION_GRID_SAMPLE_KERNELS_H

#include "ops/operand.h"

#include <matrt/vision.h>

/* An item is a vector's worth of output cells, in every plane. An int32_t can number the cells of a plane. */
typedef struct sample_job {
    op_grid output, input;
    const float *positions; /* an x and a y for each cell of an output plane */
    mrt_grid_sample_options options;
} sample_job;

/* The cells that a sample draws on along one axis. */
static inline size_t sample_taps(mrt_sample_mode mode) {
    if (mode == MRT_SAMPLE_NEAREST)
        return 1;
    return mode == MRT_SAMPLE_BILINEAR ? 2 : 4;
}

typedef struct grid_sample_kernels {
    op_range_task sample;
} grid_sample_kernels;

MRT_DECLARE_KERNELS(grid_sample_kernels);

#endif
