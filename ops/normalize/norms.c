/* Batch, group, layer and RMS norm. */
#include "ops/elementwise/map.h"
#include "ops/normalize/epsilon.h"
#include "ops/normalize/layer_norm_kernels.h"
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

/* output = (input - mean) * scale + shift. These are copies, so the caller's vectors may overlap the output.
 */
typedef struct channel_norm {
    float *means, *scales, *shifts;
} channel_norm;

static mrt_status begin_channel_norm(op_call *call, channel_norm *norm, map_formula *map, const mrt_mat *beta,
                                     const mrt_mat *output) {
    size_t channels = (size_t)mat_extent(output, 0);
    void *block;
    MRT_TRY(mrt_op_scratch(call, size_mul3(3, channels, sizeof(float)), &block));
    float *values = block;
    *norm = (channel_norm){values, values + channels, values + 2 * channels};
    for (size_t i = 0; i < channels; i++)
        norm->shifts[i] = value_or(beta, i, 0);
    map->kind = FORMULA_NORMALIZE;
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

static void fold(const mrt_mat *new_weights, float *new_bias, const mrt_mat *weights, const mrt_mat *bias,
                 const mrt_batch_norm_weights *norm, float epsilon) {
    mat_layout layout = mat_layout_of(weights), new_layout = mat_layout_of(new_weights);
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

/* Turns the means and variances (held in `scales`) of channels [first, end) into their group's norm. */
static void pool_group(channel_norm norm, size_t first, size_t end, const mrt_mat *gamma, float epsilon) {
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
    for (size_t first = 0, size = (size_t)(channels / groups); first < (size_t)channels; first += size)
        pool_group(norm, first, first + size, gamma, epsilon);
    return mrt_map_input(call, output, input, &map);
}

mrt_status mrt_group_norm(mrt_mat *output, const mrt_mat *input, const mrt_mat *gamma, const mrt_mat *beta,
                          int groups, float epsilon, const mrt_activation *activation,
                          const mrt_context *context) {
    op_call call = mrt_op_begin("group_norm", context);
    return mrt_op_end(&call, group_norm(&call, output, input, gamma, beta, groups, epsilon, activation));
}

enum { LAYER_NORM_COST = 4 }; /* simple vector operations for each vector of the input */

/* Checks a gamma or beta against `run`, the shape of the `length` values that are normalised together. */
static mrt_status layer_values(op_call *call, const float **values, const mrt_mat *output, const char *role,
                               const mrt_mat *mat, mrt_shape run, size_t length) {
    if (!mat_is_given(mat))
        return MRT_OK;
    bool flat = mat->dims == 1 && (size_t)mat->w == length;
    mrt_mat dense;
    MRT_TRY(mrt_op_check_shape(call->name, role, mat, flat ? mrt_mat_shape(mat) : run));
    MRT_TRY(mrt_op_check_apart(call, output, role, mat));
    MRT_TRY(mrt_op_stage_input(call, &dense, mat, PACK_DENSE));
    *values = dense.data;
    return MRT_OK;
}

/* RMS norm is a layer norm that is not centred: it takes the mean to be zero. */
static mrt_status layer_norm(op_call *call, mrt_mat *output, const mrt_mat *input, const mrt_mat *gamma,
                             const mrt_mat *beta, int axis, float epsilon, bool is_centred) {
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(mrt_op_resolve_axis(call, &axis, input));
    MRT_TRY(check_epsilon(call->name, epsilon));
    MRT_TRY(mrt_op_prepare_like(call, output, input));
    layer_norm_job job = {.epsilon = epsilon, .is_centred = is_centred};
    mrt_shape run = {.dims = input->dims - axis};
    size_t length = 1;
    for (int i = 0; i < run.dims; i++) {
        *shape_extent(&run, i) = mat_extent(input, axis + i);
        length *= (size_t)mat_extent(input, axis + i);
    }
    MRT_TRY(layer_values(call, &job.gamma, output, "gamma", gamma, run, length));
    MRT_TRY(layer_values(call, &job.beta, output, "beta", beta, run, length));
    mrt_mat to, from;
    size_t pack = axis == 0 ? PACK_DENSE : unpacked_or_native(call, output);
    MRT_TRY(mrt_op_stage_in_place(call, &to, &from, output, input, pack));
    op_grid grid = mrt_op_grid(&from);
    size_t run_floats = length * grid.pack;
    job.lines = (op_lines){.output = {to.data, mrt_op_grid(&to).stride[0], run_floats},
                           .input = {from.data, grid.stride[0], run_floats},
                           .planes = axis == 0 ? 1 : grid.extent[0],
                           .plane_lines = axis == 0 ? 1 : mat_layout_of(input).inner / length,
                           .length = length,
                           .width = grid.pack};
    lines_join_planes(&job.lines);
    mrt_op_for_ranges(call, lines_count(&job.lines), LAYER_NORM_COST * mat_vectors(call, &to),
                      layer_norm_kernels_for(call->isa)->run, &job);
    return mrt_op_unstage(output, &to);
}

mrt_status mrt_layer_norm(mrt_mat *output, const mrt_mat *input, const mrt_mat *gamma, const mrt_mat *beta,
                          int axis, float epsilon, const mrt_context *context) {
    op_call call = mrt_op_begin("layer_norm", context);
    return mrt_op_end(&call, layer_norm(&call, output, input, gamma, beta, axis, epsilon, true));
}

mrt_status mrt_rms_norm(mrt_mat *output, const mrt_mat *input, const mrt_mat *gamma, int axis, float epsilon,
                        const mrt_context *context) {
    op_call call = mrt_op_begin("rms_norm", context);
    return mrt_op_end(&call, layer_norm(&call, output, input, gamma, NULL, axis, epsilon, false));
}
