#include "model/graph/operators/moving.h"

#include "model/graph/strided.h"

static mrt_status infer_identity(const inference *plan) {
    return mrt_infer_alias(plan, 0, input_shape(plan, 0));
}

const node_operator mrt_operator_identity = {
    .name = "identity", .infer = infer_identity, .traits = MOVER | KEEPS_SHAPE, .any_type = INPUT(0)};

/* ---- Transpose ---- */

static mrt_status run_permute(const step_call *call) {
    return mrt_permute(&call->outputs[0], &call->inputs[0], call->step->parameters, call->context);
}

/* A walk of rank 4 or less that reads all of its source once is a permutation of a Mat's axes. */
static mrt_status infer_permute(const inference *plan, const strided_walk *walk) {
    int rank = walk->shape.rank;
    int *order;
    STORE_NEW(plan->memory, order, rank);
    int input_extents[MRT_MAX_DIMS] = {0};
    for (int axis = 0; axis < rank; axis++) {
        for (int other = 0; other < rank; other++)
            order[axis] += walk->strides[0][other] > walk->strides[0][axis];
        input_extents[order[axis]] = walk->shape.extents[axis];
    }
    plan->step->inputs[0].view = mrt_layout_from_extents(input_extents, rank);
    plan->step->outputs[0].view = mrt_layout_from_extents(walk->shape.extents, rank);
    plan->step->parameters = order;
    plan->step->run = run_permute;
    return MRT_OK;
}

static strided_walk without_unit_axes(const strided_walk *walk) {
    strided_walk rest = {.source_count = 1};
    for (int axis = 0; axis < walk->shape.rank; axis++) {
        if (walk->shape.extents[axis] == 1)
            continue;
        rest.strides[0][rest.shape.rank] = walk->strides[0][axis];
        rest.shape.extents[rest.shape.rank++] = walk->shape.extents[axis];
    }
    return rest;
}

mrt_status mrt_infer_transpose(const inference *plan, const int *order) {
    const tensor *x = input_tensor(plan, 0);
    ptrdiff_t strides[MRT_MAX_RANK];
    mrt_dense_strides(strides, &x->shape);
    strided_walk walk = {.shape.rank = x->shape.rank, .source_count = 1};
    for (int axis = 0; axis < x->shape.rank; axis++) {
        walk.shape.extents[axis] = x->shape.extents[order[axis]];
        walk.strides[0][axis] = strides[order[axis]];
    }
    output_tensor(plan, 0)->shape = walk.shape;
    plan->step->name = "permute";
    strided_walk merged = walk;
    mrt_walk_simplify(&merged);
    if (merged.shape.rank == 1 || tensor_count(x) == 0)
        return mrt_infer_alias(plan, 0, &walk.shape);
    if (x->type != TYPE_F32 || merged.shape.rank > MRT_MAX_DIMS)
        return mrt_infer_strided_copy(plan, &walk);
    /* Merging may take the channels in with other axes, which a packed Mat on either side cannot follow. */
    strided_walk apart = without_unit_axes(&walk);
    bool involves_packing = x->packed || plan->node->outputs[0]->wants_packing;
    return infer_permute(plan, involves_packing && apart.shape.rank <= MRT_MAX_DIMS ? &apart : &merged);
}

/* ---- A box ---- */

/* Finds a layout of the input in which each logical axis that `changes` is a whole axis, and lists the
 * logical axis of each of its axes, or -1. */
static bool find_layout(const tensor *x, const bool *changes, axis_view *view,
                        int logical_axes[MRT_MAX_DIMS]) {
    int changing = 0;
    int last = 0;
    for (int axis = 0; axis < x->shape.rank; axis++) {
        changing += changes[axis];
        if (changes[axis])
            last = axis;
    }
    for (int axis = 0; axis < MRT_MAX_DIMS; axis++)
        logical_axes[axis] = -1;
    if (changing == 1) {
        *view = mrt_view_of_axes(x, last, last + 1);
        logical_axes[view->axis] = last;
        return true;
    }
    /* The innermost axes one by one, and what lies outside them as one. */
    int first = 0;
    while (!changes[first])
        first++;
    bool has_outer = mrt_shape_product(&x->shape, 0, first) > 1;
    int dims = x->shape.rank - first + has_outer;
    if (dims > MRT_MAX_DIMS)
        return false;
    int extents[MRT_MAX_DIMS] = {(int)mrt_shape_product(&x->shape, 0, first)};
    for (int axis = first; axis < x->shape.rank; axis++) {
        logical_axes[axis - first + has_outer] = axis;
        extents[axis - first + has_outer] = x->shape.extents[axis];
    }
    *view = (axis_view){mrt_layout_from_extents(extents, dims), 0, 1};
    return true;
}

/* Has the step read `view`, and write it with the extents of output 0 along `logical_axes`. */
static void set_views(const inference *plan, axis_view view, const int logical_axes[MRT_MAX_DIMS]) {
    mrt_shape output = view.layout;
    for (int axis = 0; axis < output.dims; axis++)
        if (logical_axes[axis] >= 0)
            output =
                layout_with_extent(output, axis, output_tensor(plan, 0)->shape.extents[logical_axes[axis]]);
    plan->step->inputs[0].view = view.layout;
    plan->step->outputs[0].view = output;
    plan->step->samples = view.samples;
}

static mrt_status run_box(const step_call *call) {
    return mrt_strided_slice(&call->outputs[0], &call->inputs[0], call->step->parameters, call->context);
}

