/* What the files of mat/ share. The casts and copies take checked arguments, at any alignment. */
#ifndef MRT_MAT_INTERNAL_H
#define MRT_MAT_INTERNAL_H

#include "mat/checks.h"

/* A Mat's `flags`. With all its private fields zero it is writable and owns nothing. */
enum {
    MAT_READ_ONLY = 1,
    MAT_AS_CREATED = 2 /* it spans its whole storage, so the gap after the last plane exists too */
};

enum { LARGEST_SCALAR_BYTES = 4 };

/* For a call that makes one Mat from another. */
static inline mrt_status check_derived(const char *call, const mrt_mat *destination, const mrt_mat *mat) {
    MRT_TRY(check_pointer(call, "the destination", destination));
    return check_mat(call, "mat", mat);
}

/* As in ncnn, each plane of a new Mat starts on a multiple of the first, and its storage ends on one of the
 * second. */
enum { PLANE_ALIGNMENT = 16, STORAGE_ALIGNMENT = 4 };

/* The cstep that a new Mat has. */
static inline size_t created_cstep(int dims, size_t plane_elements, size_t elemsize) {
    if (dims < 3)
        return plane_elements;
    return size_align(plane_elements * elemsize, PLANE_ALIGNMENT) >> __builtin_ctzl(elemsize);
}

static inline size_t created_bytes(size_t cstep, size_t planes, size_t elemsize) {
    return size_align(size_mul3(cstep, planes, elemsize), STORAGE_ALIGNMENT);
}

/* `count` runs of `length` bytes, `stride` apart. */
typedef struct byte_runs {
    uintptr_t start;
    size_t length, stride, count;
} byte_runs;

/* The bytes that hold a Mat's elements. */
static inline byte_runs runs_of(const mrt_mat *mat) {
    mat_layout layout = mat_layout_of(mat);
    size_t length = layout.inner * mat->elemsize;
    if (layout_is_gapless(layout))
        return (byte_runs){(uintptr_t)mat->data, length * layout.planes, 0, 1};
    return (byte_runs){(uintptr_t)mat->data, length, mat->cstep * mat->elemsize, layout.planes};
}

/* Moves `made` into `destination`, and only then releases what that held, which `made` may have come from. */
static inline mrt_status mat_move(mrt_mat *destination, const mrt_mat *made) {
    mrt_mat old = *destination;
    *destination = *made;
    mrt_mat_release(&old);
    return MRT_OK;
}

void mrt_cast_run(void *to, mrt_dtype to_dtype, const void *from, mrt_dtype from_dtype, size_t count);

/* The first is exact for every type, and the second rounds once. */
double mrt_load_number(const void *from, mrt_dtype dtype);
void mrt_store_number(void *to, mrt_dtype dtype, double number);

/* Items of `size` bytes that lie `to_step` and `from_step` bytes apart. */
void mrt_copy_spaced(void *to, size_t to_step, const void *from, size_t from_step, size_t size, size_t count);

/* Between Mats that are apart, and agree in the `outer` and `inner` of their layouts, and in type or packing.
 */
void mrt_copy_planes(const mrt_mat *target, const mrt_mat *source);

/* Takes a new unpacked Mat whose storage was filled as one dense array, and moves its planes into place. */
void mrt_mat_spread_planes(const mrt_mat *mat);

#endif
