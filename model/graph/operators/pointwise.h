/* Operators that take each element by itself. */
#ifndef MRT_MODEL_OPERATORS_POINTWISE_H
#define MRT_MODEL_OPERATORS_POINTWISE_H

#include "model/graph/operator.h"

#include <matrt/elementwise.h>

/* Applies the node's `activation`. */
extern const node_operator mrt_operator_activation;

typedef struct unary_attributes {
    mrt_unary_op op;
    float (*function)(float); /* in place of `op`, where the library has none: a plain loop */
} unary_attributes;

extern const node_operator mrt_operator_unary;

typedef struct channel_attributes {
    int channel_axis; /* a prelu's may count from the end */
    bool is_scalar; /* of an affine: the scale and the shift are constants with one value for every channel */
} channel_attributes;

/* x * scale + shift. Each is optional, and has a value for each channel. */
enum { AFFINE_INPUT, AFFINE_SCALE, AFFINE_SHIFT, AFFINE_INPUT_COUNT };
extern const node_operator mrt_operator_affine;

/* Its second input has a slope for each channel. */
extern const node_operator mrt_operator_prelu;

/* Constants with a value for each channel. */
typedef struct batch_norm_constants {
    value *gamma, *beta, *mean, *variance;
} batch_norm_constants;

/* Makes the scale and the shift of the affine that a batch norm is. Where variance + epsilon is 0, the
 * deviation is taken to be `deviation_if_zero`. */
mrt_status mrt_batch_norm_as_affine(graph *net, value **scale, value **shift,
                                    const batch_norm_constants *norm, float epsilon, float deviation_if_zero);

#endif
