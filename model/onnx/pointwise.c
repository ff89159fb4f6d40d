/* Functions of one element, arithmetic, comparisons and casts. */
#include "model/graph/operators/pointwise.h"

#include "model/graph/operators/arithmetic.h"
#include "model/graph/operators/integers.h"
#include "model/graph/operators/logic.h"
#include "model/onnx/builder.h"

#include <math.h>

static element_type input_type(const builder *b, int index) {
    return mrt_onnx_held_as(b->input_types[index]);
}

static value *zero_like_input(builder *b) { return mrt_onnx_scalar(b, input_type(b, 0), 0); }

/* ---- Functions ---- */

static value *build_unary(builder *b) { return mrt_onnx_unary(b, (mrt_unary_op)b->variant, b->inputs[0]); }

enum { ACOS, ACOSH, ASIN, ASINH, ATAN, ATANH, COSH, SINH, TAN };

static value *build_function(builder *b) {
    static float (*const functions[])(float) = {
        [ACOS] = acosf,   [ACOSH] = acoshf, [ASIN] = asinf, [ASINH] = asinhf, [ATAN] = atanf,
        [ATANH] = atanhf, [COSH] = coshf,   [SINH] = sinhf, [TAN] = tanf};
    return NODE(b, unary, &(unary_attributes){.function = functions[b->variant]}, b->inputs[0]);
}

/* ---- Activations ---- */

static value *activate(builder *b, mrt_activation_kind kind, float alpha, float beta) {
    if (!isfinite(alpha) || !isfinite(beta))
        return mrt_onnx_refuse_invalid(b, "its attributes must be finite");
    return mrt_onnx_activate(b, b->inputs[0], (mrt_activation){kind, alpha, beta});
}

static value *build_activation(builder *b) { return activate(b, (mrt_activation_kind)b->variant, 0, 0); }

static value *build_relu(builder *b) {
    if (is_float(b->input_types[0]))
        return activate(b, MRT_RELU, 0, 0);
    return mrt_onnx_binary(b, MRT_MAXIMUM, b->inputs[0], zero_like_input(b));
}

static value *build_leaky_relu(builder *b) {
    return activate(b, MRT_LEAKY_RELU, mrt_onnx_float(b, "alpha", 0.01F), 0);
}

static value *build_hard_sigmoid(builder *b) {
    float alpha = mrt_onnx_float(b, "alpha", 0.2F);
    float beta = mrt_onnx_float(b, "beta", 0.5F);
    if (alpha == 0 && beta == 0) /* which the library takes for its defaults */
        return activate(b, MRT_CLIP, 0, 0);
    return activate(b, MRT_HARD_SIGMOID, alpha, beta);
}

static value *build_gelu(builder *b) {
    return activate(b, CHOICE(b, "approximate", "none", "tanh") ? MRT_GELU_TANH : MRT_GELU, 0, 0);
}

static value *elu(builder *b, float alpha) { return activate(b, alpha == 0 ? MRT_RELU : MRT_ELU, alpha, 0); }

static value *build_elu(builder *b) { return elu(b, mrt_onnx_float(b, "alpha", 1)); }

static value *build_selu(builder *b) {
    value *unscaled = elu(b, mrt_onnx_float(b, "alpha", 1.6732632F));
    return mrt_onnx_scale(b, unscaled, mrt_onnx_float(b, "gamma", 1.0507010F));
}

static value *build_celu(builder *b) {
    float alpha = mrt_onnx_float(b, "alpha", 1);
    if (!(alpha > 0))
        return mrt_onnx_refuse_unsupported(b, "an alpha that is not above zero is not supported");
    value *scaled = mrt_onnx_scale(b, b->inputs[0], 1 / alpha);
    return mrt_onnx_scale(b, mrt_onnx_activate(b, scaled, (mrt_activation){MRT_ELU}), alpha);
}

