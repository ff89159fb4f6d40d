/* Activations, as layers and as part of a layer with a kernel. */
#include "model/graph/operators/arithmetic.h"
#include "model/graph/operators/joining.h"
#include "model/graph/operators/pointwise.h"
#include "model/ncnn/layer_types.h"

#include <float.h>
#include <math.h>

/* ncnn raises to the minimum and then lowers to the maximum, so the maximum wins. */
static mrt_activation clip_activation(float lowest, float highest) {
    return (mrt_activation){MRT_CLIP, fminf(lowest, highest), highest};
}

static mrt_activation hard_activation(builder *b, mrt_activation_kind kind, float alpha, float beta) {
    if (!(alpha > 0) || isinf(alpha) || isinf(beta))
        mrt_refuse_invalid(b, "alpha is %g and beta %g, but both must be finite, and alpha above zero",
                           (double)alpha, (double)beta);
    return (mrt_activation){kind, alpha, beta};
}

mrt_activation mrt_read_activation_at(builder *b, int type_id) {
    enum { NONE, RELU, LEAKY_RELU, CLIP, SIGMOID, MISH, HARD_SWISH };
    const param_id params = ID(type_id + 1, "activation_params");
    int type = mrt_param_int(b, ID(type_id, "activation_type"), NONE);
    bool has_params = type == LEAKY_RELU || type == CLIP || type == HARD_SWISH;
    float first = has_params ? mrt_array_float(b, params, 0) : 0;
    switch (type) {
    case RELU: return (mrt_activation){MRT_RELU};
    case LEAKY_RELU:
        if (mrt_array_length(b, params) > 1 && first == 0 && mrt_array_float(b, params, 1) != 0)
            mrt_refuse_invalid(b, "%s (id %d) has %d items for one slope; a decimal comma makes a list",
                               params.name, params.number, mrt_array_length(b, params));
        return (mrt_activation){MRT_LEAKY_RELU, first};
    case CLIP: return clip_activation(first, mrt_array_float(b, params, 1));
    case SIGMOID: return (mrt_activation){MRT_SIGMOID};
    case MISH: return (mrt_activation){MRT_MISH};
    case HARD_SWISH: return hard_activation(b, MRT_HARD_SWISH, first, mrt_array_float(b, params, 1));
    default: return (mrt_activation){MRT_IDENTITY};
    }
}

mrt_activation mrt_read_fused_activation(builder *b) {
    enum { ACTIVATION_TYPE_ID = 9 };
    return mrt_read_activation_at(b, ACTIVATION_TYPE_ID);
}

static value *activate(builder *b, mrt_activation activation) {
    return mrt_add_activation(b, b->inputs[0], activation);
}

static value *relu(builder *b) {
    float slope = mrt_param_float(b, ID(0, "slope"), 0);
    return activate(b, (mrt_activation){slope == 0 ? MRT_RELU : MRT_LEAKY_RELU, slope});
}

static value *prelu(builder *b) {
    int count = mrt_param_in(b, ID(0, "num_slope"), 0, 1, MAX_ELEMENTS);
    value *slopes =
        mrt_read_weights(b, &(weight_block){.shape = {1, {count}}, .lowest = 0.05F, .highest = 0.3F});
    if (slopes && count == 1) { /* in this form it can be fused */
        float slope;
        mrt_constant_read(slopes, &slope, 0, 1);
        return activate(b, (mrt_activation){MRT_LEAKY_RELU, slope});
    }
    return mrt_add_node(b, &mrt_operator_prelu, NULL, (value *[]){b->inputs[0], slopes}, 2);
}

static value *clip(builder *b) {
    float lowest = mrt_param_bound(b, ID(0, "min"), -FLT_MAX);
    float highest = mrt_param_bound(b, ID(1, "max"), FLT_MAX);
    return activate(b, clip_activation(lowest, highest));
}

static value *hard(builder *b, mrt_activation_kind kind) {
    float alpha = mrt_param_float(b, ID(0, "alpha"), 0.2F);
    float beta = mrt_param_float(b, ID(1, "beta"), 0.5F);
    return activate(b, hard_activation(b, kind, alpha, beta));
}

