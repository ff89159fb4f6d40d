/* The elementwise ops that take one Mat, and at most a value or two for each channel. */
#include "ops/elementwise/map.h"

#include <matrt/elementwise.h>

static mrt_status activate(op_call *call, mrt_mat *output, const mrt_mat *input,
                           const mrt_activation *activation) {
    map_formula map = {.kind = FORMULA_COPY};
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(map_set_activation(call, &map, activation));
    MRT_TRY(mrt_op_prepare_like(call, output, input));
    return mrt_map_input(call, output, input, &map);
}

mrt_status mrt_activate(mrt_mat *output, const mrt_mat *input, const mrt_activation *activation,
                        const mrt_context *context) {
    op_call call = mrt_op_begin("activate", context);
    return mrt_op_end(&call, activate(&call, output, input, activation));
}

static mrt_status unary(op_call *call, mrt_mat *output, const mrt_mat *input, mrt_unary_op op) {
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(mrt_op_check_range(call->name, "op", (int)op, MRT_ABS, UNARY_OP_COUNT - 1));
    MRT_TRY(mrt_op_prepare_like(call, output, input));
    bool is_costly = op >= MRT_SQRT && op <= MRT_COS; /* these divide or evaluate a polynomial */
    map_formula map = {.kind = FORMULA_FUNCTION,
                       .function = function_kernels_for(call->isa)->unary[op],
                       .function_is_costly = is_costly};
    return mrt_map_input(call, output, input, &map);
}

mrt_status mrt_unary(mrt_mat *output, const mrt_mat *input, mrt_unary_op op, const mrt_context *context) {
    op_call call = mrt_op_begin("unary", context);
    return mrt_op_end(&call, unary(&call, output, input, op));
}

/* Makes a term of `values`, which must be 1D and of `length`: one for each channel, or one for all. */
static mrt_status channel_term(const op_call *call, map_term *term, const mrt_mat *output, const char *role,
                               const mrt_mat *values, int length) {
    MRT_TRY(mrt_op_check_shape(call->name, role, values, (mrt_shape){.dims = 1, .w = length}));
    *term = length == 1 ? map_scalar_term(values->data) : mrt_map_channel_term(values->data, output);
    return mrt_op_check_apart(call, output, role, values);
}

static mrt_status prelu(op_call *call, mrt_mat *output, const mrt_mat *input, const mrt_mat *slopes) {
    map_formula map = {.kind = FORMULA_PRELU};
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(mrt_op_check_input(call->name, "slopes", slopes));
    MRT_TRY(mrt_op_prepare_like(call, output, input));
    int length = slopes->w == 1 ? 1 : mat_extent(input, 0);
    MRT_TRY(channel_term(call, &map.terms[1], output, "slopes", slopes, length));
    return mrt_map_input(call, output, input, &map);
}

mrt_status mrt_prelu(mrt_mat *output, const mrt_mat *input, const mrt_mat *slopes,
                     const mrt_context *context) {
    op_call call = mrt_op_begin("prelu", context);
    return mrt_op_end(&call, prelu(&call, output, input, slopes));
}

static mrt_status scale_bias(op_call *call, mrt_mat *output, const mrt_mat *input, const mrt_mat *scale,
                             const mrt_mat *bias, const mrt_activation *activation) {
    map_formula map = {.kind = FORMULA_COPY};
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(map_set_activation(call, &map, activation));
    MRT_TRY(mrt_op_prepare_like(call, output, input));
    if (mat_is_given(scale)) {
        MRT_TRY(channel_term(call, &map.terms[1], output, "scale", scale, mat_extent(input, 0)));
        map.kind = FORMULA_MULTIPLY;
    }
    if (mat_is_given(bias)) {
        map_term *term = &map.terms[mat_is_given(scale) ? 2 : 1];
        MRT_TRY(channel_term(call, term, output, "bias", bias, mat_extent(input, 0)));
        map.kind = mat_is_given(scale) ? FORMULA_MULTIPLY_ADD : FORMULA_ADD;
    }
    return mrt_map_input(call, output, input, &map);
}

mrt_status mrt_scale_bias(mrt_mat *output, const mrt_mat *input, const mrt_mat *scale, const mrt_mat *bias,
                          const mrt_activation *activation, const mrt_context *context) {
    op_call call = mrt_op_begin("scale_bias", context);
    return mrt_op_end(&call, scale_bias(&call, output, input, scale, bias, activation));
}
