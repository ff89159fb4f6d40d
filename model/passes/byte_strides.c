/* What strides.c does, for 8-bit calls. There a block ends in a sum of its own, which the stride has to pass.
 */
#include "model/passes/quantized.h"

/* The readers of a block's result follow it closely. */
enum { MOST_NODES_TO_A_READER = 16, IMAGE_RANK = 4 };

/* NULL unless `n` is an 8-bit conv of a batch of images, with no residual, whose pads hold at any stride. */
static window *plain_window(const node *n) {
    if (!n || n->op != &mrt_operator_qconv || node_input(n, PRODUCT_RESIDUAL) ||
        quantizations_of(n)->input.dtype == MRT_F32)
        return NULL;
    window *w = &((conv_attributes *)n->attributes)->window;
    return w->has_batch && w->rank == 2 && w->padding == MRT_PAD_EXPLICIT ? w : NULL;
}

static bool is_pair(mrt_pair pair, mrt_pair other) { return pair.w == other.w && pair.h == other.h; }
static bool is_unit(mrt_pair pair) { return is_pair(pair, (mrt_pair){1, 1}); }

/* If every reader of the result of `n` is a 1x1 conv of one stride, takes that stride from them. */
static bool take_stride_from_readers(const node *n, mrt_pair *stride) {
    const value *result = n->outputs[0];
    window *windows[MOST_NODES_TO_A_READER];
    int count = 0;
    const node *reader = n->next;
    for (int distance = 0; reader && distance < MOST_NODES_TO_A_READER; distance++, reader = reader->next) {
        window *w = plain_window(reader);
        if (!w || reader->inputs[PRODUCT_INPUT] != result || !is_unit(w->kernel) || has_pads(w->pads))
            continue;
        if (is_unit(w->stride) || (count > 0 && !is_pair(w->stride, *stride)))
            return false;
        *stride = w->stride;
        windows[count++] = w;
    }
    if (count == 0 || count != result->readers)
        return false;
    for (int i = 0; i < count; i++)
        windows[i]->stride = (mrt_pair){1, 1};
    return true;
}

static bool is_sum_of_images(const node *n) {
    if (n->op != &mrt_operator_qadd)
        return false;
    const value *a = n->inputs[0];
    const value *b = n->inputs[1];
    return a->has_nominal && b->has_nominal && a->nominal.shape.rank == IMAGE_RANK &&
           b->nominal.shape.rank == IMAGE_RANK;
}

/* An axis of 1 stays as it is, so an operand that broadcasts still does. */
static mrt_status thin_operand(graph *net, node *sum, int side, mrt_pair stride) {
    window *w = sum->inputs[side]->readers == 1 ? plain_window(sum->inputs[side]->producer) : NULL;
    if (w && is_unit(w->stride)) {
        w->stride = stride;
        return MRT_OK;
    }
    node *subsampler = mrt_graph_insert_node(net, sum, &mrt_operator_qpooling, &sum->inputs[side], 1, 1);
    if (!subsampler)
        return allocation_failure();
    quantized_attributes *a = subsampler->attributes;
    a->pooling.window =
        (window){.rank = 2, .has_batch = true, .kernel = {1, 1}, .stride = stride, .dilation = {1, 1}};
    a->quantizations.input = side == 0 ? quantizations_of(sum)->input : quantizations_of(sum)->second;
    a->quantizations.output = a->quantizations.input;
    mrt_node_set_input(sum, side, subsampler->outputs[0]);
    return MRT_OK;
}

mrt_status mrt_hoist_byte_strides(graph *net) {
    bool has_changed = false;
    for (node *n = net->last; n; n = n->previous) {
        window *w = plain_window(n);
        bool can_thin = w ? is_unit(w->stride) : is_sum_of_images(n);
        mrt_pair stride = {1, 1};
        if (!can_thin || !take_stride_from_readers(n, &stride))
            continue;
        has_changed = true;
        if (w)
            w->stride = stride;
        for (int side = 0; side < 2 && !w; side++)
            MRT_TRY(thin_operand(net, n, side, stride));
    }
    return has_changed ? mrt_infer_and_fold(net) : MRT_OK;
}
