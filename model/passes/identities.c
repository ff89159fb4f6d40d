#include "model/graph/operators/moving.h"
#include "model/passes/passes.h"

void mrt_remove_identities(graph *net) {
    for (node *n = net->first; n; n = n->next) {
        /* On a branch, an identity is what makes its input absent when the branch is not taken. */
        if (n->op == &mrt_operator_identity && (!n->condition || mrt_producer_of(n, 0, NULL)))
            n->outputs[0]->replacement = n->inputs[0];
    }
    mrt_graph_apply_replacements(net);
    mrt_graph_prune(net);
}
