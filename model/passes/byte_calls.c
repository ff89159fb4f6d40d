/* An operator that reads dequantized values reads their bytes instead, and quantizes its own result. */
#include "model/graph/coded.h"
#include "model/passes/quantized.h"

/* To dequantize an element and quantize another takes about as long as this many multiply-adds of f32. */
#define CONVERSION_TAPS 24.0F

/* Keeps the inputs, the attributes and the activation. */
static mrt_status become(graph *net, node *n, const node_operator *op) {
    quantized_attributes *a;
    STORE_NEW(&net->memory, a, 1);
    memcpy(a, n->attributes, n->op->attribute_bytes);
    n->op = op;
    n->attributes = a;
    return MRT_OK;
}

/* Does nothing to an input that is not dequantized. The first input is the call's `input`. */
static void read_bytes(node *n, int index) {
    mrt_quantizations *all = &((quantized_attributes *)n->attributes)->quantizations;
    const mrt_quantization *q = dequantized_from(n, index);
    if (!q)
        return;
    *(index == 0 ? &all->input : &all->second) = *q;
    mrt_node_set_input(n, index, n->inputs[index]->producer->inputs[0]);
    n->fused++;
}

static bool can_run_in_bytes(const node *n) {
    const conv_attributes *conv = n->op == &mrt_operator_conv ? n->attributes : NULL;
    bool is_conv = conv && conv->pad_value == 0 && !conv->weights_are_k_by_n;
    return (is_conv || n->op == &mrt_operator_linear) && mrt_has_byte_weights(n);
}

static mrt_status become_byte_product(graph *net, node *n) {
    MRT_TRY(become(net, n, n->op == &mrt_operator_conv ? &mrt_operator_qconv : &mrt_operator_qlinear));
    read_bytes(n, PRODUCT_INPUT);
    read_bytes(n, PRODUCT_RESIDUAL);
    return MRT_OK;
}

/* The conversions fall to f32 where the values around it are bytes, and otherwise to 8 bits. */
static bool is_faster_in_bytes(const node *n, bool has_byte_input) {
    if (n->op == &mrt_operator_linear)
        return true;
    const product_attributes *a = n->attributes;
    float taps = (float)tensor_count(&n->inputs[PRODUCT_WEIGHTS]->nominal) / (float)a->outputs;
    float with_conversions = 1 + CONVERSION_TAPS / taps;
    float speedup = mrt_estimate_byte_speedup(n);
    return has_byte_input ? speedup * with_conversions >= 1 : speedup >= with_conversions;
}

static mrt_status choose_product(graph *net, node *n) {
    if (!can_run_in_bytes(n))
        return MRT_OK;
    bool has_byte_input = dequantized_from(n, PRODUCT_INPUT);
    if (!has_byte_input && !coding_of(n->inputs[PRODUCT_WEIGHTS])->quantizes_input)
        return MRT_OK;
    return is_faster_in_bytes(n, has_byte_input) ? become_byte_product(net, n) : MRT_OK;
}

/* The 8-bit operator for one without weights, or NULL. */
static const node_operator *byte_operator_for(const node *n) {
    if (is_binary(n, MRT_ADD))
        return &mrt_operator_qadd;
    if (is_binary(n, MRT_MULTIPLY) && !has_activation(n))
        return &mrt_operator_qmultiply;
    if (n->op == &mrt_operator_pooling)
        return &mrt_operator_qpooling;
    if (n->op != &mrt_operator_adaptive_pooling)
        return NULL;
    mrt_pair size = ((const adaptive_pooling_attributes *)n->attributes)->size;
    return size.w == 1 && size.h == 1 ? &mrt_operator_qglobal_pooling : NULL;
}

static mrt_status choose_other_call(graph *net, node *n) {
    const node_operator *op = byte_operator_for(n);
    if (!op)
        return MRT_OK;
    for (int i = 0; i < n->input_count; i++)
        if (!dequantized_from(n, i))
            return MRT_OK;
    MRT_TRY(become(net, n, op));
    for (int i = 0; i < n->input_count; i++)
        read_bytes(n, i);
    return MRT_OK;
}

static bool can_quantize_its_result(const node *n) {
    static const node_operator *const calls[] = {&mrt_operator_qconv,    &mrt_operator_qlinear,
                                                 &mrt_operator_qadd,     &mrt_operator_qmultiply,
                                                 &mrt_operator_qpooling, &mrt_operator_qglobal_pooling};
    for (size_t i = 0; i < MRT_COUNT_OF(calls); i++)
        if (n->op == calls[i])
            return quantizations_of(n)->output.dtype == MRT_F32;
    return false;
}

static void fuse_quantization(node *n) {
    const mrt_quantization *q = fixed_quantization(n, &mrt_operator_quantize);
    node *producer = q ? mrt_producer_of(n, 0, NULL) : NULL;
    if (!producer || n->inputs[0]->readers != 1 || !can_quantize_its_result(producer))
        return;
    ((quantized_attributes *)producer->attributes)->quantizations.output = *q;
    mrt_node_take_over(n, producer);
}

mrt_status mrt_choose_byte_calls(graph *net) {
    MRT_TRY(mrt_keep_sums_exact(net));
    for (node *n = net->first; n; n = n->next) {
        MRT_TRY(choose_product(net, n));
        MRT_TRY(choose_other_call(net, n));
        fuse_quantization(n);
    }
    mrt_graph_prune(net);
    return mrt_hoist_byte_strides(net);
}

/* ---- Bare sums ---- */

static bool is_unscaled(const node *n, const node_operator *op) {
    return n && n->op == op && !node_input(n, CODING_SCALE) &&
           ((const coding_attributes *)n->attributes)->quantization.scale == 1;
}

static bool has_unscaled_weights(const node *product) {
    const coded_source *coded = coding_of(product->inputs[PRODUCT_WEIGHTS]);
    for (size_t c = 0; coded && c < coded->channels; c++)
        if (coded->scales[c] != 1)
            return false;
    const product_attributes *a = product->attributes;
    return coded && !a->before.scale && !a->after.scale;
}

node *mrt_integer_product_of(const node *n) {
    if (!is_unscaled(n, &mrt_operator_quantize) || n->input_count != 1)
        return NULL;
    const coding_attributes *a = n->attributes;
    node *product = a->highest == INT32_MAX ? mrt_open_producer_of(n, 0, NULL) : NULL;
    if (!product || (product->op != &mrt_operator_conv && product->op != &mrt_operator_linear))
        return NULL;
    bool is_bare = !node_input(product, PRODUCT_BIAS) && !node_input(product, PRODUCT_RESIDUAL);
    bool reads_integers =
        is_unscaled(mrt_producer_of(product, PRODUCT_INPUT, NULL), &mrt_operator_dequantize);
    return is_bare && reads_integers && has_unscaled_weights(product) ? product : NULL;
}

mrt_status mrt_keep_sums_exact(graph *net) {
    for (node *n = net->first; n; n = n->next) {
        node *product = mrt_integer_product_of(n);
        if (!product || !can_run_in_bytes(product) || !dequantized_from(product, PRODUCT_INPUT))
            continue;
        MRT_TRY(become_byte_product(net, product));
        ((quantized_attributes *)product->attributes)->quantizations.output.dtype = MRT_I32;
        mrt_node_take_over(n, product);
    }
    mrt_graph_prune(net);
    return MRT_OK;
}
