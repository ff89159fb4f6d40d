#include "model/graph/operators/lookup.h"

#include "model/graph/operators/moving.h"
#include "model/graph/operators/window.h"
#include "model/graph/strided.h"

#include <inttypes.h>

/* ---- Take ---- */

static mrt_status check_index(int64_t index, int lowest, int end) {
    if (index < lowest || index >= end)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "the index %" PRId64 " is out of range: there are %d entries",
                        index, end);
    return MRT_OK;
}

mrt_status mrt_call_indices(const step_call *call, int index, mrt_mat *narrow, int lowest, int end) {
    const tensor *given = call->step->inputs[index].tensor;
    size_t count = tensor_count(given);
    MRT_TRY(mrt_mat_create_1d(narrow, (int)count, MRT_I32, call->context->workspace_allocator));
    for (size_t i = 0; i < count; i++) {
        int64_t number = mrt_integer_at(call->inputs[index].data, given->type, i);
        MRT_TRY(check_index(number, lowest, end));
        ((int32_t *)narrow->data)[i] = (int32_t)number;
    }
    return MRT_OK;
}

static int lowest_index(const node *take, int extent) {
    return ((const take_attributes *)take->attributes)->refuses_negative ? 0 : -extent;
}

static mrt_status run_take(const step_call *call) {
    int axis = call_axis(call);
    int extent = layout_extent(call->step->inputs[0].view, axis);
    mrt_mat indices = {0};
    mrt_status status = mrt_call_indices(call, 1, &indices, lowest_index(call->node, extent), extent);
    if (status == MRT_OK)
        status = mrt_take(&call->outputs[0], &call->inputs[0], &indices, axis, call->context);
    mrt_mat_release(&indices);
    return status;
}

/* One known index is a slice, and often a view. */
static mrt_status infer_one_entry(const inference *plan, int axis, const mrt_tensor_shape *result) {
    const tensor *indices = input_tensor(plan, 1);
    mrt_tensor_shape box = *input_shape(plan, 0);
    int extent = box.extents[axis];
    int64_t index = mrt_integer_at(indices->data, indices->type, 0);
    MRT_TRY(check_index(index, lowest_index(plan->node, extent), extent));
    int starts[MRT_MAX_RANK] = {0};
    starts[axis] = (int)(index < 0 ? index + extent : index);
    box.extents[axis] = 1;
    MRT_TRY(mrt_infer_box(plan, starts, box.extents, NULL));
    output_tensor(plan, 0)->shape = *result;
    return MRT_OK;
}

static mrt_status infer_take(const inference *plan) {
    const tensor *x = input_tensor(plan, 0);
    const tensor *indices = input_tensor(plan, 1);
    if (indices->type != TYPE_I32 && indices->type != TYPE_I64)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its indices are %s, but must be integers",
                        mrt_type_name(indices->type));
    int axis;
    MRT_TRY(mrt_resolve_axis(&axis, ((const take_attributes *)plan->node->attributes)->axis, x->shape.rank));
    if (x->shape.rank - 1 + indices->shape.rank > MRT_MAX_RANK)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its result's rank is past the limit of %d", MRT_MAX_RANK);
    mrt_tensor_shape result = x->shape;
    result.rank = axis;
    for (int i = 0; i < indices->shape.rank; i++)
        result.extents[result.rank++] = indices->shape.extents[i];
    for (int i = axis + 1; i < x->shape.rank; i++)
        result.extents[result.rank++] = x->shape.extents[i];
    if (indices->data && tensor_count(indices) == 1)
        return infer_one_entry(plan, axis, &result);

    output_tensor(plan, 0)->shape = result;
    axis_view view = mrt_view_of_axes(x, axis, axis + 1);
    if (x->type != TYPE_F32) /* an i64 is split along w, so that must not be the axis */
        view = (axis_view){layout_3d(mrt_shape_product(&x->shape, 0, axis), (size_t)x->shape.extents[axis],
                                     mrt_shape_product(&x->shape, axis + 1, x->shape.rank)),
                           1, 1};
    step *s = plan->step;
    s->samples = view.samples;
    s->inputs[0].view = view.layout;
    s->inputs[1].view = layout_1d(tensor_count(indices));
    s->inputs[1].shared = true;
    s->outputs[0].view = layout_with_extent(view.layout, view.axis, (int)tensor_count(indices));
    return mrt_infer_keep_axis(plan, view.axis);
}

const node_operator mrt_operator_take = {.name = "take",
                                         .infer = infer_take,
                                         .run = run_take,
                                         .attribute_bytes = sizeof(take_attributes),
                                         .traits = MOVES_ELEMENTS,
                                         .any_type = INPUT(0) | INPUT(1)};

/* ---- Tile and expand ---- */

static mrt_status append_axis(strided_walk *walk, int extent, ptrdiff_t stride) {
    if (extent == 1)
        return MRT_OK;
    if (walk->shape.rank == MRT_MAX_RANK)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "repeating so many axes at once is not supported");
    walk->strides[0][walk->shape.rank] = stride;
    walk->shape.extents[walk->shape.rank++] = extent;
    return MRT_OK;
}

