#include "model/graph/operators/branching.h"

static mrt_status infer_barrier(const inference *plan) {
    return mrt_infer_alias(plan, 0, input_shape(plan, 0));
}

const node_operator mrt_operator_barrier = {
    .name = "gate", .infer = infer_barrier, .traits = NEVER_FOLDS, .any_type = INPUT(0)};

static mrt_status infer_merge(const inference *plan) {
    const node *n = plan->node;
    const tensor *condition = input_tensor(plan, MERGE_CONDITION);
    if (tensor_count(condition) != 1)
        return MRT_FAIL(MRT_ERR_SHAPE, "its condition has the shape %s, but must be one value",
                        SHAPE_TEXT(&condition->shape));
    bool holds = mrt_integer_at(condition->data, condition->type, 0) != 0;
    int taken = holds ? MERGE_IF_TRUE : MERGE_IF_FALSE;
    int other = holds ? MERGE_IF_FALSE : MERGE_IF_TRUE;

    /* Only the inference at load sees both results. The passes take a nominal rank to hold at every size. */
    const node *maker = n->inputs[other]->producer;
    bool sees_both = maker && maker->condition == n->inputs[MERGE_CONDITION] && maker->runs_if != holds &&
                     !input_tensor(plan, other)->absent;
    if (sees_both && input_shape(plan, other)->rank != input_shape(plan, taken)->rank)
        return MRT_FAIL(MRT_ERR_SHAPE, "its branches give different ranks");
    return mrt_infer_alias(plan, taken, input_shape(plan, taken));
}

const node_operator mrt_operator_merge = {.name = "merge",
                                          .infer = infer_merge,
                                          .traits = KEEPS_PACKING,
                                          .any_type = INPUTS_FROM(MERGE_IF_TRUE),
                                          .read_by_infer = INPUT(MERGE_CONDITION)};
