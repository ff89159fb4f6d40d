/* What follows from a Mat's fields alone. This file calls no other. */
#include "mat/internal.h"

const char *mrt_dtype_name(mrt_dtype dtype) {
    static const char *const names[DTYPE_COUNT] = {"f32", "f16", "bf16", "i8", "u8", "i32"};
    return (unsigned)dtype < DTYPE_COUNT ? names[dtype] : NULL;
}

size_t mrt_dtype_size(mrt_dtype dtype) { return (unsigned)dtype < DTYPE_COUNT ? scalar_bytes(dtype) : 0; }

mrt_shape mrt_mat_shape(const mrt_mat *mat) {
    return mat ? (mrt_shape){mat->dims, mat->w, mat->h, mat->d, mat->c} : (mrt_shape){0};
}

size_t mrt_mat_element_count(const mrt_mat *mat) {
    return mat ? (size_t)mat->w * (size_t)mat->h * (size_t)mat->d * (size_t)mat->c : 0;
}

bool mrt_mat_is_writable(const mrt_mat *mat) { return mat && mat->data && !(mat->flags & MAT_READ_ONLY); }

bool mrt_mat_is_dense(const mrt_mat *mat) {
    if (!mat || !mat->data)
        return false;
    mat_layout layout = mat_layout_of(mat);
    return layout_is_gapless(layout) && (layout.pack == 1 || layout.inner == 1);
}

static size_t plane_count(const mrt_mat *mat) { return mat->dims > 2 ? mat_layout_of(mat).planes : 1; }

int mrt_mat_plane_count(const mrt_mat *mat) { return mat && mat->data ? (int)plane_count(mat) : 0; }

size_t mrt_mat_storage_bytes(const mrt_mat *mat) {
    if (!mat || !mat->data)
        return 0;
    if (mat->flags & MAT_AS_CREATED)
        return created_bytes(mat->cstep, plane_count(mat), mat->elemsize);
    mat_layout layout = mat_layout_of(mat);
    size_t step = mat->dims > 2 ? mat->cstep : layout.inner;
    return size_mul(size_add(size_mul(layout.planes - 1, step), layout.inner), mat->elemsize);
}
