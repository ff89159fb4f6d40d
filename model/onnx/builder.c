#include "model/onnx/builder.h"

#include "model/graph/import.h"
#include "model/graph/operators/arithmetic.h"
#include "model/graph/operators/integers.h"
#include "model/graph/operators/logic.h"
#include "model/graph/operators/pointwise.h"
#include "model/graph/operators/reshaping.h"

#include <stdarg.h>

bool mrt_onnx_check(builder *b, mrt_status status) {
    if (b->status == MRT_OK)
        b->status = status;
    return b->status == MRT_OK;
}

value *mrt_onnx_refuse_invalid(builder *b, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    mrt_keep_first_failure(&b->status, MRT_ERR_FORMAT, format, arguments);
    va_end(arguments);
    return NULL;
}

value *mrt_onnx_refuse_unsupported(builder *b, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    mrt_keep_first_failure(&b->status, MRT_ERR_UNSUPPORTED, format, arguments);
    va_end(arguments);
    return NULL;
}

static node *start_node(builder *b, const node_operator *op, value *const *inputs, int input_count,
                        int output_count) {
    if (b->status != MRT_OK)
        return NULL;
    node *n = mrt_graph_add_node(b->net, op, b->origin, inputs, input_count, output_count);
    if (n)
        mrt_node_set_condition(n, b->scope->condition, b->scope->runs_if);
    else
        b->status = allocation_failure();
    return n;
}

static value *finish_node(builder *b, node *n) {
    mrt_status status = mrt_onnx_fold(b->net, n, &b->scope->im->scratch);
    return mrt_onnx_check(b, status) ? n->outputs[0] : NULL;
}

value *mrt_onnx_add_node(builder *b, const node_operator *op, const void *attributes, value *const *inputs,
                         int input_count, value **outputs, int output_count) {
    node *n = start_node(b, op, inputs, input_count, output_count);
    if (!n)
        return NULL;
    if (attributes)
        memcpy(n->attributes, attributes, op->attribute_bytes);
    for (int i = 0; outputs && i < output_count; i++)
        outputs[i] = n->outputs[i];
    return finish_node(b, n);
}

value *mrt_onnx_activate(builder *b, value *x, mrt_activation activation) {
    node *n = start_node(b, &mrt_operator_activation, &x, 1, 1);
    if (!n)
        return NULL;
    n->activation = activation;
    return finish_node(b, n);
}

static value *checked(builder *b, value *constant) {
    if (!constant)
        b->status = allocation_failure();
    return constant;
}

value *mrt_onnx_scalar(builder *b, element_type type, double number) {
    if (b->status != MRT_OK)
        return NULL;
    void *element;
    value *scalar = checked(b, mrt_constant_new(b->net, type, &(mrt_tensor_shape){0}, &element));
    if (scalar && type == TYPE_F32)
        *(float *)element = (float)number;
    else if (scalar)
        store_integer(element, type, 0, (int64_t)number);
    return scalar;
}

value *mrt_onnx_integers(builder *b, const int64_t *numbers, int count) {
    return b->status == MRT_OK ? checked(b, mrt_constant_integers(b->net, numbers, count)) : NULL;
}

value *mrt_onnx_binary(builder *b, mrt_binary_op op, value *x, value *y) {
    return NODE(b, binary, &(binary_attributes){.op = op}, x, y);
}

value *mrt_onnx_unary(builder *b, mrt_unary_op op, value *x) {
    return NODE(b, unary, &(unary_attributes){.op = op}, x);
}

value *mrt_onnx_compare(builder *b, mrt_comparison comparison, value *x, value *y) {
    return NODE(b, compare, &(compare_attributes){comparison}, x, y);
}

value *mrt_onnx_cast(builder *b, value *x, element_type type) {
    return NODE(b, cast, &(cast_attributes){.type = type}, x);
}

value *mrt_onnx_scale(builder *b, value *x, float factor) {
    return factor == 1 ? x : mrt_onnx_binary(b, MRT_MULTIPLY, x, mrt_onnx_scalar(b, TYPE_F32, factor));
}

value *mrt_onnx_extents(builder *b, value *x, int start, int end) {
    shape_attributes a = {start, end};
    return NODE(b, shape, &a, x);
}
