/* Outputs that are not fp32: masks and indices. */
#ifndef MRT_OPS_TYPED_OUTPUT_H
#define MRT_OPS_TYPED_OUTPUT_H

#include "ops/call.h"

/* As mrt_op_prepare_output, for any type. `role` names the output in a message. */
static inline mrt_status op_prepare_typed(op_call *call, const char *role, mrt_mat *output, mrt_shape shape,
                                          mrt_dtype dtype) {
    MRT_TRY(check_pointer(call->name, role, output));
    if (output->data) {
        MRT_TRY(check_writable(call->name, role, output));
        if (output->dtype != dtype)
            return MRT_FAIL(MRT_ERR_ARGUMENT,
                            "%s: %s is %s, but must be %s; release it first, and the call makes a new one",
                            call->name, role, mrt_dtype_name(output->dtype), mrt_dtype_name(dtype));
        mrt_mat as_floats = *output;
        as_floats.dtype = MRT_F32;
        return mrt_op_prepare_output(call, &as_floats, shape);
    }
    mrt_status status =
        mrt_mat_create(output, shape, dtype, op_output_elempack(call), call->context.blob_allocator);
    if (status != MRT_OK)
        return MRT_FAIL(status, "%s: %s: %s", call->name, role, mrt_last_error());
    call->allocated_output = output;
    return MRT_OK;
}

#endif
