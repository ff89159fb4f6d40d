/* Comparisons, which make a mask, and select, which follows one. */
#include "ops/elementwise/broadcast.h"

#include <matrt/elementwise.h>

static mrt_status compare(op_call *call, mrt_mat *mask, const mrt_mat *a, const mrt_mat *b,
                          mrt_comparison comparison) {
    static const formula formulas[] = {
        [MRT_EQUAL] = FORMULA_EQUAL,  [MRT_NOT_EQUAL] = FORMULA_NOT_EQUAL,
        [MRT_LESS] = FORMULA_LESS,    [MRT_LESS_OR_EQUAL] = FORMULA_LESS_OR_EQUAL,
        [MRT_GREATER] = FORMULA_LESS, [MRT_GREATER_OR_EQUAL] = FORMULA_LESS_OR_EQUAL};
    MRT_TRY(mrt_op_check_input(call->name, "a", a));
    MRT_TRY(mrt_op_check_input(call->name, "b", b));
    MRT_TRY(mrt_op_check_range(call->name, "comparison", (int)comparison, MRT_EQUAL, MRT_GREATER_OR_EQUAL));
    mrt_shape shape = mrt_mat_shape(a);
    MRT_TRY(mrt_broadcast_shape(call, &shape, "a", "b", b));
    MRT_TRY(mrt_op_prepare_typed(call, "mask", mask, shape, MRT_U8));
    map_formula map = {.kind = formulas[comparison]};
    bool is_reversed = comparison == MRT_GREATER || comparison == MRT_GREATER_OR_EQUAL; /* a > b is b < a */
    MRT_TRY(mrt_broadcast_term(call, &map.terms[is_reversed ? 1 : 0], mask, "a", a));
    MRT_TRY(mrt_broadcast_term(call, &map.terms[is_reversed ? 0 : 1], mask, "b", b));
    mrt_map(call, mask, &map);
    return MRT_OK;
}

mrt_status mrt_compare(mrt_mat *mask, const mrt_mat *a, const mrt_mat *b, mrt_comparison comparison,
                       const mrt_context *context) {
    op_call call = mrt_op_begin("compare", context);
    return mrt_op_end(&call, compare(&call, mask, a, b, comparison));
}

mrt_status mrt_compare_scalar(mrt_mat *mask, const mrt_mat *a, float b, mrt_comparison comparison,
                              const mrt_context *context) {
    mrt_mat scalar = scalar_operand(&b);
    return mrt_compare(mask, a, &scalar, comparison, context);
}

static mrt_status select_by_mask(op_call *call, mrt_mat *output, const mrt_mat *mask, const mrt_mat *a,
                                 const mrt_mat *b) {
    MRT_TRY(check_mat(call->name, "mask", mask));
    if (mask->dtype != MRT_U8)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: mask is %s, but must be u8; mrt_compare makes one", call->name,
                        mrt_dtype_name(mask->dtype));
    MRT_TRY(mrt_op_check_input(call->name, "a", a));
    MRT_TRY(mrt_op_check_input(call->name, "b", b));
    mrt_shape shape = mrt_mat_shape(a);
    MRT_TRY(mrt_broadcast_shape(call, &shape, "a", "b", b));
    MRT_TRY(mrt_broadcast_shape(call, &shape, "a or b", "mask", mask));
    MRT_TRY(mrt_op_prepare_output(call, output, shape));
    map_formula map = {.kind = FORMULA_SELECT};
    MRT_TRY(mrt_broadcast_term(call, &map.terms[0], output, "a", a));
    MRT_TRY(mrt_broadcast_term(call, &map.terms[1], output, "b", b));
    MRT_TRY(mrt_broadcast_term(call, &map.terms[MASK_TERM], output, "mask", mask));
    mrt_map(call, output, &map);
    return MRT_OK;
}

mrt_status mrt_select(mrt_mat *output, const mrt_mat *mask, const mrt_mat *a, const mrt_mat *b,
                      const mrt_context *context) {
    op_call call = mrt_op_begin("select", context);
    return mrt_op_end(&call, select_by_mask(&call, output, mask, a, b));
}
