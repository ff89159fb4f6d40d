/* A Mat of any rank, seen as what packing makes of it. A plane holds `elempack` neighbouring entries of the
 * outermost axis, interleaved. In a 2D Mat that is a packed row, and in a 1D one an element, although
 * mrt_mat_plane_count calls each of those Mats one plane. */
#ifndef MRT_MAT_LAYOUT_H
#define MRT_MAT_LAYOUT_H

#include "base/sizes.h"

#include <matrt/mat.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "pixels and files assume a little-endian CPU");

enum { DTYPE_COUNT = MRT_I32 + 1 };

static inline size_t scalar_bytes(mrt_dtype dtype) {
    if (dtype == MRT_F32 || dtype == MRT_I32)
        return 4;
    return dtype == MRT_F16 || dtype == MRT_BF16 ? 2 : 1;
}

/* Scalar `i` of outer entry `o` is at data[o / pack * plane_stride + i * pack + o % pack]. */
typedef struct mat_layout {
    size_t outer;        /* the logical extent of the outermost axis */
    size_t inner;        /* the product of the other extents */
    size_t pack;         /* elempack */
    size_t planes;       /* ceil(outer / pack) */
    size_t plane_stride; /* in scalars */
} mat_layout;

static inline size_t planes_holding(size_t outer, size_t pack) {
    return (outer + pack - 1) >> __builtin_ctzl(pack);
}

static inline mat_layout mat_layout_of(const mrt_mat *mat) {
    size_t w = (size_t)mat->w;
    size_t h = (size_t)mat->h;
    size_t pack = (size_t)mat->elempack;
    size_t outer = (size_t)mat->c;
    size_t inner = w * h * (size_t)mat->d;
    if (mat->dims == 1) {
        outer = w;
        inner = 1;
    } else if (mat->dims == 2) {
        outer = h;
        inner = w;
    }
    size_t plane_cells = mat->dims > 2 ? mat->cstep : inner;
    return (mat_layout){.outer = outer,
                        .inner = inner,
                        .pack = pack,
                        .planes = planes_holding(outer, pack),
                        .plane_stride = plane_cells * pack};
}

/* These two count scalars from `data`. */
static inline size_t layout_offset(mat_layout layout, size_t outer, size_t inner) {
    size_t plane = outer >> __builtin_ctzl(layout.pack);
    size_t lane = outer & (layout.pack - 1);
    return plane * layout.plane_stride + inner * layout.pack + lane;
}

static inline size_t element_offset(const mrt_mat *mat, size_t x, size_t y, size_t z, size_t channel) {
    size_t outer = channel;
    size_t inner = (z * (size_t)mat->h + y) * (size_t)mat->w + x;
    if (mat->dims == 1) {
        outer = x;
        inner = 0;
    } else if (mat->dims == 2) {
        outer = y;
        inner = x;
    }
    return layout_offset(mat_layout_of(mat), outer, inner);
}

/* Whether the planes follow one another with no gap. */
static inline bool layout_is_gapless(mat_layout layout) {
    return layout.planes == 1 || layout.plane_stride == layout.inner * layout.pack;
}

/* Whether each element of one Mat is at the address of the same element of the other. */
static inline bool mat_same_elements(const mrt_mat *a, const mrt_mat *b) {
    mat_layout first = mat_layout_of(a);
    mat_layout second = mat_layout_of(b);
    return a->data == b->data && first.outer == second.outer && first.inner == second.inner &&
           first.pack == second.pack && (first.planes == 1 || first.plane_stride == second.plane_stride);
}

/* The extent of `axis`, which counts outermost first. The axes are w; h, w; c, h, w; or c, d, h, w. */
static inline int *shape_extent(mrt_shape *shape, int axis) {
    int from_innermost = shape->dims - 1 - axis;
    if (from_innermost == 0)
        return &shape->w;
    if (from_innermost == 1)
        return &shape->h;
    return axis == 0 ? &shape->c : &shape->d;
}

/* The field that holds that extent, by which messages name the axis. */
static inline char axis_letter(int dims, int axis) {
    mrt_shape letters = {.dims = dims, .w = 'w', .h = 'h', .d = 'd', .c = 'c'};
    return (char)*shape_extent(&letters, axis);
}

#endif
