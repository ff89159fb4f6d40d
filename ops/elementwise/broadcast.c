/* Broadcasting. Shapes line up at their innermost axis, but Mats are packed along their outermost, so an
 * operand of a lower rank may have to be staged. */
#include "ops/elementwise/broadcast.h"

#include "ops/operand.h"

#include <string.h>

/* `shape` at rank `dims`, with extents of 1 put outside its own. */
static mrt_shape lifted_shape(mrt_shape shape, int dims) {
    mrt_shape lifted = {.dims = dims, .w = 1, .h = 1, .d = 1, .c = 1};
    for (int axis = 0; axis < shape.dims; axis++)
        *shape_extent(&lifted, dims - shape.dims + axis) = *shape_extent(&shape, axis);
    return lifted;
}

mrt_status mrt_broadcast_shape(const op_call *call, mrt_shape *shape, const char *shape_role,
                               const char *role, const mrt_mat *mat) {
    int dims = int_max(shape->dims, mat->dims);
    mrt_shape other = lifted_shape(mrt_mat_shape(mat), dims);
    *shape = lifted_shape(*shape, dims);
    for (int axis = 0; axis < dims; axis++) {
        int *extent = shape_extent(shape, axis);
        int other_extent = *shape_extent(&other, axis);
        if (*extent != other_extent && *extent != 1 && other_extent != 1)
            return MRT_FAIL(MRT_ERR_SHAPE,
                            "%s: along %c, %s has %d entries and %s has %d; they must agree, or one be 1",
                            call->name, axis_letter(dims, axis), shape_role, *extent, role, other_extent);
        *extent = int_max(*extent, other_extent);
    }
    return MRT_OK;
}

/* Writes each element of `mat`, of a constant `size`, `lanes` times over. */
MRT_INLINE void spread_over_lanes(char *to, const mrt_mat *mat, size_t lanes, size_t size) {
    mat_layout layout = mat_layout_of(mat);
    for (size_t channel = 0; channel < layout.outer; channel++) {
        const char *from = (const char *)mat->data + layout_offset(layout, channel, 0) * size;
        for (size_t i = 0; i < layout.inner; i++, from += layout.pack * size)
            for (size_t lane = 0; lane < lanes; lane++, to += size)
                memcpy(to, from, size);
    }
}

/* Lays out an operand that is the same for all channels as one plane, with each value in every lane. */
static mrt_status stage_as_one_plane(op_call *call, mrt_mat *plane, const mrt_mat *mat,
                                     const mrt_mat *output) {
    size_t pack = (size_t)output->elempack;
    MRT_TRY(
        mrt_op_scratch_typed(call, plane, lifted_shape(mrt_mat_shape(mat), output->dims), mat->dtype, pack));
    if (mat->dtype == MRT_U8)
        spread_over_lanes(plane->data, mat, pack, 1);
    else
        spread_over_lanes(plane->data, mat, pack, sizeof(float));
    return MRT_OK;
}

/* Gives `mat` the packing and the rank of the output's grid. A lower rank comes only with a `pack` of 1. */
static mrt_status stage_by_channel(op_call *call, mrt_mat *staged, const mrt_mat *mat, int dims,
                                   size_t pack) {
    if (mat->dims == dims)
        return mrt_op_stage_input(call, staged, mat, pack);
    MRT_TRY(mrt_op_stage_input(call, staged, mat, PACK_DENSE));
    *staged = mrt_op_borrowed_typed(staged->data, lifted_shape(mrt_mat_shape(mat), dims), mat->dtype, 1);
    return MRT_OK;
}

mrt_status mrt_broadcast_term(op_call *call, map_term *term, const mrt_mat *output, const char *role,
                              const mrt_mat *mat) {
    if (mat->dtype == output->dtype)
        MRT_TRY(mrt_op_check_apart_or_same(call, output, role, mat));
    else
        MRT_TRY(mrt_op_check_apart(call, output, role, mat));
    if (mat_is_scalar(mat)) {
        *term = map_scalar_term(mat->data);
        return MRT_OK;
    }
    size_t pack = mrt_op_grid(output).pack;
    bool has_channels = mat->dims == output->dims && mat_extent(mat, 0) == mat_extent(output, 0);
    mrt_mat staged;
    if (pack == 1 || has_channels)
        MRT_TRY(stage_by_channel(call, &staged, mat, output->dims, pack));
    else
        MRT_TRY(stage_as_one_plane(call, &staged, mat, output));
    *term = mrt_map_mat_term(&staged);
    return MRT_OK;
}
