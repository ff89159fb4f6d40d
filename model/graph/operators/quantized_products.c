/* Convolution and the linear layer in 8 bits. */
#include "model/graph/coded.h"
#include "model/graph/constant.h"
#include "model/graph/operators/quantized.h"

enum {
    U8_MIDDLE = 128,
    /* No sum of so many products can overflow 32 bits. */
    MOST_TAPS = INT32_MAX / (UINT8_MAX * U8_MIDDLE)
};

static bool is_conv(const node *n) { return n->op == &mrt_operator_conv || n->op == &mrt_operator_qconv; }

static bool is_k_by_n(const node *n) {
    return !is_conv(n) && ((const linear_attributes *)n->attributes)->weights_are_k_by_n;
}

static mrt_shape weights_layout(const node *n) {
    const product_attributes *a = n->attributes;
    if (is_k_by_n(n))
        return layout_2d((size_t)a->inputs, (size_t)a->outputs);
    if (!is_conv(n))
        return layout_2d((size_t)a->outputs, (size_t)a->inputs);
    mrt_pair kernel = ((const conv_attributes *)n->attributes)->window.kernel;
    return (mrt_shape){4, kernel.w, kernel.h, a->inputs / a->groups, a->outputs};
}

bool mrt_has_byte_weights(const node *product) {
    const product_attributes *a = product->attributes;
    const value *weights = product->inputs[PRODUCT_WEIGHTS];
    const coded_source *coded = coding_of(weights);
    if (!coded || coded->type == TYPE_I32 || a->before.scale)
        return false;
    size_t count = tensor_count(&weights->nominal);
    size_t taps = count / (size_t)a->outputs;
    bool is_by_output =
        coded->channels == (size_t)a->outputs && coded->run_length == (is_k_by_n(product) ? 1 : taps);
    if (count != layout_count(weights_layout(product)) || taps > MOST_TAPS ||
        (coded->channels != 1 && !is_by_output))
        return false;
    for (size_t c = 0; c < coded->channels; c++)
        if (coded->zero_points[c] != (coded->type == TYPE_U8 ? U8_MIDDLE : 0) || !isfinite(coded->scales[c]))
            return false;
    return true;
}

static mrt_conv_options conv_options(const node *n) {
    const conv_attributes *a = n->attributes;
    const window *w = &a->window;
    mrt_conv_options options = {.stride = w->stride,
                                .dilation = w->dilation,
                                .padding = w->padding,
                                .pads = w->pads,
                                .groups = a->product.groups,
                                .activation = n->activation};
    const value *input = n->inputs[PRODUCT_INPUT];
    mrt_shape usual;
    if (input->has_nominal && mrt_window_planes(w, &input->nominal.shape, &usual) == MRT_OK)
        options.input_hint = (mrt_pair){usual.w, usual.h};
    return options;
}

float mrt_estimate_byte_speedup(const node *conv) {
    mrt_conv_options options = conv_options(conv);
    float speedup;
    return mrt_qconv_estimate_speedup(&speedup, &options, weights_layout(conv)) == MRT_OK ? speedup : 0;
}

/* ---- Packing ---- */

typedef struct byte_weights {
    mrt_mat weights, scales, bias;
    mrt_mat copy; /* of weights that do not lie in their source as i8 */
} byte_weights;

static mrt_status read_integers(byte_weights *made, const creation *load, const coded_source *coded) {
    mrt_shape layout = weights_layout(load->node);
    size_t count = layout_count(layout);
    const uint8_t *bytes = coded->integers.bytes;
    bool is_zeros = coded->integers.encoding == ENCODING_ZEROS;
    if (is_zeros || coded->type == TYPE_U8) {
        MRT_TRY(mrt_mat_create_1d(&made->copy, (int)count, MRT_I8, load->allocator));
        uint8_t *flipped = made->copy.data;
        for (size_t i = 0; i < count; i++)
            flipped[i] = is_zeros ? 0 : (uint8_t)(bytes[i] ^ U8_MIDDLE);
        bytes = flipped;
    }
    return mrt_mat_wrap_const(&made->weights, bytes, count, layout, MRT_I8, NULL);
}

static mrt_status read_weights(byte_weights *made, const creation *load) {
    const product_attributes *a = load->node->attributes;
    const coded_source *coded = coding_of(load->node->inputs[PRODUCT_WEIGHTS]);
    const value *given_bias = node_input(load->node, PRODUCT_BIAS);
    MRT_TRY(read_integers(made, load, coded));
    MRT_TRY(mrt_mat_create_1d(&made->scales, a->outputs, MRT_F32, load->allocator));
    if (given_bias) {
        MRT_TRY(mrt_constant_as_mat(given_bias, &made->bias, layout_1d((size_t)a->outputs), true,
                                    load->allocator));
    } else {
        MRT_TRY(mrt_mat_create_1d(&made->bias, a->outputs, MRT_F32, load->allocator));
        MRT_TRY(mrt_mat_fill(&made->bias, 0));
    }
    float *scales = made->scales.data;
    float *bias = made->bias.data;
    for (size_t o = 0; o < (size_t)a->outputs; o++) {
        scales[o] = coded->scales[o % coded->channels];
        if (a->after.scale) {
            scales[o] *= a->after.scale[o];
            bias[o] = bias[o] * a->after.scale[o] + a->after.shift[o];
        }
    }
    return MRT_OK;
}

