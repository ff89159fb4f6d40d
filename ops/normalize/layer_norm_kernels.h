/* Layer norm and RMS norm. */
#ifndef MRT_OPS_NORMALIZE_LAYER_NORM_KERNELS_H
#define MRT_OPS_NORMALIZE_LAYER_NORM_KERNELS_H

#include "ops/lines.h"

typedef struct layer_norm_job {
    op_lines lines;            /* with no gaps, and one float or one vector wide */
    const float *gamma, *beta; /* a value for each row of a line, or NULL */
    float epsilon;
    bool is_centred; /* if not, the mean counts as zero */
} layer_norm_job;

typedef struct layer_norm_kernels {
    op_range_task run; /* an item is a line */
} layer_norm_kernels;

MRT_DECLARE_KERNELS(layer_norm_kernels);

#endif
