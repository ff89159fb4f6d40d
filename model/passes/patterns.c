#include "model/passes/patterns.h"

#include "model/graph/operators/arithmetic.h"
#include "model/graph/operators/norms.h"
#include "model/graph/operators/pointwise.h"
#include "model/graph/operators/reductions.h"

node *mrt_private_producer(const value *v, const node *reader) {
    node *n = v->producer;
    if (!n || v->readers != 1 || !on_same_branch(n, reader))
        return NULL;
    return has_activation(n) && n->op != &mrt_operator_activation ? NULL : n;
}

bool mrt_scalar_operand(const node *n, int side, double *number) {
    broadcast_rule rule = broadcast_rule_of(n);
    const value *scalar = n->inputs[side];
    const value *x = n->inputs[!side];
    if (rule == BROADCAST_NONE || !mrt_constant_scalar(scalar, number) || scalar->nominal.type != TYPE_F32)
        return false;
    int rank = scalar->nominal.shape.rank;
    return rank == 0 || (rule == BROADCAST_INNER && x->has_nominal && rank <= x->nominal.shape.rank);
}

bool mrt_undo_scalar_step(scaled_value *scaled, const node *n) {
    if (!n || n->op != &mrt_operator_binary || has_activation(n))
        return false;
    double number;
    int side; /* of the scalar */
    if (mrt_scalar_operand(n, 1, &number))
        side = 1;
    else if (mrt_scalar_operand(n, 0, &number))
        side = 0;
    else
        return false;
    if (!isfinite(number))
        return false;
    if (is_binary(n, MRT_MULTIPLY)) {
        scaled->scale *= number;
    } else if (is_binary(n, MRT_DIVIDE) && side == 1 && number != 0) {
        scaled->scale /= number;
    } else if (is_binary(n, MRT_ADD)) {
        scaled->shift += scaled->scale * number;
    } else if (is_binary(n, MRT_SUBTRACT) && side == 1) {
        scaled->shift -= scaled->scale * number;
    } else {
        return false;
    }
    scaled->x = n->inputs[!side];
    return true;
}

scaled_value mrt_undo_scalar_steps(value *v, const node *reader) {
    scaled_value scaled = {v, 1, 0};
    while (mrt_undo_scalar_step(&scaled, mrt_private_producer(scaled.x, reader)))
        continue;
    return scaled;
}

static bool mark_axis(bool *is_marked, int64_t axis, int rank) {
    if (axis < -rank || axis >= rank)
        return false;
    is_marked[axis < 0 ? axis + rank : axis] = true;
    return true;
}

bool mrt_listed_axes(const value *list, int rank, bool *is_listed) {
    memset(is_listed, 0, MRT_MAX_RANK * sizeof *is_listed);
    if (!list || !list->is_constant || !list->nominal.data)
        return false;
    for (size_t i = 0; i < tensor_count(&list->nominal); i++)
        if (!mark_axis(is_listed, mrt_integer_at(list->nominal.data, list->nominal.type, i), rank))
            return false;
    return true;
}

bool mrt_reduced_axes(const node *reduce, bool *is_reduced) {
    const reduce_attributes *a = reduce->attributes;
    const value *list = node_input(reduce, 1);
    int rank = reduce->inputs[0]->nominal.shape.rank;
    size_t count = list ? tensor_count(&list->nominal) : (size_t)a->axis_count;
    if (list && count > 0)
        return mrt_listed_axes(list, rank, is_reduced);
    for (int axis = 0; axis < MRT_MAX_RANK; axis++)
        is_reduced[axis] = axis < rank && count == 0 && !a->none_means_none;
    for (size_t i = 0; i < count; i++)
        if (!mark_axis(is_reduced, a->axes[i], rank))
            return false;
    return true;
}

transpose_attributes mrt_order_of(const node *transpose) {
    transpose_attributes a = *(const transpose_attributes *)transpose->attributes;
    if (a.rank > 0)
        return a;
    a.rank = transpose->inputs[0]->nominal.shape.rank;
    for (int axis = 0; axis < a.rank; axis++)
        a.order[axis] = a.rank - 1 - axis;
    return a;
}

bool mrt_is_norm_of_rows(const node *n) {
    if (n->op != &mrt_operator_layer_norm)
        return false;
    const layer_norm_attributes *a = n->attributes;
    return !a->by_run_length && (a->axis == -1 || a->axis == n->outputs[0]->nominal.shape.rank - 1);
}

bool mrt_is_reshape(const node *n) {
    return n && (n->op == &mrt_operator_reshape || n->op == &mrt_operator_flatten ||
                 n->op == &mrt_operator_squeeze || n->op == &mrt_operator_unsqueeze);
}

mrt_status mrt_recast_with(graph *net, node *n, const node_operator *op, const void *attributes,
                           value *const *inputs, int count) {
    MRT_TRY(mrt_node_recast(net, n, op, inputs, count));
    if (attributes)
        memcpy(n->attributes, attributes, op->attribute_bytes);
    return MRT_OK;
}

mrt_status mrt_insert_with(graph *net, value **output, node *place, const node_operator *op,
                           const void *attributes, value *const *inputs, int count) {
    node *added = mrt_graph_insert_node(net, place, op, inputs, count, 1);
    if (!added)
        return allocation_failure();
    if (attributes)
        memcpy(added->attributes, attributes, op->attribute_bytes);
    *output = added->outputs[0];
    return MRT_OK;
}
