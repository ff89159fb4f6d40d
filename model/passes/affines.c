/* A constant scale and shift costs nothing once it is part of a neighbour's weights. */
#include "model/graph/operators/pointwise.h"
#include "model/graph/operators/products.h"
#include "model/passes/passes.h"

/* ---- Arithmetic with a constant ---- */

/* Whether `constant` has one value for each output channel of the conv or deconv `product`, at any input
 * size. */
static bool is_by_channel(const value *constant, const node *product, broadcast_rule rule) {
    const window *w = product ? window_of(product) : NULL;
    if (!w ||
        (product->op == &mrt_operator_conv && ((const conv_attributes *)product->attributes)->takes_vectors &&
         constant->sample.shape.rank > 1))
        return false;
    const mrt_tensor_shape *shape = &constant->sample.shape;
    int channels = ((const product_attributes *)product->attributes)->outputs;
    if (shape_count(shape) != (size_t)channels || shape->rank > w->has_batch + 1 + w->rank ||
        shape->rank == 0)
        return false;
    if (rule == BROADCAST_OUTER)
        return !w->has_batch && shape->extents[0] == channels;
    return rule == BROADCAST_INNER && extent_from_end(shape, w->rank) == channels;
}

/* Whether one number leaves the shape of `x` as it is. */
static bool is_scalar_for(const value *constant, const value *x, broadcast_rule rule) {
    const mrt_tensor_shape *shape = &constant->sample.shape;
    if (shape_count(shape) != 1 || rule == BROADCAST_NONE)
        return false;
    return shape->rank == 0 ||
           (rule == BROADCAST_INNER && x->has_sample && shape->rank <= x->sample.shape.rank);
}

static mrt_status negated(graph *net, value **result, const value *constant) {
    void *elements;
    *result = mrt_constant_new(net, TYPE_F32, &constant->sample.shape, &elements);
    if (!*result)
        return allocation_failure();
    size_t count = tensor_count(&constant->sample);
    mrt_constant_read(constant, elements, 0, count);
    for (float *number = elements; count > 0; count--, number++)
        *number = -*number;
    return MRT_OK;
}

static mrt_status recast_as_affine(graph *net, node *n, int constant_side, channel_attributes attributes) {
    mrt_binary_op op = ((const binary_attributes *)n->attributes)->op;
    value *constant = n->inputs[constant_side];
    value *inputs[AFFINE_INPUT_COUNT] = {n->inputs[!constant_side]};
    inputs[op == MRT_MULTIPLY ? AFFINE_SCALE : AFFINE_SHIFT] = constant;
    if (op == MRT_SUBTRACT && constant_side == 1)
        MRT_TRY(negated(net, &inputs[AFFINE_SHIFT], constant));
    if (op == MRT_SUBTRACT && constant_side == 0) {
        if (!attributes.is_scalar)
            return MRT_OK;
        inputs[AFFINE_SCALE] = mrt_constant_float(net, -1);
        if (!inputs[AFFINE_SCALE])
            return allocation_failure();
    }
    mrt_activation activation = n->activation;
    MRT_TRY(mrt_node_recast(net, n, &mrt_operator_affine, inputs, AFFINE_INPUT_COUNT));
    *(channel_attributes *)n->attributes = attributes;
    n->activation = activation;
    return MRT_OK;
}

/* As affines, a chain of such steps becomes one call, or none. */
mrt_status mrt_turn_arithmetic_into_affine(graph *net, node *n) {
    if (!is_binary(n, MRT_ADD) && !is_binary(n, MRT_SUBTRACT) && !is_binary(n, MRT_MULTIPLY))
        return MRT_OK;
    broadcast_rule rule = ((const binary_attributes *)n->attributes)->rule;
    for (int side = 1; side >= 0; side--) {
        const value *constant = n->inputs[side];
        if (!constant->is_constant || constant->sample.type != TYPE_F32)
            continue;
        if (is_scalar_for(constant, n->inputs[!side], rule) && constant->sample.data)
            return recast_as_affine(net, n, side, (channel_attributes){.is_scalar = true});
        const node *product = mrt_producer_of(n, !side, NULL);
        if (is_by_channel(constant, product, rule))
            return recast_as_affine(net, n, side, (channel_attributes){window_of(product)->has_batch});
    }
    return MRT_OK;
}

/* ---- Folding ---- */

static const channel_attributes *affine_attributes(const node *affine) { return affine->attributes; }

/* The channels that a constant affine has values for: 0 for a scalar one, and -1 if it is not constant. */
static int constant_channels(const node *affine) {
    int channels = -1;
    for (int i = AFFINE_SCALE; i < affine->input_count; i++) {
        const value *vector = affine->inputs[i];
        if (!vector)
            continue;
        int count =
            vector->is_constant && vector->sample.type == TYPE_F32 ? (int)tensor_count(&vector->sample) : 0;
        if (count == 0 || (channels >= 0 && count != channels))
            return -1;
        channels = count;
    }
    return affine_attributes(affine)->is_scalar ? 0 : channels;
}

