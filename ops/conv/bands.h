/* Making an output band by band, so that what is staged for a band is still cached when it is used.
 *
 * A band is some whole rows of a map, or some columns of a map that has only one row. Either is a Mat in its
 * own right, so a method runs a band as it would a whole convolution. Convolution and its transpose both do
 * this. Where the bands lie never depends on the number of threads. */
#ifndef MRT_OPS_CONV_BANDS_H
#define MRT_OPS_CONV_BANDS_H

#include "ops/conv/method.h"

static inline mrt_shape planes_shape(size_t w, size_t h, size_t c) {
    return (mrt_shape){3, (int)w, (int)h, 1, (int)c};
}

/* A [c, w] shape or Mat as [c, 1, w]. Any other stays as it is. */
static inline mrt_shape shape_as_planes(mrt_shape shape) {
    return shape.dims == 2 ? planes_shape((size_t)shape.w, 1, (size_t)int_max(shape.h, 1)) : shape;
}

static inline mrt_mat mat_as_planes(const mrt_mat *mat) {
    if (mat->dims != 2)
        return *mat;
    return mrt_op_borrowed_mat(mat->data, shape_as_planes(mrt_mat_shape(mat)), mat->elempack);
}

/* The other way: [c, 1, w] as [c, w] if `dims` is 2. */
static inline mrt_shape shape_of_rank(mrt_shape planes, int dims) {
    return dims == 2 ? (mrt_shape){2, planes.w, planes.c, 1, 1} : planes;
}

/* A band of a [c, h, w] Mat. It may be empty. */
static inline mrt_mat borrow_band(const mrt_mat *mat, index_range columns, index_range rows) {
    char *start = (char *)mat->data + (rows.first * (size_t)mat->w + columns.first) * mat->elemsize;
    mrt_shape shape = planes_shape(range_length(columns), range_length(rows), (size_t)mat->c);
    return op_borrowed_planes(start, shape, mat->elempack, mat->cstep);
}

/* `count` bands along one axis, each of `step` outputs but for the last. */
typedef struct band_cut {
    bool by_columns;
    size_t extent, step, count;
    /* More than 1 if each thread takes whole bands, and needs scratch for one. Otherwise they share each. */
    size_t workers;
} band_cut;

/* Bands of even size, up to about `most` outputs and a multiple of `alignment`, for one worker. */
band_cut mrt_conv_cut_bands(size_t extent, size_t most, size_t alignment);

/* The same, but with a worker for each thread if the bands go round evenly and `work` is worth it. */
band_cut mrt_conv_deal_bands(size_t extent, size_t most, size_t alignment, const op_call *call, size_t work);

static inline index_range band_at(const band_cut *cut, size_t index) {
    return (index_range){index * cut->step, size_min(cut->extent, (index + 1) * cut->step)};
}

/* The call under which one band runs: `call` itself, or `serial` made into a copy with one thread. */
const op_call *mrt_conv_band_call(const band_cut *cut, const op_call *call, op_call *serial);

/* The outputs along an axis that make whole tiles of the convolution's method. */
size_t mrt_conv_band_alignment(const mrt_conv *conv, size_t dilation);

/* The scratch for any band up to `largest`. Its parts are in this order. */
typedef struct band_scratch {
    conv_geometry largest;
    size_t input_bytes, output_bytes, method_bytes;
} band_scratch;

band_scratch mrt_conv_plan_band(const mrt_conv *conv, const op_call *call, const conv_geometry *largest,
                                int input_pack, int output_pack);

static inline size_t band_scratch_bytes(const band_scratch *plan) {
    return size_add(size_add(plan->input_bytes, plan->output_bytes), plan->method_bytes);
}

typedef struct conv_band_mats {
    conv_geometry geometry;
    mrt_mat output, input, residual; /* the last may be empty */
} conv_band_mats;

/* Stages what is not packed as the method wants, and runs the method. */
void mrt_conv_run_band(const mrt_conv *conv, const op_call *call, conv_band_mats *band,
                       const band_scratch *plan, char *scratch);

#endif
