/* A ConvNeXt block moves the channels last for its layer norm and its linear layers, and then moves them
 * back. Without the two transposes those are a norm across channels and 1x1 convolutions, on a packed Mat. */
#include "model/graph/operators/fused.h"
#include "model/graph/operators/moving.h"
#include "model/graph/operators/pointwise.h"
#include "model/graph/operators/products.h"
#include "model/passes/symbols.h"

/* It bounds the stack, and the time of a search that fails. */
enum { MOST_NESTED_NODES = 10 };

/* From [batch, channels, planes...] to [batch, planes..., channels], or the other way. */
static bool moves_channels(const node *n, bool to_last) {
    if (!n || n->op != &mrt_operator_transpose || !has_symbols(n->outputs[0]))
        return false;
    transpose_attributes a = mrt_order_of(n);
    if (a.rank == 3)
        return has_order(&a, (transpose_attributes){3, {0, 2, 1}});
    if (to_last)
        return has_order(&a, (transpose_attributes){4, {0, 2, 3, 1}});
    return has_order(&a, (transpose_attributes){4, {0, 3, 1, 2}});
}

static bool can_work_channels_first(const node *n) {
    if (mrt_is_norm_of_rows(n))
        return true;
    if (n->op == &mrt_operator_linear)
        return !((const linear_attributes *)n->attributes)->flattens;
    if (n->op == &mrt_operator_affine)
        return ((const channel_attributes *)n->attributes)->is_scalar;
    return n->op == &mrt_operator_activation || n->op == &mrt_operator_unary || n->op == &mrt_operator_binary;
}

/* Whether input `index` of such a node has the channels last. The others are weights and scalars. */
static bool carries_channels(const node *n, int index) {
    const value *input = n->inputs[index];
    if (n->op == &mrt_operator_binary)
        return !has_symbols(input) || rank_of(input) > 0;
    return index == 0 || (n->op == &mrt_operator_linear && index == PRODUCT_RESIDUAL && input);
}

/* Whether `v` can be had with the channels first, and with no transpose at all. */
static bool can_convert(const value *v, const node *last, int depth) {
    const node *n = v->producer;
    if (!n || !on_same_branch(n, last) || !has_symbols(v) || rank_of(v) != rank_of(last->outputs[0]))
        return false;
    if (moves_channels(n, true))
        return true;
    if (depth == MOST_NESTED_NODES || v->readers != 1 || !can_work_channels_first(n))
        return false;
    for (int i = 0; i < n->input_count; i++)
        if (carries_channels(n, i) && !can_convert(n->inputs[i], last, depth + 1))
            return false;
    return true;
}

static mrt_status convert_operator(graph *net, node *n) {
    if (n->op == &mrt_operator_layer_norm) {
        const layer_norm_attributes *a = n->attributes;
        return mrt_recast_with(
            net, n, &mrt_operator_channel_norm,
            &(channel_norm_attributes){.channel_axis = 1, .epsilon = a->epsilon, .is_rms = a->is_rms},
            n->inputs, n->input_count);
    }
    if (n->op != &mrt_operator_linear)
        return MRT_OK;
    const linear_attributes *a = n->attributes;
    conv_attributes conv = {.product = a->product,
                            .window = {.rank = rank_of(n->outputs[0]) - 2,
                                       .has_batch = true,
                                       .kernel = {1, 1},
                                       .stride = {1, 1},
                                       .dilation = {1, 1}},
                            .weights_are_k_by_n = a->weights_are_k_by_n};
    conv.product.groups = 1;
    mrt_activation activation = n->activation;
    MRT_TRY(mrt_recast_with(net, n, &mrt_operator_conv, &conv, n->inputs, n->input_count));
    n->activation = activation;
    return MRT_OK;
}

/* Points `*v` at the same elements with the channels first. Nominal tensors on the way go stale. */
static mrt_status convert(graph *net, value **v) {
    node *n = (*v)->producer;
    if (n->op == &mrt_operator_transpose) {
        *v = n->inputs[0];
        return MRT_OK;
    }
    for (int i = 0; i < n->input_count; i++) {
        if (!carries_channels(n, i))
            continue;
        value *input = n->inputs[i];
        MRT_TRY(convert(net, &input));
        mrt_node_set_input(n, i, input);
    }
    return convert_operator(net, n);
}

mrt_status mrt_keep_channels_first(graph *net, node *n) {
    if (!moves_channels(n, false) || !can_convert(n->inputs[0], n, 0))
        return MRT_OK;
    value *x = n->inputs[0];
    MRT_TRY(convert(net, &x));
    return mrt_node_recast(net, n, &mrt_operator_identity, &x, 1);
}
