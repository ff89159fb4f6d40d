/* Mats over the caller's memory. */
#include "mat/internal.h"
#include "mat/storage.h"

static mrt_status wrap(mrt_mat *mat, const void *data, size_t bytes, mrt_shape shape, mrt_dtype dtype,
                       const mrt_wrap_options *given, size_t flags) {
    mrt_wrap_options options = given ? *given : (mrt_wrap_options){0};
    MRT_TRY(check_pointer("wrap", "mat", mat));
    MRT_TRY(check_pointer("wrap", "data", data));
    mrt_mat made;
    MRT_TRY(mrt_mat_describe("wrap", &made, shape, dtype, options.elempack ? options.elempack : 1));
    if ((uintptr_t)data % scalar_bytes(dtype))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "wrap: data is at %p, but %s must be aligned to %zu bytes", data,
                        mrt_dtype_name(dtype), scalar_bytes(dtype));
    if (options.cstep && options.cstep < made.cstep)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "wrap: cstep is %zu, but a plane of %s has %zu elements",
                        options.cstep, mrt_shape_text(shape).text, made.cstep);
    if (size_mul(options.cstep, made.elemsize) > MRT_MAX_BYTES)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "wrap: cstep is %zu, which is too large", options.cstep);
    if (options.cstep && made.dims > 2)
        made.cstep = options.cstep;
    made.data = (void *)data;
    made.flags = flags;
    size_t needed = mrt_mat_storage_bytes(&made);
    if (needed > size_min(bytes, MRT_MAX_BYTES))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "wrap: bytes is %zu, but %s of %s spans %zu", bytes,
                        mrt_shape_text(shape).text, mrt_dtype_name(dtype), needed);
    if (options.release) {
        made.storage = new_storage(mrt_system_allocator(), sizeof *made.storage);
        if (!made.storage)
            return blame("wrap", MRT_ERR_NO_MEMORY);
        made.storage->release = options.release;
        made.storage->user = options.user;
    }
    return mat_move(mat, &made);
}

mrt_status mrt_mat_wrap(mrt_mat *mat, void *data, size_t bytes, mrt_shape shape, mrt_dtype dtype,
                        const mrt_wrap_options *options) {
    return wrap(mat, data, bytes, shape, dtype, options, 0);
}

mrt_status mrt_mat_wrap_const(mrt_mat *mat, const void *data, size_t bytes, mrt_shape shape, mrt_dtype dtype,
                              const mrt_wrap_options *options) {
    return wrap(mat, data, bytes, shape, dtype, options, MAT_READ_ONLY);
}
