/* Other shapes over the same storage. */
#include "mat/internal.h"

/* Makes `view` a reference to the storage of `mat`, with the public fields of `described`. */
static mrt_status share_as(mrt_mat *view, const mrt_mat *mat, mrt_mat *described, size_t byte_offset) {
    described->data = (char *)mat->data + byte_offset;
    described->storage = mat->storage;
    described->flags = mat->flags & MAT_READ_ONLY;
    mrt_mat_share(view, described);
    return MRT_OK;
}

/* These two give the scalars that lie before a range, if a view can describe it. */
static mrt_status find_outer_range(const char *call, size_t *offset, const mrt_mat *mat, int extent,
                                   int first, int count) {
    bool starts_inside_a_plane = first % mat->elempack != 0;
    bool ends_inside_a_plane = count % mat->elempack != 0 && first + count != extent;
    if (starts_inside_a_plane || ends_inside_a_plane)
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "%s: first is %d and count is %d, which splits a plane packed by %d; unpack it first",
                        call, first, count, mat->elempack);
    *offset = (size_t)(first / mat->elempack) * mat_layout_of(mat).plane_stride;
    return MRT_OK;
}

static mrt_status find_inner_range(const char *call, size_t *offset, const mrt_mat *mat, int axis, int first,
                                   int count) {
    mrt_shape shape = mrt_mat_shape(mat);
    mat_layout layout = mat_layout_of(mat);
    int extent = *shape_extent(&shape, axis);
    size_t entry = 1; /* the elements in one step along the axis */
    for (int later = axis + 1; later < shape.dims; later++)
        entry *= (size_t)*shape_extent(&shape, later);
    /* Only cstep can step over what is left out, and a 2D Mat has none between its rows. */
    bool repeats = entry * (size_t)extent != layout.inner || (shape.dims == 2 && layout.planes > 1);
    if (repeats && count != extent)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: a range along %c of %s is not contiguous; mrt_slice copies it",
                        call, axis_letter(shape.dims, axis), mrt_shape_text(shape).text);
    *offset = (size_t)first * entry * layout.pack;
    return MRT_OK;
}

static mrt_status take_range(const char *call, mrt_mat *view, const mrt_mat *mat, int axis, int first,
                             int count) {
    mrt_shape shape = mrt_mat_shape(mat);
    int extent = *shape_extent(&shape, axis);
    char letter = axis_letter(shape.dims, axis);
    if (count < 1)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: count is %d, but must be at least 1: a Mat has no empty axis",
                        call, count);
    if (first < 0)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: first is %d, but must be 0 or more", call, first);
    if (count > extent - first)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: first is %d and count is %d, but %c has %d entries", call,
                        first, count, letter, extent);
    size_t offset = 0;
    if (axis == 0)
        MRT_TRY(find_outer_range(call, &offset, mat, extent, first, count));
    else
        MRT_TRY(find_inner_range(call, &offset, mat, axis, first, count));
    *shape_extent(&shape, axis) = count;
    mrt_mat part;
    MRT_TRY(mrt_mat_describe(call, &part, shape, mat->dtype, mat->elempack));
    if (part.dims > 2)
        part.cstep = mat->cstep;
    return share_as(view, mat, &part, offset * scalar_bytes(mat->dtype));
}

static mrt_status check_view(const char *call, const mrt_mat *view, const mrt_mat *mat, int least_dims) {
    MRT_TRY(check_derived(call, view, mat));
    if (mat->dims < least_dims)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: mat is %dD, but must be at least %dD", call, mat->dims,
                        least_dims);
    return MRT_OK;
}

mrt_status mrt_mat_range(mrt_mat *view, const mrt_mat *mat, int axis, int first, int count) {
    MRT_TRY(check_derived("range", view, mat));
    if (axis < -mat->dims || axis >= mat->dims)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "range: axis is %d, but must be from %d to %d", axis, -mat->dims,
                        mat->dims - 1);
    return take_range("range", view, mat, axis < 0 ? axis + mat->dims : axis, first, count);
}

mrt_status mrt_mat_channels(mrt_mat *view, const mrt_mat *mat, int first, int count) {
    MRT_TRY(check_view("channels", view, mat, 3));
    return take_range("channels", view, mat, 0, first, count);
}