static value *build_swish(builder *b) {
    float alpha = mrt_onnx_float(b, "alpha", 1);
    if (alpha == 1)
        return activate(b, MRT_SWISH, 0, 0);
    value *gate = mrt_onnx_activate(b, mrt_onnx_scale(b, b->inputs[0], alpha), (mrt_activation){MRT_SIGMOID});
    return mrt_onnx_binary(b, MRT_MULTIPLY, b->inputs[0], gate);
}

static value *build_clip(builder *b) {
    value *x = b->inputs[0];
    value *lower = optional_input(b, 1);
    value *upper = optional_input(b, 2);
    if (has_attribute(b, "min"))
        lower = mrt_onnx_scalar(b, TYPE_F32, mrt_onnx_float(b, "min", 0));
    if (has_attribute(b, "max"))
        upper = mrt_onnx_scalar(b, TYPE_F32, mrt_onnx_float(b, "max", 0));
    double lowest = -INFINITY;
    double highest = INFINITY;
    bool is_known =
        (!lower || mrt_constant_scalar(lower, &lowest)) && (!upper || mrt_constant_scalar(upper, &highest));
    if (is_float(b->input_types[0]) && is_known && lowest <= highest)
        return mrt_onnx_activate(b, x, (mrt_activation){MRT_CLIP, (float)lowest, (float)highest});
    if (lower)
        x = mrt_onnx_binary(b, MRT_MAXIMUM, x, lower);
    return upper ? mrt_onnx_binary(b, MRT_MINIMUM, x, upper) : x;
}

/* The axis, counted from the end, that holds all of a constant's values; or 0. */
static int only_varying_axis(const value *constant) {
    const mrt_tensor_shape *shape = &constant->nominal.shape;
    for (int axis = 0; is_float_constant(constant) && axis < shape->rank; axis++)
        if ((size_t)shape->extents[axis] == shape_count(shape) && shape->extents[axis] > 1)
            return axis - shape->rank;
    return 0;
}

static value *build_prelu(builder *b) {
    enum { FIRST_OPSET_WITH_BROADCASTING = 7 };
    value *x = b->inputs[0];
    value *slopes = b->inputs[1];
    if (b->opset < FIRST_OPSET_WITH_BROADCASTING)
        return mrt_onnx_refuse_unsupported(b, "its form in opset %d is not supported", b->opset);
    double slope;
    if (mrt_constant_scalar(slopes, &slope) && isfinite(slope))
        return activate(b, MRT_LEAKY_RELU, (float)slope, 0);
    if (only_varying_axis(slopes) < -1)
        return NODE(b, prelu, &(channel_attributes){only_varying_axis(slopes)}, x, slopes);
    value *is_negative = mrt_onnx_compare(b, MRT_LESS, x, zero_like_input(b));
    value *sloped = mrt_onnx_binary(b, MRT_MULTIPLY, x, slopes);
    return NODE(b, where, NULL, is_negative, sloped, x);
}

/* ---- Arithmetic ---- */

static value *combine_inputs(builder *b, mrt_binary_op op) {
    value *result = b->inputs[0];
    for (int i = 1; i < b->input_count; i++)
        result = mrt_onnx_binary(b, op, result, b->inputs[i]);
    return result;
}

static value *build_binary(builder *b) { return combine_inputs(b, (mrt_binary_op)b->variant); }

static value *build_mean(builder *b) {
    return mrt_onnx_scale(b, combine_inputs(b, MRT_ADD), 1 / (float)b->input_count);
}

static value *build_pow(builder *b) {
    value *exponent = b->inputs[1];
    double number;
    bool squares = mrt_constant_scalar(exponent, &number) && number == 2 && exponent->nominal.shape.rank == 0;
    if (is_float(b->input_types[0]) && squares)
        return mrt_onnx_unary(b, MRT_SQUARE, b->inputs[0]);
    if (is_float(b->input_types[0]) && !is_float(b->input_types[1]))
        exponent = mrt_onnx_cast(b, exponent, TYPE_F32);
    return mrt_onnx_binary(b, MRT_POWER, b->inputs[0], exponent);
}

