/* Reductions, running sums, and the statistics and norms that are made of them. */
#include "model/graph/operators/reductions.h"
#include "model/ncnn/layer_types.h"

static value *add_reduction(builder *b, value *x, mrt_reduce_op op, axis_list axes, bool keep_dims) {
    reduce_attributes a = {
        .op = op, .axis_count = axes.count, .keep_dims = keep_dims, .never_a_scalar = true};
    for (int i = 0; i < axes.count; i++)
        a.axes[i] = axes.items[i];
    return add_unary_node(b, &mrt_operator_reduce, &a, x);
}

static value *reduction(builder *b) {
    enum { LOG_SUM = 9 };
    static const mrt_reduce_op by_operation[] = {MRT_REDUCE_SUM,
                                                 MRT_REDUCE_L1,
                                                 MRT_REDUCE_SUM_OF_SQUARES,
                                                 MRT_REDUCE_MEAN,
                                                 MRT_REDUCE_MAX,
                                                 MRT_REDUCE_MIN,
                                                 MRT_REDUCE_PRODUCT,
                                                 MRT_REDUCE_L1,
                                                 MRT_REDUCE_L2,
                                                 [LOG_SUM] = MRT_REDUCE_SUM,
                                                 MRT_REDUCE_LOG_SUM_EXP};
    int operation = mrt_param_in(b, ID(0, "operation"), 0, 0, MRT_COUNT_OF(by_operation) - 1);
    bool takes_all = mrt_param_flag(b, ID(1, "reduce_all"), true);
    float coefficient = mrt_param_float(b, ID(2, "coeff"), 1);
    axis_list axes = mrt_param_list(b, ID(3, "axes"));
    bool keep_dims = mrt_param_flag(b, ID(4, "keepdims"), false);
    if (axes.count > 0 && !mrt_param_flag(b, ID(5, "fixbug0"), false))
        return mrt_refuse_invalid(
            b, "axes without fixbug0 (id 5) mark an outdated file, which must be converted again");
    if (!takes_all && axes.count == 0)
        return mrt_refuse_unsupported(
            b, "it has neither reduce_all (id 1) nor axes (id 3), which is not supported");
    if (takes_all)
        axes.count = 0;
    value *result = add_reduction(b, b->inputs[0], by_operation[operation], axes, keep_dims);
    if (operation == LOG_SUM)
        result = mrt_add_unary(b, MRT_LOG, result);
    return mrt_add_multiple(b, result, coefficient);
}

static value *cumulative_sum(builder *b) {
    const cumulative_sum_attributes a = {mrt_param_axis(b, ID(0, "axis"))};
    return add_unary_node(b, &mrt_operator_cumulative_sum, &a, b->inputs[0]);
}

/* ---- On planes ---- */

static const axis_list channel_axis = {1, {0}};
static const axis_list plane_axes = {2, {1, 2}};
static const axis_list all_axes = {0};

/* The root of the mean square of `centred`. */
static value *add_deviation(builder *b, value *centred, axis_list axes, bool keep_dims) {
    value *squares = mrt_add_unary(b, MRT_SQUARE, centred);
    return mrt_add_unary(b, MRT_SQRT, add_reduction(b, squares, MRT_REDUCE_MEAN, axes, keep_dims));
}

/* The mean of each channel, and then perhaps the standard deviation of each. */
static value *statistics_pooling(builder *b) {
    value *planes = mrt_view_as_planes(b, b->inputs[0]);
    value *means = add_reduction(b, planes, MRT_REDUCE_MEAN, plane_axes, false);
    if (!mrt_param_flag(b, ID(0, "include_stddev"), false))
        return means;
    value *centred = mrt_add_binary(b, MRT_SUBTRACT, planes, mrt_view_with_axes(b, means, plane_axes));
    return mrt_add_concat(b, means, add_deviation(b, centred, plane_axes, false), 0);
}

