#include "model/graph/operators/reductions.h"

#include "model/graph/operators/integers.h"

#include <math.h>

typedef struct reduce_parameters {
    int axes[MRT_MAX_DIMS]; /* of the Mat */
    int axis_count;
    /* NULL, unless kept and reduced axes alternate too often for a Mat. It puts the reduced ones last. */
    strided_walk *gather;
} reduce_parameters;

static float result_for_no_elements(mrt_reduce_op op) {
    switch (op) {
    case MRT_REDUCE_MEAN: return NAN;
    case MRT_REDUCE_MIN: return INFINITY;
    case MRT_REDUCE_MAX:
    case MRT_REDUCE_LOG_SUM_EXP: return -INFINITY;
    case MRT_REDUCE_PRODUCT: return 1;
    default: return 0;
    }
}

static mrt_status run_reduce(const step_call *call) {
    mrt_reduce_op op = ((const reduce_attributes *)call->node->attributes)->op;
    const reduce_parameters *p = call->step->parameters;
    const mrt_mat *input = &call->inputs[0];
    mrt_mat *output = &call->outputs[0];
    if (!input->data)
        return mrt_mat_fill(output, result_for_no_elements(op));
    if (!p->gather)
        return mrt_reduce(output, input, op, p->axes, p->axis_count, true, call->context);
    mrt_mat rows = {0};
    MRT_TRY(mrt_mat_create_2d(&rows, input->w / output->h, output->h, MRT_F32,
                              call->context->workspace_allocator));
    mrt_walk_copy(p->gather, rows.data, input->data, sizeof(float), call->context);
    mrt_status status = mrt_reduce(output, &rows, op, (int[]){1}, 1, true, call->context);
    mrt_mat_release(&rows);
    return status;
}

/* Sets `is_reduced` for each axis. */
static mrt_status read_axes(const inference *plan, bool is_reduced[MRT_MAX_RANK]) {
    reduce_attributes a = *(const reduce_attributes *)plan->node->attributes;
    int rank = input_shape(plan, 0)->rank;
    if (input_tensor(plan, 1)) {
        MRT_TRY(mrt_infer_integers(plan, 1, a.axes, MRT_MAX_RANK, &a.axis_count));
        plan->step->inputs[1].view.dims = 0;
    }
    for (int axis = 0; axis < rank; axis++)
        is_reduced[axis] = a.axis_count == 0 && !a.none_means_none;
    for (int i = 0; i < a.axis_count; i++) {
        int axis;
        MRT_TRY(mrt_resolve_axis(&axis, a.axes[i], rank));
        is_reduced[axis] = true;
    }
    return MRT_OK;
}

static mrt_status infer_gathered(const inference *plan, reduce_parameters *p,
                                 const bool is_reduced[MRT_MAX_RANK]) {
    const mrt_tensor_shape *shape = input_shape(plan, 0);
    ptrdiff_t strides[MRT_MAX_RANK];
    mrt_dense_strides(strides, shape);
    STORE_NEW(plan->memory, p->gather, 1);
    strided_walk *walk = p->gather;
    walk->source_count = 1;
    for (int reduced = 0; reduced <= 1; reduced++)
        for (int axis = 0; axis < shape->rank; axis++)
            if (is_reduced[axis] == reduced) {
                walk->strides[0][walk->shape.rank] = strides[axis];
                walk->shape.extents[walk->shape.rank++] = shape->extents[axis];
            }
    mrt_walk_simplify(walk);
    mrt_infer_plain_arrays(plan);
    plan->step->outputs[0].view = layout_2d(tensor_count(output_tensor(plan, 0)), 1);
    return MRT_OK;
}

