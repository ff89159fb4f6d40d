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

/* The maximum of a window that holds only padding is -FLT_MAX. */
extern const node_operator mrt_operator_pooling;

/* Of the window only the rank and `has_batch` count. */
typedef struct adaptive_pooling_attributes {
    window window;
    mrt_pooling_kind kind;
    mrt_pair size;     /* 0 keeps the input's extent */
    bool drops_planes; /* with a size of 1x1: the result has no axes after the channels */
} adaptive_pooling_attributes;

extern const node_operator mrt_operator_adaptive_pooling;

#endif
