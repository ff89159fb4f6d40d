/* A constant scale and shift costs nothing once it is part of a neighbour's weights. */
#include "model/passes/affines.h"

#include "model/graph/operators/fused.h"
#include "model/graph/operators/pointwise.h"
#include "model/graph/operators/products.h"
#include "model/passes/symbols.h"

/* ---- Turning arithmetic with a constant into an affine: x * scale + shift, for each channel ---- */

/* Whether `constant` has one value for each output channel of the conv or deconv `product`, at any input
 * size. */
static bool is_by_channel(const value *constant, const node *product, broadcast_rule rule) {
    const window *w = product ? window_of(product) : NULL;
    if (!w)
        return false;
    const mrt_tensor_shape *shape = &constant->nominal.shape;
    bool may_give_vector =
        product->op == &mrt_operator_conv && ((const conv_attributes *)product->attributes)->takes_vectors;
    int lowest_result_rank = may_give_vector ? 1 : window_input_rank(w);
    int channels = ((const product_attributes *)product->attributes)->outputs;
    if (shape_count(shape) != (size_t)channels || shape->rank == 0 || shape->rank > lowest_result_rank)
        return false;
    if (channels == 1 && node_input(product, PRODUCT_RESIDUAL)) /* which may have more */
        return false;
    if (rule == BROADCAST_OUTER)
        return !w->has_batch && shape->extents[0] == channels;
    return rule == BROADCAST_INNER && extent_from_end(shape, w->rank) == channels;
}

/* Whether one number leaves the shape of `x` as it is. */
static bool is_scalar_for(const value *constant, const value *x, broadcast_rule rule) {
    const mrt_tensor_shape *shape = &constant->nominal.shape;
    if (shape_count(shape) != 1 || rule == BROADCAST_NONE)
        return false;
    return shape->rank == 0 ||
           (rule == BROADCAST_INNER && x->has_nominal && shape->rank <= x->nominal.shape.rank);
}

/* The axis of `x` along which `constant` has a value for each entry, at any input size; or -1. */
static int find_channel_axis(const value *constant, const value *x) {
    size_t count = tensor_count(&constant->nominal);
    if (!has_symbols(x) || rank_of(constant) > rank_of(x) || count < 2)
        return -1;
    for (int axis = -rank_of(constant); axis < 0; axis++)
        if ((size_t)extent_of(constant, axis).nominal == count && is_always(extent_of(x, axis), (int)count))
            return rank_of(x) + axis;
    return -1;
}

/* The axis along which `n` has weights of its own that an affine after it can join; or -1. */
static int weighted_axis(const node *n) {
    if (!n || !has_symbols(n->outputs[0]))
        return -1;
    int last = rank_of(n->outputs[0]) - 1;
    if (n->op == &mrt_operator_linear)
        return node_input(n, PRODUCT_RESIDUAL) ? -1 : last;
    for (int i = NORM_GAMMA; i < n->input_count; i++)
        if (n->inputs[i] && !n->inputs[i]->is_constant)
            return -1;
    if (n->op == &mrt_operator_group_norm)
        return ((const group_norm_attributes *)n->attributes)->channel_axis;
    if (n->op == &mrt_operator_channel_norm)
        return ((const channel_norm_attributes *)n->attributes)->channel_axis;
    return mrt_is_norm_of_rows(n) ? last : -1;
}

static bool lacks_beta(const node *n) {
    return n->op == &mrt_operator_layer_norm && ((const layer_norm_attributes *)n->attributes)->is_rms;
}

/* An affine makes a call for each entry outside its axis, so on an inner one it must be sure to fold. */
static bool is_worth_an_affine(const node *n, int side, int axis) {
    const node *producer = mrt_open_producer_of(n, side, NULL);
    if (axis == 1 && rank_of(n->inputs[side]) > 2)
        return true;
    return axis >= 0 && axis == weighted_axis(producer) &&
           (is_binary(n, MRT_MULTIPLY) || !lacks_beta(producer));
}