/* `kept` is the input's shape with 1 for each reduced axis. */
static bool choose_layout(const inference *plan, const mrt_tensor_shape *kept) {
    const tensor *x = input_tensor(plan, 0);
    step *s = plan->step;
    if (x->packed && mrt_broadcast_layout(&s->outputs[0].view, kept, &x->shape, x->layout))
        return true;
    strided_walk runs = {.shape = x->shape};
    mrt_walk_add_broadcast(&runs, kept);
    mrt_walk_simplify(&runs);
    if (runs.shape.rank > MRT_MAX_DIMS)
        return false;
    s->inputs[0].view = mrt_layout_from_extents(runs.shape.extents, runs.shape.rank);
    return mrt_broadcast_layout(&s->outputs[0].view, kept, &x->shape, s->inputs[0].view);
}

static mrt_status infer_reduce(const inference *plan) {
    const reduce_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *shape = input_shape(plan, 0);
    bool is_reduced[MRT_MAX_RANK] = {false};
    MRT_TRY(read_axes(plan, is_reduced));
    mrt_tensor_shape kept = *shape;
    mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    for (int axis = 0; axis < shape->rank; axis++) {
        kept.extents[axis] = is_reduced[axis] ? 1 : shape->extents[axis];
        if (a->keep_dims || !is_reduced[axis])
            result->extents[result->rank++] = kept.extents[axis];
    }
    if (result->rank == 0 && a->never_a_scalar)
        *result = (mrt_tensor_shape){1, {1}};
    if (input_tensor(plan, 0)->type != TYPE_F32)
        return mrt_infer_integer_reduce(plan, &kept);

    reduce_parameters *p;
    NEW_PARAMETERS(plan, p);
    step *s = plan->step;
    if (shape_count(shape) == 0)
        return MRT_OK;
    if (shapes_equal(&kept, shape)) { /* some ops still change a lone value */
        s->inputs[0].view = layout_2d(shape_count(shape), 1);
        s->outputs[0].view = s->inputs[0].view;
        s->inputs[0].dense = true;
    } else if (!choose_layout(plan, &kept)) {
        return infer_gathered(plan, p, is_reduced);
    }
    for (int axis = 0; axis < s->inputs[0].view.dims; axis++)
        if (layout_extent(s->outputs[0].view, axis) == 1)
            p->axes[p->axis_count++] = axis;
    return MRT_OK;
}

const node_operator mrt_operator_reduce = {.name = "reduce",
                                           .infer = infer_reduce,
                                           .run = run_reduce,
                                           .attribute_bytes = sizeof(reduce_attributes),
                                           .traits = KEEPS_PACKING,
                                           .any_type = INPUT(0),
                                           .read_by_infer = INPUT(1)};

static mrt_status infer_cumulative_sum(const inference *plan) {
    axis_choice choice = ((const cumulative_sum_attributes *)plan->node->attributes)->axis;
    int64_t given = 0;
    int count;
    MRT_TRY(mrt_infer_integers(plan, 1, &given, 1, &count));
    int axis;
    int rank = input_shape(plan, 0)->rank;
    MRT_TRY(count ? mrt_resolve_axis(&axis, given, rank) : resolve_axis_choice(&axis, choice, rank));
    if (input_tensor(plan, 1))
        plan->step->inputs[1].view.dims = 0;
    if (input_tensor(plan, 0)->type != TYPE_F32)
        return mrt_infer_integer_cumulative_sum(plan, axis);
    return mrt_infer_along_axes(plan, axis, axis + 1);
}

static mrt_status run_cumulative_sum(const step_call *call) {
    const cumulative_sum_attributes *a = call->node->attributes;
    return mrt_cumulative_sum(&call->outputs[0], &call->inputs[0], call_axis(call), &a->options,
                              call->context);
}

const node_operator mrt_operator_cumulative_sum = {.name = "cumulative-sum",
                                                   .infer = infer_cumulative_sum,
                                                   .run = run_cumulative_sum,
                                                   .attribute_bytes = sizeof(cumulative_sum_attributes),
                                                   .traits = KEEPS_SHAPE | KEEPS_PACKING,
                                                   .any_type = INPUT(0),
                                                   .read_by_infer = INPUT(1),
                                                   .in_place = INPUT(0)};
