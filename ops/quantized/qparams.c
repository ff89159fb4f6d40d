#include "ops/quantized/qparams.h"

#include <math.h>
#include <string.h>

static mrt_status check_type(const char *op, const char *role, mrt_dtype dtype, unsigned other_types) {
    MRT_TRY(check_dtype(op, dtype));
    if (is_byte_type(dtype) || (other_types >> dtype & 1))
        return MRT_OK;
    return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: the quantization of %s has dtype %s, but needs u8 or i8%s%s", op,
                    role, mrt_dtype_name(dtype), other_types & OR_F32 ? " or f32" : "",
                    other_types & OR_I32 ? " or i32" : "");
}

mrt_status mrt_resolve_qparams(const char *op, const char *role, qparams *resolved,
                               const mrt_quantization *quantization, unsigned other_types) {
    MRT_TRY(check_pointer(op, "quantization", quantization));
    mrt_quantization given = *quantization;
    MRT_TRY(check_type(op, role, given.dtype, other_types));
    uint32_t scale_bits; /* a comparison would take a denormal for zero, while those are flushed */
    memcpy(&scale_bits, &given.scale, sizeof scale_bits);
    if (scale_bits == 0)
        given.scale = 1;
    if (!isnormal(given.scale) || given.scale < 0)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: the scale of %s is %g, but must be a positive, normal number",
                        op, role, (double)given.scale);
    if (given.dtype == MRT_F32 && given.scale != 1)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: the quantization of %s has a scale, but is f32; set its dtype",
                        op, role);
    uint8_t flip = given.dtype == MRT_I8 ? SIGN_BIT : 0;
    int lowest = -flip;
    int highest = is_byte_type(given.dtype) ? UINT8_MAX - flip : 0;
    if (given.zero_point < lowest || given.zero_point > highest)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: the zero point of %s is %d, but for %s must be from %d to %d",
                        op, role, given.zero_point, mrt_dtype_name(given.dtype), lowest, highest);
    if (given.symmetric && (given.dtype != MRT_I8 || given.zero_point))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: %s is symmetric, which needs i8 and a zero point of 0", op,
                        role);
    *resolved = (qparams){.dtype = given.dtype,
                          .scale = given.scale,
                          .zero_point = given.zero_point + flip,
                          .lowest = given.symmetric ? 1 : 0,
                          .flip = flip};
    return MRT_OK;
}

mrt_status mrt_resolve_mat_qparams(const char *op, const char *role, qparams *resolved, const mrt_mat *mat,
                                   const mrt_quantization *quantization, unsigned other_types) {
    MRT_TRY(check_mat(op, role, mat));
    MRT_TRY(mrt_resolve_qparams(op, role, resolved, quantization, other_types));
    if (mat->dtype != resolved->dtype)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: %s is %s, but its quantization says %s", op, role,
                        mrt_dtype_name(mat->dtype), mrt_dtype_name(resolved->dtype));
    return MRT_OK;
}

mrt_status mrt_resolve_call_qparams(const char *op, qparams *from, qparams *to, const mrt_mat *input,
                                    const mrt_quantizations *quantizations, unsigned other_output_types) {
    MRT_TRY(check_pointer(op, "quantizations", quantizations));
    MRT_TRY(mrt_resolve_mat_qparams(op, "input", from, input, &quantizations->input, ONLY_BYTES));
    return mrt_resolve_qparams(op, "output", to, &quantizations->output, other_output_types);
}

mrt_status mrt_check_typed_overlap(const op_call *call, const mrt_mat *output, const char *role,
                                   const mrt_mat *operand) {
    if (output->dtype == operand->dtype)
        return mrt_op_check_apart_or_same(call, output, role, operand);
    return mrt_op_check_apart(call, output, role, operand);
}
