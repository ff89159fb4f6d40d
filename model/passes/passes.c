/* The order of the passes. */
#include "model/passes/passes.h"

#include "model/graph/operators/edges.h"

typedef mrt_status (*rewrite)(graph *net, node *n);

/* In a sweep each node meets these in turn, and may have become another operator by the time of the next. */
static const rewrite simplifications[] = {mrt_settle_pads, mrt_find_identity, mrt_merge_transposes, NULL};

static const rewrite patterns[] = {mrt_skip_expansion, mrt_turn_matmul_into_linear, mrt_fuse_bias,
                                   mrt_fuse_gate,      mrt_fuse_layer_norm,         mrt_fuse_group_norm,
                                   mrt_find_shuffle,   mrt_fuse_attention,          NULL};

static const rewrite fusions[] = {
    mrt_fuse_head_merging, mrt_fuse_matrix_transposes, mrt_turn_arithmetic_into_affine,
    mrt_fuse_self_gate,    mrt_fuse_activation,        mrt_fold_affine_backward,
    mrt_fuse_padding,      mrt_fold_affine_forward,    mrt_merge_branches,
    mrt_fuse_residual,     mrt_fuse_shuffle,           NULL};

static const rewrite layouts[] = {mrt_keep_channels_first, NULL};

/* The fusions come twice, since a block that `layouts` has rid of its transposes can then fuse its residual.
 */
static const rewrite *const sweeps[] = {simplifications, patterns, fusions, layouts, fusions};

/* One walk over the nodes. It leaves the readers, the nominal tensors and the symbols up to date. */
static mrt_status sweep(graph *net, const rewrite *rewrites) {
    for (node *n = net->first; n; n = n->next)
        for (const rewrite *next = rewrites; *next; next++)
            MRT_TRY((*next)(net, n));
    mrt_remove_identities(net);
    MRT_TRY(mrt_infer_and_fold(net));
    return mrt_fold_shape_arithmetic(net);
}

static mrt_status refuse_varying_weights(graph *net, node *n) {
    for (int i = 0; i < n->input_count; i++)
        if (has_input(n->op->weights, i) && n->inputs[i] && !n->inputs[i]->is_constant)
            return mrt_node_refuse(
                net, n, MRT_FAIL(MRT_ERR_UNSUPPORTED, "weights that are not constant are not supported"));
    return MRT_OK;
}

mrt_status mrt_lower_graph(graph *net) {
    mrt_remove_identities(net);
    MRT_TRY(mrt_infer_and_fold(net));
    for (node *n = net->first; n; n = n->next)
        MRT_TRY(refuse_varying_weights(net, n));
    return MRT_OK;
}

mrt_status mrt_optimize_graph(graph *net) {
    MRT_TRY(mrt_fold_shape_arithmetic(net));
    for (size_t i = 0; i < MRT_COUNT_OF(sweeps); i++)
        MRT_TRY(sweep(net, sweeps[i]));
    MRT_TRY(mrt_nest_concats(net));
    MRT_TRY(mrt_hoist_strides(net));
    MRT_TRY(mrt_infer_and_fold(net));
    return mrt_find_embeddings(net);
}
