/* Max and average pooling. */
#ifndef MRT_MODEL_OPERATORS_POOLING_H
#define MRT_MODEL_OPERATORS_POOLING_H

#include "model/graph/operators/window.h"

#include <matrt/pooling.h>

typedef enum pooling_rounding {
    ROUND_DOWN,
    ROUND_UP, /* keeps a last window that overhangs the padding, if it starts before the padding does */
    ROUND_UP_AND_PAD /* keeps it in any case; the overhang becomes padding */
} pooling_rounding;

typedef struct pooling_attributes {
    window window; /* with a dilation of 1. Pads that are set beside SAME padding must be what that gives */
    mrt_pooling_kind kind;
    pooling_rounding rounding;
    bool count_padding; /* in an average */
} pooling_attributes;

/* Those of a step, unless its one window is the whole plane. */
typedef struct pooling_parameters {
    mrt_pooling_options options;
    mrt_pads border; /* added as data first, since the library has no window that is all padding */
} pooling_parameters;

/* The maximum of a window that holds only padding is -FLT_MAX. */
extern const node_operator mrt_operator_pooling;

enum { MAX_POOLED_AXES = 3 };

/* A window along the axes after the batch and the channels, outermost first. */
typedef struct nd_window {
    int rank;
    int kernel[MAX_POOLED_AXES], stride[MAX_POOLED_AXES], dilation[MAX_POOLED_AXES];
    mrt_padding padding;
    int before[MAX_POOLED_AXES], after[MAX_POOLED_AXES];
} nd_window;

typedef struct nd_pooling_attributes {
    nd_window window;
    mrt_pooling_kind kind;
    bool rounds_up; /* as ROUND_UP */
    bool count_padding;
    bool indices_by_column; /* within a plane, the outermost axis counts fastest */
} nd_pooling_attributes;

/* The slow, general form. A second output, if it has one, says where in the whole input each maximum lies. */
extern const node_operator mrt_operator_nd_pooling;

/* Of the window only the rank and `has_batch` count. With a size of 1x1 the rank may be 0, for all the axes
 * after the channels. */
typedef struct adaptive_pooling_attributes {
    window window;
    mrt_pooling_kind kind;
    mrt_pair size;     /* 0 keeps the input's extent */
    bool drops_planes; /* with a size of 1x1: the result has no axes after the channels */
} adaptive_pooling_attributes;

extern const node_operator mrt_operator_adaptive_pooling;

#endif