static float floored_remainder(float a, float b) {
    float remainder = fmodf(a, b);
    if (remainder == 0)
        return copysignf(0, b);
    return (remainder < 0) != (b < 0) ? remainder + b : remainder;
}

static value *build_mod(builder *b) {
    binary_attributes a = {.function = floored_remainder, .on_integers = mrt_floored_remainder};
    if (mrt_onnx_flag(b, "fmod", false))
        a = (binary_attributes){.function = fmodf, .on_integers = mrt_truncated_remainder};
    return NODE(b, binary, &a, b->inputs[0], b->inputs[1]);
}

/* ---- Masks ---- */

static value *make_mask(builder *b, mrt_comparison comparison, value *x, value *y) {
    b->output_types[0] = ONNX_BOOL;
    return mrt_onnx_compare(b, comparison, x, y);
}

static value *build_compare(builder *b) {
    return make_mask(b, (mrt_comparison)b->variant, b->inputs[0], b->inputs[1]);
}

static value *build_not(builder *b) { return make_mask(b, MRT_EQUAL, b->inputs[0], zero_like_input(b)); }

static value *build_is_nan(builder *b) { return make_mask(b, MRT_NOT_EQUAL, b->inputs[0], b->inputs[0]); }

static value *build_is_inf(builder *b) {
    bool negative = mrt_onnx_flag(b, "detect_negative", true);
    bool positive = mrt_onnx_flag(b, "detect_positive", true);
    value *x = negative && positive ? mrt_onnx_unary(b, MRT_ABS, b->inputs[0]) : b->inputs[0];
    float sought = NAN; /* which nothing equals */
    if (positive || negative)
        sought = positive ? INFINITY : -INFINITY;
    return make_mask(b, MRT_EQUAL, x, mrt_onnx_scalar(b, TYPE_F32, sought));
}

static value *build_where(builder *b) {
    b->output_types[0] = b->input_types[WHERE_IF_TRUE];
    return NODE(b, where, NULL, b->inputs[0], b->inputs[1], b->inputs[2]);
}

/* ---- Casts ---- */

static value *cast_to(builder *b, int64_t type) {
    mrt_onnx_check(b, mrt_onnx_type(&b->output_types[0], type));
    element_type held_as = mrt_onnx_held_as(b->output_types[0]);
    return held_as == input_type(b, 0) ? b->inputs[0] : mrt_onnx_cast(b, b->inputs[0], held_as);
}

static value *build_cast(builder *b) { return cast_to(b, mrt_onnx_int_in(b, "to", 0, 0, INT_MAX)); }

static value *build_cast_like(builder *b) { return cast_to(b, b->input_types[1]); }

