#include "model/ncnn/signal_power.h"

#include "model/graph/constant.h"
#include "model/graph/operators/arithmetic.h"
#include "model/graph/operators/norms.h"

#include <math.h>

/* Between what keeps a chain of ReLU layers level (2) and what keeps a linear one level (1), so that neither
 * drifts far. Random biases set a floor under the decay. */
#define USUAL_GAIN 1.5F
#define STRONGEST_KERNEL_INPUT 4.0F /* a kernel brings any higher power back down to this, times its gain */
#define HIGHEST_POWER 1e12F         /* so that the product of two stays finite */

static bool is_listed(const char *list, const char *type) {
    char word[MAX_NAME_BYTES + sizeof "  "];
    snprintf(word, sizeof word, " %s ", type);
    return strstr(list, word);
}

bool mrt_has_fixed_random_weights(const param_file *file) {
    enum { INT8_SCALE_TERM = 8 };
    static const char quantizable[] = " Convolution ConvolutionDepthWise InnerProduct ";
    static const char others[] =
        " Deconvolution DeconvolutionDepthWise Pooling ReLU PReLU Clip Sigmoid TanH Swish Mish HardSigmoid"
        " HardSwish GELU BinaryOp UnaryOp Eltwise Scale Dropout BatchNorm GroupNorm InstanceNorm LayerNorm"
        " LRN Softmax Reshape Flatten Permute ShuffleChannel PixelShuffle Concat Slice Crop Padding Interp"
        " Input MemoryData Split Noop ";
    for (const layer *l = file->layers; l < file->layers + file->layer_count; l++) {
        const param *int8 = mrt_param_find(l, INT8_SCALE_TERM);
        bool is_int8 = int8 && int8->count > 0 && int8->items[0] != 0;
        bool is_new = is_listed(quantizable, l->type) ? is_int8 : !is_listed(others, l->type);
        if (is_new)
            return false;
    }
    return true;
}

float mrt_random_kernel_gain(float input_power) {
    return input_power > STRONGEST_KERNEL_INPUT ? USUAL_GAIN * STRONGEST_KERNEL_INPUT / input_power
                                                : USUAL_GAIN;
}

static float after_activation(float power, mrt_activation activation) {
    switch (activation.kind) {
    case MRT_IDENTITY: return power;
    case MRT_SIGMOID:
    case MRT_HARD_SIGMOID:
    case MRT_TANH: return 0.5F;
    case MRT_CLIP:
        return fminf(power, fmaxf(activation.alpha * activation.alpha, activation.beta * activation.beta));
    default: return power / 2; /* the rest let about half through */
    }
}

static float combine_inputs(const layer *l, const node *last, const float *powers) {
    bool adds = is_binary(last, MRT_ADD) || is_binary(last, MRT_SUBTRACT);
    float power = l->input_count > 0 ? powers[l->inputs[0]] : 1;
    for (int i = 1; i < l->input_count; i++) {
        float other = powers[l->inputs[i]];
        if (is_binary(last, MRT_MULTIPLY))
            power *= other;
        else if (is_binary(last, MRT_DIVIDE))
            power /= fmaxf(other, 1);
        else
            power = adds ? power + other : fmaxf(power, other);
    }
    return fminf(power, HIGHEST_POWER);
}

float mrt_estimate_power(const layer *l, const node *last, const float *powers, bool has_kernel) {
    const node_operator *op = last ? last->op : NULL;
    if (!op || op == &mrt_operator_layer_norm || op == &mrt_operator_group_norm ||
        op == &mrt_operator_softmax)
        return 1;
    double scalar;
    if (l->input_count == 0 && mrt_constant_scalar(node_input(last, 0), &scalar))
        return (float)fmin(scalar * scalar, HIGHEST_POWER);
    float power = combine_inputs(l, last, powers);
    if (has_kernel)
        power = fmaxf(power * mrt_random_kernel_gain(power), 1);
    return after_activation(power, last->activation);
}