static float affine_term(const node *affine, int index, int channel) {
    const value *vector = node_input(affine, index);
    float term = index == AFFINE_SCALE ? 1 : 0;
    if (vector)
        mrt_constant_read(vector, &term, affine_attributes(affine)->is_scalar ? 0 : (size_t)channel, 1);
    return term;
}

/* Makes `folded` do its own work and then that of `affine`. */
static mrt_status append_affine(graph *net, channel_affine *folded, const node *affine, int channels) {
    if (!folded->scale) {
        STORE_NEW(&net->memory, folded->shift, channels);
        STORE_NEW(&net->memory, folded->scale, channels);
        for (int c = 0; c < channels; c++)
            folded->scale[c] = 1;
    }
    for (int c = 0; c < channels; c++) {
        float scale = affine_term(affine, AFFINE_SCALE, c);
        folded->scale[c] *= scale;
        folded->shift[c] = folded->shift[c] * scale + affine_term(affine, AFFINE_SHIFT, c);
    }
    return MRT_OK;
}

static bool can_join(const node *affine, const node *product, int channels) {
    const window *w = window_of(product);
    int own = constant_channels(affine);
    if (own > 0)
        return w && own == channels && affine_attributes(affine)->channel_axis == w->has_batch;
    /* Models with scalar arithmetic around their convs, such as PP-OCR's, sum large offsets that nearly
     * cancel. Other weights round those long sums another way, which doubles the distance from ncnn's result.
     */
    bool is_dense_conv =
        product->op == &mrt_operator_conv && ((const product_attributes *)product->attributes)->groups == 1;
    return own == 0 && !is_dense_conv;
}

static mrt_status merge_affines(graph *net, node *second, node *first) {
    int first_channels = constant_channels(first);
    int second_channels = constant_channels(second);
    bool same_channels = first_channels == second_channels &&
                         affine_attributes(first)->channel_axis == affine_attributes(second)->channel_axis;
    if (first_channels < 0 || second_channels < 0 || (first_channels && second_channels && !same_channels))
        return MRT_OK;
    int channels = int_max(int_max(first_channels, second_channels), 1);
    channel_affine both = {0};
    MRT_TRY(append_affine(net, &both, first, channels));
    MRT_TRY(append_affine(net, &both, second, channels));
    value *inputs[AFFINE_INPUT_COUNT] = {first->inputs[AFFINE_INPUT],
                                         mrt_constant_floats(net, both.scale, channels)};
    inputs[AFFINE_SHIFT] = inputs[AFFINE_SCALE] ? mrt_constant_floats(net, both.shift, channels) : NULL;
    if (!inputs[AFFINE_SHIFT])
        return allocation_failure();
    MRT_TRY(mrt_node_set_inputs(net, first, inputs, AFFINE_INPUT_COUNT));
    if (first_channels == 0)
        first->attributes = second->attributes;
    first->activation = second->activation;
    mrt_node_take_over(second, first);
    return MRT_OK;
}

mrt_status mrt_fold_affine_backward(graph *net, node *n) {
    node *producer = n->op == &mrt_operator_affine ? mrt_open_producer_of(n, 0, NULL) : NULL;
    if (producer && producer->op == &mrt_operator_affine)
        return merge_affines(net, n, producer);
    if (!producer || !is_product(producer) || node_input(producer, PRODUCT_RESIDUAL))
        return MRT_OK;
    product_attributes *product = producer->attributes;
    if (!can_join(n, producer, product->outputs))
        return MRT_OK;
    MRT_TRY(append_affine(net, &product->after, n, product->outputs));
    producer->activation = n->activation;
    mrt_node_take_over(n, producer);
    return MRT_OK;
}

mrt_status mrt_fold_affine_forward(graph *net, node *n) {
    node *affine = n->op == &mrt_operator_conv ? mrt_open_producer_of(n, 0, &mrt_operator_affine) : NULL;
    conv_attributes *conv = n->attributes;
    if (!affine || conv->product.before.scale || conv->pad_value != 0 ||
        !can_join(affine, n, conv->product.inputs))
        return MRT_OK;
    /* One plane without a channel axis has its rows scaled, and not its channel. */
    if (conv->product.inputs == 1 && !conv->window.has_batch && !affine_attributes(affine)->is_scalar)
        return MRT_OK;
    /* Padding is not shifted, so a conv with padding can take in a scale but no shift. */
    bool pads = conv->window.padding != MRT_PAD_EXPLICIT || has_pads(conv->window.pads);
    for (int c = 0; pads && c < conv->product.inputs; c++)
        if (affine_term(affine, AFFINE_SHIFT, c) != 0)
            return MRT_OK;
    MRT_TRY(append_affine(net, &conv->product.before, affine, conv->product.inputs));
    mrt_node_bypass(n, affine);
    return MRT_OK;
}
