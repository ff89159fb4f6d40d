/* The node that stands for a layer which cannot run, and holds the reason. */
#include "model/graph/operators/edges.h"

static mrt_status infer(const inference *plan) {
    const refusal_attributes *a = plan->node->attributes;
    return MRT_FAIL(a->status, "%s", a->reason);
}

const node_operator mrt_operator_refusal = {.name = "refusal",
                                            .infer = infer,
                                            .attribute_bytes = sizeof(refusal_attributes),
                                            .any_type = INPUTS_FROM(0)};

mrt_status mrt_node_refuse(graph *net, node *n, mrt_status status) {
    if (is_fatal_to_load(status))
        return status;
    const char *reason = mrt_store_copy(&net->memory, mrt_last_error(), strlen(mrt_last_error()));
    if (!reason)
        return allocation_failure();
    MRT_TRY(mrt_node_recast(net, n, &mrt_operator_refusal, n->inputs, n->input_count));
    *(refusal_attributes *)n->attributes = (refusal_attributes){status, reason};
    return MRT_OK;
}
