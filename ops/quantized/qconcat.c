/* Joining 8-bit Mats. An input whose quantization differs from the output's is first requantized in the
 * workspace. */
#include "ops/quantized/qparams.h"

#include <matrt/rearrange.h>

static size_t copy_bytes(const mrt_mat *input) {
    return mrt_op_typed_bytes(mrt_mat_shape(input), input->dtype, (size_t)input->elempack);
}

static mrt_status concat(op_call *call, mrt_mat *output, const mrt_mat *inputs, int count, int axis,
                         const mrt_quantization *from, const mrt_quantization *to) {
    MRT_TRY(mrt_op_check_range(call->name, "count", count, 1, MRT_MAX_EXTENT));
    MRT_TRY(check_pointer(call->name, "inputs", inputs));
    MRT_TRY(check_pointer(call->name, "from", from));
    qparams source, target;
    MRT_TRY(mrt_resolve_qparams(call->name, "output", &target, to, ONLY_BYTES));
    /* One block of scratch holds the list of Mats to join, and then each copy. */
    size_t list_bytes = size_align(size_mul((size_t)count, sizeof *inputs), MRT_ALIGNMENT);
    size_t bytes = list_bytes;
    for (int i = 0; i < count; i++) {
        MRT_TRY(mrt_resolve_mat_qparams(call->name, "an input", &source, &inputs[i], &from[i], ONLY_BYTES));
        if (mat_is_given(output))
            MRT_TRY(mrt_op_check_apart(call, output, "an input", &inputs[i]));
        if (!same_qparams(&source, &target))
            bytes = size_add(bytes, copy_bytes(&inputs[i]));
    }
    void *scratch;
    MRT_TRY(mrt_op_scratch(call, bytes, &scratch));
    mrt_mat *parts = scratch;
    char *next = (char *)scratch + list_bytes;
    for (int i = 0; i < count; i++) {
        parts[i] = inputs[i];
        MRT_TRY(mrt_resolve_qparams(call->name, "an input", &source, &from[i], ONLY_BYTES));
        if (same_qparams(&source, &target))
            continue;
        parts[i] =
            mrt_op_borrowed_typed(next, mrt_mat_shape(&inputs[i]), target.dtype, (size_t)inputs[i].elempack);
        next += copy_bytes(&inputs[i]);
        uint8_t table[256];
        mrt_make_byte_table(call, table, &source, &target, &(mrt_activation){MRT_IDENTITY});
        mrt_apply_byte_table(call, &parts[i], &inputs[i], table);
    }
    return blame(call->name, mrt_concat(output, parts, count, axis, &call->context));
}

mrt_status mrt_qconcat(mrt_mat *output, const mrt_mat *inputs, int count, int axis,
                       const mrt_quantization *from, const mrt_quantization *to, const mrt_context *context) {
    op_call call = quantized_op_begin("qconcat", context);
    return mrt_op_end(&call, concat(&call, output, inputs, count, axis, from, to));
}