static mrt_status negated(graph *net, value **result, const value *constant) {
    void *elements;
    *result = mrt_constant_new(net, TYPE_F32, &constant->nominal.shape, &elements);
    if (!*result)
        return allocation_failure();
    size_t count = tensor_count(&constant->nominal);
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
    if (op == MRT_SUBTRACT && constant_side == 1) /* x - c is x + -c */
        MRT_TRY(negated(net, &inputs[AFFINE_SHIFT], constant));
    if (op == MRT_SUBTRACT && constant_side == 0) { /* c - x is x * -1 + c */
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
    broadcast_rule rule = broadcast_rule_of(n);
    for (int side = 1; side >= 0; side--) {
        const value *constant = n->inputs[side];
        if (!constant->is_constant || constant->nominal.type != TYPE_F32)
            continue;
        if (is_scalar_for(constant, n->inputs[!side], rule) && constant->nominal.data)
            return recast_as_affine(net, n, side, (channel_attributes){.is_scalar = true});
        const node *product = mrt_producer_of(n, !side, NULL);
        if (is_by_channel(constant, product, rule))
            return recast_as_affine(
                net, n, side, (channel_attributes){.channel_axis = channel_axis_of(window_of(product))});
        int axis = rule == BROADCAST_INNER ? find_channel_axis(constant, n->inputs[!side]) : -1;
        if (is_worth_an_affine(n, !side, axis))
            return recast_as_affine(net, n, side, (channel_attributes){.channel_axis = axis});
    }
    return MRT_OK;
}

/* ---- Folding ---- */

static const channel_attributes *affine_attributes(const node *affine) { return affine->attributes; }

enum { NOT_CONSTANT = -1, ANY_CHANNELS = 0 };

/* The count of channels that an affine has values for, or one of those. */
static int constant_channels(const node *affine) {
    int channels = NOT_CONSTANT;
    for (int i = AFFINE_SCALE; i < affine->input_count; i++) {
        const value *vector = affine->inputs[i];
        if (!vector)
            continue;
        if (!vector->is_constant || vector->nominal.type != TYPE_F32)
            return NOT_CONSTANT;
        int count = (int)tensor_count(&vector->nominal);
        if (count == 0 || (channels != NOT_CONSTANT && count != channels))
            return NOT_CONSTANT;
        channels = count;
    }
    return affine_attributes(affine)->is_scalar ? ANY_CHANNELS : channels;
}

float mrt_affine_term(const node *affine, int index, int channel) {
    const value *vector = node_input(affine, index);
    float term = index == AFFINE_SCALE ? 1 : 0;
    if (vector)
        mrt_constant_read(vector, &term, affine_attributes(affine)->is_scalar ? 0 : (size_t)channel, 1);
    return term;
}

bool mrt_affine_fits(const node *affine, int axis, int channels) {
    int own = constant_channels(affine);
    return own == ANY_CHANNELS || (own == channels && affine_attributes(affine)->channel_axis == axis);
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
        float scale = mrt_affine_term(affine, AFFINE_SCALE, c);
        folded->scale[c] *= scale;
        folded->shift[c] = folded->shift[c] * scale + mrt_affine_term(affine, AFFINE_SHIFT, c);
    }
    return MRT_OK;
}

static bool can_join(const node *affine, const node *product, int channels) {
    const window *w = window_of(product);
    int own = constant_channels(affine);
    if (own > 0)
        return mrt_affine_fits(affine, w ? channel_axis_of(w) : weighted_axis(product), channels);
    /* A scalar is not folded into a conv of one group. Models with scalar arithmetic around their convs, such
     * as PP-OCR's, sum large offsets that nearly cancel. Changed weights round those long sums in another
     * way, which doubles the distance from ncnn's result. */
    bool is_dense_conv =
        product->op == &mrt_operator_conv && ((const product_attributes *)product->attributes)->groups == 1;
    return own == ANY_CHANNELS && !is_dense_conv;
}

static mrt_status make_constants(graph *net, value **scale, value **shift, channel_affine affine,
                                 int channels) {
    *scale = mrt_constant_floats(net, affine.scale, channels);
    if (!*scale)
        return allocation_failure();
    *shift = mrt_constant_floats(net, affine.shift, channels);
    return *shift ? MRT_OK : allocation_failure();
}

