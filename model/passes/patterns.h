/* What the passes share in finding a pattern and replacing it. */
#ifndef MRT_MODEL_PASSES_PATTERNS_H
#define MRT_MODEL_PASSES_PATTERNS_H

#include "model/graph/operators/reshaping.h"
#include "model/passes/passes.h"

#include <math.h>

/* The producer of `v`, if it is on the branch of `reader`, and nothing but one node's input is `v`. Unlike an
 * open producer it may be an activation. */
node *mrt_private_producer(const value *v, const node *reader);

/* Whether input `side` of the binary node `n` is one f32 number, which leaves the other's shape as it is. */
bool mrt_scalar_operand(const node *n, int side, double *number);

/* x * scale + shift. */
typedef struct scaled_value {
    value *x;
    double scale, shift;
} scaled_value;

/* If `n` is arithmetic with a scalar, and `*scaled` is in terms of its result, puts that in terms of its
 * input. */
bool mrt_undo_scalar_step(scaled_value *scaled, const node *n);

/* `v` in terms of the first value before it that is not such a step, or that has another reader. */
scaled_value mrt_undo_scalar_steps(value *v, const node *reader);

/* Exporters round their constants, some to four digits. */
static inline bool is_close(double number, double wanted) {
    return fabs(number - wanted) <= 1e-4 * fabs(wanted);
}

/* These set a flag for each of MRT_MAX_RANK axes. They fail unless the list is a constant. */
bool mrt_listed_axes(const value *list, int rank, bool *is_listed);
bool mrt_reduced_axes(const node *reduce, bool *is_reduced);

/* A transpose's attributes, spelled out for the rank of its input's sample. */
transpose_attributes mrt_order_of(const node *transpose);

/* Whether `n`, which may be NULL, keeps the elements in their order and changes only the shape. */
bool mrt_is_reshape(const node *n);

/* mrt_node_recast and mrt_graph_insert_node, with a copy of `attributes` unless that is NULL. The second
 * gives the new node's one output. */
mrt_status mrt_recast_with(graph *net, node *n, const node_operator *op, const void *attributes,
                           value *const *inputs, int count);
mrt_status mrt_insert_with(graph *net, value **output, node *place, const node_operator *op,
                           const void *attributes, value *const *inputs, int count);

#endif
