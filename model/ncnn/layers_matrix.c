/* Products of matrices: MatMul, Gemm and Einsum. */
#include "model/graph/operators/matmul.h"
#include "model/ncnn/layer_types.h"

/* ncnn has no scalars. */
static mrt_status avoid_scalar(view_shapes *view) {
    mrt_tensor_shape *shape = &view->shape;
    if (shape->rank == 0)
        *shape = (mrt_tensor_shape){1, {1}};
    return MRT_OK;
}

static value *mat_mul(builder *b) {
    const matmul_attributes a = {.transpose_b = mrt_param_flag(b, ID(0, "transB"), false)};
    value *product = mrt_add_node(b, &mrt_operator_matmul, &a, b->inputs, 2);
    return mrt_add_view(b, product, avoid_scalar);
}

/* The equation is a list of character codes. */
static value *einsum(builder *b) {
    const param_id codes = ID(0, "equation");
    int length = mrt_array_length(b, codes);
    if (length == 0)
        return mrt_refuse_invalid(b, "equation (id 0) must be a list of character codes");
    char *equation = mrt_builder_array(b, (size_t)length + 1, 1);
    for (int i = 0; equation && i < length; i++) {
        int code = mrt_array_int(b, codes, i);
        if (code < ' ' || code > '~')
            return mrt_refuse_invalid(b, "equation (id 0) holds %d, which is no printable character", code);
        equation[i] = (char)code;
    }
    value *result = mrt_add_node(b, &mrt_operator_einsum, &(einsum_attributes){equation}, b->inputs,
                                 b->layer->input_count);
    return mrt_add_view(b, result, avoid_scalar);
}

/* ---- Gemm: alpha * (A B + beta * C) ---- */

/* The values of constant_broadcast_type_C. */
enum addend_shape { NO_ADDEND = -1, ONE_VALUE, VECTOR_OF_M, M_BY_1, M_BY_N, ONE_BY_N };

typedef struct gemm_params {
    bool transpose_a, transpose_b;
    bool constant_a, constant_b, constant_c;
    int m, n, k; /* of the constants */
    int addend_shape;
} gemm_params;

static bool addend_has_rows(const gemm_params *p) {
    return p->addend_shape == VECTOR_OF_M || p->addend_shape == M_BY_1 || p->addend_shape == M_BY_N;
}

static bool addend_has_columns(const gemm_params *p) {
    return p->addend_shape == M_BY_N || p->addend_shape == ONE_BY_N;
}

static gemm_params read_gemm_params(builder *b) {
    enum { FP32_OUTPUT = 1 };
    gemm_params p = {0};
    mrt_refuse_option(b, ID(18, "int8_scale_term"));
    if (mrt_param_int(b, ID(13, "output_elemtype"), 0) != FP32_OUTPUT)
        mrt_refuse_option(b, ID(13, "output_elemtype"));
    p.transpose_a = mrt_param_flag(b, ID(2, "transA"), false);
    p.transpose_b = mrt_param_flag(b, ID(3, "transB"), false);
    p.constant_a = mrt_param_flag(b, ID(4, "constantA"), false);
    p.constant_b = mrt_param_flag(b, ID(5, "constantB"), false);
    p.constant_c = mrt_param_flag(b, ID(6, "constantC"), false);
    p.addend_shape = NO_ADDEND;
    if (p.constant_c)
        p.addend_shape = mrt_param_in(b, ID(10, "constant_broadcast_type_C"), ONE_VALUE, NO_ADDEND, ONE_BY_N);
    bool needs_m = p.constant_a || addend_has_rows(&p);
    bool needs_n = p.constant_b || addend_has_columns(&p);
    p.m = needs_m ? mrt_param_in(b, ID(7, "constantM"), 0, 1, MAX_ELEMENTS) : 1;
    p.n = needs_n ? mrt_param_in(b, ID(8, "constantN"), 0, 1, MAX_ELEMENTS) : 1;
    p.k = p.constant_a || p.constant_b ? mrt_param_in(b, ID(9, "constantK"), 0, 1, MAX_ELEMENTS) : 1;
    return p;
}

static value *read_factor(builder *b, int rows, int columns, bool is_transposed, int depth) {
    mrt_tensor_shape shape = {2, {is_transposed ? columns : rows, is_transposed ? rows : columns}};
    return mrt_read_kernel_of_shape(b, shape, depth);
}

