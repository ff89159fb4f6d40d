/* ncnn's scales multiply: q = round(x * scale), from -127 to 127, with halves away from zero. */
#include "model/graph/coded.h"
#include "model/graph/operators/pointwise.h"
#include "model/graph/operators/quantized.h"
#include "model/ncnn/int8.h"
#include "model/ncnn/layer_types.h"
#include "model/ncnn/nodes.h"

#include <float.h>

/* The library rounds halves to even. A step that is shorter by this factor moves them just past the tie. */
#define TIE_BREAKER (1 - 2 * FLT_EPSILON)

/* With this, values of up to about 4 fit, as those of a graph with random weights mostly are. */
#define RANDOM_BLOB_SCALE 32.0F

/* And with this, sums of a few thousand stand for such values. */
#define RANDOM_SUM_SCALE 0.001F

static value *read_scales(builder *b, int count, float highest_random) {
    return mrt_read_weights(b, &(weight_block){{1, {count}}, false, 0.9F * highest_random, highest_random});
}

/* The size of a blob's step. */
static float read_step(builder *b) {
    double scale = 1; /* for a graph without its weights */
    mrt_constant_scalar(read_scales(b, 1, RANDOM_BLOB_SCALE), &scale);
    float size = (float)(1 / scale);
    if (is_plain_scale(size) && is_plain_scale(size * TIE_BREAKER))
        return size;
    mrt_refuse_invalid(b, "a blob's scale is %g, but must be positive and finite", scale);
    return 1;
}

static value *convert(builder *b, const node_operator *op, value *x, float step_size) {
    return add_unary_node(b, op, &(coding_attributes){{MRT_I8, step_size, .symmetric = true}}, x);
}

static value *quantize(builder *b, value *x, float step_size) {
    return convert(b, &mrt_operator_quantize, x, step_size * TIE_BREAKER);
}

static bool holds_bytes(const value *x) {
    const node *n = x->producer;
    while (n && n->op->traits & MOVES_ELEMENTS)
        n = n->inputs[0]->producer;
    return n && n->op == &mrt_operator_quantize;
}

/* Weights that the file holds as floats. */
static value *quantize_weights(builder *b, value *weights, const float *scales, size_t run_length) {
    enum { CHUNK = 256 };
    void *elements;
    value *integers = mrt_constant_new(b->net, TYPE_I8, &weights->nominal.shape, &elements);
    if (!integers) {
        mrt_check(b, allocation_failure());
        return NULL;
    }
    size_t count = tensor_count(&weights->nominal);
    for (size_t first = 0; first < count; first += CHUNK) {
        float chunk[CHUNK];
        size_t length = size_min(CHUNK, count - first);
        mrt_constant_read(weights, chunk, first, length);
        for (size_t i = 0; i < length; i++) {
            float steps = roundf(chunk[i] * scales[(first + i) / run_length]);
            ((int8_t *)elements)[first + i] = (int8_t)fminf(fmaxf(steps, -INT8_MAX), INT8_MAX);
        }
    }
    mrt_constant_release(weights);
    return integers;
}

static value *code_weights(builder *b, value *weights, const value *given_scales, int outputs) {
    float *scales;
    value *steps = mrt_add_constant(b, (mrt_tensor_shape){1, {outputs}}, &scales);
    if (!scales)
        return NULL;
    size_t outputs_per_scale = (size_t)outputs / tensor_count(&given_scales->nominal);
    for (size_t o = 0; o < (size_t)outputs; o++)
        mrt_constant_read(given_scales, &scales[o], o / outputs_per_scale, 1);
    size_t run_length = tensor_count(&weights->nominal) / (size_t)outputs;
    value *integers =
        weights->nominal.type == TYPE_I8 ? weights : quantize_weights(b, weights, scales, run_length);
    if (!integers)
        return NULL;
    for (int o = 0; o < outputs; o++)
        scales[o] = scales[o] == 0 ? 0 : 1 / scales[o];
    value *coded = NULL;
    mrt_check(b, mrt_constant_coded(b->net, &coded, integers, steps, NULL, run_length));
    return coded;
}

