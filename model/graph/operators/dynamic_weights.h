/* A convolution or its transpose whose weights a run computes, as a tracker's template is. Each call packs
 * them anew. */
#ifndef MRT_MODEL_OPERATORS_DYNAMIC_WEIGHTS_H
#define MRT_MODEL_OPERATORS_DYNAMIC_WEIGHTS_H

#include "model/graph/operators/products.h"

/* The inputs are those of a product, but for the residual. The weights have an axis for each of the kernel's,
 * and their shape gives its size and the channels in place of the attributes. */
typedef struct dynamic_weights_attributes {
    bool is_transposed;
    conv_attributes conv;
    deconv_attributes deconv;
} dynamic_weights_attributes;

extern const node_operator mrt_operator_dynamic_weights;

#endif
