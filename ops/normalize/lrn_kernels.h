/* Local response normalisation, at the machine's packing. */
#ifndef MRT_OPS_NORMALIZE_LRN_KERNELS_H
#define MRT_OPS_NORMALIZE_LRN_KERNELS_H

#include "ops/operand.h"

/* The squares of this many pixels are stored before any is read back, because a load that straddles two
 * recent stores would stall. */
enum { LRN_BLOCK_PIXELS = 16 };

/* output = input * (bias + scale * sum of squares) ^ -beta */
typedef struct lrn_job {
    op_grid output, input;
    size_t channels;
    size_t before, after; /* how far the window reaches on each side of its element */
    float scale, beta, bias;
    /* Only across channels. The pixels are divided into `parts`, each of which has LRN_BLOCK_PIXELS lines of
     * scratch for squares. */
    float *squares;
    size_t parts, line_floats;
} lrn_job;

typedef struct lrn_kernels {
    op_range_task across_channels; /* an item is a part; works in place */
    op_range_task within_channel;  /* an item is a row of a plane */
} lrn_kernels;

MRT_DECLARE_KERNELS(lrn_kernels);

#endif
