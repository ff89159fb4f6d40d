/* The quantized operators. Each becomes its f32 operator between a dequantization and a quantization, so that
 * every form of a quantized model reaches the passes as the same graph. */
#include "model/graph/operators/quantized.h"

#include "model/graph/coded.h"
#include "model/onnx/builder.h"

/* Which inputs of the node hold a tensor, its scale and its zero point. */
typedef struct coded_input {
    int elements, scale, zero_point;
} coded_input;

enum { NONE = MAX_OPERANDS };

static coded_input three_from(int first) { return (coded_input){first, first + 1, first + 2}; }

static bool is_byte(onnx_type type) { return type == ONNX_U8 || type == ONNX_I8; }

/* Moves the numbers that are single constants into the attributes. */
static value *convert(builder *b, const node_operator *op, coding_attributes a, value *x, value *scale,
                      value *zero_point) {
    double number;
    a.quantization.scale = 1;
    if (mrt_constant_scalar(scale, &number) && is_plain_scale((float)number)) {
        a.quantization.scale = (float)number;
        scale = NULL;
    }
    if (mrt_constant_scalar(zero_point, &number)) {
        a.quantization.zero_point = (int)number;
        zero_point = NULL;
    }
    value *inputs[CODING_INPUT_COUNT] = {x, scale, zero_point};
    return mrt_onnx_add_node(b, op, &a, inputs, scale || zero_point ? CODING_INPUT_COUNT : 1, NULL, 1);
}

/* Whether `list` is absent, or is a constant with one value or one for each entry of `axis`. */
static bool is_constant_list(const value *list, const mrt_tensor_shape *shape, int axis) {
    if (!list || !list->is_constant)
        return !list;
    size_t count = tensor_count(&list->nominal);
    return count == 1 ||
           (count > 0 && axis >= 0 && axis < shape->rank && count == (size_t)shape->extents[axis]);
}

static value *dequantize_values(builder *b, value *x, element_type type, value *scale, value *zero_point,
                                coding_attributes a) {
    if (b->status != MRT_OK)
        return NULL;
    const mrt_tensor_shape *shape = &x->nominal.shape;
    int axis = a.axis < 0 ? a.axis + shape->rank : a.axis;
    if (x->is_constant && a.block == 0 && is_constant_list(scale, shape, axis) &&
        is_constant_list(zero_point, shape, axis)) {
        size_t run_length = axis >= 0 ? mrt_shape_product(shape, axis + 1, shape->rank) : 1;
        value *coded = NULL;
        mrt_onnx_check(b, mrt_constant_coded(b->net, &coded, x, scale, zero_point, run_length));
        return coded;
    }
    a.quantization.dtype = type_dtype(type);
    return convert(b, &mrt_operator_dequantize, a, x, scale, zero_point);
}

/* The scale's input, which must be there unless it is NONE. */
static value *scale_input(builder *b, int index) {
    value *scale = optional_input(b, index);
    if (index != NONE && (!scale || !is_float(b->input_types[index])))
        return mrt_onnx_refuse_invalid(b, "input %d should be a scale, of floats", index);
    return scale;
}

static value *dequantize(builder *b, coded_input from, coding_attributes a) {
    value *x = optional_input(b, from.elements);
    value *zero_point = optional_input(b, from.zero_point);
    if (!x)
        return mrt_onnx_refuse_invalid(b, "input %d is left out, but is required", from.elements);
    onnx_type type = b->input_types[from.elements];
    if (!is_byte(type) && mrt_onnx_held_as(type) != TYPE_I32)
        return mrt_onnx_refuse_unsupported(b, "input %d does not hold integers of up to 32 bits",
                                           from.elements);
    if (zero_point && b->input_types[from.zero_point] != type)
        return mrt_onnx_refuse_invalid(b, "input %d and its zero point differ in type", from.elements);
    value *scale = scale_input(b, from.scale);
    return dequantize_values(b, x, mrt_onnx_held_as(type), scale, zero_point, a);
}

static value *dequantize_along(builder *b, coded_input from, int axis) {
    return dequantize(b, from, (coding_attributes){.axis = axis});
}

/* By the scale in input `scale_index` and the zero point after it. Without one the result has `type`. */
static value *quantize(builder *b, value *x, int scale_index, onnx_type type, coding_attributes a) {
    value *zero_point = optional_input(b, scale_index + 1);
    if (zero_point)
        type = b->input_types[scale_index + 1];
    if (!is_byte(type) && type != ONNX_U16 && type != ONNX_I16)
        return mrt_onnx_refuse_unsupported(b,
                                           "results other than integers of 8 or 16 bits are not supported");
    a.quantization.dtype = type_dtype(mrt_onnx_held_as(type));
    a.lowest = type == ONNX_I16 ? INT16_MIN : 0;
    a.highest = type == ONNX_I16 ? INT16_MAX : UINT16_MAX;
    b->output_types[0] = type;
    value *scale = scale_input(b, scale_index);
    return convert(b, &mrt_operator_quantize, a, x, scale, zero_point);
}

