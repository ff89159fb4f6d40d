/* Transposes that cancel, merge, or become a flag of a product. */
#include "model/graph/operators/matmul.h"
#include "model/graph/operators/moving.h"
#include "model/passes/symbols.h"

static bool keeps_axes_before(const transpose_attributes *a, int end) {
    for (int axis = 0; axis < end; axis++)
        if (a->order[axis] != axis)
            return false;
    return true;
}

mrt_status mrt_merge_transposes(graph *net, node *n) {
    if (n->op != &mrt_operator_transpose || !has_symbols(n->outputs[0]))
        return MRT_OK;
    transpose_attributes both = mrt_order_of(n);
    value *x = n->inputs[0];
    const node *earlier = mrt_producer_of(n, 0, &mrt_operator_transpose);
    if (earlier) {
        transpose_attributes first = mrt_order_of(earlier);
        for (int axis = 0; axis < both.rank; axis++)
            both.order[axis] = first.order[both.order[axis]];
        x = earlier->inputs[0];
    }
    if (keeps_axes_before(&both, both.rank))
        return mrt_node_recast(net, n, &mrt_operator_identity, &x, 1);
    return earlier ? mrt_recast_with(net, n, &mrt_operator_transpose, &both, &x, 1) : MRT_OK;
}

mrt_status mrt_fuse_matrix_transposes(graph *net, node *n) {
    (void)net;
    for (int side = 0; side < 2 && n->op == &mrt_operator_matmul; side++) {
        const node *transpose = mrt_open_producer_of(n, side, &mrt_operator_transpose);
        if (!transpose || !has_symbols(n->inputs[side]))
            continue;
        transpose_attributes moved = mrt_order_of(transpose);
        if (moved.rank < 2 || !keeps_axes_before(&moved, moved.rank - 2) ||
            keeps_axes_before(&moved, moved.rank))
            continue;
        matmul_attributes *a = n->attributes;
        bool *flag = side == 0 ? &a->transpose_a : &a->transpose_b;
        *flag = !*flag;
        mrt_node_set_input(n, side, transpose->inputs[0]);
        n->fused++;
    }
    return MRT_OK;
}
