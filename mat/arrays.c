/* Copies between a Mat and a plain array, in CHW or HWC order. */
#include "mat/internal.h"
#include "mat/pack_kernels.h"

#include <string.h>

/* Describes the caller's array as a Mat. That is exact for MRT_CHW, and covers the same bytes for MRT_HWC. */
static mrt_status describe_array(const char *call, mrt_mat *array, const void *data, size_t bytes,
                                 mrt_shape shape, mrt_dtype dtype, mrt_order order) {
    MRT_TRY(check_pointer(call, "data", data));
    if (order != MRT_CHW && order != MRT_HWC)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: order %d is neither MRT_CHW nor MRT_HWC", call, (int)order);
    MRT_TRY(mrt_mat_describe(call, array, shape, dtype, 1));
    array->data = (void *)data;
    if (bytes < mrt_mat_storage_bytes(array))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: bytes is %zu, but %s of %s takes %zu", call, bytes,
                        mrt_shape_text(shape).text, mrt_dtype_name(dtype), mrt_mat_storage_bytes(array));
    return MRT_OK;
}

static transposition channels_interleaved_in(const mrt_mat *array, const mrt_mat *unpacked) {
    return (transposition){.interleaved = array->data,
                           .rows = unpacked->data,
                           .item_bytes = unpacked->elemsize,
                           .width = (size_t)unpacked->c,
                           .row_count = (size_t)unpacked->c,
                           .length = array->cstep,
                           .row_stride = unpacked->cstep * unpacked->elemsize};
}

mrt_status mrt_mat_import(mrt_mat *mat, const void *data, size_t bytes, mrt_shape shape, mrt_dtype dtype,
                          mrt_order order, mrt_allocator *allocator) {
    MRT_TRY(check_pointer("import", "mat", mat));
    mrt_mat array, made = {0};
    MRT_TRY(describe_array("import", &array, data, bytes, shape, dtype, order));
    MRT_TRY(blame("import", mrt_mat_create(&made, shape, dtype, 1, allocator)));
    if (order == MRT_CHW || array.c == 1) {
        mrt_copy_planes(&made, &array);
    } else {
        transposition job = channels_interleaved_in(&array, &made);
        pack_kernels_for(mrt_isa_current())->deinterleave(&job);
    }
    return mat_move(mat, &made);
}

static void export_packed_as_hwc(const mrt_mat *array, const mrt_mat *mat) {
    mat_layout layout = mat_layout_of(mat);
    size_t size = array->elemsize;
    char *to = array->data;
    for (size_t position = 0; position < layout.inner; position++)
        for (size_t plane = 0; plane < layout.planes; plane++) {
            size_t bytes = size_min(layout.pack, layout.outer - plane * layout.pack) * size;
            memcpy(to, (const char *)mat->data + (plane * mat->cstep + position) * mat->elemsize, bytes);
            to += bytes;
        }
}

mrt_status mrt_mat_export(const mrt_mat *mat, void *data, size_t bytes, mrt_order order) {
    MRT_TRY(check_mat("export", "mat", mat));
    mrt_mat array;
    MRT_TRY(describe_array("export", &array, data, bytes, mrt_mat_shape(mat), mat->dtype, order));
    if (mrt_mat_overlaps(&array, mat))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "export: data overlaps mat");
    if (order == MRT_CHW || mat->c == 1) {
        mrt_copy_planes(&array, mat);
    } else if (mat->elempack > 1) {
        export_packed_as_hwc(&array, mat);
    } else {
        transposition job = channels_interleaved_in(&array, mat);
        pack_kernels_for(mrt_isa_current())->interleave(&job);
    }
    return MRT_OK;
}
