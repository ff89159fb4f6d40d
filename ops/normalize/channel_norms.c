/* Batch norm and group norm, which come down to a mean, a scale and a shift for each channel; and folding a
 * batch norm into the weights before it. */
#include "ops/elementwise/map.h"
#include "ops/normalize/epsilon.h"
#include "ops/reduce_kernels.h"

#include <math.h>
#include <matrt/normalize.h>

static mrt_status check_affine(const char *op, const mrt_mat *gamma, const mrt_mat *beta, int channels,
                               float epsilon) {
    MRT_TRY(mrt_op_check_optional_vector(op, "gamma", gamma, channels));
    MRT_TRY(mrt_op_check_optional_vector(op, "beta", beta, channels));
    return check_epsilon(op, epsilon);
}

static mrt_status check_batch_norm(const char *op, const mrt_batch_norm_weights *norm, int channels,
                                   float epsilon) {
    MRT_TRY(check_pointer(op, "norm", norm));
    mrt_shape vector = {.dims = 1, .w = channels};
    MRT_TRY(mrt_op_check_shape(op, "mean", norm->mean, vector));
    MRT_TRY(mrt_op_check_shape(op, "variance", norm->variance, vector));
    return check_affine(op, norm->gamma, norm->beta, channels, epsilon);
}

static float value_or(const mrt_mat *vector, size_t index, float absent) {
    return mat_is_given(vector) ? ((const float *)vector->data)[index] : absent;
}

static double channel_scale(const mrt_mat *gamma, size_t channel, double variance, float epsilon) {
    return value_or(gamma, channel, 1) / sqrt(variance + epsilon);
}

/* output = (input - mean) * scale + shift. These are copies, so the caller's vectors may overlap the
 * output. */
typedef struct channel_norm {
    float *means, *scales, *shifts;
} channel_norm;

/* Takes room for the three vectors, fills in the shifts, and points the formula at them. */
static mrt_status begin_channel_norm(op_call *call, channel_norm *norm, map_formula *map, const mrt_mat *beta,
                                     const mrt_mat *output) {
    size_t channels = (size_t)mat_extent(output, 0);
    void *block;
    MRT_TRY(mrt_op_scratch(call, size_mul3(3, channels, sizeof(float)), &block));
    float *values = block;
    *norm = (channel_norm){.means = values, .scales = values + channels, .shifts = values + 2 * channels};
    for (size_t i = 0; i < channels; i++)
        norm->shifts[i] = value_or(beta, i, 0);
    map->kind = FORMULA_NORMALIZE; /* (term 0 - term 3) * term 1 + term 2, where term 0 is the input */
    map->terms[1] = mrt_map_channel_term(norm->scales, output);
    map->terms[2] = mrt_map_channel_term(norm->shifts, output);
    map->terms[3] = mrt_map_channel_term(norm->means, output);
    return MRT_OK;
}

static mrt_status batch_norm(op_call *call, mrt_mat *output, const mrt_mat *input,
                             const mrt_batch_norm_weights *weights, float epsilon,
                             const mrt_activation *activation) {
    map_formula map = {0};
    channel_norm norm;
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    int channels = mat_extent(input, 0);
    MRT_TRY(check_batch_norm(call->name, weights, channels, epsilon));
    MRT_TRY(map_set_activation(call, &map, activation));
    MRT_TRY(mrt_op_prepare_like(call, output, input));
    MRT_TRY(begin_channel_norm(call, &norm, &map, weights->beta, output));
    for (size_t i = 0; i < (size_t)channels; i++) {
        norm.means[i] = value_or(weights->mean, i, 0);
        norm.scales[i] = (float)channel_scale(weights->gamma, i, value_or(weights->variance, i, 1), epsilon);
    }
    return mrt_map_input(call, output, input, &map);
}

mrt_status mrt_batch_norm(mrt_mat *output, const mrt_mat *input, const mrt_batch_norm_weights *norm,
                          float epsilon, const mrt_activation *activation, const mrt_context *context) {
    op_call call = mrt_op_begin("batch_norm", context);
    return mrt_op_end(&call, batch_norm(&call, output, input, norm, epsilon, activation));
}

