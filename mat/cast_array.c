/* Casts of the caller's plain arrays. */
#include "mat/internal.h"

mrt_status mrt_cast_array(void *target, mrt_dtype target_dtype, const void *source, mrt_dtype source_dtype,
                          size_t count) {
    MRT_TRY(check_dtype("cast", target_dtype));
    MRT_TRY(check_dtype("cast", source_dtype));
    if (count == 0)
        return MRT_OK;
    MRT_TRY(check_pointer("cast", "target", target));
    MRT_TRY(check_pointer("cast", "source", source));
    size_t target_bytes = size_mul(count, scalar_bytes(target_dtype));
    size_t source_bytes = size_mul(count, scalar_bytes(source_dtype));
    if (size_max(target_bytes, source_bytes) > MRT_MAX_BYTES)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "cast: count is %zu, which is too large", count);
    if (bytes_overlap(target, target_bytes, source, source_bytes))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "cast: target overlaps source");
    mrt_cast_run(target, target_dtype, source, source_dtype, count);
    return MRT_OK;
}