static void *pack(const creation *load, const byte_weights *made) {
    const node *n = load->node;
    if (is_conv(n)) {
        mrt_conv_options options = conv_options(n);
        options.allocator = load->allocator;
        return mrt_qconv_create(&options, &made->weights, &made->scales, &made->bias);
    }
    mrt_linear_options options = {
        .weights_are_k_by_n = is_k_by_n(n), .activation = n->activation, .allocator = load->allocator};
    return mrt_qlinear_create(&options, &made->weights, &made->scales, &made->bias);
}

static mrt_status create(const creation *load) {
    byte_weights made = {0};
    if (read_weights(&made, load) == MRT_OK)
        load->node->state = pack(load, &made);
    mrt_mat_release(&made.weights);
    mrt_mat_release(&made.scales);
    mrt_mat_release(&made.bias);
    mrt_mat_release(&made.copy);
    return load->node->state ? MRT_OK : mrt_last_status();
}

static void destroy_conv(void *state) { mrt_qconv_destroy(state); }
static void destroy_linear(void *state) { mrt_qlinear_destroy(state); }

/* ---- Running ---- */

static mrt_status infer(const inference *plan) {
    infer_quantized_type(plan);
    return is_conv(plan->node) ? mrt_operator_conv.infer(plan) : mrt_operator_linear.infer(plan);
}

static mrt_status multiply(const step_call *call, const mrt_mat *input, const mrt_mat *residual,
                           const mrt_quantizations *quantizations) {
    const void *layer = call->node->state;
    if (!is_conv(call->node))
        return mrt_qlinear_run(layer, &call->outputs[0], input, residual, quantizations, call->context);
    mrt_context context = *call->context;
    context.pack_output = call->outputs[0].elempack > 1;
    mrt_conv_plan plan;
    if (call->algorithm &&
        mrt_qconv_query(layer, &plan, mrt_mat_shape(input), input->elempack, &context) == MRT_OK)
        *call->algorithm = mrt_conv_algorithm_name(plan.algorithm);
    return mrt_qconv_run(layer, &call->outputs[0], input, residual, quantizations, call->context);
}

static mrt_status quantize_input(const step_call *call, mrt_mat *bytes, mrt_quantization *found) {
    const mrt_mat *input = &call->inputs[PRODUCT_INPUT];
    MRT_TRY(mrt_find_quantization(found, input, MRT_U8, false, call->context));
    MRT_TRY(mrt_mat_create(bytes, mrt_mat_shape(input), MRT_U8, input->elempack,
                           call->context->workspace_allocator));
    return mrt_quantize(bytes, input, found, call->context);
}

static mrt_status run(const step_call *call) {
    mrt_quantizations quantizations = *quantizations_of(call->node);
    const mrt_mat *input = &call->inputs[PRODUCT_INPUT];
    const mrt_mat *residual;
    mrt_mat spread = {0};
    mrt_mat bytes = {0};
    mrt_status status = mrt_call_residual(call, &residual, &spread);
    if (status == MRT_OK && quantizations.input.dtype == MRT_F32) {
        status = quantize_input(call, &bytes, &quantizations.input);
        input = &bytes;
    }
    if (status == MRT_OK)
        status = multiply(call, input, residual, &quantizations);
    mrt_mat_release(&bytes);
    mrt_mat_release(&spread);
    return status;
}

const node_operator mrt_operator_qconv = {.name = "qconv",
                                          .infer = infer,
                                          .run = run,
                                          .create = create,
                                          .destroy = destroy_conv,
                                          .attribute_bytes = sizeof(quantized_attributes),
                                          .traits = PREFERS_PACKED | PACKS_BYTES,
                                          .any_type = INPUT(PRODUCT_INPUT) | INPUT(PRODUCT_RESIDUAL),
                                          .weights = INPUT(PRODUCT_WEIGHTS) | INPUT(PRODUCT_BIAS),
                                          .in_place = INPUT(PRODUCT_RESIDUAL)};

const node_operator mrt_operator_qlinear = {.name = "qlinear",
                                            .infer = infer,
                                            .run = run,
                                            .create = create,
                                            .destroy = destroy_linear,
                                            .attribute_bytes = sizeof(quantized_attributes),
                                            .traits = PREFERS_UNPACKED,
                                            .any_type = INPUT(PRODUCT_INPUT) | INPUT(PRODUCT_RESIDUAL),
                                            .weights = INPUT(PRODUCT_WEIGHTS) | INPUT(PRODUCT_BIAS),
                                            .in_place = INPUT(PRODUCT_RESIDUAL)};
