/* Layouts: the Mat shapes in which tensors of any rank are held and read. */
#ifndef MRT_MODEL_GRAPH_LAYOUT_H
#define MRT_MODEL_GRAPH_LAYOUT_H

#include "mat/layout.h"
#include "model/graph/tensor.h"

#include <matrt/rearrange.h>

/* Absent extents are always 1 here. */
static inline mrt_shape layout_1d(size_t w) { return (mrt_shape){1, (int)w, 1, 1, 1}; }
static inline mrt_shape layout_2d(size_t h, size_t w) { return (mrt_shape){2, (int)w, (int)h, 1, 1}; }

static inline mrt_shape layout_3d(size_t c, size_t h, size_t w) {
    return (mrt_shape){3, (int)w, (int)h, 1, (int)c};
}

static inline int layout_extent(mrt_shape layout, int axis) { return *shape_extent(&layout, axis); }

static inline mrt_shape layout_with_extent(mrt_shape layout, int axis, int extent) {
    *shape_extent(&layout, axis) = extent;
    return layout;
}

static inline size_t layout_count(mrt_shape layout) {
    return size_mul(size_mul3((size_t)layout.w, (size_t)layout.h, (size_t)layout.d), (size_t)layout.c);
}

static inline bool layouts_equal(mrt_shape a, mrt_shape b) {
    return a.dims == b.dims && a.w == b.w && a.h == b.h && a.d == b.d && a.c == b.c;
}

/* `extents` are outermost first. */
mrt_shape mrt_layout_from_extents(const int *extents, int dims);
mrt_offsets mrt_offsets_from_list(const int *values, int dims);

/* The layout of a shape where nothing asks for another, and that of a model's outputs: leading 1s are dropped
 * down to rank 3, and the outer axes are merged past rank 4. */
mrt_shape mrt_natural_layout(const mrt_tensor_shape *shape);

/* The logical shape with the same axes as a Mat. */
mrt_tensor_shape mrt_shape_of_layout(mrt_shape layout);

/* A way to see a tensor in which a run of its logical axes is one axis of a Mat. */
typedef struct axis_view {
    mrt_shape layout; /* of one sample */
    int axis;
    int samples;
} axis_view;

/* For logical axes [first, end) of `x`, which has elements. It keeps the present layout where it can, so that
 * a packed Mat is read where it lies. */
axis_view mrt_view_of_axes(const tensor *x, int first, int end);

/* The same for an op whose channels are the outermost axis of a Mat, whatever lies outside them. */
axis_view mrt_view_of_channels(const tensor *x, int channel_axis);

/* The layout of `part`, whose extents are those of `whole` or 1, that broadcasts against `whole` in `layout`.
 * False if an axis of the layout holds both kinds of extent. */
bool mrt_broadcast_layout(mrt_shape *result, const mrt_tensor_shape *part, const mrt_tensor_shape *whole,
                          mrt_shape layout);

#endif
