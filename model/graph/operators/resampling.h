/* Resizing along any axes, to sizes or by scales that may be computed. Where it can, it does the work through
 * mrt_infer_resize. The nearest mode takes every type, and the others take f32. */
#ifndef MRT_MODEL_OPERATORS_RESAMPLING_H
#define MRT_MODEL_OPERATORS_RESAMPLING_H

#include "model/graph/operator.h"

#include <matrt/resize.h>

/* The scales or the sizes have a value for each listed axis, or without a list for each axis. The region has
 * each one's start and then each one's end, from 0 to 1 across the input. */
enum { RESAMPLE_INPUT, RESAMPLE_REGION, RESAMPLE_SCALES, RESAMPLE_SIZES, RESAMPLE_AXES };

typedef enum aspect_rule { ASPECT_STRETCHES, ASPECT_FITS_INSIDE, ASPECT_COVERS } aspect_rule;

typedef struct resample_attributes {
    mrt_resize_options options; /* with a mapping and a cubic coefficient, and no size or scale */
    bool reads_centres;         /* with the asymmetric mapping: (i + 0.5) * step */
    bool crops;                 /* with aligned corners: they are those of the region */
    float outside;              /* the result where the region leaves the input */
    bool antialiases;
    aspect_rule aspect; /* for sizes */
} resample_attributes;

extern const node_operator mrt_operator_resample;

#endif
