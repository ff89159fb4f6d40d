#include "model/graph/operators/reshaping.h"

#include "model/graph/operators/moving.h"

#include <inttypes.h>
#include <stdlib.h>

mrt_status mrt_infer_axes(const inference *plan, axis_list *list, int index, int rank, int fallback_count) {
    int64_t given[MRT_MAX_RANK];
    *list = (axis_list){0};
    MRT_TRY(mrt_infer_integers(plan, index, given, MRT_MAX_RANK, &list->count));
    for (; !input_tensor(plan, index) && list->count < fallback_count; list->count++)
        given[list->count] = list->count;
    for (int i = 0; i < list->count; i++) {
        MRT_TRY(mrt_resolve_axis(&list->axes[i], given[i], rank));
        if (list->has[list->axes[i]])
            return MRT_FAIL(MRT_ERR_SHAPE, "axis %d is listed twice", list->axes[i]);
        list->has[list->axes[i]] = true;
    }
    return MRT_OK;
}

/* ---- Another shape for the same elements ---- */

static mrt_status infer_reshape(const inference *plan) {
    const reshape_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *input = input_shape(plan, 0);
    int64_t extents[MRT_MAX_RANK];
    mrt_tensor_shape shape = {0};
    MRT_TRY(mrt_infer_integers(plan, 1, extents, MRT_MAX_RANK, &shape.rank));
    int free_axis = -1;
    for (int axis = 0; axis < shape.rank; axis++) {
        int64_t extent = extents[axis];
        if (extent == 0 && !a->zero_is_empty) {
            MRT_TRY(mrt_require_rank(input, axis + 1, MRT_MAX_RANK));
            extent = input->extents[axis];
        } else if (extent == -1 && free_axis < 0) {
            free_axis = axis;
            extent = 1;
        } else if (extent < 0 || extent > MRT_MAX_EXTENT) {
            return MRT_FAIL(MRT_ERR_SHAPE, "its new shape has an extent of %" PRId64, extent);
        }
        shape.extents[axis] = (int)extent;
    }
    if (free_axis >= 0 && shape_count(&shape) > 0) {
        shape.extents[free_axis] = (int)(shape_count(input) / shape_count(&shape));
    } else if (free_axis >= 0) {
        /* Nothing has elements, so the extents that are not 0 decide. */
        size_t known = 1;
        size_t all = 1;
        for (int from_end = 0; from_end < MRT_MAX_RANK; from_end++) {
            known = size_mul(known, (size_t)int_max(extent_from_end(&shape, from_end), 1));
            all = size_mul(all, (size_t)int_max(extent_from_end(input, from_end), 1));
        }
        shape.extents[free_axis] = (int)size_min(all / known, MRT_MAX_EXTENT);
    }
    return mrt_infer_alias(plan, 0, &shape);
}

const node_operator mrt_operator_reshape = {.name = "reshape",
                                            .infer = infer_reshape,
                                            .attribute_bytes = sizeof(reshape_attributes),
                                            .traits = MOVER,
                                            .any_type = INPUT(0),
                                            .read_by_infer = INPUT(1)};

static mrt_status infer_flatten(const inference *plan) {
    const mrt_tensor_shape *input = input_shape(plan, 0);
    int axis = ((const flatten_attributes *)plan->node->attributes)->axis;
    if (axis != input->rank)
        MRT_TRY(mrt_resolve_axis(&axis, axis, input->rank));
    int rows = (int)size_min(mrt_shape_product(input, 0, axis), MRT_MAX_EXTENT);
    int columns = (int)size_min(mrt_shape_product(input, axis, input->rank), MRT_MAX_EXTENT);
    return mrt_infer_alias(plan, 0, &(mrt_tensor_shape){2, {rows, columns}});
}

const node_operator mrt_operator_flatten = {.name = "reshape",
                                            .infer = infer_flatten,
                                            .attribute_bytes = sizeof(flatten_attributes),
                                            .traits = MOVER,
                                            .any_type = INPUT(0)};

static mrt_status infer_squeeze(const inference *plan) {
    const mrt_tensor_shape *input = input_shape(plan, 0);
    axis_list dropped;
    MRT_TRY(mrt_infer_axes(plan, &dropped, 1, input->rank, 0));
    mrt_tensor_shape shape = {0};
    for (int axis = 0; axis < input->rank; axis++) {
        int extent = input->extents[axis];
        if (dropped.has[axis] && extent != 1)
            return MRT_FAIL(MRT_ERR_SHAPE, "axis %d of %s is not 1, and cannot be dropped", axis,
                            SHAPE_TEXT(input));
        bool is_dropped = dropped.count > 0 ? dropped.has[axis] : extent == 1;
        if (!is_dropped)
            shape.extents[shape.rank++] = extent;
    }
    return mrt_infer_alias(plan, 0, &shape);
}

const node_operator mrt_operator_squeeze = {.name = "reshape",
                                            .infer = infer_squeeze,
                                            .traits = MOVER,
                                            .any_type = INPUT(0),
                                            .read_by_infer = INPUT(1)};

static mrt_status infer_unsqueeze(const inference *plan) {
    const mrt_tensor_shape *input = input_shape(plan, 0);
    int count = (int)size_min(tensor_count(input_tensor(plan, 1)), MRT_MAX_RANK + 1);
    mrt_tensor_shape shape = {.rank = input->rank + count};
    if (shape.rank > MRT_MAX_RANK)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "a rank above %d is not supported", MRT_MAX_RANK);
    axis_list added;
    MRT_TRY(mrt_infer_axes(plan, &added, 1, shape.rank, 0));
    int input_axis = 0;
    for (int axis = 0; axis < shape.rank; axis++) {
        shape.extents[axis] = added.has[axis] ? 1 : input->extents[input_axis];
        input_axis += !added.has[axis];
    }
    return mrt_infer_alias(plan, 0, &shape);
}

