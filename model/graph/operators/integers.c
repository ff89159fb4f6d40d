#include "model/graph/operators/integers.h"

#include "model/graph/operators/arithmetic.h"
#include "model/graph/operators/pointwise.h"

#include <math.h>

static int64_t negated(int64_t a) { return (int64_t)(0 - (uint64_t)a); }

static int64_t power(int64_t base, int64_t exponent) {
    if (exponent < 0 && base != 1 && base != -1)
        return 0;
    uint64_t result = 1;
    uint64_t square = (uint64_t)base;
    for (uint64_t rest = (uint64_t)exponent; rest > 0; rest >>= 1) {
        if (rest & 1)
            result *= square;
        square *= square;
    }
    return (int64_t)result;
}

int64_t mrt_integer_arithmetic(mrt_binary_op op, int64_t a, int64_t b) {
    switch (op) {
    case MRT_ADD: return (int64_t)((uint64_t)a + (uint64_t)b);
    case MRT_SUBTRACT: return (int64_t)((uint64_t)a - (uint64_t)b);
    case MRT_MULTIPLY: return (int64_t)((uint64_t)a * (uint64_t)b);
    case MRT_MINIMUM: return a < b ? a : b;
    case MRT_MAXIMUM: return a > b ? a : b;
    case MRT_POWER: return power(a, b);
    default: break;
    }
    if (b == 0)
        return 0;
    return b == -1 ? negated(a) : a / b;
}

int64_t mrt_truncated_remainder(int64_t a, int64_t b) { return b == 0 || b == -1 ? 0 : a % b; }

int64_t mrt_floored_remainder(int64_t a, int64_t b) {
    int64_t remainder = mrt_truncated_remainder(a, b);
    return remainder != 0 && (remainder < 0) != (b < 0) ? remainder + b : remainder;
}

mrt_status mrt_require_same_type(const inference *plan, int first, int second) {
    element_type a = input_tensor(plan, first)->type;
    element_type b = input_tensor(plan, second)->type;
    if (a != b)
        return MRT_FAIL(MRT_ERR_SHAPE, "its inputs hold %s and %s, which must be the same", mrt_type_name(a),
                        mrt_type_name(b));
    return MRT_OK;
}

mrt_status mrt_infer_broadcast_walk(const inference *plan) {
    mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    for (int i = 0; i < plan->node->input_count; i++)
        MRT_TRY(mrt_broadcast_shapes(result, result, input_shape(plan, i)));
    if (shape_count(result) == 0 || shape_count(result) > MAX_ELEMENTS)
        return MRT_OK;
    strided_walk *walk;
    NEW_PARAMETERS(plan, walk);
    walk->shape = *result;
    for (int i = 0; i < plan->node->input_count; i++)
        mrt_walk_add_broadcast(walk, input_shape(plan, i));
    mrt_walk_simplify(walk);
    plan->step->overwrites = 0;
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

/* ---- Binary ---- */

static int64_t power_of_float(int64_t base, float exponent) {
    if (exponent == truncf(exponent) && fabsf(exponent) < 0x1p31F)
        return power(base, (int64_t)exponent);
    double result = pow((double)base, exponent);
    return fabs(result) < 0x1p63 ? (int64_t)result : INT64_MIN;
}

static void combine_row(const void *user, const walk_row *row) {
    const step_call *call = user;
    const binary_attributes *a = call->node->attributes;
    element_type type = call->step->inputs[0].tensor->type;
    element_type right_type = call->step->inputs[1].tensor->type;
    for (size_t i = 0; i < row->length; i++) {
        int64_t left = mrt_integer_at(call->inputs[0].data, type, walk_index(row, 0, i));
        int64_t right = mrt_integer_at(call->inputs[1].data, right_type, walk_index(row, 1, i));
        int64_t result;
        if (right_type == TYPE_F32)
            result = power_of_float(left, ((const float *)call->inputs[1].data)[walk_index(row, 1, i)]);
        else
            result = a->function ? a->on_integers(left, right) : mrt_integer_arithmetic(a->op, left, right);
        store_integer(call->outputs[0].data, type, row->target + i, result);
    }
}

static mrt_status run_binary(const step_call *call) {
    mrt_walk_rows(call->step->parameters, combine_row, call, call->context);
    return MRT_OK;
}

mrt_status mrt_infer_integer_binary(const inference *plan) {
    const binary_attributes *a = plan->node->attributes;
    if (a->rule != BROADCAST_INNER || (a->function && !a->on_integers) || has_activation(plan->node))
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its input holds %s, and only f32 is supported",
                        mrt_type_name(input_tensor(plan, 0)->type));
    if (!is_binary(plan->node, MRT_POWER))
        MRT_TRY(mrt_require_same_type(plan, 0, 1));
    plan->step->run = run_binary;
    plan->step->name = "integer-math";
    return mrt_infer_broadcast_walk(plan);
}

