/* Reductions, softmax and the normalisations. */
#include "model/graph/operators/norms.h"

#include "model/graph/operators/generating.h"
#include "model/graph/operators/logic.h"
#include "model/graph/operators/pointwise.h"
#include "model/graph/operators/reductions.h"
#include "model/graph/operators/reshaping.h"
#include "model/onnx/builder.h"

/* ---- Reductions ---- */

static value *reduce(builder *b, reduce_attributes a, value *x, value *axes) {
    if (!axes)
        return NODE(b, reduce, &a, x);
    if (!axes->is_constant || !axes->nominal.data || tensor_count(&axes->nominal) > MRT_MAX_RANK)
        return NODE(b, reduce, &a, x, axes);
    /* The passes look for constant axes among the attributes. */
    a.axis_count = (int)tensor_count(&axes->nominal);
    for (int i = 0; i < a.axis_count; i++)
        a.axes[i] = mrt_integer_at(axes->nominal.data, axes->nominal.type, (size_t)i);
    return NODE(b, reduce, &a, x);
}

static value *reduce_keeping_axes(builder *b, mrt_reduce_op op, value *x, value *axes) {
    return reduce(b, (reduce_attributes){op, .keep_dims = true}, x, axes);
}

static value *build_reduce(builder *b) {
    reduce_attributes a = {(mrt_reduce_op)b->variant};
    a.keep_dims = mrt_onnx_flag(b, "keepdims", true);
    a.none_means_none = mrt_onnx_flag(b, "noop_with_empty_axes", false);
    return reduce(b, a, b->inputs[0], mrt_onnx_input_or_list(b, 1, "axes"));
}

static value *build_cumulative_sum(builder *b) {
    cumulative_sum_attributes a = {0};
    a.options.exclusive = mrt_onnx_flag(b, "exclusive", false);
    a.options.reverse = mrt_onnx_flag(b, "reverse", false);
    return NODE(b, cumulative_sum, &a, b->inputs[0], b->inputs[1]);
}

enum { SOFTMAX, LOG_SOFTMAX };

static value *build_softmax(builder *b) {
    enum { FIRST_OPSET_ALONG_ONE_AXIS = 13 };
    bool flattens = b->opset < FIRST_OPSET_ALONG_ONE_AXIS;
    softmax_attributes a = {{mrt_onnx_axis(b, flattens ? 1 : -1)}, .is_log = b->variant == LOG_SOFTMAX};
    a.takes_inner_axes = flattens && a.axis.number != -1;
    return NODE(b, softmax, &a, b->inputs[0]);
}

/* ---- Normalisations ---- */

static float read_epsilon(builder *b) {
    float epsilon = mrt_onnx_float(b, "epsilon", 1e-5F);
    if (!(epsilon >= 0))
        mrt_onnx_refuse_invalid(b, "epsilon must not be negative");
    return epsilon;
}

static value *build_batch_norm(builder *b) {
    if (mrt_onnx_flag(b, "training_mode", false) || b->output_count > 1)
        return mrt_onnx_refuse_unsupported(b, "training is not supported");
    if (!mrt_onnx_flag(b, "spatial", true))
        return mrt_onnx_refuse_unsupported(b, "statistics for each cell are not supported");
    batch_norm_constants norm = {b->inputs[1], b->inputs[2], b->inputs[3], b->inputs[4]};
    value *scale = NULL;
    value *shift = NULL;
    float epsilon = read_epsilon(b);
    if (b->status == MRT_OK)
        b->status = mrt_batch_norm_as_affine(b->net, &scale, &shift, &norm, epsilon, 0);
    return NODE(b, affine, &(channel_attributes){.channel_axis = 1}, b->inputs[0], scale, shift);
}

/* The mean and the inverse deviation, which only training wants. */
static void add_statistics(builder *b, const layer_norm_attributes *a) {
    value *x = b->inputs[0];
    value *all_extents = mrt_onnx_extents(b, x, 0, MRT_MAX_RANK);
    value *end = a->axis < 0 ? mrt_onnx_scalar(b, TYPE_I64, 0) : NODE(b, size, NULL, all_extents);
    value *start = mrt_onnx_scalar(b, TYPE_I64, a->axis);
    value *one = mrt_onnx_scalar(b, TYPE_I64, 1);
    value *axes = NODE(b, range, NULL, start, end, one);
    b->outputs[1] = reduce_keeping_axes(b, MRT_REDUCE_MEAN, x, axes);
    value *squares = mrt_onnx_unary(b, MRT_SQUARE, mrt_onnx_binary(b, MRT_SUBTRACT, x, b->outputs[1]));
    value *variance = reduce_keeping_axes(b, MRT_REDUCE_MEAN, squares, axes);
    value *padded = mrt_onnx_binary(b, MRT_ADD, variance, mrt_onnx_scalar(b, TYPE_F32, a->epsilon));
    if (b->output_count > 2)
        b->outputs[2] = mrt_onnx_unary(b, MRT_RSQRT, padded);
}

/* Whether the operator can take it: it has a value for each that is normalised, and need not broadcast. */
static bool is_plain_vector(const value *weights, int axis) {
    if (!weights)
        return true;
    size_t count = tensor_count(&weights->nominal);
    bool is_one_row = count > 1 && count == (size_t)extent_from_end(&weights->nominal.shape, 0);
    return axis == -1 && is_float_constant(weights) && is_one_row;
}

enum { LAYER_NORM, RMS_NORM };

