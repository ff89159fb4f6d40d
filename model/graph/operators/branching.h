/* Where the branches of a graph part and meet. The nodes between have a `condition`. */
#ifndef MRT_MODEL_OPERATORS_BRANCHING_H
#define MRT_MODEL_OPERATORS_BRANCHING_H

#include "model/graph/operator.h"

/* An identity that is never removed or folded. On a branch that is not taken its output is therefore absent,
 * even if its input is a constant or comes from outside. That keeps both sides of an inner branch from
 * running. */
extern const node_operator mrt_operator_barrier;

/* Its output is the result of the branch that was taken. It asks the condition, since a result that is a
 * constant is never absent. */
enum { MERGE_CONDITION, MERGE_IF_TRUE, MERGE_IF_FALSE };
extern const node_operator mrt_operator_merge;

#endif
