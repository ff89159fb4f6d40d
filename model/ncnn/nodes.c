#include "model/ncnn/nodes.h"

#include "model/graph/operators/joining.h"
#include "model/graph/operators/moving.h"
#include "model/graph/operators/pointwise.h"
#include "model/graph/operators/products.h"

value *mrt_add_activation(builder *b, value *x, mrt_activation activation) {
    return mrt_with_activation(add_unary_node(b, &mrt_operator_activation, NULL, x), activation);
}

value *mrt_add_unary(builder *b, mrt_unary_op op, value *x) {
    return add_unary_node(b, &mrt_operator_unary, &(unary_attributes){op}, x);
}

value *mrt_add_binary(builder *b, mrt_binary_op op, value *x, value *y) {
    return mrt_add_node(b, &mrt_operator_binary, &(binary_attributes){op}, (value *[]){x, y}, 2);
}

value *mrt_add_with_scalar(builder *b, mrt_binary_op op, value *x, float y) {
    return mrt_add_binary(b, op, x, mrt_add_scalar(b, y));
}

value *mrt_add_multiple(builder *b, value *x, float factor) {
    return factor == 1 ? x : mrt_add_with_scalar(b, MRT_MULTIPLY, x, factor);
}

value *mrt_add_affine(builder *b, value *x, value *scale, value *shift) {
    value *inputs[] = {[AFFINE_INPUT] = x, [AFFINE_SCALE] = scale, [AFFINE_SHIFT] = shift};
    return mrt_add_node(b, &mrt_operator_affine, NULL, inputs, AFFINE_INPUT_COUNT);
}

value *mrt_add_linear(builder *b, value *x, linear_weights linear) {
    const linear_attributes a = {.product = {linear.inputs, linear.outputs, .groups = 1},
                                 .weights_are_k_by_n = linear.are_transposed};
    value *inputs[] = {[PRODUCT_INPUT] = x, [PRODUCT_WEIGHTS] = linear.weights, [PRODUCT_BIAS] = linear.bias};
    return mrt_add_node(b, &mrt_operator_linear, &a, inputs, MRT_COUNT_OF(inputs));
}

value *mrt_add_concat(builder *b, value *first, value *second, int axis) {
    return mrt_add_node(b, &mrt_operator_concat, &(concat_attributes){{axis}}, (value *[]){first, second}, 2);
}

/* ---- Views ---- */

typedef struct view_attributes {
    shape_rule rule;
    axis_list numbers;
} view_attributes;

static mrt_status infer_view(const inference *plan) {
    const view_attributes *a = plan->node->attributes;
    view_shapes view = {.shape = *input_shape(plan, 0), .numbers = a->numbers};
    if (input_tensor(plan, 1))
        view.reference = input_shape(plan, 1);
    MRT_TRY(a->rule(&view));
    return mrt_infer_alias(plan, 0, &view.shape);
}

static const node_operator view_operator = {.name = "reshape",
                                            .infer = infer_view,
                                            .attribute_bytes = sizeof(view_attributes),
                                            .traits = MOVER,
                                            .any_type = INPUT(0),
                                            .shape_only = INPUT(1)};

value *mrt_add_view_with(builder *b, value *x, shape_rule rule, axis_list numbers, value *reference) {
    value *inputs[] = {x, reference};
    return mrt_add_node(b, &view_operator, &(view_attributes){rule, numbers}, inputs, reference ? 2 : 1);
}

value *mrt_add_view(builder *b, value *x, shape_rule rule) {
    return mrt_add_view_with(b, x, rule, (axis_list){0}, NULL);
}

static mrt_status copy_reference(view_shapes *view) {
    view->shape = *view->reference;
    return MRT_OK;
}

value *mrt_view_like(builder *b, value *x, value *reference) {
    return mrt_add_view_with(b, x, copy_reference, (axis_list){0}, reference);
}

static mrt_status insert_axes(view_shapes *view) {
    mrt_tensor_shape *shape = &view->shape;
    const axis_list *axes = &view->numbers;
    MRT_TRY(mrt_require_rank(shape, 0, MRT_MAX_DIMS - axes->count));
    mrt_tensor_shape result = {.rank = shape->rank + axes->count};
    bool is_new[MRT_MAX_DIMS] = {false};
    for (int i = 0; i < axes->count; i++) {
        int axis;
        MRT_TRY(mrt_resolve_axis(&axis, axes->items[i], result.rank));
        if (is_new[axis])
            return MRT_FAIL(MRT_ERR_SHAPE, "axis %d is given twice", axis);
        is_new[axis] = true;
    }
    int old_axis = 0;
    for (int axis = 0; axis < result.rank; axis++) {
        result.extents[axis] = is_new[axis] ? 1 : shape->extents[old_axis];
        old_axis += !is_new[axis];
    }
    *shape = result;
    return MRT_OK;
}

value *mrt_view_with_axes(builder *b, value *x, axis_list axes) {
    return mrt_add_view_with(b, x, insert_axes, axes, NULL);
}

static mrt_status set_rank(view_shapes *view) {
    mrt_tensor_shape *shape = &view->shape;
    const axis_list *rank = &view->numbers;
    mrt_tensor_shape result = {.rank = rank->items[0]};
    for (int axis = 0; axis < result.rank; axis++)
        result.extents[axis] = extent_from_end(shape, result.rank - 1 - axis);
    if (shape_count(&result) != shape_count(shape))
        return MRT_FAIL(MRT_ERR_SHAPE, "an input has the shape %s, but must be of rank %d", SHAPE_TEXT(shape),
                        result.rank);
    *shape = result;
    return MRT_OK;
}

value *mrt_view_at_rank(builder *b, value *x, int rank) {
    return mrt_add_view_with(b, x, set_rank, (axis_list){1, {rank}}, NULL);
}

static mrt_status merge_depth(view_shapes *view) {
    mrt_tensor_shape *shape = &view->shape;
    mrt_shape blob;
    MRT_TRY(mrt_blob_shape(&blob, shape));
    *shape = (mrt_tensor_shape){3, {blob.c, to_extent((int64_t)blob.d * blob.h), blob.w}};
    return MRT_OK;
}

value *mrt_view_as_planes(builder *b, value *x) { return mrt_add_view(b, x, merge_depth); }
