/* What the passes share in finding a pattern and replacing it. */
#ifndef MRT_MODEL_PASSES_PATTERNS_H
#define MRT_MODEL_PASSES_PATTERNS_H

#include "model/graph/operators/reshaping.h"
#include "model/passes/passes.h"

#include <math.h>

/* The producer of `v`, if it is on the branch of `reader` and `v` has only one reader. Unlike with
 * mrt_open_producer_of, it may be an activation node. */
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

/* Undoes such steps, from the producer of `v` backwards, as long as nothing else reads their results. */
scaled_value mrt_undo_scalar_steps(value *v, const node *reader);

/* Exporters round their constants, some to four digits. */
static inline bool is_close(double number, double wanted) {
    return fabs(number - wanted) <= 1e-4 * fabs(wanted);
}

/* These set a flag for each of MRT_MAX_RANK axes. They fail unless the list is a constant. */
bool mrt_listed_axes(const value *list, int rank, bool *is_listed);
bool mrt_reduced_axes(const node *reduce, bool *is_reduced);

/* A transpose's attributes, spelled out for the nominal rank of its input. */
transpose_attributes mrt_order_of(const node *transpose);

static inline bool has_order(const transpose_attributes *a, transpose_attributes wanted) {
    return a->rank == wanted.rank && memcmp(a->order, wanted.order, (size_t)a->rank * sizeof(int)) == 0;
}

/* Whether `n` is a layer norm or an RMS norm over the innermost axis alone. */
bool mrt_is_norm_of_rows(const node *n);

/* Whether `n`, which may be NULL, keeps the elements in their order and changes only the shape. */
bool mrt_is_reshape(const node *n);

/* mrt_node_recast and mrt_graph_insert_node, with a copy of `attributes` unless that is NULL. The second
 * gives the new node's one output. */
mrt_status mrt_recast_with(graph *net, node *n, const node_operator *op, const void *attributes,
                           value *const *inputs, int count);
mrt_status mrt_insert_with(graph *net, value **output, node *place, const node_operator *op,
                           const void *attributes, value *const *inputs, int count);

#endif
