/* Each layer of a DenseNet joins all that the one before it joined, and one more. If it reads that one's
 * result instead, the concats nest, and the planner has every part written once, into the outermost. */
#include "model/graph/operators/joining.h"
#include "model/passes/passes.h"

enum { MOST_NODES_BETWEEN = 32 }; /* more than a layer has; it keeps the search linear in the graph's size */

static int axis_of(const node *concat) {
    return ((const concat_attributes *)concat->attributes)->axis.number;
}

static bool joins_first_inputs_of(const node *earlier, const node *concat) {
    return earlier->op == &mrt_operator_concat && earlier->input_count > 1 &&
           earlier->input_count < concat->input_count && axis_of(earlier) == axis_of(concat) &&
           on_same_branch(earlier, concat) &&
           memcmp(earlier->inputs, concat->inputs, (size_t)earlier->input_count * sizeof(value *)) == 0;
}

static const node *find_earlier_concat(const node *concat) {
    const node *earlier = concat->previous;
    for (int between = 0; earlier && between <= MOST_NODES_BETWEEN; between++) {
        if (joins_first_inputs_of(earlier, concat))
            return earlier;
        earlier = earlier->previous;
    }
    return NULL;
}

mrt_status mrt_nest_concats(graph *net) {
    /* Backwards, so that the earlier one still lists all its parts. */
    for (node *n = net->last; n; n = n->previous) {
        const node *earlier = n->op == &mrt_operator_concat ? find_earlier_concat(n) : NULL;
        if (!earlier)
            continue;
        int last_shared = earlier->input_count - 1;
        mrt_node_set_input(n, last_shared, earlier->outputs[0]);
        MRT_TRY(mrt_node_set_inputs(net, n, n->inputs + last_shared, n->input_count - last_shared));
    }
    return MRT_OK;
}
