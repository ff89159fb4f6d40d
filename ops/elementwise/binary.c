/* Arithmetic on two Mats. */
#include "ops/elementwise/broadcast.h"

#include <matrt/elementwise.h>

static const struct {
    formula kind;
    bool is_reversed; /* b is the first term */
} binary_ops[] = {[MRT_ADD] = {FORMULA_ADD},
                  [MRT_SUBTRACT] = {FORMULA_SUBTRACT},
                  [MRT_MULTIPLY] = {FORMULA_MULTIPLY},
                  [MRT_DIVIDE] = {FORMULA_DIVIDE},
                  [MRT_MINIMUM] = {FORMULA_MINIMUM},
                  [MRT_MAXIMUM] = {FORMULA_MAXIMUM},
                  [MRT_REVERSE_SUBTRACT] = {FORMULA_SUBTRACT, true},
                  [MRT_REVERSE_DIVIDE] = {FORMULA_DIVIDE, true},
                  [MRT_POWER] = {FORMULA_POWER},
                  [MRT_REVERSE_POWER] = {FORMULA_POWER, true}};

/* Puts a few multiplies or a root in the place of a power whose one exponent is a common one. */
static void simplify_power(const op_call *call, map_formula *map, float exponent) {
    const function_kernels *kernels = function_kernels_for(call->isa);
    const struct {
        float exponent;
        float_function function;
    } common[] = {{2, kernels->unary[MRT_SQUARE]},      {3, kernels->cube},
                  {0.5F, kernels->half_power},          {-0.5F, kernels->inverse_half_power},
                  {-1, kernels->unary[MRT_RECIPROCAL]}, {-2, kernels->inverse_square}};
    if (exponent == 1)
        map->kind = FORMULA_COPY;
    for (size_t i = 0; i < MRT_COUNT_OF(common); i++)
        if (exponent == common[i].exponent) {
            map->kind = FORMULA_FUNCTION;
            map->function = common[i].function;
        }
}

static mrt_status binary(op_call *call, mrt_mat *output, const mrt_mat *a, const mrt_mat *b, mrt_binary_op op,
                         const mrt_activation *activation) {
    MRT_TRY(mrt_op_check_input(call->name, "a", a));
    MRT_TRY(mrt_op_check_input(call->name, "b", b));
    MRT_TRY(mrt_op_check_range(call->name, "op", (int)op, MRT_ADD, MRT_REVERSE_POWER));
    map_formula map = {.kind = binary_ops[op].kind};
    MRT_TRY(map_set_activation(call, &map, activation));
    mrt_shape shape = mrt_mat_shape(a);
    MRT_TRY(mrt_broadcast_shape(call, &shape, "a", "b", b));
    MRT_TRY(mrt_op_prepare_output(call, output, shape));
    bool is_reversed = binary_ops[op].is_reversed;
    MRT_TRY(mrt_broadcast_term(call, &map.terms[is_reversed ? 1 : 0], output, "a", a));
    MRT_TRY(mrt_broadcast_term(call, &map.terms[is_reversed ? 0 : 1], output, "b", b));
    const mrt_mat *first = is_reversed ? b : a;
    const mrt_mat *second = is_reversed ? a : b;
    if (map.kind == FORMULA_POWER && mat_is_scalar(second) && !mat_is_scalar(first))
        simplify_power(call, &map, *(const float *)second->data);
    mrt_map(call, output, &map);
    return MRT_OK;
}

mrt_status mrt_binary(mrt_mat *output, const mrt_mat *a, const mrt_mat *b, mrt_binary_op op,
                      const mrt_activation *activation, const mrt_context *context) {
    op_call call = mrt_op_begin("binary", context);
    return mrt_op_end(&call, binary(&call, output, a, b, op, activation));
}

mrt_status mrt_binary_scalar(mrt_mat *output, const mrt_mat *a, float b, mrt_binary_op op,
                             const mrt_activation *activation, const mrt_context *context) {
    mrt_mat scalar = scalar_operand(&b);
    return mrt_binary(output, a, &scalar, op, activation, context);
}
