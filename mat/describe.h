/* From a shape, a type and a packing to a Mat's public fields. These are inline for the sake of creating a
 * Mat; every other caller has mrt_mat_describe. */
#ifndef MRT_MAT_DESCRIBE_H
#define MRT_MAT_DESCRIBE_H

#include "mat/internal.h"

#include <string.h>

/* In two halves, because gcc clears anything longer with a slow string instruction. */
MRT_INLINE void clear_fields(mrt_mat *mat) {
    memset(mat, 0, sizeof *mat / 2);
    memset((char *)mat + sizeof *mat / 2, 0, sizeof *mat / 2);
}

/* The messages are out of line, or each rank's create would hold a copy of them. */
static MRT_COLD MRT_NOINLINE void report_extent(const char *call, char name, int extent) {
    mrt_set_error(MRT_ERR_ARGUMENT, "%s: %c is %d, but must be from 1 to %d", call, name, extent,
                  MRT_MAX_EXTENT);
}

static MRT_COLD MRT_NOINLINE void report_too_large(const char *call, int dims, int w, int h, int d, int c) {
    mrt_set_error(MRT_ERR_ARGUMENT, "%s: %s is too large: a Mat holds at most %zu bytes", call,
                  mrt_shape_text((mrt_shape){dims, w, h, d, c}).text, MRT_MAX_BYTES);
}

/* Mats of `from_dims` and more have the axis `name`. */
MRT_INLINE mrt_status check_extent(const char *call, char name, int extent, int dims, int from_dims) {
    if (dims >= from_dims && (extent < 1 || extent > MRT_MAX_EXTENT)) {
        report_extent(call, name, extent);
        return MRT_ERR_ARGUMENT;
    }
    if (dims < from_dims && extent != 0 && extent != 1)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: %c is %d, but a %dD Mat has no such axis", call, name, extent,
                        dims);
    return MRT_OK;
}

/* What follows from a shape, a type and a packing. */
typedef struct measures {
    size_t elemsize, plane_elements, planes;
} measures;

MRT_INLINE mrt_status measure(const char *call, measures *out, mrt_shape shape, mrt_dtype dtype,
                              int elempack) {
    if (shape.dims < 1 || shape.dims > MRT_MAX_DIMS)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: dims is %d, but must be from 1 to 4", call, shape.dims);
    MRT_TRY(check_extent(call, 'w', shape.w, shape.dims, 1));
    MRT_TRY(check_extent(call, 'h', shape.h, shape.dims, 2));
    MRT_TRY(check_extent(call, 'c', shape.c, shape.dims, 3));
    MRT_TRY(check_extent(call, 'd', shape.d, shape.dims, 4));
    MRT_TRY(check_dtype(call, dtype));
    if (elempack != 1 && elempack != 4 && elempack != 8 && elempack != 16)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: elempack is %d, but must be 1, 4, 8 or 16", call, elempack);
    size_t w = (size_t)shape.w;
    size_t h = (size_t)shape.h;
    size_t pack = (size_t)elempack;
    out->elemsize = scalar_bytes(dtype) * pack;
    out->planes = shape.dims > 2 ? planes_holding((size_t)shape.c, pack) : 1;
    if (shape.dims == 1)
        out->plane_elements = planes_holding(w, pack);
    else if (shape.dims == 2)
        out->plane_elements = size_mul(w, planes_holding(h, pack));
    else
        out->plane_elements = size_mul3(w, h, (size_t)int_max(shape.d, 1));
    if (size_mul3(out->plane_elements, out->planes, out->elemsize) > MRT_MAX_BYTES) {
        report_too_large(call, shape.dims, shape.w, shape.h, shape.d, shape.c);
        return MRT_ERR_ARGUMENT;
    }
    return MRT_OK;
}

/* Field by field: a Mat that is built on the stack and then copied stalls on its own stores. */
MRT_INLINE void set_fields(mrt_mat *mat, mrt_shape shape, mrt_dtype dtype, int elempack, size_t cstep) {
    clear_fields(mat);
    mat->dtype = dtype;
    mat->dims = shape.dims;
    mat->w = shape.w;
    mat->h = int_max(shape.h, 1);
    mat->d = int_max(shape.d, 1);
    mat->c = int_max(shape.c, 1);
    mat->elempack = elempack;
    mat->elemsize = scalar_bytes(dtype) * (size_t)elempack;
    mat->cstep = cstep;
}

#endif
