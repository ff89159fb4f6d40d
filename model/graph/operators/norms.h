/* Softmax and the normalisations. A norm's second and third inputs, gamma and beta, are optional. */
#ifndef MRT_MODEL_OPERATORS_NORMS_H
#define MRT_MODEL_OPERATORS_NORMS_H

#include "model/graph/operator.h"

#include <matrt/normalize.h>

enum { NORM_INPUT, NORM_GAMMA, NORM_BETA, NORM_INPUT_COUNT };

typedef struct softmax_attributes {
    axis_choice axis;
    bool takes_inner_axes; /* the axis and all inside it count as one */
    bool is_log;
} softmax_attributes;

extern const node_operator mrt_operator_softmax;

/* Over `axis` and every axis inside it. */
typedef struct layer_norm_attributes {
    int axis;
    /* In place of `axis`: over the fewest inner axes that hold `run_length` values, or else all but the
     * outermost. */
    bool by_run_length;
    int run_length;
    float epsilon;
    bool is_rms; /* no mean is taken, and there is no beta */
} layer_norm_attributes;

extern const node_operator mrt_operator_layer_norm;

typedef struct group_norm_attributes {
    int channel_axis;
    int groups;   /* 0: one for each channel */
    int channels; /* that the input must have; 0: any */
    float epsilon;
} group_norm_attributes;

extern const node_operator mrt_operator_group_norm;

/* As mrt_lrn takes them. */
typedef struct lrn_attributes {
    bool has_batch;
    mrt_lrn_region region;
    int size;
    float alpha, beta, bias;
} lrn_attributes;

extern const node_operator mrt_operator_lrn;

#endif
