/* Mats as the row-major arrays that a product needs. */
#ifndef MRT_OPS_GEMM_OPERANDS_H
#define MRT_OPS_GEMM_OPERANDS_H

#include "ops/call.h"

/* Packing moves nothing in 1D. */
static inline bool is_row_major(int dims, int elempack) { return elempack == 1 || dims == 1; }

/* Leaves `*rows` alone if that Mat is row-major. Otherwise points it at `copy`, an unpacked Mat in the call's
 * scratch, which is given the same values if `is_read`. */
static inline mrt_status row_major(op_call *call, const mrt_mat **rows, mrt_mat *copy, bool is_read) {
    const mrt_mat *mat = *rows;
    if (MRT_LIKELY(is_row_major(mat->dims, mat->elempack)))
        return MRT_OK;
    void *data;
    MRT_TRY(mrt_op_scratch(call, mrt_op_mat_bytes(mrt_mat_shape(mat), 1), &data));
    *copy = mrt_op_borrowed_mat(data, mrt_mat_shape(mat), 1);
    if (is_read)
        mrt_op_repack(call, copy, mat);
    *rows = copy;
    return MRT_OK;
}

#endif