static value *quantize_result(builder *b, value *x, int scale_index) {
    return quantize(b, x, scale_index, b->input_types[0], (coding_attributes){.axis = 1});
}

/* Builds the standard operator `name`, with this node's attributes, on other inputs of f32. */
static value *build_as(builder *b, const char *name, value **inputs, int count) {
    onnx_type *types =
        b->status == MRT_OK ? mrt_store_array(&b->scope->im->scratch, (size_t)count, sizeof *types) : NULL;
    if (!types) {
        mrt_onnx_check(b, allocation_failure());
        return NULL;
    }
    for (int i = 0; i < count; i++)
        types[i] = ONNX_F32;
    const operator_row *row = mrt_onnx_standard_row(name);
    builder plain = *b;
    plain.inputs = inputs;
    plain.input_types = types;
    plain.input_count = count;
    plain.variant = row->variant;
    value *result = row->build(&plain);
    b->status = plain.status;
    b->read_attributes = plain.read_attributes;
    return result;
}

/* ---- Into and out of integers ---- */

static coding_attributes read_coding(builder *b) {
    coding_attributes a = {.axis = mrt_onnx_axis(b, 1)};
    a.block = mrt_onnx_int_in(b, "block_size", 0, 0, MRT_MAX_EXTENT);
    return a;
}

static onnx_type read_type(builder *b, const char *name, onnx_type fallback) {
    int number = mrt_onnx_int_in(b, name, ONNX_UNDEFINED, 0, INT_MAX);
    onnx_type type = fallback;
    if (number != ONNX_UNDEFINED)
        mrt_onnx_check(b, mrt_onnx_type(&type, number));
    return b->status == MRT_OK ? type : fallback;
}

static value *build_quantize(builder *b) {
    mrt_onnx_flag(b, "saturate", true); /* only for floats of 8 bits */
    read_type(b, "precision", ONNX_F32);
    onnx_type type = read_type(b, "output_dtype", ONNX_U8);
    value *x = is_float(b->input_types[0]) ? b->inputs[0] : mrt_onnx_cast(b, b->inputs[0], TYPE_F32);
    return quantize(b, x, 1, type, read_coding(b));
}

static value *build_dequantize(builder *b) {
    b->output_types[0] = read_type(b, "output_dtype", b->input_types[1]);
    if (!is_float(b->output_types[0]))
        return mrt_onnx_refuse_invalid(b, "its scale and its result should be floats");
    return dequantize(b, three_from(0), read_coding(b));
}

static value *build_dynamic_quantize(builder *b) {
    static const onnx_type types[CODING_INPUT_COUNT] = {ONNX_U8, ONNX_F32, ONNX_U8};
    value *outputs[CODING_INPUT_COUNT] = {0};
    mrt_onnx_add_node(b, &mrt_operator_dynamic_quantize, NULL, b->inputs, 1, outputs, CODING_INPUT_COUNT);
    for (int i = 0; i < int_min(b->output_count, CODING_INPUT_COUNT); i++) {
        b->outputs[i] = outputs[i];
        b->output_types[i] = types[i];
    }
    return outputs[0];
}

/* ---- Products ---- */

enum { ROWS = -2, COLUMNS = -1 }; /* the axes of a matrix */

/* An i32 bias counts in the product of the scales, which are inputs 1 and 4. */
static value *dequantize_bias(builder *b, int index) {
    value *bias = optional_input(b, index);
    if (!bias || b->status != MRT_OK)
        return NULL;
    if (b->input_types[index] != ONNX_I32)
        return mrt_onnx_refuse_invalid(b, "its bias should hold i32");
    value *scale = mrt_onnx_binary(b, MRT_MULTIPLY, b->inputs[1], b->inputs[4]);
    return dequantize_values(b, bias, TYPE_I32, scale, NULL, (coding_attributes){.axis = COLUMNS});
}

static value *build_qlinear_conv(builder *b) {
    value *inputs[PRODUCT_BIAS + 1];
    inputs[PRODUCT_INPUT] = dequantize_along(b, three_from(0), 1);
    inputs[PRODUCT_WEIGHTS] = dequantize_along(b, three_from(3), 0);
    inputs[PRODUCT_BIAS] = dequantize_bias(b, 8);
    return quantize_result(b, build_as(b, "Conv", inputs, inputs[PRODUCT_BIAS] ? 3 : 2), 6);
}

static value *build_qlinear_matmul(builder *b) {
    value *inputs[2];
    inputs[0] = dequantize_along(b, three_from(0), ROWS);
    inputs[1] = dequantize_along(b, three_from(3), COLUMNS);
    return quantize_result(b, build_as(b, "MatMul", inputs, 2), 6);
}