static mrt_status restore_depth(view_shapes *view) {
    mrt_tensor_shape *shape = &view->shape;
    const mrt_tensor_shape *input = view->reference;
    if (input->rank == MRT_MAX_DIMS)
        *shape = *input;
    return MRT_OK;
}

/* Mean-variance normalisation. Its result has rank 3 at least. */
static value *mvn(builder *b) {
    bool divides = mrt_param_flag(b, ID(0, "normalize_variance"), false);
    axis_list axes = mrt_param_flag(b, ID(1, "across_channels"), false) ? all_axes : plane_axes;
    float epsilon = mrt_param_float(b, ID(2, "eps"), 0.0001F);
    value *planes = mrt_view_as_planes(b, b->inputs[0]);
    value *result =
        mrt_add_binary(b, MRT_SUBTRACT, planes, add_reduction(b, planes, MRT_REDUCE_MEAN, axes, true));
    if (divides) {
        value *divisor = mrt_add_with_scalar(b, MRT_ADD, add_deviation(b, result, axes, true), epsilon);
        result = mrt_add_binary(b, MRT_DIVIDE, result, divisor);
    }
    return mrt_add_view_with(b, result, restore_depth, (axis_list){0}, b->inputs[0]);
}

/* 1 / sqrt(`squares`), kept finite in the way of the framework that eps_mode names. */
static value *add_inverse_norm(builder *b, value *squares) {
    enum { CAFFE, PYTORCH, TENSORFLOW };
    int mode = mrt_param_in(b, ID(9, "eps_mode"), CAFFE, CAFFE, TENSORFLOW);
    float epsilon = mrt_param_float(b, ID(2, "eps"), 0.0001F);
    if (mode == PYTORCH) {
        value *norm = mrt_add_with_scalar(b, MRT_MAXIMUM, mrt_add_unary(b, MRT_SQRT, squares), epsilon);
        return mrt_add_unary(b, MRT_RECIPROCAL, norm);
    }
    return mrt_add_unary(b, MRT_RSQRT,
                         mrt_add_with_scalar(b, mode == CAFFE ? MRT_ADD : MRT_MAXIMUM, squares, epsilon));
}

static value *normalize(builder *b) {
    bool across_planes = mrt_param_flag(b, ID(0, "across_spatial"), false);
    bool across_channels = mrt_param_flag(b, ID(4, "across_channel"), true);
    bool is_shared = mrt_param_flag(b, ID(1, "channel_shared"), false);
    int count = mrt_param_in(b, ID(3, "scale_data_size"), 0, 1, MAX_ELEMENTS);
    value *scales = mrt_read_scales(b, count);
    if (!scales || (!across_planes && !across_channels))
        return b->inputs[0];
    axis_list axes = across_planes ? plane_axes : channel_axis;
    if (across_planes && across_channels)
        axes = all_axes;
    value *planes = mrt_view_as_planes(b, b->inputs[0]);
    value *factors = add_inverse_norm(b, add_reduction(b, planes, MRT_REDUCE_SUM_OF_SQUARES, axes, true));
    if (is_shared) {
        float scale;
        mrt_constant_read(scales, &scale, 0, 1);
        factors = mrt_add_multiple(b, factors, scale);
    }
    value *result = mrt_add_binary(b, MRT_MULTIPLY, planes, factors);
    if (!is_shared)
        result = mrt_add_affine(b, result, scales, NULL);
    return mrt_view_like(b, result, b->inputs[0]);
}

const layer_type mrt_reduction_layers[] = {
    {"Reduction", reduction, .type_index = 25, .inputs = {1, 1}},
    {"CumulativeSum", cumulative_sum, .type_index = 98, .inputs = {1, 1}},
    {"StatisticsPooling", statistics_pooling, .type_index = 72, .inputs = {1, 1}},
    {"MVN", mvn, .type_index = 20, .inputs = {1, 1}},
    {"Normalize", normalize, .type_index = 46, .inputs = {1, 1}},
    {0}};
