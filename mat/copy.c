/* Copies from Mat to Mat, which may change the packing or the type. */
#include "mat/internal.h"
#include "mat/pack_kernels.h"

#include <string.h>

static void copy_at_one_packing(const mrt_mat *target, mat_layout to, const mrt_mat *source,
                                mat_layout from) {
    bool in_one_run = layout_is_gapless(to) && layout_is_gapless(from);
    size_t runs = in_one_run ? 1 : from.planes;
    size_t planes_per_run = in_one_run ? from.planes : 1;
    size_t count = planes_per_run * from.inner * from.pack;
    size_t size = scalar_bytes(source->dtype);
    size_t to_step = to.plane_stride * scalar_bytes(target->dtype);
    size_t from_step = from.plane_stride * size;
    if (target->dtype == source->dtype)
        mrt_copy_spaced(target->data, to_step, source->data, from_step, count * size, runs);
    else
        for (size_t run = 0; run < runs; run++)
            mrt_cast_run((char *)target->data + run * to_step, target->dtype,
                         (const char *)source->data + run * from_step, source->dtype, count);
}

void mrt_copy_planes(const mrt_mat *target, const mrt_mat *source) {
    mat_layout to = mat_layout_of(target);
    mat_layout from = mat_layout_of(source);
    size_t size = scalar_bytes(source->dtype);
    if (to.pack == from.pack) {
        copy_at_one_packing(target, to, source, from);
        return;
    }
    if (mrt_mat_is_dense(target) && mrt_mat_is_dense(source)) {
        memcpy(target->data, source->data, from.outer * size); /* one of them is packed, so inner is 1 */
        return;
    }
    /* Each plane of the wider packing interleaves whole elements from several planes of the narrower. */
    bool widening = to.pack > from.pack;
    const mrt_mat *wide_mat = widening ? target : source;
    const mrt_mat *narrow_mat = widening ? source : target;
    mat_layout wide = widening ? to : from;
    mat_layout narrow = widening ? from : to;
    const pack_kernels *kernels = pack_kernels_for(mrt_isa_current());
    transposition job = {.item_bytes = narrow_mat->elemsize,
                         .width = wide.pack / narrow.pack,
                         .length = wide.inner,
                         .row_stride = narrow.plane_stride * size};
    for (size_t plane = 0; plane < wide.planes; plane++) {
        job.interleaved = (char *)wide_mat->data + plane * wide.plane_stride * size;
        job.rows = (char *)narrow_mat->data + plane * job.width * job.row_stride;
        job.row_count = size_min(job.width, narrow.planes - plane * job.width);
        if (widening)
            kernels->interleave(&job);
        else
            kernels->deinterleave(&job);
    }
}

void mrt_mat_spread_planes(const mrt_mat *mat) {
    mat_layout layout = mat_layout_of(mat);
    size_t plane_bytes = layout.inner * mat->elemsize;
    if (!layout_is_gapless(layout))
        for (size_t plane = layout.planes - 1; plane > 0; plane--)
            memmove((char *)mat->data + plane * mat->cstep * mat->elemsize,
                    (char *)mat->data + plane * plane_bytes, plane_bytes);
}

mrt_status mrt_mat_copy(mrt_mat *target, const mrt_mat *source) {
    MRT_TRY(check_writable("copy", "target", target));
    MRT_TRY(check_mat("copy", "source", source));
    MRT_TRY(mrt_check_same_shape("copy", "target", target, "source", source));
    if (target->dtype != source->dtype)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "copy: target is %s, but source is %s; cast it first",
                        mrt_dtype_name(target->dtype), mrt_dtype_name(source->dtype));
    if (!mrt_mat_overlaps(target, source))
        mrt_copy_planes(target, source);
    else if (!mat_same_elements(target, source))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "copy: target overlaps source");
    return MRT_OK;
}

static mrt_status make_copy(const char *call, mrt_mat *copy, const mrt_mat *mat, mrt_dtype dtype,
                            int elempack, mrt_allocator *allocator) {
    mrt_mat made = {0};
    MRT_TRY(blame(call, mrt_mat_create(&made, mrt_mat_shape(mat), dtype, elempack, allocator)));
    mrt_copy_planes(&made, mat);
    return mat_move(copy, &made);
}

mrt_status mrt_mat_clone(mrt_mat *clone, const mrt_mat *mat, mrt_allocator *allocator) {
    MRT_TRY(check_derived("clone", clone, mat));
    return make_copy("clone", clone, mat, mat->dtype, mat->elempack, allocator);
}

mrt_status mrt_mat_pack(mrt_mat *packed, const mrt_mat *mat, int elempack, mrt_allocator *allocator) {
    MRT_TRY(check_derived("pack", packed, mat));
    if (elempack != mat->elempack)
        return make_copy("pack", packed, mat, mat->dtype, elempack, allocator);
    mrt_mat_share(packed, mat);
    return MRT_OK;
}

mrt_status mrt_mat_cast(mrt_mat *cast, const mrt_mat *mat, mrt_dtype dtype, mrt_allocator *allocator) {
    MRT_TRY(check_derived("cast", cast, mat));
    if (dtype != mat->dtype)
        return make_copy("cast", cast, mat, dtype, mat->elempack, allocator);
    mrt_mat_share(cast, mat);
    return MRT_OK;
}
