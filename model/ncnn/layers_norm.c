/* Softmax and the normalisations. */
#include "model/graph/operators/norms.h"
#include "model/graph/operators/pointwise.h"
#include "model/graph/operators/window.h"
#include "model/ncnn/layer_types.h"

#define DEFAULT_EPSILON 0.001F

static value *softmax(builder *b) {
    softmax_attributes a = {mrt_param_axis(b, ID(0, "axis"))};
    if (a.axis.number != 0 && !mrt_param_flag(b, ID(1, "fixbug0"), false))
        return mrt_refuse_invalid(
            b, "an axis without fixbug0 (id 1) marks an outdated file, which must be converted again");
    return add_unary_node(b, &mrt_operator_softmax, &a, b->inputs[0]);
}

static float read_epsilon(builder *b, param_id id, float fallback) {
    float epsilon = mrt_param_float(b, id, fallback);
    if (epsilon < 0)
        mrt_refuse_invalid(b, "%s (id %d) is %g, but must not be negative", id.name, id.number,
                           (double)epsilon);
    return epsilon;
}

static value *batch_norm(builder *b) {
    const float deviation_if_zero = 0.0001F; /* as ncnn has it */
    int channels = mrt_param_in(b, ID(0, "channels"), 0, 1, MAX_ELEMENTS);
    float epsilon = read_epsilon(b, ID(1, "eps"), 0);
    batch_norm_constants norm;
    norm.gamma = mrt_read_scales(b, channels);
    norm.mean = mrt_read_biases(b, channels);
    norm.variance = mrt_read_scales(b, channels);
    norm.beta = mrt_read_biases(b, channels);
    value *scale = NULL;
    value *shift = NULL;
    if (b->status == MRT_OK)
        mrt_check(b, mrt_batch_norm_as_affine(b->net, &scale, &shift, &norm, epsilon, deviation_if_zero));
    return mrt_add_affine(b, b->inputs[0], scale, shift);
}

/* Reads gamma, and beta if it `has_beta`, where the flag at `affine_id` says so. `size_id` gives their
 * length. */
static value *add_norm(builder *b, const node_operator *op, const void *attributes, param_id size_id,
                       param_id affine_id, bool has_beta) {
    value *inputs[NORM_INPUT_COUNT] = {b->inputs[0]};
    if (mrt_param_flag(b, affine_id, true)) {
        int count = mrt_param_in(b, size_id, 0, 1, MAX_ELEMENTS);
        inputs[NORM_GAMMA] = mrt_read_scales(b, count);
        inputs[NORM_BETA] = has_beta ? mrt_read_biases(b, count) : NULL;
    }
    return mrt_add_node(b, op, attributes, inputs, NORM_INPUT_COUNT);
}

static value *group_norm(builder *b) {
    const param_id channels = ID(1, "channels");
    group_norm_attributes a = {0};
    a.groups = mrt_param_in(b, ID(0, "group"), 1, 1, MAX_ELEMENTS);
    a.channels = mrt_param_in(b, channels, 0, 1, MAX_ELEMENTS);
    a.epsilon = read_epsilon(b, ID(2, "eps"), DEFAULT_EPSILON);
    return add_norm(b, &mrt_operator_group_norm, &a, channels, ID(3, "affine"), true);
}

static value *instance_norm(builder *b) {
    group_norm_attributes a = {.epsilon = read_epsilon(b, ID(1, "eps"), DEFAULT_EPSILON)};
    return add_norm(b, &mrt_operator_group_norm, &a, ID(0, "channels"), ID(2, "affine"), true);
}

static value *add_layer_norm(builder *b, bool is_rms) {
    const param_id size = ID(0, "affine_size");
    layer_norm_attributes a = {.by_run_length = true, .is_rms = is_rms};
    a.run_length = mrt_param_int(b, size, 0);
    a.epsilon = read_epsilon(b, ID(1, "eps"), DEFAULT_EPSILON);
    return add_norm(b, &mrt_operator_layer_norm, &a, size, ID(2, "affine"), !is_rms);
}

static value *layer_norm(builder *b) { return add_layer_norm(b, false); }
static value *rms_norm(builder *b) { return add_layer_norm(b, true); }

static value *lrn(builder *b) {
    static const mrt_lrn_region regions[] = {MRT_LRN_ACROSS_CHANNELS, MRT_LRN_WITHIN_CHANNEL};
    lrn_attributes a = {0};
    a.region = PARAM_CHOICE(b, ID(0, "region_type"), regions, 0, 0);
    a.size = mrt_param_in(b, ID(1, "local_size"), 5, 1, MAX_WINDOW);
    a.alpha = mrt_param_float(b, ID(2, "alpha"), 1);
    a.beta = mrt_param_float(b, ID(3, "beta"), 0.75F);
    a.bias = mrt_param_float(b, ID(4, "bias"), 1);
    if (a.alpha < 0 || a.bias <= 0)
        return mrt_refuse_unsupported(b, "alpha %g with bias %g is not supported: their sum could be zero",
                                      (double)a.alpha, (double)a.bias);
    return add_unary_node(b, &mrt_operator_lrn, &a, b->inputs[0]);
}

const layer_type mrt_norm_layers[] = {{"Softmax", softmax, .type_index = 32, .inputs = {1, 1}},
                                      {"BatchNorm", batch_norm, .type_index = 2, .inputs = {1, 1}},
                                      {"GroupNorm", group_norm, .type_index = 75, .inputs = {1, 1}},
                                      {"InstanceNorm", instance_norm, .type_index = 53, .inputs = {1, 1}},
                                      {"LayerNorm", layer_norm, .type_index = 76, .inputs = {1, 1}},
                                      {"RMSNorm", rms_norm, .type_index = 104, .inputs = {1, 1}},
                                      {"LRN", lrn, .type_index = 18, .inputs = {1, 1}},
                                      {0}};
