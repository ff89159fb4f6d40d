/* Products of matrices. */
#include "model/graph/operators/products.h"

#include "model/graph/operators/integers.h"
#include "model/graph/operators/matmul.h"
#include "model/onnx/builder.h"

static bool is_constant_matrix(const value *v) {
    return is_float_constant(v) && v->nominal.shape.rank == 2 && tensor_count(&v->nominal) > 0;
}

static linear_attributes linear_of(const value *weights, bool is_k_by_n) {
    const int *extents = weights->nominal.shape.extents;
    int inputs = is_k_by_n ? extents[0] : extents[1];
    int outputs = is_k_by_n ? extents[1] : extents[0];
    return (linear_attributes){.product = {inputs, outputs, .groups = 1}, .weights_are_k_by_n = is_k_by_n};
}

static value *build_matmul(builder *b) {
    if (!is_float(b->input_types[0]))
        return NODE(b, integer_matmul, NULL, b->inputs[0], b->inputs[1]);
    if (!is_constant_matrix(b->inputs[1]) || b->inputs[0]->is_constant)
        return NODE(b, matmul, NULL, b->inputs[0], b->inputs[1]);
    linear_attributes a = linear_of(b->inputs[1], true);
    return NODE(b, linear, &a, b->inputs[0], b->inputs[1]);
}

static bool is_row_of(const value *bias, int length) {
    return is_float_constant(bias) && tensor_count(&bias->nominal) == (size_t)length &&
           extent_from_end(&bias->nominal.shape, 0) == length;
}

static value *build_gemm(builder *b) {
    value *x = b->inputs[0];
    value *weights = b->inputs[1];
    matmul_attributes a = {0};
    a.transpose_a = mrt_onnx_flag(b, "transA", false);
    a.transpose_b = mrt_onnx_flag(b, "transB", false);
    float alpha = mrt_onnx_float(b, "alpha", 1);
    float beta = mrt_onnx_float(b, "beta", 1);
    value *bias = NULL;
    if (optional_input(b, 2) && beta != 0)
        bias = mrt_onnx_scale(b, b->inputs[2], beta);
    if (!is_float(b->input_types[0]))
        return mrt_onnx_refuse_unsupported(b, "integers are not supported");

    value *product;
    if (is_constant_matrix(weights) && !a.transpose_a && !x->is_constant) {
        linear_attributes linear = linear_of(weights, !a.transpose_b);
        if (alpha == 1 && is_row_of(bias, linear.product.outputs))
            return NODE(b, linear, &linear, x, weights, bias);
        product = NODE(b, linear, &linear, x, weights);
    } else {
        product = NODE(b, matmul, &a, x, weights);
    }
    product = mrt_onnx_scale(b, product, alpha);
    return bias ? mrt_onnx_binary(b, MRT_ADD, product, bias) : product;
}

static value *build_einsum(builder *b) {
    einsum_attributes a = {mrt_onnx_text(b, "equation")};
    if (!a.equation)
        return mrt_onnx_refuse_invalid(b, "it has no equation");
    if (!is_float(b->input_types[0]))
        return mrt_onnx_refuse_unsupported(b, "integers are not supported");
    return mrt_onnx_add_node(b, &mrt_operator_einsum, &a, b->inputs, b->input_count, NULL, 1);
}

const operator_row mrt_onnx_products[] = {{"Einsum", build_einsum, .inputs = {1, MAX_OPERANDS}},
                                          {"Gemm", build_gemm, .inputs = {2, 3}},
                                          {"MatMul", build_matmul, .inputs = {2, 2}},
                                          {0}};