value *mrt_add_int8_product(builder *b, const node_operator *op, const product_attributes *product,
                            const int8_layer *int8) {
    float bound = mrt_random_kernel_bound(b, int8->weight_count / product->outputs);
    value *weights = mrt_read_weights(
        b, &(weight_block){{1, {int8->weight_count}}, true, -bound, bound, .may_be_int8 = true});
    value *bias = int8->has_bias ? mrt_read_biases(b, product->outputs) : NULL;
    const value *weight_scales = read_scales(b, int8->scale_count, INT8_MAX / bound);
    float input_step = read_step(b);
    float output_step = int8->has_output_scale ? read_step(b) : 1;
    if (b->status != MRT_OK)
        return NULL;
    if (!is_placeholder(weights))
        weights = code_weights(b, weights, weight_scales, product->outputs);

    value *bytes = holds_bytes(b->inputs[0]) ? b->inputs[0] : quantize(b, b->inputs[0], input_step);
    value *inputs[] = {convert(b, &mrt_operator_dequantize, bytes, input_step), weights, bias};
    value *result = mrt_add_node(b, op, product, inputs, MRT_COUNT_OF(inputs));
    if (result && op == &mrt_operator_conv) { /* the padding is an integer too */
        conv_attributes *conv = result->producer->attributes;
        conv->pad_value = truncf(conv->pad_value) * input_step;
    }
    result = mrt_with_activation(result, int8->activation);
    return int8->has_output_scale ? quantize(b, result, output_step) : result;
}

/* Multiplies or adds. `list` may be NULL, or has one value, or one for each entry of the outermost axis. */
static value *apply_list(builder *b, mrt_binary_op op, value *x, value *list) {
    if (!list)
        return x;
    if (tensor_count(&list->nominal) == 1)
        return mrt_add_binary(b, op, x, list);
    value *inputs[AFFINE_INPUT_COUNT] = {x};
    inputs[op == MRT_MULTIPLY ? AFFINE_SCALE : AFFINE_SHIFT] = list;
    return mrt_add_node(b, &mrt_operator_affine, &(channel_attributes){0}, inputs, AFFINE_INPUT_COUNT);
}

static value *quantize_layer(builder *b) {
    int count = mrt_param_in(b, ID(0, "scale_data_size"), 1, 1, MAX_ELEMENTS);
    if (count == 1)
        return quantize(b, b->inputs[0], read_step(b));
    return quantize(b, apply_list(b, MRT_MULTIPLY, b->inputs[0], read_scales(b, count, RANDOM_BLOB_SCALE)),
                    1);
}

/* What the layer's input, of i32 sums, stands for. */
static value *dequantize_sums(builder *b, value *scales, int bias_count) {
    value *bias = bias_count > 0 ? mrt_read_biases(b, bias_count) : NULL;
    value *sums =
        add_unary_node(b, &mrt_operator_dequantize, &(coding_attributes){{MRT_I32, 1}}, b->inputs[0]);
    return apply_list(b, MRT_ADD, apply_list(b, MRT_MULTIPLY, sums, scales), bias);
}

static value *dequantize_layer(builder *b) {
    int scale_count = mrt_param_in(b, ID(0, "scale_data_size"), 1, 1, MAX_ELEMENTS);
    int bias_count = mrt_param_in(b, ID(1, "bias_data_size"), 0, 0, MAX_ELEMENTS);
    return dequantize_sums(b, read_scales(b, scale_count, RANDOM_SUM_SCALE), bias_count);
}

static value *requantize_layer(builder *b) {
    int input_count = mrt_param_in(b, ID(0, "scale_in_data_size"), 1, 1, MAX_ELEMENTS);
    int output_count = mrt_param_in(b, ID(1, "scale_out_data_size"), 1, 1, MAX_ELEMENTS);
    int bias_count = mrt_param_in(b, ID(2, "bias_data_size"), 0, 0, MAX_ELEMENTS);
    mrt_activation activation = mrt_read_activation_at(b, 3);
    value *input_scales = read_scales(b, input_count, RANDOM_SUM_SCALE);
    value *output_scales = read_scales(b, output_count, RANDOM_BLOB_SCALE);
    value *result = dequantize_sums(b, input_scales, bias_count);
    if (activation.kind != MRT_IDENTITY)
        result = mrt_add_activation(b, result, activation);
    return quantize(b, apply_list(b, MRT_MULTIPLY, result, output_scales), 1);
}

const layer_type mrt_int8_layers[] = {{"Quantize", quantize_layer, .type_index = 57, .inputs = {1, 1}},
                                      {"Dequantize", dequantize_layer, .type_index = 58, .inputs = {1, 1}},
                                      {"Requantize", requantize_layer, .type_index = 63, .inputs = {1, 1}},
                                      {0}};