mrt_status mrt_mat_depths(mrt_mat *view, const mrt_mat *mat, int first, int count) {
    MRT_TRY(check_view("depths", view, mat, 4));
    return take_range("depths", view, mat, 1, first, count);
}

mrt_status mrt_mat_rows(mrt_mat *view, const mrt_mat *mat, int first, int count) {
    MRT_TRY(check_view("rows", view, mat, 2));
    return take_range("rows", view, mat, mat->dims - 2, first, count);
}

mrt_status mrt_mat_channel(mrt_mat *view, const mrt_mat *mat, int channel) {
    MRT_TRY(check_view("channel", view, mat, 3));
    const char *start = mrt_mat_channel_data(mat, channel);
    if (!start)
        return MRT_ERR_ARGUMENT;
    mrt_mat part;
    mrt_shape shape = {.dims = mat->dims - 1, .w = mat->w, .h = mat->h, .c = mat->d};
    MRT_TRY(mrt_mat_describe("channel", &part, shape, mat->dtype, 1));
    return share_as(view, mat, &part, (size_t)(start - (const char *)mat->data));
}

/* Replaces the first extent of -1 where the others divide `count`. Anything else is left to be refused. */
static mrt_status infer_extent(mrt_shape *shape, size_t count) {
    int *unknown = NULL;
    size_t known = 1;
    for (int axis = 0; axis < shape->dims && shape->dims <= MRT_MAX_DIMS; axis++) {
        int *extent = shape_extent(shape, axis);
        if (*extent == -1 && unknown)
            return MRT_FAIL(MRT_ERR_ARGUMENT, "reshape: %s has more than one extent to infer",
                            mrt_shape_text(*shape).text);
        if (*extent == -1)
            unknown = extent;
        else if (*extent > 0)
            known = size_mul(known, (size_t)*extent);
    }
    if (unknown && (count % known || count / known > MRT_MAX_EXTENT))
        return MRT_FAIL(MRT_ERR_SHAPE, "reshape: no extent makes %s hold %zu elements",
                        mrt_shape_text(*shape).text, count);
    if (unknown)
        *unknown = (int)(count / known);
    return MRT_OK;
}

mrt_status mrt_mat_reshape(mrt_mat *reshaped, const mrt_mat *mat, mrt_shape shape, mrt_allocator *allocator) {
    MRT_TRY(check_derived("reshape", reshaped, mat));
    size_t count = mrt_mat_element_count(mat);
    MRT_TRY(infer_extent(&shape, count));
    mrt_mat wanted;
    MRT_TRY(mrt_mat_describe("reshape", &wanted, shape, mat->dtype, 1));
    if (mrt_mat_element_count(&wanted) != count)
        return MRT_FAIL(MRT_ERR_SHAPE, "reshape: %s has %zu elements, but mat is %s and has %zu",
                        mrt_shape_text(shape).text, mrt_mat_element_count(&wanted),
                        mrt_shape_text(mrt_mat_shape(mat)).text, count);

    /* The packing stays only if the outermost extent does. */
    mat_layout from = mat_layout_of(mat);
    bool same_planes = mat_layout_of(&wanted).outer == from.outer;
    if (same_planes)
        MRT_TRY(mrt_mat_describe("reshape", &wanted, shape, mat->dtype, mat->elempack));
    if (same_planes && mat->dims > 2 && wanted.dims > 2) {
        wanted.cstep = mat->cstep;
        return share_as(reshaped, mat, &wanted, 0);
    }
    bool in_order = same_planes ? layout_is_gapless(from) : mrt_mat_is_dense(mat);
    bool planes_need_gaps = created_cstep(wanted.dims, wanted.cstep, wanted.elemsize) != wanted.cstep &&
                            mat_layout_of(&wanted).planes > 1;
    if (in_order && !planes_need_gaps)
        return share_as(reshaped, mat, &wanted, 0);

    mrt_mat made = {0};
    MRT_TRY(blame("reshape", mrt_mat_create(&made, shape, mat->dtype, wanted.elempack, allocator)));
    if (same_planes) {
        mrt_copy_planes(&made, mat);
    } else if (in_order) {
        wanted.data = mat->data;
        mrt_copy_planes(&made, &wanted);
    } else {
        mrt_mat_export(mat, made.data, count * made.elemsize, MRT_CHW);
        mrt_mat_spread_planes(&made);
    }
    return mat_move(reshaped, &made);
}