static value *build_layer_norm(builder *b) {
    layer_norm_attributes a = {.axis = mrt_onnx_axis(b, -1), .is_rms = b->variant == RMS_NORM};
    a.epsilon = read_epsilon(b);
    value *gamma = b->inputs[NORM_GAMMA];
    value *beta = optional_input(b, NORM_BETA);
    if (b->output_count > 1 && !a.is_rms)
        add_statistics(b, &a);
    if (is_plain_vector(gamma, a.axis) && is_plain_vector(beta, a.axis))
        return NODE(b, layer_norm, &a, b->inputs[0], gamma, beta);
    value *scaled = mrt_onnx_binary(b, MRT_MULTIPLY, NODE(b, layer_norm, &a, b->inputs[0]), gamma);
    return beta ? mrt_onnx_binary(b, MRT_ADD, scaled, beta) : scaled;
}

static value *build_instance_norm(builder *b) {
    group_norm_attributes a = {.channel_axis = 1, .epsilon = read_epsilon(b)};
    return NODE(b, group_norm, &a, b->inputs[0], b->inputs[NORM_GAMMA], b->inputs[NORM_BETA]);
}

static value *build_group_norm(builder *b) {
    enum { FIRST_OPSET_WITH_WEIGHTS_BY_CHANNEL = 21 };
    group_norm_attributes a = {.channel_axis = 1, .epsilon = read_epsilon(b)};
    a.groups = mrt_onnx_int_in(b, "num_groups", 1, 1, MRT_MAX_EXTENT);
    value *x = b->inputs[0];
    if (b->opset >= FIRST_OPSET_WITH_WEIGHTS_BY_CHANNEL)
        return NODE(b, group_norm, &a, x, b->inputs[NORM_GAMMA], b->inputs[NORM_BETA]);
    value *by_group = INTEGERS(b, 0, a.groups, -1);
    value *groups = NODE(b, reshape, NULL, x, by_group);
    value *normalized = NODE(b, group_norm, &a, groups, b->inputs[NORM_GAMMA], b->inputs[NORM_BETA]);
    value *extents = mrt_onnx_extents(b, x, 0, MRT_MAX_RANK);
    return NODE(b, reshape, NULL, normalized, extents);
}

static value *build_lp_norm(builder *b) {
    value *x = b->inputs[0];
    mrt_reduce_op op = mrt_onnx_int_in(b, "p", 2, 1, 2) == 1 ? MRT_REDUCE_L1 : MRT_REDUCE_L2;
    value *norm = reduce_keeping_axes(b, op, x, INTEGERS(b, mrt_onnx_axis(b, -1)));
    /* Zeros stay zeros. */
    value *is_zero = mrt_onnx_compare(b, MRT_EQUAL, norm, mrt_onnx_scalar(b, TYPE_F32, 0));
    value *one = mrt_onnx_scalar(b, TYPE_F32, 1);
    return mrt_onnx_binary(b, MRT_DIVIDE, x, NODE(b, where, NULL, is_zero, one, norm));
}

static value *build_lrn(builder *b) {
    lrn_attributes a = {.has_batch = true, .size = mrt_onnx_int_in(b, "size", 0, 1, MRT_MAX_EXTENT)};
    a.alpha = mrt_onnx_float(b, "alpha", 1e-4F);
    a.beta = mrt_onnx_float(b, "beta", 0.75F);
    a.bias = mrt_onnx_float(b, "bias", 1);
    if (a.size % 2 == 0)
        return mrt_onnx_refuse_unsupported(b, "an even size is not supported");
    return NODE(b, lrn, &a, b->inputs[0]);
}

const operator_row mrt_onnx_norms[] = {
    {"BatchNormalization", build_batch_norm, .inputs = {5, 5}},
    {"CumSum", build_cumulative_sum, .inputs = {2, 2}},
    {"GroupNormalization", build_group_norm, .inputs = {3, 3}},
    {"InstanceNormalization", build_instance_norm, .inputs = {3, 3}},
    {"LRN", build_lrn, .inputs = {1, 1}},
    {"LayerNormalization", build_layer_norm, .inputs = {2, 3}, .variant = LAYER_NORM},
    {"LogSoftmax", build_softmax, .inputs = {1, 1}, .variant = LOG_SOFTMAX},
    {"LpNormalization", build_lp_norm, .inputs = {1, 1}},
    {"RMSNormalization", build_layer_norm, .inputs = {2, 2}, .variant = RMS_NORM},
    {"ReduceL1", build_reduce, .inputs = {1, 2}, .variant = MRT_REDUCE_L1},
    {"ReduceL2", build_reduce, .inputs = {1, 2}, .variant = MRT_REDUCE_L2},
    {"ReduceLogSumExp", build_reduce, .inputs = {1, 2}, .variant = MRT_REDUCE_LOG_SUM_EXP},
    {"ReduceMax", build_reduce, .inputs = {1, 2}, .variant = MRT_REDUCE_MAX},
    {"ReduceMean", build_reduce, .inputs = {1, 2}, .variant = MRT_REDUCE_MEAN},
    {"ReduceMin", build_reduce, .inputs = {1, 2}, .variant = MRT_REDUCE_MIN},
    {"ReduceProd", build_reduce, .inputs = {1, 2}, .variant = MRT_REDUCE_PRODUCT},
    {"ReduceSum", build_reduce, .inputs = {1, 2}, .variant = MRT_REDUCE_SUM},
    {"ReduceSumSquare", build_reduce, .inputs = {1, 2}, .variant = MRT_REDUCE_SUM_OF_SQUARES},
    {"Softmax", build_softmax, .inputs = {1, 1}, .variant = SOFTMAX},
    {0}};