/* ---- Unary ---- */

static mrt_status run_unary(const step_call *call) {
    mrt_unary_op op = ((const unary_attributes *)call->node->attributes)->op;
    const tensor *x = call->step->inputs[0].tensor;
    for (size_t i = 0, count = tensor_count(x); i < count; i++) {
        int64_t number = mrt_integer_at(call->inputs[0].data, x->type, i);
        if (op == MRT_SIGN)
            number = (number > 0) - (number < 0);
        else if (op == MRT_NEGATE || number < 0)
            number = negated(number);
        store_integer(call->outputs[0].data, x->type, i, number);
    }
    return MRT_OK;
}

mrt_status mrt_infer_integer_unary(const inference *plan) {
    const unary_attributes *a = plan->node->attributes;
    if (a->function || (a->op != MRT_ABS && a->op != MRT_NEGATE && a->op != MRT_SIGN))
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its input holds %s, and only f32 is supported",
                        mrt_type_name(input_tensor(plan, 0)->type));
    plan->step->run = run_unary;
    plan->step->name = "integer-math";
    return mrt_infer_broadcast_walk(plan);
}

/* ---- Cast ---- */

static int64_t wrapped(int64_t number, const cast_attributes *a) {
    uint64_t range = UINT64_C(1) << a->bits;
    uint64_t low = (uint64_t)number & (range - 1);
    return (int64_t)(a->is_signed && low >= range / 2 ? low - range : low);
}

static mrt_status run_cast(const step_call *call) {
    const cast_attributes *a = call->node->attributes;
    const tensor *x = call->step->inputs[0].tensor;
    const void *input = call->inputs[0].data;
    void *output = call->outputs[0].data;
    bool wraps = a->bits > 0 && a->bits < 64;
    bool tests_a_float = a->type == TYPE_BOOL && x->type == TYPE_F32;
    for (size_t i = 0, count = tensor_count(x); i < count; i++) {
        int64_t number = tests_a_float ? ((const float *)input)[i] != 0 : mrt_integer_at(input, x->type, i);
        if (a->bits == 64 && number < 0)
            return MRT_FAIL(MRT_ERR_UNSUPPORTED, "a uint64 of 2^63 or more is not supported");
        if (a->type == TYPE_F32)
            ((float *)output)[i] = (float)number;
        else
            store_integer(output, a->type, i, wraps ? wrapped(number, a) : number);
    }
    return MRT_OK;
}

static mrt_status infer_cast(const inference *plan) {
    const cast_attributes *a = plan->node->attributes;
    if (input_tensor(plan, 0)->type == a->type && a->bits == 0)
        return mrt_infer_alias(plan, 0, input_shape(plan, 0));
    *output_tensor(plan, 0) = (tensor){.type = a->type, .shape = *input_shape(plan, 0)};
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

const node_operator mrt_operator_cast = {.name = "cast",
                                         .infer = infer_cast,
                                         .run = run_cast,
                                         .attribute_bytes = sizeof(cast_attributes),
                                         .traits = KEEPS_SHAPE,
                                         .any_type = INPUT(0)};