mrt_status mrt_infer_tile(const inference *plan, const tile_attributes *tile) {
    const mrt_tensor_shape *input = input_shape(plan, 0);
    mrt_tensor_shape result = {.rank = int_max(input->rank, tile->count)};
    strided_walk walk = {0};
    for (int axis = 0; axis < result.rank; axis++) {
        int from_end = result.rank - 1 - axis;
        int extent = extent_from_end(input, from_end);
        int64_t repeats = from_end < tile->count ? tile->repeats[tile->count - 1 - from_end] : 1;
        if (repeats < 0)
            return MRT_FAIL(MRT_ERR_SHAPE, "it repeats an axis %" PRId64 " times", repeats);
        result.extents[axis] = to_extent((int64_t)to_extent(repeats) * extent);
        MRT_TRY(append_axis(&walk, to_extent(repeats), 0));
        size_t stride = mrt_shape_product(input, int_max(input->rank - from_end, 0), input->rank);
        MRT_TRY(append_axis(&walk, extent, (ptrdiff_t)size_min(stride, MAX_ELEMENTS)));
    }
    if (shape_count(&result) == shape_count(input))
        return mrt_infer_alias(plan, 0, &result);
    for (int i = 1; i < plan->node->input_count; i++)
        plan->step->inputs[i].view.dims = 0;
    output_tensor(plan, 0)->shape = result;
    return mrt_infer_strided_copy(plan, &walk);
}

static mrt_status infer_tile(const inference *plan) {
    tile_attributes tile = *(const tile_attributes *)plan->node->attributes;
    if (input_tensor(plan, 1))
        MRT_TRY(mrt_infer_integers(plan, 1, tile.repeats, MRT_MAX_RANK, &tile.count));
    return mrt_infer_tile(plan, &tile);
}

const node_operator mrt_operator_tile = {.name = "tile",
                                         .infer = infer_tile,
                                         .attribute_bytes = sizeof(tile_attributes),
                                         .traits = MOVES_ELEMENTS,
                                         .any_type = INPUT(0),
                                         .read_by_infer = INPUT(1)};

static mrt_status infer_expand(const inference *plan) {
    const mrt_tensor_shape *input = input_shape(plan, 0);
    tile_attributes tile;
    MRT_TRY(mrt_infer_integers(plan, 1, tile.repeats, MRT_MAX_RANK, &tile.count));
    for (int i = 0; i < tile.count; i++) {
        int extent = extent_from_end(input, tile.count - 1 - i);
        if (extent != 1 && tile.repeats[i] != 1 && tile.repeats[i] != extent)
            return MRT_FAIL(MRT_ERR_SHAPE, "an input of shape %s does not broadcast to an extent of %" PRId64,
                            SHAPE_TEXT(input), tile.repeats[i]);
        if (extent != 1)
            tile.repeats[i] = 1;
    }
    return mrt_infer_tile(plan, &tile);
}

const node_operator mrt_operator_expand = {.name = "expand",
                                           .infer = infer_expand,
                                           .traits = MOVES_ELEMENTS,
                                           .any_type = INPUT(0),
                                           .read_by_infer = INPUT(1)};

/* ---- Grid sample ---- */

static mrt_status infer_grid_sample(const inference *plan) {
    const grid_sample_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *grid = input_shape(plan, 1);
    const window w = {.rank = 2, .has_batch = a->has_batch};
    int rank = 3 + a->has_batch;
    MRT_TRY(mrt_require_rank(input_shape(plan, 0), rank, rank));
    mrt_shape planes;
    MRT_TRY(mrt_infer_window_input(plan, &w, &planes));
    if (grid->rank != rank || extent_from_end(grid, 0) != 2 ||
        extent_from_end(grid, 3) != plan->step->samples)
        return MRT_FAIL(MRT_ERR_SHAPE, "a grid of shape %s does not suit an input of shape %s",
                        SHAPE_TEXT(grid), SHAPE_TEXT(input_shape(plan, 0)));
    planes.h = extent_from_end(grid, 2);
    planes.w = extent_from_end(grid, 1);
    plan->step->inputs[1].view = layout_3d((size_t)planes.h, (size_t)planes.w, 2);
    mrt_infer_window_output(plan, &w, planes);
    return MRT_OK;
}

static mrt_status run_grid_sample(const step_call *call) {
    const grid_sample_attributes *a = call->node->attributes;
    return mrt_grid_sample(&call->outputs[0], &call->inputs[0], &call->inputs[1], &a->options, call->context);
}

const node_operator mrt_operator_grid_sample = {.name = "grid-sample",
                                                .infer = infer_grid_sample,
                                                .run = run_grid_sample,
                                                .attribute_bytes = sizeof(grid_sample_attributes),
                                                .traits = KEEPS_PACKING};