const operator_row mrt_onnx_pointwise[] = {
    {"Abs", build_unary, .inputs = {1, 1}, .variant = MRT_ABS},
    {"Acos", build_function, .inputs = {1, 1}, .variant = ACOS},
    {"Acosh", build_function, .inputs = {1, 1}, .variant = ACOSH},
    {"Add", build_binary, .inputs = {2, 2}, .variant = MRT_ADD},
    {"And", build_binary, .inputs = {2, 2}, .variant = MRT_MINIMUM},
    {"Asin", build_function, .inputs = {1, 1}, .variant = ASIN},
    {"Asinh", build_function, .inputs = {1, 1}, .variant = ASINH},
    {"Atan", build_function, .inputs = {1, 1}, .variant = ATAN},
    {"Atanh", build_function, .inputs = {1, 1}, .variant = ATANH},
    {"Cast", build_cast, .inputs = {1, 1}},
    {"CastLike", build_cast_like, .inputs = {2, 2}},
    {"Ceil", build_unary, .inputs = {1, 1}, .variant = MRT_CEIL},
    {"Celu", build_celu, .inputs = {1, 1}},
    {"Clip", build_clip, .inputs = {1, 3}},
    {"Cos", build_unary, .inputs = {1, 1}, .variant = MRT_COS},
    {"Cosh", build_function, .inputs = {1, 1}, .variant = COSH},
    {"Div", build_binary, .inputs = {2, 2}, .variant = MRT_DIVIDE},
    {"Elu", build_elu, .inputs = {1, 1}},
    {"Equal", build_compare, .inputs = {2, 2}, .variant = MRT_EQUAL},
    {"Erf", build_unary, .inputs = {1, 1}, .variant = MRT_ERF},
    {"Exp", build_unary, .inputs = {1, 1}, .variant = MRT_EXP},
    {"Floor", build_unary, .inputs = {1, 1}, .variant = MRT_FLOOR},
    {"Gelu", build_gelu, .inputs = {1, 1}},
    {"Greater", build_compare, .inputs = {2, 2}, .variant = MRT_GREATER},
    {"GreaterOrEqual", build_compare, .inputs = {2, 2}, .variant = MRT_GREATER_OR_EQUAL},
    {"HardSigmoid", build_hard_sigmoid, .inputs = {1, 1}},
    {"HardSwish", build_activation, .inputs = {1, 1}, .variant = MRT_HARD_SWISH},
    {"IsInf", build_is_inf, .inputs = {1, 1}},
    {"IsNaN", build_is_nan, .inputs = {1, 1}},
    {"LeakyRelu", build_leaky_relu, .inputs = {1, 1}},
    {"Less", build_compare, .inputs = {2, 2}, .variant = MRT_LESS},
    {"LessOrEqual", build_compare, .inputs = {2, 2}, .variant = MRT_LESS_OR_EQUAL},
    {"Log", build_unary, .inputs = {1, 1}, .variant = MRT_LOG},
    {"Max", build_binary, .inputs = {1, MAX_OPERANDS}, .variant = MRT_MAXIMUM},
    {"Mean", build_mean, .inputs = {1, MAX_OPERANDS}},
    {"Min", build_binary, .inputs = {1, MAX_OPERANDS}, .variant = MRT_MINIMUM},
    {"Mish", build_activation, .inputs = {1, 1}, .variant = MRT_MISH},
    {"Mod", build_mod, .inputs = {2, 2}},
    {"Mul", build_binary, .inputs = {2, 2}, .variant = MRT_MULTIPLY},
    {"Neg", build_unary, .inputs = {1, 1}, .variant = MRT_NEGATE},
    {"Not", build_not, .inputs = {1, 1}},
    {"Or", build_binary, .inputs = {2, 2}, .variant = MRT_MAXIMUM},
    {"PRelu", build_prelu, .inputs = {2, 2}},
    {"Pow", build_pow, .inputs = {2, 2}},
    {"Reciprocal", build_unary, .inputs = {1, 1}, .variant = MRT_RECIPROCAL},
    {"Relu", build_relu, .inputs = {1, 1}},
    {"Round", build_unary, .inputs = {1, 1}, .variant = MRT_ROUND},
    {"Selu", build_selu, .inputs = {1, 1}},
    {"Sigmoid", build_activation, .inputs = {1, 1}, .variant = MRT_SIGMOID},
    {"Sign", build_unary, .inputs = {1, 1}, .variant = MRT_SIGN},
    {"Sin", build_unary, .inputs = {1, 1}, .variant = MRT_SIN},
    {"Sinh", build_function, .inputs = {1, 1}, .variant = SINH},
    {"Softplus", build_activation, .inputs = {1, 1}, .variant = MRT_SOFTPLUS},
    {"Sqrt", build_unary, .inputs = {1, 1}, .variant = MRT_SQRT},
    {"Sub", build_binary, .inputs = {2, 2}, .variant = MRT_SUBTRACT},
    {"Sum", build_binary, .inputs = {1, MAX_OPERANDS}, .variant = MRT_ADD},
    {"Swish", build_swish, .inputs = {1, 1}},
    {"Tan", build_function, .inputs = {1, 1}, .variant = TAN},
    {"Tanh", build_activation, .inputs = {1, 1}, .variant = MRT_TANH},
    {"Where", build_where, .inputs = {3, 3}},
    {"Xor", build_compare, .inputs = {2, 2}, .variant = MRT_NOT_EQUAL},
    {0}};