/* Its bias, like its product, is multiplied by alpha. */
static value *build_qgemm(builder *b) {
    value *inputs[3];
    inputs[0] = dequantize_along(b, three_from(0), ROWS);
    inputs[1] = dequantize_along(b, three_from(3), mrt_onnx_flag(b, "transB", false) ? ROWS : COLUMNS);
    inputs[2] = dequantize_bias(b, 6);
    if (inputs[2])
        inputs[2] = mrt_onnx_scale(b, inputs[2], mrt_onnx_float(b, "alpha", 1));
    value *result = build_as(b, "Gemm", inputs, inputs[2] ? 3 : 2);
    b->output_types[0] = ONNX_F32;
    return optional_input(b, 7) ? quantize_result(b, result, 7) : result;
}

static value *build_integer_product(builder *b) {
    bool is_conv = b->variant;
    value *inputs[2];
    inputs[0] = dequantize_along(b, (coded_input){0, NONE, 2}, is_conv ? 1 : ROWS);
    inputs[1] = dequantize_along(b, (coded_input){1, NONE, 3}, is_conv ? 0 : COLUMNS);
    value *sums = build_as(b, is_conv ? "Conv" : "MatMul", inputs, 2);
    b->output_types[0] = ONNX_I32;
    coding_attributes a = {{MRT_I32}, .lowest = INT32_MIN, .highest = INT32_MAX};
    return convert(b, &mrt_operator_quantize, a, sums, NULL, NULL);
}

const operator_row mrt_onnx_quantized[] = {
    {"ConvInteger", build_integer_product, .inputs = {2, 4}, .variant = true},
    {"DequantizeLinear", build_dequantize, .inputs = {2, 3}},
    {"DynamicQuantizeLinear", build_dynamic_quantize, .inputs = {1, 1}},
    {"MatMulInteger", build_integer_product, .inputs = {2, 4}, .variant = false},
    {"QLinearConv", build_qlinear_conv, .inputs = {8, 9}},
    {"QLinearMatMul", build_qlinear_matmul, .inputs = {8, 8}},
    {"QuantizeLinear", build_quantize, .inputs = {2, 3}},
    {0}};

/* ---- ONNX Runtime's own. Each is named after a standard operator. ---- */

enum { ADD, MUL, AVERAGE_POOL, GLOBAL_AVERAGE_POOL, LEAKY_RELU, SIGMOID, SOFTMAX };

static const char *const plain_names[] = {"Add",       "Mul",     "AveragePool", "GlobalAveragePool",
                                          "LeakyRelu", "Sigmoid", "Softmax"};

static value *build_qlinear_unary(builder *b) {
    if (mrt_onnx_flag(b, "channels_last", false))
        return mrt_onnx_refuse_unsupported(b, "channels_last is not supported");
    b->opset = mrt_onnx_int_in(b, "opset", b->opset, 1, INT_MAX);
    value *x = dequantize_along(b, three_from(0), 1);
    return quantize_result(b, build_as(b, plain_names[b->variant], &x, 1), 3);
}

static value *build_qlinear_binary(builder *b) {
    value *inputs[2];
    inputs[0] = dequantize_along(b, three_from(0), 1);
    inputs[1] = dequantize_along(b, three_from(3), 1);
    return quantize_result(b, build_as(b, plain_names[b->variant], inputs, 2), 6);
}

/* The result's scale and zero point come first. */
static value *build_qlinear_concat(builder *b) {
    if (b->input_count % 3 != 2)
        return mrt_onnx_refuse_invalid(b, "it cannot take %d inputs", b->input_count);
    int count = b->input_count / 3;
    value **parts = mrt_store_array(&b->scope->im->scratch, (size_t)count, sizeof(value *));
    if (!parts) {
        mrt_onnx_check(b, allocation_failure());
        return NULL;
    }
    for (int i = 0; i < count; i++)
        parts[i] = dequantize_along(b, three_from(2 + 3 * i), 1);
    return quantize_result(b, build_as(b, "Concat", parts, count), 0);
}

const operator_row mrt_onnx_microsoft[] = {
    {"DequantizeLinear", build_dequantize, .inputs = {2, 3}},
    {"QGemm", build_qgemm, .inputs = {2, 9}},
    {"QLinearAdd", build_qlinear_binary, .inputs = {2, 8}, .variant = ADD},
    {"QLinearAveragePool", build_qlinear_unary, .inputs = {2, 5}, .variant = AVERAGE_POOL},
    {"QLinearConcat", build_qlinear_concat, .inputs = {5, MAX_OPERANDS}},
    {"QLinearGlobalAveragePool", build_qlinear_unary, .inputs = {2, 5}, .variant = GLOBAL_AVERAGE_POOL},
    {"QLinearLeakyRelu", build_qlinear_unary, .inputs = {2, 5}, .variant = LEAKY_RELU},
    {"QLinearMul", build_qlinear_binary, .inputs = {2, 8}, .variant = MUL},
    {"QLinearSigmoid", build_qlinear_unary, .inputs = {2, 5}, .variant = SIGMOID},
    {"QLinearSoftmax", build_qlinear_unary, .inputs = {2, 5}, .variant = SOFTMAX},
    {"QuantizeLinear", build_quantize, .inputs = {2, 3}},
    {0}};