/* weights *= scale, and bias = (bias - mean) * scale + beta. The new weights are unpacked. */
static void fold(const mrt_mat *new_weights, float *new_bias, const mrt_mat *weights, const mrt_mat *bias,
                 const mrt_batch_norm_weights *norm, float epsilon) {
    mat_layout layout = mat_layout_of(weights);
    mat_layout new_layout = mat_layout_of(new_weights);
    for (size_t channel = 0; channel < layout.outer; channel++) {
        double scale = channel_scale(norm->gamma, channel, value_or(norm->variance, channel, 1), epsilon);
        double centred = (double)value_or(bias, channel, 0) - value_or(norm->mean, channel, 0);
        new_bias[channel] = (float)(centred * scale + value_or(norm->beta, channel, 0));
        const float *from = mat_scalar(weights, layout, channel, 0);
        float *to = mat_scalar(new_weights, new_layout, channel, 0);
        for (size_t i = 0; i < layout.inner; i++)
            to[i] = (float)(from[i * layout.pack] * scale);
    }
}

mrt_status mrt_fold_batch_norm(mrt_mat *folded_weights, mrt_mat *folded_bias, const mrt_mat *weights,
                               const mrt_mat *bias, const mrt_batch_norm_weights *norm, float epsilon,
                               mrt_allocator *allocator) {
    const char *op = "fold_batch_norm";
    if (!folded_weights || !folded_bias || folded_weights == folded_bias)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: folded_weights and folded_bias must point to two Mats", op);
    MRT_TRY(mrt_op_check_input(op, "weights", weights));
    int channels = mat_extent(weights, 0);
    MRT_TRY(mrt_op_check_optional_vector(op, "bias", bias, channels));
    MRT_TRY(check_batch_norm(op, norm, channels, epsilon));
    mrt_mat new_weights = {0}, new_bias = {0};
    mrt_status status = mrt_mat_create(&new_weights, mrt_mat_shape(weights), MRT_F32, 1, allocator);
    if (status == MRT_OK)
        status = mrt_mat_create_1d(&new_bias, channels, MRT_F32, allocator);
    if (status != MRT_OK) {
        mrt_mat_release(&new_weights);
        return blame(op, status);
    }
    fold(&new_weights, new_bias.data, weights, bias, norm, epsilon);
    mrt_mat_release(folded_weights);
    mrt_mat_release(folded_bias);
    *folded_weights = new_weights;
    *folded_bias = new_bias;
    return MRT_OK;
}

/* Turns the means and variances (held in `scales`) of channels [first, end) into their group's mean and
 * scales. The group's variance is the mean of the channels' variances, plus the variance of their means. */
static void merge_group(channel_norm norm, size_t first, size_t end, const mrt_mat *gamma, float epsilon) {
    double mean = 0;
    double variance = 0;
    double count = (double)(end - first);
    for (size_t i = first; i < end; i++)
        mean += norm.means[i];
    mean /= count;
    for (size_t i = first; i < end; i++)
        variance += norm.scales[i] + (norm.means[i] - mean) * (norm.means[i] - mean);
    for (size_t i = first; i < end; i++) {
        norm.means[i] = (float)mean;
        norm.scales[i] = (float)channel_scale(gamma, i, variance / count, epsilon);
    }
}

static mrt_status group_norm(op_call *call, mrt_mat *output, const mrt_mat *input, const mrt_mat *gamma,
                             const mrt_mat *beta, int groups, float epsilon,
                             const mrt_activation *activation) {
    map_formula map = {0};
    channel_norm norm;
    mrt_mat staged;
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    int channels = mat_extent(input, 0);
    MRT_TRY(mrt_op_check_groups(call->name, groups, channels));
    MRT_TRY(check_affine(call->name, gamma, beta, channels, epsilon));
    MRT_TRY(map_set_activation(call, &map, activation));
    MRT_TRY(mrt_op_prepare_like(call, output, input));
    MRT_TRY(begin_channel_norm(call, &norm, &map, beta, output));
    MRT_TRY(mrt_op_stage_input(call, &staged, input, unpacked_or_native(call, input)));
    op_channel_statistics(call, &staged, (statistics_job){.means = norm.means, .variances = norm.scales});
    size_t group_size = (size_t)(channels / groups);
    for (size_t first = 0; first < (size_t)channels; first += group_size)
        merge_group(norm, first, first + group_size, gamma, epsilon);
    return mrt_map_input(call, output, input, &map);
}

mrt_status mrt_group_norm(mrt_mat *output, const mrt_mat *input, const mrt_mat *gamma, const mrt_mat *beta,
                          int groups, float epsilon, const mrt_activation *activation,
                          const mrt_context *context) {
    op_call call = mrt_op_begin("group_norm", context);
    return mrt_op_end(&call, group_norm(&call, output, input, gamma, beta, groups, epsilon, activation));
}
