/* What the ops without weights share: a view of a Mat of any rank as four axes, staging, and parallel loops.
 *
 * To stage a Mat is to copy it into the workspace, if it is not packed as the kernel needs. */
#ifndef MRT_OPS_OPERAND_H
#define MRT_OPS_OPERAND_H

#include "ops/call.h"

enum {
    GRID_AXES = 4,
    GRID_W = 3, /* the index of the innermost axis, and so also the number of outer ones */
    MAX_ELEMPACK = 16
};

/* A Mat as [planes, d, h, w] cells of `pack` floats. A 2D Mat has only planes and w. A 1D Mat, which is
 * contiguous at any packing, is one unpacked row. */
typedef struct op_grid {
    float *data;
    size_t pack;
    size_t extent[GRID_AXES];
    size_t stride[GRID_AXES]; /* in floats */
} op_grid;

op_grid mrt_op_grid(const mrt_mat *mat);

/* A row is the cells along w. */
static inline size_t grid_rows(const op_grid *grid) {
    return grid->extent[0] * grid->extent[1] * grid->extent[2];
}

/* Returns the offset in floats of row number `row`, and sets `index` to its place on the three outer axes. */
static inline size_t grid_row(const op_grid *grid, size_t row, size_t index[GRID_W]) {
    size_t plane = row / grid->extent[2];
    index[0] = plane / grid->extent[1];
    index[1] = plane % grid->extent[1];
    index[2] = row % grid->extent[2];
    return index[0] * grid->stride[0] + index[1] * grid->stride[1] + index[2] * grid->stride[2];
}

/* Where `axis` of a Mat of rank `dims` is in its grid. */
static inline int grid_axis(int dims, int axis) {
    return axis == 0 && dims > 1 ? 0 : GRID_AXES - dims + axis;
}

/* The extent along `axis`, where 0 is the outermost. */
static inline int mat_extent(const mrt_mat *mat, int axis) {
    mrt_shape shape = {mat->dims, mat->w, mat->h, mat->d, mat->c};
    return *shape_extent(&shape, axis);
}

/* Scalar `index` of channel `channel`, at any packing. */
static inline float *mat_scalar(const mrt_mat *mat, mat_layout layout, size_t channel, size_t index) {
    return (float *)mat->data + layout_offset(layout, channel, index);
}

/* The floats in a vector of the call's instruction set. */
static inline size_t call_lanes(const op_call *call) { return size_max(1, (size_t)isa_lanes(call->isa)); }

/* The vectors that a Mat fills: the measure of a simple pass over it. */
static inline size_t mat_vectors(const op_call *call, const mrt_mat *mat) {
    mat_layout layout = mat_layout_of(mat);
    return layout.planes * layout.inner * layout.pack / call_lanes(call);
}

/* Checks an axis of `input`, and makes a negative one count from the outermost. */
mrt_status mrt_op_resolve_axis(const op_call *call, int *axis, const mrt_mat *input);

/* Checks that `input` is a [c, h, w] Mat of fp32. */
mrt_status mrt_op_check_planes(const char *op, const mrt_mat *input);

/* Checks that `groups` divides `channels`. */
mrt_status mrt_op_check_groups(const char *op, int groups, int channels);

/* Prepares an output of the shape of `input`, which may be `input` itself. */
mrt_status mrt_op_prepare_like(op_call *call, mrt_mat *output, const mrt_mat *input);

/* A borrowed Mat in the workspace. */
mrt_status mrt_op_scratch_typed(op_call *call, mrt_mat *mat, mrt_shape shape, mrt_dtype dtype, size_t pack);

static inline mrt_status mrt_op_scratch_mat(op_call *call, mrt_mat *mat, mrt_shape shape, size_t pack) {
    return mrt_op_scratch_typed(call, mat, shape, MRT_F32, pack);
}

/* A value for `pack` below, which asks for one plain array: unpacked, and with no gap between planes. */
enum { PACK_DENSE = 0 };

/* Each makes `staged` a borrowed Mat of the given one's shape and type, with `pack` scalars in a cell. It
 * lies over the given Mat if that is packed so already, and otherwise in the workspace. In that case an input
 * is copied there now, and an output is copied back by mrt_op_unstage. */
mrt_status mrt_op_stage_input(op_call *call, mrt_mat *staged, const mrt_mat *input, size_t pack);
mrt_status mrt_op_stage_output(op_call *call, mrt_mat *staged, const mrt_mat *output, size_t pack);
mrt_status mrt_op_unstage(mrt_mat *output, const mrt_mat *staged);

/* Stages both sides of an op that works in place, repacking the input straight into `to`. That may write the
 * output, so nothing that can fail comes after it. */
mrt_status mrt_op_stage_in_place(op_call *call, mrt_mat *to, mrt_mat *from, const mrt_mat *output,
                                 const mrt_mat *input, size_t pack);

/* The packing at which to stage `mat` for a kernel that takes both unpacked Mats and cells of one vector. */
static inline size_t unpacked_or_native(const op_call *call, const mrt_mat *mat) {
    return mat->elempack == 1 || mat->dims == 1 ? 1 : call_lanes(call);
}

/* Does items [first, end) of `job`. */
typedef void (*op_range_task)(const void *job, size_t first, size_t end);

/* Shares `count` items among as many threads as `work`, in simple vector operations, is worth. */
void mrt_op_for_ranges(const op_call *call, size_t count, size_t work, op_range_task task, const void *job);

#endif
