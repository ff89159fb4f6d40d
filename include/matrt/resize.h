/* Resizing the planes of a [c, h, w] Mat, as PyTorch's interpolate does without antialiasing.
 *
 *     mrt_resize(&output, &input, &(mrt_resize_options){.mode = MRT_RESIZE_BILINEAR, .scale = {2, 2}}, NULL);
 */
#ifndef MATRT_RESIZE_H
#define MATRT_RESIZE_H

#include "context.h"

MRT_BEGIN_DECLS

/* How the cells around a position are combined. Each mode has the mapping that PyTorch gives it. */
typedef enum mrt_resize_mode {
    MRT_RESIZE_NEAREST = 0,            /* asymmetric, worked out in fp32; takes every element type */
    MRT_RESIZE_BILINEAR,               /* half pixel */
    MRT_RESIZE_BILINEAR_ALIGN_CORNERS, /* takes no other mapping */
    MRT_RESIZE_BICUBIC                 /* half pixel */
} mrt_resize_mode;

/* The position in the input that output cell i reads. `step` is 1 / scale, or in / out where no scale is
 * given. The names are those of ONNX's coordinate_transformation_mode. */
typedef enum mrt_resize_mapping {
    MRT_MAP_BY_MODE = 0,
    MRT_MAP_ASYMMETRIC,          /* i * step */
    MRT_MAP_ALIGN_CORNERS,       /* i * (in - 1) / (out - 1), or 0 if out is 1 */
    MRT_MAP_HALF_PIXEL,          /* (i + 0.5) * step - 0.5 */
    MRT_MAP_PYTORCH_HALF_PIXEL,  /* the same, but 0 if out is 1 */
    MRT_MAP_HALF_PIXEL_SYMMETRIC /* the same, but with the centres of input and output lined up */
} mrt_resize_mapping;

/* Which cell the nearest mode takes for a position. */
typedef enum mrt_resize_rounding {
    MRT_NEAREST_FLOOR = 0,
    MRT_NEAREST_CEIL,
    MRT_NEAREST_HALF_DOWN, /* the closer one, and the earlier at a tie */
    MRT_NEAREST_HALF_UP
} mrt_resize_rounding;

typedef struct mrt_resize_scale {
    double w, h;
} mrt_resize_scale;

/* Each axis needs a size, a scale, or both. */
typedef struct mrt_resize_options {
    mrt_resize_mode mode;
    mrt_pair size; /* default: floor(input * scale) */
    mrt_resize_scale scale;
    mrt_resize_mapping mapping;
    mrt_resize_rounding rounding;
    float cubic_coefficient; /* Keys' a; 0: -0.75 */
    bool exclude_outside;    /* bicubic: leave out the cells beyond an edge, rather than repeat the edge */
    size_t reserved[2];
} mrt_resize_options;

MRT_API mrt_status mrt_resize(mrt_mat *output, const mrt_mat *input, const mrt_resize_options *options,
                              const mrt_context *context);

MRT_END_DECLS

#endif
