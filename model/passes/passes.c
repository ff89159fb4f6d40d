/* The order of the passes. */
#include "model/passes/passes.h"

#include "model/graph/operators/edges.h"

typedef mrt_status (*fusion)(graph *net, node *n);

/* Each node meets these in turn, and may have become another operator by the time of the next. */
static const fusion fusions[] = {mrt_turn_arithmetic_into_affine,
                                 mrt_fuse_self_gate,
                                 mrt_fuse_activation,
                                 mrt_fold_affine_backward,
                                 mrt_fuse_padding,
                                 mrt_fold_affine_forward,
                                 mrt_fuse_residual,
                                 mrt_fuse_shuffle};

static mrt_status fuse(graph *net) {
    for (node *n = net->first; n; n = n->next)
        for (size_t i = 0; i < MRT_COUNT_OF(fusions); i++)
            MRT_TRY(fusions[i](net, n));
    mrt_graph_prune(net);
    return MRT_OK;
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
    MRT_TRY(mrt_sample_values(net));
    for (node *n = net->first; n; n = n->next)
        MRT_TRY(refuse_varying_weights(net, n));
    return MRT_OK;
}

mrt_status mrt_optimize_graph(graph *net) {
    MRT_TRY(fuse(net));
    MRT_TRY(mrt_hoist_strides(net));
    return mrt_sample_values(net);
}
