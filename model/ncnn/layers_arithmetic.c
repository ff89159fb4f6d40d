/* Arithmetic on blobs and between them. */
#include "model/graph/operators/arithmetic.h"
#include "model/graph/operators/pointwise.h"
#include "model/ncnn/layer_types.h"
#include "model/ncnn/scalar_math.h"

typedef struct binary_rule {
    mrt_binary_op op;
    bool swapped;
    float (*function)(float, float); /* where the library has no such op */
} binary_rule;

/* By op_type. */
static const binary_rule binary_rules[] = {{MRT_ADD},
                                           {MRT_SUBTRACT},
                                           {MRT_MULTIPLY},
                                           {MRT_DIVIDE},
                                           {MRT_MAXIMUM},
                                           {MRT_MINIMUM},
                                           {MRT_POWER},
                                           {MRT_SUBTRACT, .swapped = true},
                                           {MRT_DIVIDE, .swapped = true},
                                           {MRT_POWER, .swapped = true},
                                           {.function = atan2f},
                                           {.function = atan2f, .swapped = true},
                                           {.function = fmodf},
                                           {.function = fmodf, .swapped = true},
                                           {.function = log_add_exp},
                                           {.function = floor_divide},
                                           {.function = floor_divide, .swapped = true},
                                           {.function = remainderf},
                                           {.function = remainderf, .swapped = true}};

static value *add_binary(builder *b, binary_rule rule, broadcast_rule broadcast, value *x, value *y) {
    value *inputs[] = {rule.swapped ? y : x, rule.swapped ? x : y};
    return mrt_add_node(b, &mrt_operator_binary, &(binary_attributes){rule.op, rule.function, broadcast},
                        inputs, 2);
}

static value *binary_op(builder *b) {
    binary_rule rule = PARAM_CHOICE(b, ID(0, "op_type"), binary_rules, 0, 0);
    bool with_scalar = mrt_param_flag(b, ID(1, "with_scalar"), false);
    if (!mrt_require_inputs(b, with_scalar ? 1 : 2))
        return NULL;
    value *second = with_scalar ? mrt_add_scalar(b, mrt_param_bound(b, ID(2, "b"), 0)) : b->inputs[1];
    return add_binary(b, rule, BROADCAST_OUTER, b->inputs[0], second);
}

static value *unary_op(builder *b) {
    enum { TANH = 16 }; /* the one op_type that is an activation */
    static const unary_attributes by_type[] = {{MRT_ABS},
                                               {MRT_NEGATE},
                                               {MRT_FLOOR},
                                               {MRT_CEIL},
                                               {MRT_SQUARE},
                                               {MRT_SQRT},
                                               {MRT_RSQRT},
                                               {MRT_EXP},
                                               {MRT_LOG},
                                               {MRT_SIN},
                                               {MRT_COS},
                                               {.function = tanf},
                                               {.function = asinf},
                                               {.function = acosf},
                                               {.function = atanf},
                                               {MRT_RECIPROCAL},
                                               [TANH + 1] = {.function = log10f},
                                               {MRT_ROUND},
                                               {MRT_TRUNC},
                                               {MRT_SIGN},
                                               {.function = expm1f},
                                               {.function = sinhf},
                                               {.function = asinhf},
                                               {.function = coshf},
                                               {.function = acoshf},
                                               {.function = atanhf},
                                               {.function = log1pf}};
    int type = mrt_param_in(b, ID(0, "op_type"), 0, 0, MRT_COUNT_OF(by_type) - 1);
    if (type == TANH)
        return mrt_add_activation(b, b->inputs[0], (mrt_activation){MRT_TANH});
    return add_unary_node(b, &mrt_operator_unary, &by_type[type], b->inputs[0]);
}

static value *eltwise(builder *b) {
    static const mrt_binary_op ops[] = {MRT_MULTIPLY, MRT_ADD, MRT_MAXIMUM};
    const param_id coefficients = ID(1, "coeffs");
    mrt_binary_op op = PARAM_CHOICE(b, ID(0, "op_type"), ops, 0, 0);
    bool is_weighted = op == MRT_ADD && mrt_array_length(b, coefficients) > 0;
    value *result = NULL;
    for (int i = 0; i < b->layer->input_count; i++) {
        float coefficient = is_weighted ? mrt_array_float(b, coefficients, i) : 1;
        value *term = mrt_add_multiple(b, b->inputs[i], coefficient);
        result = i == 0 ? term : add_binary(b, (binary_rule){op}, BROADCAST_NONE, result, term);
    }
    return result;
}

static value *scale(builder *b) {
    const param_id size = ID(0, "scale_data_size");
    bool is_an_input = mrt_param_int(b, size, 0) == ABSENT;
    bool has_bias = mrt_param_flag(b, ID(1, "bias_term"), false);
    if (!mrt_require_inputs(b, is_an_input ? 2 : 1))
        return NULL;
    if (is_an_input && has_bias)
        return mrt_refuse_unsupported(b, "bias_term is not supported when the scale is an input");
    if (is_an_input)
        return mrt_add_affine(b, b->inputs[0], b->inputs[1], NULL);
    int count = mrt_param_in(b, size, 0, 1, MAX_ELEMENTS);
    value *scales = mrt_read_scales(b, count);
    value *biases = has_bias ? mrt_read_biases(b, count) : NULL;
    return mrt_add_affine(b, b->inputs[0], scales, biases);
}

/* Below rank 3 ncnn sees one channel, and so takes only the first value. */
static value *bias(builder *b) {
    int count = mrt_param_in(b, ID(0, "bias_data_size"), 0, 1, MAX_ELEMENTS);
    value *biases = mrt_read_biases(b, count);
    if (count == 1)
        return mrt_add_binary(b, MRT_ADD, b->inputs[0], biases);
    value *shifted = mrt_add_affine(b, mrt_view_as_planes(b, b->inputs[0]), NULL, biases);
    return mrt_view_like(b, shifted, b->inputs[0]);
}

static value *dropout(builder *b) {
    return mrt_add_multiple(b, b->inputs[0], mrt_param_float(b, ID(0, "scale"), 1));
}

const layer_type mrt_arithmetic_layers[] = {{"BinaryOp", binary_op, .type_index = 40, .inputs = {1, 2}},
                                            {"UnaryOp", unary_op, .type_index = 41, .inputs = {1, 1}},
                                            {"Eltwise", eltwise, .type_index = 10, .inputs = {2, MANY}},
                                            {"Scale", scale, .type_index = 29, .inputs = {1, 2}},
                                            {"Dropout", dropout, .type_index = 9, .inputs = {1, 1}},
                                            {"Bias", bias, .type_index = 3, .inputs = {1, 1}},
                                            {0}};
