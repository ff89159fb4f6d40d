/* Which cells of the input each output cell of a resize draws on, along one axis. */
#ifndef MRT_OPS_SPATIAL_RESIZE_TAPS_H
#define MRT_OPS_SPATIAL_RESIZE_TAPS_H

#include "ops/operand.h"

#include <matrt/resize.h>

enum { LINEAR_TAPS = 2, CUBIC_TAPS = 4 };

/* Tap t of output i is entry t * stride + i of both arrays. Cells never decrease with t or with i. Entries
 * from the last output up to `stride` repeat it, so that a kernel may read whole vectors. */
typedef struct resize_taps {
    int32_t *cells;
    float *weights; /* NULL for the nearest mode, which has one tap */
    size_t stride;
} resize_taps;

typedef struct resize_axis {
    int in, out;
    double scale; /* 0 if none was given */
} resize_axis;

static inline size_t taps_of_mode(mrt_resize_mode mode) {
    if (mode == MRT_RESIZE_NEAREST)
        return 1;
    return mode == MRT_RESIZE_BICUBIC ? CUBIC_TAPS : LINEAR_TAPS;
}

/* Fills in `taps`, in the workspace, for options that have been checked. The stride is a multiple of
 * `lanes`. */
mrt_status mrt_find_resize_taps(op_call *call, resize_taps *taps, resize_axis axis, size_t lanes,
                                const mrt_resize_options *options);

#endif
