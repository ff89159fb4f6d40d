/* Local response normalisation: each element is divided by a power of the sum of squares in a window around
 * it. The window runs across the channels, or is a square within one channel. */
#include "ops/normalize/lrn_kernels.h"

#include <math.h>
#include <matrt/normalize.h>

enum { LRN_COST = 16 }; /* simple vector operations for each vector of the input */

static mrt_status across_channels(op_call *call, mrt_mat *output, const mrt_mat *input, lrn_job *job) {
    size_t lanes = call_lanes(call);
    size_t work = LRN_COST * mat_vectors(call, input);
    job->before = size_min(job->before, job->channels - 1);
    job->after = size_min(job->after, job->channels - 1);
    job->line_floats =
        size_round_up(job->before + size_round_up(job->channels, lanes) + job->after, MAX_ELEMPACK);
    job->parts = mrt_op_threads_for(call, work);
    void *block;
    mrt_mat to, from;
    MRT_TRY(mrt_op_scratch(call, size_mul3(job->parts, job->line_floats, LRN_BLOCK_PIXELS * sizeof(float)),
                           &block));
    MRT_TRY(mrt_op_stage_in_place(call, &to, &from, output, input, lanes));
    job->squares = block;
    job->output = mrt_op_grid(&to);
    job->input = mrt_op_grid(&from);
    mrt_op_for_ranges(call, job->parts, work, lrn_kernels_for(call->isa)->across_channels, job);
    return mrt_op_unstage(output, &to);
}

static mrt_status within_channel(op_call *call, mrt_mat *output, const mrt_mat *input, lrn_job *job) {
    mrt_mat to, from;
    MRT_TRY(mrt_op_stage_input(call, &from, input, call_lanes(call)));
    if (from.data == output->data) /* a window reads neighbours that the kernel would have overwritten */
        MRT_TRY(mrt_op_scratch_mat(call, &to, mrt_mat_shape(input), call_lanes(call)));
    else
        MRT_TRY(mrt_op_stage_output(call, &to, output, call_lanes(call)));
    job->output = mrt_op_grid(&to);
    job->input = mrt_op_grid(&from);
    mrt_op_for_ranges(call, job->input.extent[0] * job->input.extent[2], LRN_COST * mat_vectors(call, &to),
                      lrn_kernels_for(call->isa)->within_channel, job);
    return mrt_op_unstage(output, &to);
}

static mrt_status lrn(op_call *call, mrt_mat *output, const mrt_mat *input, mrt_lrn_region region, int size,
                      float alpha, float beta, float bias) {
    MRT_TRY(mrt_op_check_planes(call->name, input));
    MRT_TRY(mrt_op_check_range(call->name, "region", (int)region, 0, MRT_LRN_WITHIN_CHANNEL));
    MRT_TRY(mrt_op_check_range(call->name, "size", size, 1, MRT_MAX_EXTENT));
    if (!(alpha >= 0 && bias > 0 && isfinite(beta)))
        return MRT_FAIL(
            MRT_ERR_ARGUMENT,
            "%s: alpha is %g, beta %g and bias %g, but they must be 0 or more, finite and above 0",
            call->name, (double)alpha, (double)beta, (double)bias);
    MRT_TRY(mrt_op_prepare_like(call, output, input));
    bool across = region == MRT_LRN_ACROSS_CHANNELS;
    lrn_job job = {.channels = (size_t)input->c,
                   .before = (size_t)size / 2,
                   .after = (size_t)(size - 1) / 2,
                   .scale = (float)(alpha / (across ? size : (double)size * size)),
                   .beta = beta,
                   .bias = bias};
    return across ? across_channels(call, output, input, &job) : within_channel(call, output, input, &job);
}

mrt_status mrt_lrn(mrt_mat *output, const mrt_mat *input, mrt_lrn_region region, int size, float alpha,
                   float beta, float bias, const mrt_context *context) {
    op_call call = mrt_op_begin("lrn", context);
    return mrt_op_end(&call, lrn(&call, output, input, region, size, alpha, beta, bias));
}
