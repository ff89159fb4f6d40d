#include "mat/describe.h"

mrt_status mrt_mat_describe(const char *call, mrt_mat *mat, mrt_shape shape, mrt_dtype dtype, int elempack) {
    measures sizes;
    MRT_TRY(measure(call, &sizes, shape, dtype, elempack));
    set_fields(mat, shape, dtype, elempack, sizes.plane_elements);
    return MRT_OK;
}
