/* Nodes that change nothing. */
#include "model/graph/operators/arithmetic.h"
#include "model/graph/operators/integers.h"
#include "model/graph/operators/lookup.h"
#include "model/graph/operators/moving.h"
#include "model/passes/symbols.h"

/* Whether `n` gives its first input back wherever it gives that shape. */
static bool changes_only_the_shape(const node *n) {
    const cast_attributes *cast = n->op == &mrt_operator_cast ? n->attributes : NULL;
    if (cast)
        return cast->bits == 0 && cast->type == n->inputs[0]->nominal.type;
    double stride = 1;
    if (n->op == &mrt_operator_slice)
        return !node_input(n, SLICE_STEPS) ||
               (mrt_constant_scalar(n->inputs[SLICE_STEPS], &stride) && stride > 0);
    return mrt_is_reshape(n) || n->op == &mrt_operator_pad || n->op == &mrt_operator_expand;
}

mrt_status mrt_find_identity(graph *net, node *n) {
    if (changes_only_the_shape(n) && mrt_always_same_shape(n->inputs[0], n->outputs[0]))
        return mrt_node_recast(net, n, &mrt_operator_identity, n->inputs, 1);
    scaled_value scaled = {NULL, 1, 0};
    if (mrt_undo_scalar_step(&scaled, n) && scaled.scale == 1 && scaled.shift == 0 &&
        has_symbols(n->outputs[0]))
        return mrt_node_recast(net, n, &mrt_operator_identity, &scaled.x, 1);
    return MRT_OK;
}

/* Arithmetic broadcasts by itself. */
mrt_status mrt_skip_expansion(graph *net, node *n) {
    (void)net;
    if (n->op != &mrt_operator_binary || broadcast_rule_of(n) != BROADCAST_INNER)
        return MRT_OK;
    for (int side = 0; side < 2; side++) {
        const node *expand = mrt_producer_of(n, side, &mrt_operator_expand);
        if (expand && mrt_always_same_shape(n->inputs[0], n->inputs[1]))
            mrt_node_set_input(n, side, expand->inputs[0]);
    }
    return MRT_OK;
}

void mrt_remove_identities(graph *net) {
    for (node *n = net->first; n; n = n->next) {
        /* On a branch, an identity is what makes its input absent when the branch is not taken. */
        if (n->op == &mrt_operator_identity && (!n->condition || mrt_producer_of(n, 0, NULL)))
            n->outputs[0]->replacement = n->inputs[0];
    }
    mrt_graph_apply_replacements(net);
    mrt_graph_prune(net);
}
