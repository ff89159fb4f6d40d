#include "model/graph/layout.h"

mrt_shape mrt_layout_from_extents(const int *extents, int dims) {
    mrt_shape layout = {dims, 1, 1, 1, 1};
    for (int axis = 0; axis < dims; axis++)
        *shape_extent(&layout, axis) = extents[axis];
    return layout;
}

mrt_offsets mrt_offsets_from_list(const int *values, int dims) {
    mrt_shape fields = {.dims = dims};
    for (int axis = 0; axis < dims; axis++)
        *shape_extent(&fields, axis) = values[axis];
    return (mrt_offsets){.w = fields.w, .h = fields.h, .d = fields.d, .c = fields.c};
}

mrt_shape mrt_natural_layout(const mrt_tensor_shape *shape) {
    if (shape->rank == 0)
        return layout_1d(1);
    int first = 0;
    while (shape->rank - first > 3 && shape->extents[first] == 1)
        first++;
    int dims = int_min(shape->rank - first, MRT_MAX_DIMS);
    int outermost = shape->rank - dims;
    mrt_shape layout = mrt_layout_from_extents(shape->extents + outermost, dims);
    size_t merged = mrt_shape_product(shape, 0, outermost + 1);
    return layout_with_extent(layout, 0, (int)size_min(merged, INT_MAX));
}

mrt_tensor_shape mrt_shape_of_layout(mrt_shape layout) {
    mrt_tensor_shape shape = {.rank = layout.dims};
    for (int axis = 0; axis < layout.dims; axis++)
        shape.extents[axis] = layout_extent(layout, axis);
    return shape;
}

axis_view mrt_view_of_axes(const tensor *x, int first, int end) {
    size_t outer = mrt_shape_product(&x->shape, 0, first);
    size_t extent = mrt_shape_product(&x->shape, first, end);
    size_t inner = mrt_shape_product(&x->shape, end, x->shape.rank);

    size_t before = 1;
    for (int axis = 0; axis < x->layout.dims; axis++) {
        size_t here = (size_t)layout_extent(x->layout, axis);
        if (before == outer && here == extent)
            return (axis_view){x->layout, axis, 1};
        before *= here;
    }
    /* A batch of packed images lies as one Mat with the channels of them all. */
    if (x->packed && (size_t)layout_extent(x->layout, 0) == outer * extent)
        return (axis_view){layout_with_extent(x->layout, 0, (int)extent), 0, (int)outer};
    if (inner == 1)
        return (axis_view){layout_2d(outer, extent), 1, 1};
    if (outer == 1)
        return (axis_view){layout_3d(extent, 1, inner), 0, 1};
    return (axis_view){layout_3d(outer, extent, inner), 1, 1};
}

axis_view mrt_view_of_channels(const tensor *x, int channel_axis) {
    size_t samples = mrt_shape_product(&x->shape, 0, channel_axis);
    size_t channels = (size_t)x->shape.extents[channel_axis];
    size_t inner = mrt_shape_product(&x->shape, channel_axis + 1, x->shape.rank);
    if ((size_t)layout_extent(x->layout, 0) == samples * channels)
        return (axis_view){layout_with_extent(x->layout, 0, (int)channels), 0, (int)samples};
    return (axis_view){layout_3d(channels, 1, inner), 0, (int)samples};
}

bool mrt_broadcast_layout(mrt_shape *result, const mrt_tensor_shape *part, const mrt_tensor_shape *whole,
                          mrt_shape layout) {
    /* Innermost first, each axis of the layout takes in logical axes until it is full. */
    int from_end = 0;
    *result = layout;
    for (int axis = layout.dims - 1; axis >= 0; axis--) {
        size_t wanted = (size_t)layout_extent(layout, axis);
        size_t in_whole = 1;
        size_t in_part = 1;
        for (; in_whole < wanted && from_end < whole->rank; from_end++) {
            in_whole *= (size_t)extent_from_end(whole, from_end);
            in_part *= (size_t)extent_from_end(part, from_end);
        }
        if (in_whole != wanted || (in_part != 1 && in_part != wanted))
            return false;
        *shape_extent(result, axis) = (int)in_part;
    }
    return true;
}
