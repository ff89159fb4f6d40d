/* The functions of one element that are layers of their own, most of them from Caffe. */
#include "model/graph/operators/pointwise.h"
#include "model/ncnn/layer_types.h"

#include <math.h>

#define NATURAL_BASE (-1.0F) /* how a file says e */

static value *abs_val(builder *b) { return mrt_add_unary(b, MRT_ABS, b->inputs[0]); }
static value *error_function(builder *b) { return mrt_add_unary(b, MRT_ERF, b->inputs[0]); }

/* input * scale + shift, which Exp, Log and Power all start with. */
static value *add_argument(builder *b) {
    value *scaled = mrt_add_multiple(b, b->inputs[0], mrt_param_float(b, ID(1, "scale"), 1));
    float shift = mrt_param_float(b, ID(2, "shift"), 0);
    return shift == 0 ? scaled : mrt_add_with_scalar(b, MRT_ADD, scaled, shift);
}

static value *exponential(builder *b) {
    float base = mrt_param_float(b, ID(0, "base"), NATURAL_BASE);
    value *exponent = add_argument(b);
    if (base == NATURAL_BASE)
        return mrt_add_unary(b, MRT_EXP, exponent);
    return mrt_add_binary(b, MRT_POWER, mrt_add_scalar(b, base), exponent);
}

static value *logarithm(builder *b) {
    float base = mrt_param_float(b, ID(0, "base"), NATURAL_BASE);
    if (base != NATURAL_BASE && (base <= 0 || base == 1))
        return mrt_refuse_invalid(b, "base (id 0) is %g, which no logarithm has", (double)base);
    value *natural = mrt_add_unary(b, MRT_LOG, add_argument(b));
    return base == NATURAL_BASE ? natural : mrt_add_multiple(b, natural, 1 / logf(base));
}

static value *power(builder *b) {
    float exponent = mrt_param_float(b, ID(0, "power"), 1);
    value *base = add_argument(b);
    return exponent == 1 ? base : mrt_add_with_scalar(b, MRT_POWER, base, exponent);
}

/* 1 where `x` is above `limit`, and 0 elsewhere. */
static value *add_step(builder *b, value *x, float limit) {
    value *side = mrt_add_unary(b, MRT_SIGN, mrt_add_with_scalar(b, MRT_SUBTRACT, x, limit));
    return mrt_add_activation(b, side, (mrt_activation){MRT_RELU});
}

static value *threshold(builder *b) {
    return add_step(b, b->inputs[0], mrt_param_float(b, ID(0, "threshold"), 0));
}

/* 0 within lambd of zero. The rest moves towards zero by the bias. */
static value *shrink(builder *b) {
    float bias = mrt_param_float(b, ID(0, "bias"), 0);
    float lambda = mrt_param_float(b, ID(1, "lambd"), 0.5F);
    if (lambda < 0)
        return mrt_refuse_unsupported(b, "lambd (id 1) is %g, and a negative one is not supported",
                                      (double)lambda);
    value *x = b->inputs[0];
    value *is_kept = add_step(b, mrt_add_unary(b, MRT_ABS, x), lambda);
    value *move = mrt_add_multiple(b, mrt_add_unary(b, MRT_SIGN, x), bias);
    return mrt_add_binary(b, MRT_MULTIPLY, mrt_add_binary(b, MRT_SUBTRACT, x, move), is_kept);
}

static float round_to_f16(float x) {
    uint16_t half;
    mrt_cast_array(&half, MRT_F16, &x, MRT_F32, 1);
    mrt_cast_array(&x, MRT_F32, &half, MRT_F16, 1);
    return x;
}

/* Every blob is f32 here, so a cast only rounds. */
static value *cast(builder *b) {
    enum { AUTOMATIC, F32, F16, I8, BF16 };
    int from = mrt_param_in(b, ID(0, "type_from"), AUTOMATIC, AUTOMATIC, BF16);
    int to = mrt_param_in(b, ID(1, "type_to"), AUTOMATIC, AUTOMATIC, BF16);
    if (from == to || (from == F16 && to == F32))
        return b->inputs[0];
    if (from == F32 && to == F16)
        return add_unary_node(b, &mrt_operator_unary, &(unary_attributes){.function = round_to_f16},
                              b->inputs[0]);
    return mrt_refuse_unsupported(
        b, "type_from (id 0) is %d and type_to (id 1) is %d, but only fp32 and fp16 are supported", from, to);
}

const layer_type mrt_pointwise_layers[] = {{"AbsVal", abs_val, .type_index = 0, .inputs = {1, 1}},
                                           {"Erf", error_function, .type_index = 100, .inputs = {1, 1}},
                                           {"Exp", exponential, .type_index = 13, .inputs = {1, 1}},
                                           {"Log", logarithm, .type_index = 17, .inputs = {1, 1}},
                                           {"Power", power, .type_index = 22, .inputs = {1, 1}},
                                           {"Threshold", threshold, .type_index = 36, .inputs = {1, 1}},
                                           {"Shrink", shrink, .type_index = 103, .inputs = {1, 1}},
                                           {"Cast", cast, .type_index = 64, .inputs = {1, 1}},
                                           {0}};
