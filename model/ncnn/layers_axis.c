/* The layers that drop, add, reverse and repeat axes. */
#include "model/graph/operators/lookup.h"
#include "model/graph/operators/moving.h"
#include "model/ncnn/layer_types.h"

static mrt_status mark_axes(bool is_listed[MRT_MAX_RANK], const axis_list *axes, int rank) {
    for (int i = 0; i < axes->count; i++) {
        int axis;
        MRT_TRY(mrt_resolve_axis(&axis, axes->items[i], rank));
        is_listed[axis] = true;
    }
    return MRT_OK;
}

/* ---- Squeeze and ExpandDims ---- */

/* An axis longer than 1 stays, and so does the last one left. */
static void drop_axes(mrt_tensor_shape *shape, const bool is_listed[MRT_MAX_RANK]) {
    int kept = 0;
    for (int axis = 0; axis < shape->rank; axis++)
        if (!is_listed[axis] || shape->extents[axis] != 1)
            shape->extents[kept++] = shape->extents[axis];
    shape->rank = int_max(kept, 1);
}

static mrt_status squeeze_by_number(view_shapes *view) {
    mrt_tensor_shape *shape = &view->shape;
    const axis_list *axes = &view->numbers;
    bool is_listed[MRT_MAX_RANK] = {false};
    for (int axis = 0; axis < shape->rank; axis++) /* ncnn passes over an axis that the input lacks */
        for (int i = 0; i < axes->count; i++)
            is_listed[axis] |= axes->items[i] == axis || axes->items[i] == axis - shape->rank;
    drop_axes(shape, is_listed);
    return MRT_OK;
}

/* `flags` has one for each of w, h, d and c. */
static mrt_status squeeze_by_name(view_shapes *view) {
    mrt_tensor_shape *shape = &view->shape;
    const axis_list *flags = &view->numbers;
    MRT_TRY(mrt_require_rank(shape, 1, MRT_MAX_DIMS));
    const mrt_shape by_name = {shape->rank, flags->items[0], flags->items[1], flags->items[2],
                               flags->items[3]};
    bool is_listed[MRT_MAX_RANK] = {false};
    for (int axis = 0; axis < shape->rank; axis++)
        is_listed[axis] = layout_extent(by_name, axis) != 0;
    drop_axes(shape, is_listed);
    return MRT_OK;
}

static value *squeeze(builder *b) {
    axis_list axes = mrt_param_list(b, ID(3, "axes"));
    if (axes.count > 0)
        return mrt_add_view_with(b, b->inputs[0], squeeze_by_number, axes, NULL);
    axis_list flags = {.count = MRT_MAX_DIMS};
    flags.items[0] = mrt_param_int(b, ID(0, "squeeze_w"), 0);
    flags.items[1] = mrt_param_int(b, ID(1, "squeeze_h"), 0);
    flags.items[2] = mrt_param_int(b, ID(11, "squeeze_d"), 0);
    flags.items[3] = mrt_param_int(b, ID(2, "squeeze_c"), 0);
    return mrt_add_view_with(b, b->inputs[0], squeeze_by_name, flags, NULL);
}

/* Older releases of ncnn obey the flags and newer ones ignore them, so neither result would be safe. */
static value *expand_dims(builder *b) {
    axis_list axes = mrt_param_list(b, ID(3, "axes"));
    if (axes.count == 0) {
        mrt_refuse_option(b, ID(0, "expand_w"));
        mrt_refuse_option(b, ID(1, "expand_h"));
        mrt_refuse_option(b, ID(11, "expand_d"));
        mrt_refuse_option(b, ID(2, "expand_c"));
    }
    return mrt_view_with_axes(b, b->inputs[0], axes);
}

/* ---- Flip ---- */

static mrt_status infer_flip(const inference *plan) {
    const mrt_tensor_shape *shape = input_shape(plan, 0);
    bool is_flipped[MRT_MAX_RANK] = {false};
    MRT_TRY(mark_axes(is_flipped, plan->node->attributes, shape->rank));
    int starts[MRT_MAX_RANK] = {0};
    int steps[MRT_MAX_RANK] = {0};
    for (int axis = 0; axis < shape->rank; axis++) {
        starts[axis] = is_flipped[axis] ? shape->extents[axis] - 1 : 0;
        steps[axis] = is_flipped[axis] ? -1 : 1;
    }
    MRT_TRY(mrt_infer_box(plan, starts, shape->extents, steps));
    plan->step->name = "flip";
    return MRT_OK;
}

static const node_operator flip_operator = {.name = "flip",
                                            .infer = infer_flip,
                                            .attribute_bytes = sizeof(axis_list),
                                            .traits = MOVER,
                                            .any_type = INPUT(0)};

static value *flip(builder *b) {
    axis_list axes = mrt_param_list(b, ID(0, "axes"));
    return add_unary_node(b, &flip_operator, &axes, b->inputs[0]);
}

/* ---- Tile ---- */

typedef struct repeat_attributes {
    axis_choice axis;
    int times;
} repeat_attributes;

static mrt_status infer_repeat(const inference *plan) {
    const repeat_attributes *a = plan->node->attributes;
    tile_attributes tile = {.count = input_shape(plan, 0)->rank};
    int repeated;
    MRT_TRY(resolve_axis_choice(&repeated, a->axis, tile.count));
    for (int axis = 0; axis < tile.count; axis++)
        tile.repeats[axis] = axis == repeated ? a->times : 1;
    return mrt_infer_tile(plan, &tile);
}

static const node_operator repeat_operator = {.name = "tile",
                                              .infer = infer_repeat,
                                              .attribute_bytes = sizeof(repeat_attributes),
                                              .traits = MOVES_ELEMENTS,
                                              .any_type = INPUT(0)};

/* On the way to rank 4 the channels stay outermost, where NumPy would put the new axis before them. */
static mrt_status add_depth(view_shapes *view) {
    mrt_tensor_shape *shape = &view->shape;
    mrt_shape blob;
    MRT_TRY(mrt_blob_shape(&blob, shape));
    blob.dims = MRT_MAX_DIMS;
    *shape = mrt_shape_of_layout(blob);
    return MRT_OK;
}

static value *tile(builder *b) {
    axis_list repeats = mrt_param_list(b, ID(2, "repeats"));
    if (repeats.count == 0) {
        repeat_attributes a = {mrt_param_axis(b, ID(0, "axis"))};
        a.times = mrt_param_in(b, ID(1, "tiles"), 1, 1, MAX_ELEMENTS);
        return add_unary_node(b, &repeat_operator, &a, b->inputs[0]);
    }
    tile_attributes a = {.count = repeats.count};
    for (int i = 0; i < repeats.count; i++) {
        a.repeats[i] = repeats.items[i];
        if (repeats.items[i] < 1)
            return mrt_refuse_invalid(b, "repeats (id 2) holds %d, but each must be at least 1",
                                      repeats.items[i]);
    }
    value *x = b->inputs[0];
    if (repeats.count == MRT_MAX_DIMS)
        x = mrt_add_view(b, x, add_depth);
    return add_unary_node(b, &mrt_operator_tile, &a, x);
}

const layer_type mrt_axis_layers[] = {{"Squeeze", squeeze, .type_index = 44, .inputs = {1, 1}},
                                      {"ExpandDims", expand_dims, .type_index = 45, .inputs = {1, 1}},
                                      {"Flip", flip, .type_index = 107, .inputs = {1, 1}},
                                      {"Tile", tile, .type_index = 37, .inputs = {1, 1}},
                                      {0}};
