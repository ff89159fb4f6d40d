/* Zeros around a conv's input are part of the conv. */
#include "model/graph/operators/padding.h"
#include "model/graph/operators/moving.h"
#include "model/graph/operators/products.h"
#include "model/passes/symbols.h"

/* Pads that are computed from the input's shape often turn out to be constants. */
mrt_status mrt_settle_pads(graph *net, node *n) {
    if (n->op != &mrt_operator_padding || node_input(n, PADDING_AXES))
        return MRT_OK;
    const padding_attributes *a = n->attributes;
    const value *y = n->outputs[0];
    if (a->rule != PAD_WITH_FILL || !has_symbols(y) || y->nominal.type != TYPE_F32)
        return MRT_OK;
    pad_attributes plain;
    if (!mrt_find_plain_pads(&plain, n->inputs[PADDING_PADS], node_input(n, PADDING_FILL)))
        return MRT_OK;
    return mrt_recast_with(net, n, &mrt_operator_pad, &plain, n->inputs, 1);
}

static bool pads_only_inner_axes(const pad_attributes *pad, int rank) {
    for (int from_end = 0; from_end < MRT_MAX_RANK; from_end++) {
        int most = from_end < rank ? MAX_WINDOW : 0;
        if (pad->before[from_end] > most || pad->after[from_end] > most)
            return false;
    }
    return true;
}

mrt_status mrt_fuse_padding(graph *net, node *n) {
    (void)net;
    node *producer = n->op == &mrt_operator_conv ? mrt_producer_of(n, 0, &mrt_operator_pad) : NULL;
    if (!producer)
        return MRT_OK;
    const pad_attributes *pad = producer->attributes;
    conv_attributes *conv = n->attributes;
    mrt_pads *pads = &conv->window.pads;
    bool adds_zeros =
        pad->border == MRT_BORDER_CONSTANT && pad->value == 0 && pads_only_inner_axes(pad, conv->window.rank);
    bool takes_zeros =
        conv->window.padding == MRT_PAD_EXPLICIT && conv->pad_value == 0 && !conv->product.before.scale &&
        int_max(int_max(pads->left, pads->right), int_max(pads->top, pads->bottom)) <= MAX_WINDOW;
    if (!adds_zeros || !takes_zeros)
        return MRT_OK;
    pads->left += pad->before[0];
    pads->right += pad->after[0];
    pads->top += pad->before[1];
    pads->bottom += pad->after[1];
    mrt_node_bypass(n, producer);
    return MRT_OK;
}
