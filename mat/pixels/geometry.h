/* Where in the source each pixel of the target comes from. The source is first turned and mirrored, which
 * makes it upright, and is then resized or warped. */
#ifndef MRT_MAT_PIXELS_GEOMETRY_H
#define MRT_MAT_PIXELS_GEOMETRY_H

#include <matrt/pixels.h>

typedef struct geometry {
    mrt_pair upright;          /* the source's size once it is turned */
    bool transposed;           /* the target's rows run along the source's columns */
    bool reverse_x, reverse_y; /* that axis of the target runs against the source's */
    bool warps;
    double to_source[2][3]; /* of a warp: the source's x and y from the target's x, y and 1 */
} geometry;

/* Checks the options that concern geometry. */
mrt_status mrt_geometry_plan(geometry *plan, mrt_pair source, const mrt_pixel_options *options);

static inline bool geometry_moves_pixels(const geometry *plan) {
    return plan->transposed || plan->reverse_x || plan->reverse_y || plan->warps;
}

#endif
