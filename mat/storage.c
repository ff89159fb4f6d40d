/* Making, sharing and releasing Mats. */
#include "mat/storage.h"

#include "mat/describe.h"

/* Returns whether that was the last reference. */
MRT_INLINE bool drop_reference(struct mrt_storage *storage) {
    /* Nobody else can add to a count of 1, so the usual case needs no locked instruction. */
    if (atomic_load_explicit(&storage->references, memory_order_acquire) == 1)
        return true;
    return atomic_fetch_sub_explicit(&storage->references, 1, memory_order_acq_rel) == 1;
}

MRT_INLINE void drop_storage(struct mrt_storage *storage) {
    if (!storage)
        return;
    if (!drop_reference(storage))
        return;
    if (storage->release)
        storage->release(storage->user);
    mrt_free(storage->allocator, storage);
}

static MRT_COLD MRT_NOINLINE mrt_status fail_allocation(int dims, int w, int h, int d, int c) {
    mrt_status status = allocation_status();
    shape_text shape = mrt_shape_text((mrt_shape){dims, w, h, d, c});
    return MRT_FAIL(status, "create: %s: %s", shape.text, mrt_last_error());
}

/* Inline, so that each rank's call keeps only the checks that it needs. */
MRT_INLINE mrt_status create(mrt_mat *mat, int dims, int w, int h, int d, int c, mrt_dtype dtype,
                             int elempack, mrt_allocator *allocator) {
    MRT_TRY(check_pointer("create", "mat", mat));
    mrt_shape shape = {dims, w, h, d, c};
    measures sizes;
    MRT_TRY(measure("create", &sizes, shape, dtype, elempack));
    size_t cstep = created_cstep(dims, sizes.plane_elements, sizes.elemsize);
    if (!allocator)
        allocator = mrt_current_blob_allocator();
    size_t element_bytes = created_bytes(cstep, sizes.planes, sizes.elemsize);
    struct mrt_storage *storage = new_storage(allocator, size_add(MRT_ALIGNMENT, element_bytes));
    if (MRT_UNLIKELY(!storage))
        return fail_allocation(dims, w, h, d, c);
    struct mrt_storage *old = mat->storage;
    set_fields(mat, shape, dtype, elempack, cstep);
    mat->data = (char *)storage + MRT_ALIGNMENT;
    mat->storage = storage;
    mat->flags = MAT_AS_CREATED;
    drop_storage(old);
    return MRT_OK;
}

mrt_status mrt_mat_create(mrt_mat *mat, mrt_shape shape, mrt_dtype dtype, int elempack,
                          mrt_allocator *allocator) {
    return create(mat, shape.dims, shape.w, shape.h, shape.d, shape.c, dtype, elempack, allocator);
}

mrt_status mrt_mat_create_1d(mrt_mat *mat, int w, mrt_dtype dtype, mrt_allocator *allocator) {
    return create(mat, 1, w, 1, 1, 1, dtype, 1, allocator);
}

mrt_status mrt_mat_create_2d(mrt_mat *mat, int w, int h, mrt_dtype dtype, mrt_allocator *allocator) {
    return create(mat, 2, w, h, 1, 1, dtype, 1, allocator);
}

mrt_status mrt_mat_create_3d(mrt_mat *mat, int w, int h, int c, mrt_dtype dtype, mrt_allocator *allocator) {
    return create(mat, 3, w, h, 1, c, dtype, 1, allocator);
}

mrt_status mrt_mat_create_4d(mrt_mat *mat, int w, int h, int d, int c, mrt_dtype dtype,
                             mrt_allocator *allocator) {
    return create(mat, 4, w, h, d, c, dtype, 1, allocator);
}

mrt_status mrt_mat_create_like(mrt_mat *like, const mrt_mat *mat, mrt_allocator *allocator) {
    MRT_TRY(check_derived("create", like, mat));
    return mrt_mat_create(like, mrt_mat_shape(mat), mat->dtype, mat->elempack, allocator);
}

void mrt_mat_share(mrt_mat *other, const mrt_mat *mat) {
    if (!other)
        return;
    mrt_mat shared = mat ? *mat : (mrt_mat){0};
    if (shared.storage)
        atomic_fetch_add_explicit(&shared.storage->references, 1, memory_order_relaxed);
    mat_move(other, &shared);
}

void mrt_mat_release(mrt_mat *mat) {
    if (!mat)
        return;
    struct mrt_storage *storage = mat->storage;
    clear_fields(mat);
    drop_storage(storage);
}

bool mrt_mat_is_sole_owner(const mrt_mat *mat) {
    return mat && mat->storage && !mat->storage->release &&
           atomic_load_explicit(&mat->storage->references, memory_order_acquire) == 1;
}
