/* The operators with packed weights: convolution, its transpose, and the linear layer. */
#ifndef MRT_MODEL_OPERATORS_PRODUCTS_H
#define MRT_MODEL_OPERATORS_PRODUCTS_H

#include "model/graph/operators/arithmetic.h"
#include "model/graph/operators/window.h"
#include "model/graph/strided.h"

/* The inputs of each. The weights and the bias are constants of any shape with the right count. The bias and
 * the residual, which is added before the activation, are optional. */
enum { PRODUCT_INPUT, PRODUCT_WEIGHTS, PRODUCT_BIAS, PRODUCT_RESIDUAL, PRODUCT_INPUT_COUNT };

/* x * scale + shift for each channel, which is worked into the weights as they are packed. NULL for none. */
typedef struct channel_affine {
    float *scale, *shift;
} channel_affine;

/* The start of each one's attributes. */
typedef struct product_attributes {
    int inputs, outputs; /* channels */
    int groups;
    channel_affine before, after;
    broadcast_rule residual_rule;
} product_attributes;

/* Weights [outputs, inputs / groups, kernel h, kernel w]. */
typedef struct conv_attributes {
    product_attributes product;
    window window;
    float pad_value;
    bool takes_vectors;      /* with a 1x1 kernel, [inputs] gives [outputs] */
    bool weights_are_k_by_n; /* with a 1x1 kernel and one group: [inputs, outputs], as a linear layer's may be
                              */
} conv_attributes;

extern const node_operator mrt_operator_conv;

/* Weights [inputs, outputs / groups, kernel h, kernel w]. It takes no residual. */
typedef struct deconv_attributes {
    product_attributes product;
    window window; /* its pads are cut from the result */
    mrt_pair output_padding;
    /* With SAME padding, the size that the result is cut down to. The odd cell goes after the data if upper.
     */
    mrt_pair output_size;
    bool weights_by_output; /* as a conv's */
} deconv_attributes;

extern const node_operator mrt_operator_deconv;

/* Along the innermost axis, with weights [outputs, inputs]. */
typedef struct linear_attributes {
    product_attributes product;
    bool weights_are_k_by_n; /* [inputs, outputs] */
    bool flattens;           /* any input but [rows, inputs] is one row, and gives a vector */
} linear_attributes;

extern const node_operator mrt_operator_linear;

static inline bool is_product(const node *n) {
    return n->op == &mrt_operator_conv || n->op == &mrt_operator_deconv || n->op == &mrt_operator_linear;
}

/* NULL unless it is a conv or a deconv. */
static inline const window *window_of(const node *product) {
    if (product->op == &mrt_operator_conv)
        return &((const conv_attributes *)product->attributes)->window;
    return product->op == &mrt_operator_deconv ? &((const deconv_attributes *)product->attributes)->window
                                               : NULL;
}

/* The first product that reads `input`, or a result of the same shape that follows from it; or NULL. */
const node *mrt_first_product_reading(const graph *net, const value *input);

/* ---- What the three share ---- */

/* The weights and the bias as Mats, with the affines worked in. */
typedef struct product_weights {
    mrt_mat weights, bias;
    const float *scales; /* NULL, or a factor for each output that the weights have yet to get */
} product_weights;

/* Reads weights of [inputs, outputs] with the output channel outermost. */
static inline strided_walk walk_by_output(const product_attributes *a) {
    return (strided_walk){
        .shape = {2, {a->outputs, a->inputs}}, .source_count = 1, .strides = {{1, a->outputs}}};
}

/* `layout` has the output channel outermost. `order`, unless NULL, walks the constant in that order. Release
 * the result even on failure. */
mrt_status mrt_product_weights(product_weights *made, const creation *load, mrt_shape layout,
                               const strided_walk *order);
void mrt_product_weights_release(product_weights *made);

/* In its place, and with no copy: the weights where they lie, in the file's type, and then the bias. The
 * first returns false if they must be changed, other than by `scales` for an op that takes those. */
bool mrt_find_stored_weights(product_weights *made, const node *product, mrt_shape layout, bool takes_scales);
mrt_status mrt_product_bias(product_weights *made, const creation *load);

/* Once output 0 is settled: has the residual, if there is one, seen as that is. */
mrt_status mrt_infer_residual(const inference *plan);

/* Points `*residual` at the step's, or at NULL. One that broadcasts is spread into `spread`, which the caller
 * releases. */
mrt_status mrt_call_residual(const step_call *call, const mrt_mat **residual, mrt_mat *spread);

#endif