static mrt_status merge_affines(graph *net, node *second, node *first) {
    int first_channels = constant_channels(first);
    int second_channels = constant_channels(second);
    bool same_channels = first_channels == second_channels &&
                         affine_attributes(first)->channel_axis == affine_attributes(second)->channel_axis;
    bool one_is_scalar = first_channels == ANY_CHANNELS || second_channels == ANY_CHANNELS;
    if (first_channels == NOT_CONSTANT || second_channels == NOT_CONSTANT ||
        (!one_is_scalar && !same_channels))
        return MRT_OK;
    int channels = int_max(int_max(first_channels, second_channels), 1);
    channel_affine both = {0};
    MRT_TRY(append_affine(net, &both, first, channels));
    MRT_TRY(append_affine(net, &both, second, channels));
    value *inputs[AFFINE_INPUT_COUNT] = {first->inputs[AFFINE_INPUT]};
    MRT_TRY(make_constants(net, &inputs[AFFINE_SCALE], &inputs[AFFINE_SHIFT], both, channels));
    MRT_TRY(mrt_node_set_inputs(net, first, inputs, AFFINE_INPUT_COUNT));
    if (first_channels == ANY_CHANNELS)
        first->attributes = second->attributes;
    first->activation = second->activation;
    mrt_node_take_over(second, first);
    return MRT_OK;
}

static mrt_status fold_into_norm(graph *net, node *affine, node *norm) {
    int axis = weighted_axis(norm);
    if (axis < 0 || !is_fixed(norm->outputs[0], axis))
        return MRT_OK;
    int channels = extent_of(norm->outputs[0], axis).nominal;
    if (channels == 0 || !mrt_affine_fits(affine, axis, channels) ||
        (lacks_beta(norm) && node_input(affine, AFFINE_SHIFT)))
        return MRT_OK;
    channel_affine both;
    STORE_NEW(&net->memory, both.scale, channels);
    STORE_NEW(&net->memory, both.shift, channels);
    for (int c = 0; c < channels; c++)
        both.scale[c] = 1;
    if (node_input(norm, NORM_GAMMA))
        mrt_constant_read(norm->inputs[NORM_GAMMA], both.scale, 0, (size_t)channels);
    if (node_input(norm, NORM_BETA))
        mrt_constant_read(norm->inputs[NORM_BETA], both.shift, 0, (size_t)channels);
    MRT_TRY(append_affine(net, &both, affine, channels));
    value *inputs[NORM_INPUT_COUNT] = {norm->inputs[NORM_INPUT]};
    MRT_TRY(make_constants(net, &inputs[NORM_GAMMA], &inputs[NORM_BETA], both, channels));
    MRT_TRY(mrt_node_set_inputs(net, norm, inputs, lacks_beta(norm) ? NORM_BETA : NORM_INPUT_COUNT));
    mrt_node_take_over(affine, norm);
    return MRT_OK;
}

/* Into the affine, the norm or the product before it. */
mrt_status mrt_fold_affine_backward(graph *net, node *n) {
    node *producer = n->op == &mrt_operator_affine ? mrt_open_producer_of(n, 0, NULL) : NULL;
    if (!producer)
        return MRT_OK;
    if (producer->op == &mrt_operator_affine)
        return merge_affines(net, n, producer);
    if (!is_product(producer))
        return has_activation(n) ? MRT_OK : fold_into_norm(net, n, producer);
    if (node_input(producer, PRODUCT_RESIDUAL))
        return MRT_OK;
    product_attributes *product = producer->attributes;
    if (!can_join(n, producer, product->outputs))
        return MRT_OK;
    MRT_TRY(append_affine(net, &product->after, n, product->outputs));
    producer->activation = n->activation;
    mrt_node_take_over(n, producer);
    return MRT_OK;
}

/* Into the conv `n` after it. */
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
        if (mrt_affine_term(affine, AFFINE_SHIFT, c) != 0)
            return MRT_OK;
    MRT_TRY(append_affine(net, &conv->product.before, affine, conv->product.inputs));
    mrt_node_bypass(n, affine);
    return MRT_OK;
}
