/* Pooling in two steps, for a chain, which plans once and then pools band by band. */
#ifndef MRT_OPS_SPATIAL_POOLING_H
#define MRT_OPS_SPATIAL_POOLING_H

#include "ops/operand.h"

#include <matrt/pooling.h>

/* The windows along one axis. Each holds at least one input. */
typedef struct pooling_axis {
    int64_t in, out;        /* extents */
    int64_t kernel, stride; /* both 0 in adaptive pooling */
    int64_t before, after;  /* pads */
} pooling_axis;

/* Adaptive windows divide the input as evenly as they can. */
static inline bool pooling_is_adaptive(const pooling_axis *axis) { return axis->kernel == 0; }

typedef struct pooling_windows {
    mrt_pooling_kind kind;
    pooling_axis x, y;
    bool count_padding;
} pooling_windows;

/* Checks the options, and finds the padding and the outputs that they give on a [c, h, w] input. */
mrt_status mrt_pooling_plan(const char *op, pooling_windows *windows, mrt_shape input,
                            const mrt_pooling_options *options);

/* Pools those windows. Both Mats have the machine's packing. */
void mrt_pooling_slide(const op_call *call, const mrt_mat *output, const mrt_mat *input,
                       const pooling_windows *windows);

#endif