static mrt_status check_box(const mrt_tensor_shape *shape, int axis, int start, int count, int stride) {
    int64_t last = start + (int64_t)(count - 1) * stride;
    int extent = shape->extents[axis];
    if (count < 0 || (count > 0 && (start < 0 || start >= extent || last < 0 || last >= extent)))
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "it takes %d entries from %d on along axis %d, but the input's shape is %s", count,
                        start, axis, SHAPE_TEXT(shape));
    return MRT_OK;
}

/* Whether the walk reads consecutive elements. */
static bool is_one_run(strided_walk walk) {
    mrt_walk_simplify(&walk);
    return walk.shape.rank == 1 && (walk.strides[0][0] == 1 || walk.shape.extents[0] == 1);
}

mrt_status mrt_infer_box(const inference *plan, const int *starts, const int *counts, const int *steps) {
    const tensor *x = input_tensor(plan, 0);
    step *s = plan->step;
    strided_walk walk = {.shape.rank = x->shape.rank, .source_count = 1};
    mrt_dense_strides(walk.strides[0], &x->shape);
    bool changes[MRT_MAX_RANK] = {false};
    bool is_whole = true;
    for (int axis = 0; axis < x->shape.rank; axis++) {
        int stride = steps && counts[axis] > 1 ? steps[axis] : 1;
        MRT_TRY(check_box(&x->shape, axis, starts[axis], counts[axis], stride));
        changes[axis] = counts[axis] != x->shape.extents[axis] || stride != 1;
        is_whole &= !changes[axis];
        walk.shape.extents[axis] = counts[axis];
        walk.starts[0] += counts[axis] > 0 ? starts[axis] * walk.strides[0][axis] : 0;
        walk.strides[0][axis] *= stride;
    }
    s->name = "crop";
    if (is_whole)
        return mrt_infer_alias(plan, 0, &x->shape);
    output_tensor(plan, 0)->shape = walk.shape;
    if (shape_count(&walk.shape) == 0)
        return MRT_OK;
    if (is_one_run(walk)) {
        s->selects = 0;
        s->outputs[0].first_element = (size_t)walk.starts[0];
    }

    axis_view view;
    int logical_axes[MRT_MAX_DIMS];
    if (x->type != TYPE_F32 || !find_layout(x, changes, &view, logical_axes))
        return mrt_infer_strided_copy(plan, &walk);
    mrt_axis_range *ranges;
    STORE_NEW(plan->memory, ranges, view.layout.dims);
    for (int axis = 0; axis < view.layout.dims; axis++) {
        int logical = logical_axes[axis];
        if (logical >= 0)
            ranges[axis] = (mrt_axis_range){starts[logical], counts[logical], steps ? steps[logical] : 1};
    }
    set_views(plan, view, logical_axes);
    s->parameters = ranges;
    s->run = run_box;
    return MRT_OK;
}

/* ---- Pad ---- */

static mrt_status run_pad(const step_call *call) {
    const mrt_pad_options *options = call->step->parameters;
    if (!call->inputs[0].data)
        return mrt_mat_fill(&call->outputs[0], options->value);
    return mrt_pad(&call->outputs[0], &call->inputs[0], options, call->context);
}

mrt_status mrt_infer_pad(const inference *plan, const pad_attributes *pads) {
    const tensor *x = input_tensor(plan, 0);
    int rank = x->shape.rank;
    mrt_tensor_shape *shape = &output_tensor(plan, 0)->shape;
    *shape = x->shape;
    bool changes[MRT_MAX_RANK] = {false};
    for (int axis = 0; axis < rank; axis++) {
        int before = pads->before[rank - 1 - axis];
        int after = pads->after[rank - 1 - axis];
        int extent = x->shape.extents[axis];
        changes[axis] = before > 0 || after > 0;
        if (changes[axis] && pads->border == MRT_BORDER_MIRROR && int_max(before, after) >= extent)
            return MRT_FAIL(MRT_ERR_SHAPE, "mirrored pads of %d and %d must be smaller than the extent, %d",
                            before, after, extent);
        if (changes[axis] && pads->border == MRT_BORDER_EDGE && extent == 0)
            return MRT_FAIL(MRT_ERR_SHAPE, "an input of shape %s has no edge to repeat",
                            SHAPE_TEXT(&x->shape));
        shape->extents[axis] = to_extent((int64_t)extent + before + after);
    }
    if (shapes_equal(shape, &x->shape))
        return mrt_infer_alias(plan, 0, &x->shape);

    mrt_pad_options *options;
    NEW_PARAMETERS(plan, options);
    options->border = pads->border;
    options->value = pads->value;
    plan->step->run = run_pad;
    plan->step->name = "pad";
    if (tensor_count(x) == 0)
        return MRT_OK;
    axis_view view;
    int logical_axes[MRT_MAX_DIMS];
    if (x->type != TYPE_F32 || !find_layout(x, changes, &view, logical_axes))
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "padding these axes of %s %s is not supported",
                        mrt_type_name(x->type), SHAPE_TEXT(&x->shape));
    int before[MRT_MAX_DIMS] = {0};
    int after[MRT_MAX_DIMS] = {0};
    for (int axis = 0; axis < view.layout.dims; axis++)
        if (logical_axes[axis] >= 0) {
            before[axis] = pads->before[rank - 1 - logical_axes[axis]];
            after[axis] = pads->after[rank - 1 - logical_axes[axis]];
        }
    options->before = mrt_offsets_from_list(before, view.layout.dims);
    options->after = mrt_offsets_from_list(after, view.layout.dims);
    set_views(plan, view, logical_axes);
    return MRT_OK;
}

static mrt_status infer_pad(const inference *plan) { return mrt_infer_pad(plan, plan->node->attributes); }

const node_operator mrt_operator_pad = {
    .name = "pad", .infer = infer_pad, .attribute_bytes = sizeof(pad_attributes), .traits = KEEPS_PACKING};
