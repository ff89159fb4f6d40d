/* A 1x1 conv of stride 2 reads a quarter of its input. Where all the readers of a conv are like that, as at
 * the end of each stage of the original ResNet-50, the stride moves into that conv, which then computes only
 * what is read. Going backwards lets it move on through a chain of them. */
#include "model/graph/operators/pooling.h"
#include "model/graph/operators/products.h"
#include "model/passes/passes.h"

/* The readers of one value that skip cells of it. */
typedef struct skipping_readers {
    int count; /* of those that read only the cells at multiples of `stride` */
    mrt_pair stride;
    bool is_subsampled; /* the value now holds only those cells */
} skipping_readers;

/* NULL unless `n` is a conv whose pads are the same at any stride. */
static window *conv_window(const node *n) {
    conv_attributes *a = n->attributes;
    return n->op == &mrt_operator_conv && a->window.padding == MRT_PAD_EXPLICIT ? &a->window : NULL;
}

static bool has_stride(const window *w) { return w->stride.w > 1 || w->stride.h > 1; }

static bool skips_cells(const window *w) {
    return w->kernel.w == 1 && w->kernel.h == 1 && !has_pads(w->pads) && has_stride(w);
}

static void note_skipping_reader(skipping_readers *readers, const node *reader) {
    const window *own = conv_window(reader);
    const node *producer = reader->inputs[PRODUCT_INPUT]->producer;
    const window *other = producer ? conv_window(producer) : NULL;
    if (!other || other->rank != own->rank || other->has_batch != own->has_batch)
        return;
    if (readers->count > 0 && (readers->stride.w != own->stride.w || readers->stride.h != own->stride.h))
        return;
    readers->stride = own->stride;
    readers->count++;
}

static bool can_subsample_residual(const node *conv) {
    const value *residual = node_input(conv, PRODUCT_RESIDUAL);
    return !residual ||
           (residual->has_nominal && residual->nominal.shape.rank == window_input_rank(conv_window(conv)));
}

/* Gives `conv` the stride, and subsamples its residual to match with a 1x1 pooling. */
static mrt_status subsample(graph *net, node *conv, mrt_pair stride) {
    window *w = conv_window(conv);
    w->stride = stride;
    if (!node_input(conv, PRODUCT_RESIDUAL))
        return MRT_OK;
    node *subsampler =
        mrt_graph_insert_node(net, conv, &mrt_operator_pooling, &conv->inputs[PRODUCT_RESIDUAL], 1, 1);
    if (!subsampler)
        return allocation_failure();
    ((pooling_attributes *)subsampler->attributes)->window = (window){
        .rank = w->rank, .has_batch = w->has_batch, .kernel = {1, 1}, .stride = stride, .dilation = {1, 1}};
    mrt_node_set_input(conv, PRODUCT_RESIDUAL, subsampler->outputs[0]);
    return MRT_OK;
}

mrt_status mrt_hoist_strides(graph *net) {
    skipping_readers *values;
    STORE_NEW(&net->memory, values, mrt_graph_number_values(net));
    for (node *n = net->last; n; n = n->previous) {
        const window *w = conv_window(n);
        if (!w)
            continue;
        skipping_readers *readers = &values[n->outputs[0]->index];
        if (readers->count == n->outputs[0]->readers && !has_stride(w) && can_subsample_residual(n)) {
            MRT_TRY(subsample(net, n, readers->stride));
            readers->is_subsampled = true;
        }
        if (skips_cells(w))
            note_skipping_reader(&values[n->inputs[PRODUCT_INPUT]->index], n);
    }
    for (const node *n = net->first; n; n = n->next)
        if (conv_window(n) && values[n->inputs[PRODUCT_INPUT]->index].is_subsampled)
            conv_window(n)->stride = (mrt_pair){1, 1};
    return MRT_OK;
}