static value *hard_sigmoid(builder *b) { return hard(b, MRT_HARD_SIGMOID); }
static value *hard_swish(builder *b) { return hard(b, MRT_HARD_SWISH); }
static value *sigmoid(builder *b) { return activate(b, (mrt_activation){MRT_SIGMOID}); }
static value *swish(builder *b) { return activate(b, (mrt_activation){MRT_SWISH}); }
static value *mish(builder *b) { return activate(b, (mrt_activation){MRT_MISH}); }
static value *tan_h(builder *b) { return activate(b, (mrt_activation){MRT_TANH}); }

static value *gelu(builder *b) {
    bool is_fast = mrt_param_flag(b, ID(0, "fast_gelu"), false);
    return activate(b, (mrt_activation){is_fast ? MRT_GELU_TANH : MRT_GELU});
}

static value *softplus(builder *b) { return activate(b, (mrt_activation){MRT_SOFTPLUS}); }

/* The library takes an alpha of 0 for 1. */
static mrt_activation elu_activation(float alpha) {
    return (mrt_activation){alpha == 0 ? MRT_RELU : MRT_ELU, alpha};
}

static value *elu(builder *b) {
    return activate(b, elu_activation(mrt_param_float(b, ID(0, "alpha"), 0.1F)));
}

static value *selu(builder *b) {
    float alpha = mrt_param_float(b, ID(0, "alpha"), 1.67326324F);
    float lambda = mrt_param_float(b, ID(1, "lambda"), 1.050700987F);
    return mrt_add_multiple(b, activate(b, elu_activation(alpha)), lambda);
}

/* alpha * elu(x / alpha) */
static value *celu(builder *b) {
    float alpha = mrt_param_float(b, ID(0, "alpha"), 1);
    if (alpha < FLT_MIN)
        return mrt_refuse_unsupported(b, "alpha (id 0) is %g, and only one above zero is supported",
                                      (double)alpha);
    value *scaled = mrt_add_multiple(b, b->inputs[0], 1 / alpha);
    return mrt_add_multiple(b, mrt_add_activation(b, scaled, elu_activation(1)), alpha);
}

/* The first half along an axis, times the sigmoid of the second. */
static value *glu(builder *b) {
    static const int64_t halves[] = {SHARE_OF_THE_REST, SHARE_OF_THE_REST};
    const split_attributes split = {mrt_param_axis(b, ID(0, "axis")), SPLIT_BY_LENGTHS, halves};
    const node *pieces = mrt_add_node_with_outputs(b, &mrt_operator_split, &split, b->inputs, 1, 2);
    if (!pieces)
        return NULL;
    value *gate = mrt_add_activation(b, pieces->outputs[1], (mrt_activation){MRT_SIGMOID});
    const binary_attributes product = {.op = MRT_MULTIPLY, .rule = BROADCAST_NONE};
    return mrt_add_node(b, &mrt_operator_binary, &product, (value *[]){pieces->outputs[0], gate}, 2);
}

const layer_type mrt_activation_layers[] = {{"ReLU", relu, .type_index = 26, .inputs = {1, 1}},
                                            {"PReLU", prelu, .type_index = 23, .inputs = {1, 1}},
                                            {"Clip", clip, .type_index = 54, .inputs = {1, 1}},
                                            {"Sigmoid", sigmoid, .type_index = 30, .inputs = {1, 1}},
                                            {"Swish", swish, .type_index = 73, .inputs = {1, 1}},
                                            {"Mish", mish, .type_index = 71, .inputs = {1, 1}},
                                            {"HardSigmoid", hard_sigmoid, .type_index = 65, .inputs = {1, 1}},
                                            {"HardSwish", hard_swish, .type_index = 67, .inputs = {1, 1}},
                                            {"TanH", tan_h, .type_index = 35, .inputs = {1, 1}},
                                            {"GELU", gelu, .type_index = 80, .inputs = {1, 1}},
                                            {"Softplus", softplus, .type_index = 77, .inputs = {1, 1}},
                                            {"BNLL", softplus, .type_index = 4, .inputs = {1, 1}},
                                            {"ELU", elu, .type_index = 11, .inputs = {1, 1}},
                                            {"SELU", selu, .type_index = 66, .inputs = {1, 1}},
                                            {"CELU", celu, .type_index = 102, .inputs = {1, 1}},
                                            {"GLU", glu, .type_index = 94, .inputs = {1, 1}},
                                            {0}};