const node_operator mrt_operator_unsqueeze = {.name = "reshape",
                                              .infer = infer_unsqueeze,
                                              .traits = MOVER,
                                              .any_type = INPUT(0),
                                              .read_by_infer = INPUT(1)};

/* ---- Another order, or a part ---- */

static mrt_status infer_transpose(const inference *plan) {
    transpose_attributes a = *(const transpose_attributes *)plan->node->attributes;
    int rank = input_shape(plan, 0)->rank;
    if (a.rank > 0)
        MRT_TRY(mrt_require_rank(input_shape(plan, 0), a.rank, a.rank));
    for (int axis = a.rank; axis < rank; axis++)
        a.order[axis] = rank - 1 - axis;
    return mrt_infer_transpose(plan, a.order);
}

const node_operator mrt_operator_transpose = {.name = "permute",
                                              .infer = infer_transpose,
                                              .attribute_bytes = sizeof(transpose_attributes),
                                              .traits = MOVES_ELEMENTS,
                                              .any_type = INPUT(0)};

/* A negative position counts from the end. */
static int clamped_position(int64_t position, int extent, int lowest, int highest) {
    if (position < 0)
        position += extent;
    if (position > highest)
        position = highest;
    return position < lowest ? lowest : (int)position;
}

static mrt_status infer_slice(const inference *plan) {
    const mrt_tensor_shape *input = input_shape(plan, 0);
    int64_t starts[MRT_MAX_RANK];
    int64_t ends[MRT_MAX_RANK];
    int64_t steps[MRT_MAX_RANK];
    int count, end_count, step_count;
    axis_list sliced;
    MRT_TRY(mrt_infer_integers(plan, SLICE_STARTS, starts, MRT_MAX_RANK, &count));
    MRT_TRY(mrt_infer_integers(plan, SLICE_ENDS, ends, MRT_MAX_RANK, &end_count));
    MRT_TRY(mrt_infer_integers(plan, SLICE_STEPS, steps, MRT_MAX_RANK, &step_count));
    MRT_TRY(mrt_infer_axes(plan, &sliced, SLICE_AXES, input->rank, count));
    if (end_count != count || sliced.count != count || (step_count > 0 && step_count != count))
        return MRT_FAIL(MRT_ERR_SHAPE, "its starts, ends, axes and steps differ in length");

    int firsts[MRT_MAX_RANK] = {0};
    int strides[MRT_MAX_RANK] = {1, 1, 1, 1, 1, 1, 1, 1};
    mrt_tensor_shape box = *input;
    for (int i = 0; i < count; i++) {
        int axis = sliced.axes[i];
        int extent = input->extents[axis];
        int stride = step_count > 0 ? clamped_position(steps[i], 0, -INT_MAX, INT_MAX) : 1;
        if (stride == 0)
            return MRT_FAIL(MRT_ERR_SHAPE, "its step along axis %d is 0", axis);
        bool backwards = stride < 0;
        int highest = backwards ? extent - 1 : extent;
        int first = clamped_position(starts[i], extent, 0, highest);
        int end = clamped_position(ends[i], extent, backwards ? -1 : 0, highest);
        int distance = backwards ? first - end : end - first;
        firsts[axis] = first;
        box.extents[axis] = distance > 0 && extent > 0 ? (distance - 1) / abs(stride) + 1 : 0;
        strides[axis] = box.extents[axis] > 1 ? stride : 1;
    }
    for (int i = SLICE_STARTS; i < plan->node->input_count; i++)
        plan->step->inputs[i].view.dims = 0;
    return mrt_infer_box(plan, firsts, box.extents, strides);
}

const node_operator mrt_operator_slice = {.name = "crop",
                                          .infer = infer_slice,
                                          .traits = MOVER,
                                          .any_type = INPUT(0),
                                          .read_by_infer = INPUTS_FROM(SLICE_STARTS)};

/* ---- Questions about a shape ---- */

static mrt_status infer_shape(const inference *plan) {
    const shape_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *input = input_shape(plan, 0);
    int start = clamped_position(a->start, input->rank, 0, input->rank);
    int end = clamped_position(a->end, input->rank, start, input->rank);
    void *extents;
    MRT_TRY(mrt_infer_known_output(plan, TYPE_I64, &(mrt_tensor_shape){1, {end - start}}, &extents));
    for (int axis = start; axis < end; axis++)
        ((int64_t *)extents)[axis - start] = input->extents[axis];
    return MRT_OK;
}

const node_operator mrt_operator_shape = {.name = "shape",
                                          .infer = infer_shape,
                                          .attribute_bytes = sizeof(shape_attributes),
                                          .shape_only = INPUT(0)};

static mrt_status infer_size(const inference *plan) {
    void *count;
    MRT_TRY(mrt_infer_known_output(plan, TYPE_I64, &(mrt_tensor_shape){0}, &count));
    *(int64_t *)count = (int64_t)tensor_count(input_tensor(plan, 0));
    return MRT_OK;
}

const node_operator mrt_operator_size = {.name = "size", .infer = infer_size, .shape_only = INPUT(0)};