static value *read_addend(builder *b, const gemm_params *p) {
    if (p->addend_shape == NO_ADDEND)
        return NULL;
    int rows = addend_has_rows(p) ? p->m : 1;
    int columns = addend_has_columns(p) ? p->n : 1;
    return mrt_read_tagged_biases(b, (mrt_tensor_shape){2, {rows, columns}});
}

/* A vector is one row, and at rank 3 each channel is one. */
static mrt_status see_as_factor(view_shapes *view) {
    mrt_tensor_shape *shape = &view->shape;
    if (shape->rank > 3 || (shape->rank == 3 && shape->extents[1] != 1))
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "an input has the shape %s, but must be a matrix, or channels of one row",
                        SHAPE_TEXT(shape));
    *shape = (mrt_tensor_shape){2, {shape->rank > 1 ? shape->extents[0] : 1, extent_from_end(shape, 0)}};
    return MRT_OK;
}

/* A vector is a row if it can be, and otherwise a column. */
static mrt_status see_as_addend(view_shapes *view) {
    mrt_tensor_shape *shape = &view->shape;
    const mrt_tensor_shape *product = view->reference;
    int rows = extent_from_end(shape, 1);
    int columns = extent_from_end(shape, 0);
    if (shape->rank == 1 && columns != product->extents[1]) {
        rows = columns;
        columns = 1;
    }
    bool fits =
        (rows == 1 || rows == product->extents[0]) && (columns == 1 || columns == product->extents[1]);
    if (!fits || (shape->rank > 2 && shape_count(shape) != 1))
        return MRT_FAIL(MRT_ERR_SHAPE, "C, of shape %s, does not broadcast to the product, %s",
                        SHAPE_TEXT(shape), SHAPE_TEXT(product));
    *shape = (mrt_tensor_shape){2, {rows, columns}};
    return MRT_OK;
}

/* A B + beta * C */
static value *add_product_and_addend(builder *b, const gemm_params *p) {
    int factor_inputs = !p->constant_a + !p->constant_b;
    bool c_is_an_input = !p->constant_c && b->layer->input_count > factor_inputs;
    if (!mrt_require_inputs(b, factor_inputs + c_is_an_input))
        return NULL;
    value *left;
    if (p->constant_a)
        left = read_factor(b, p->m, p->k, p->transpose_a, p->k);
    else
        left = mrt_add_view(b, b->inputs[0], see_as_factor);
    value *right;
    if (p->constant_b)
        right = read_factor(b, p->k, p->n, p->transpose_b, p->k);
    else
        right = mrt_add_view(b, b->inputs[factor_inputs - 1], see_as_factor);
    value *addend = c_is_an_input ? b->inputs[factor_inputs] : read_addend(b, p);
    if (addend)
        addend = mrt_add_multiple(b, addend, mrt_param_float(b, ID(1, "beta"), 1));

    value *product;
    if (p->constant_b) {
        value *rows = p->transpose_a ? mrt_add_permute(b, left, TRANSPOSE_MATRIX) : left;
        value *bias = p->addend_shape == ONE_BY_N ? addend : NULL;
        product = mrt_add_linear(b, rows, (linear_weights){right, bias, p->k, p->n, !p->transpose_b});
        if (bias)
            return product;
    } else {
        const matmul_attributes a = {p->transpose_a, p->transpose_b};
        product = mrt_add_node(b, &mrt_operator_matmul, &a, (value *[]){left, right}, 2);
    }
    if (!addend)
        return product;
    addend = mrt_add_view_with(b, addend, see_as_addend, (axis_list){0}, product);
    return mrt_add_binary(b, MRT_ADD, product, addend);
}

static value *gemm(builder *b) {
    gemm_params p = read_gemm_params(b);
    value *result = add_product_and_addend(b, &p);
    result = mrt_add_multiple(b, result, mrt_param_float(b, ID(0, "alpha"), 1));
    if (mrt_param_flag(b, ID(14, "output_transpose"), false))
        result = mrt_add_permute(b, result, TRANSPOSE_MATRIX);
    if (mrt_param_flag(b, ID(11, "output_N1M"), false))
        result = mrt_view_with_axes(b, result, (axis_list){1, {1}});
    return result;
}

const layer_type mrt_matrix_layers[] = {{"MatMul", mat_mul, .type_index = 87, .inputs = {2, 2}},
                                        {"Gemm", gemm, .type_index = 74, .inputs = {0, 3}},
                                        {"Einsum", einsum, .type_index = 92, .inputs = {1, MANY}},
                                        {0}};
