/* The nodes from which layers are put together. Like the builder's calls, they accept and pass on NULL. */
#ifndef MRT_MODEL_NCNN_NODES_H
#define MRT_MODEL_NCNN_NODES_H

#include "model/ncnn/builder.h"

#include <matrt/elementwise.h>

/* ---- Arithmetic ---- */

value *mrt_add_activation(builder *b, value *x, mrt_activation activation);
value *mrt_add_unary(builder *b, mrt_unary_op op, value *x);

/* With NumPy's broadcasting. */
value *mrt_add_binary(builder *b, mrt_binary_op op, value *x, value *y);
value *mrt_add_with_scalar(builder *b, mrt_binary_op op, value *x, float y);

/* x * factor, which is `x` itself for 1. */
value *mrt_add_multiple(builder *b, value *x, float factor);

/* x * scale + shift, where each is a vector along the outermost axis, or NULL. */
value *mrt_add_affine(builder *b, value *x, value *scale, value *shift);

/* x * weights + bias along the rows of `x`. The weights are [outputs, inputs], or the transpose of that. */
typedef struct linear_weights {
    value *weights, *bias;
    int inputs, outputs;
    bool are_transposed;
} linear_weights;

value *mrt_add_linear(builder *b, value *x, linear_weights linear);

/* ---- Moving elements ---- */

/* Values of a Permute layer's order_type. The first is for a matrix, and the rest are for rank 3. */
enum { TRANSPOSE_MATRIX = 1, SWAP_INNER_AXES = 1, SWAP_OUTER_AXES = 2, MOVE_OUTER_AXIS_LAST = 3 };

value *mrt_add_permute(builder *b, value *x, int order_type);
value *mrt_add_concat(builder *b, value *first, value *second, int axis);

/* ---- Views: the same elements under another shape, at no cost ---- */

typedef struct view_shapes {
    mrt_tensor_shape shape;            /* the input's, which a rule turns into the view's */
    axis_list numbers;                 /* for the rule's own use */
    const mrt_tensor_shape *reference; /* the shape of another value, or NULL */
} view_shapes;

typedef mrt_status (*shape_rule)(view_shapes *view);

value *mrt_add_view(builder *b, value *x, shape_rule rule);

/* The same for a rule that needs numbers, or the shape of `reference`. */
value *mrt_add_view_with(builder *b, value *x, shape_rule rule, axis_list numbers, value *reference);

value *mrt_view_like(builder *b, value *x, value *reference);

/* With an axis of 1 at each of these places in the result. */
value *mrt_view_with_axes(builder *b, value *x, axis_list axes);

/* Adds or drops leading 1s. */
value *mrt_view_at_rank(builder *b, value *x, int rank);

/* [c, d * h, w], where ncnn sees one channel below rank 3. */
value *mrt_view_as_planes(builder *b, value *x);

#endif
