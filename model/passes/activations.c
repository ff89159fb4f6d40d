/* An activation rides on the call before it, while the result is still in registers. */
#include "model/graph/operators/arithmetic.h"
#include "model/graph/operators/pointwise.h"
#include "model/passes/passes.h"

mrt_status mrt_fuse_activation(graph *net, node *n) {
    (void)net;
    node *producer = n->op == &mrt_operator_activation ? mrt_open_producer_of(n, 0, NULL) : NULL;
    if (producer && producer->op->traits & TAKES_ACTIVATION) {
        producer->activation = n->activation;
        mrt_node_take_over(n, producer);
    }
    return MRT_OK;
}

/* x * sigmoid(x) is swish, and likewise for the hard forms. */
mrt_status mrt_fuse_self_gate(graph *net, node *n) {
    (void)net;
    if (!is_binary(n, MRT_MULTIPLY) || has_activation(n))
        return MRT_OK;
    for (int side = 0; side < 2; side++) {
        node *gate = mrt_producer_of(n, side, &mrt_operator_activation);
        if (!gate || n->inputs[side]->readers != 1 || gate->inputs[0] != n->inputs[!side])
            continue;
        mrt_activation_kind kind = gate->activation.kind;
        if (kind != MRT_SIGMOID && kind != MRT_HARD_SIGMOID)
            continue;
        gate->activation.kind = kind == MRT_SIGMOID ? MRT_SWISH : MRT_HARD_SWISH;
        mrt_node_take_over(n, gate);
        break;
    }
    return MRT_OK;
}
