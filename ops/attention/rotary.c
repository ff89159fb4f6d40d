/* mrt_rotary_embed: checking the tables and positions, and sharing out the tokens. */
#include "ops/attention/heads.h"
#include "ops/attention/rotary_kernels.h"

#include <inttypes.h>

/* Simple vector operations for each vector that is rotated. */
enum { ROTARY_COST = 2 };

typedef struct rotary_job {
    const mrt_rotary_options *options;
    const rotary_kernels *kernels;
    head_shape shape;
    size_t rotary_size;
    head_array output, input;
    mrt_mat cosines, sines; /* unpacked */
} rotary_job;

static int64_t position_of(const mrt_rotary_options *options, size_t batch, size_t token) {
    const mrt_mat *positions = options->positions;
    if (!mat_is_given(positions))
        return options->first_position + (int64_t)token;
    size_t offset = element_offset(positions, token, positions->h > 1 ? batch : 0, 0, 0);
    return options->first_position + (int64_t)((const int32_t *)positions->data)[offset];
}

/* There is one table for each item of the batch, or one for all. */
static const float *table_row(const mrt_mat *table, size_t batch, size_t position) {
    size_t channel = table->c > 1 ? batch : 0;
    return (const float *)table->data + channel * table->cstep + position * (size_t)table->w;
}

static void rotate_tokens(const void *user, size_t first, size_t end) {
    const rotary_job *job = user;
    for (size_t i = first; i < end; i++) {
        head_index index = {.batch = i / job->shape.tokens, .token = i % job->shape.tokens};
        size_t position = (size_t)position_of(job->options, index.batch, index.token);
        rotary_token token = {.output = head_row(&job->output, index),
                              .input = head_row(&job->input, index),
                              .heads = job->shape.heads,
                              .output_stride = job->output.head_stride,
                              .input_stride = job->input.head_stride,
                              .pairs = job->rotary_size / 2,
                              .cosines = table_row(&job->cosines, index.batch, position),
                              .sines = table_row(&job->sines, index.batch, position),
                              .angle_per_value = (size_t)job->cosines.w == job->rotary_size};
        if (job->options->interleaved)
            job->kernels->rotate_neighbours(&token);
        else
            job->kernels->rotate_halves(&token);
    }
}

static mrt_status resolve_rotary_size(const op_call *call, rotary_job *job) {
    int asked = job->options->rotary_size;
    MRT_TRY(mrt_op_check_range(call->name, "rotary_size", asked, 0, (int64_t)job->shape.size));
    job->rotary_size = asked ? (size_t)asked : job->shape.size;
    if (job->rotary_size % 2)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "rotary_embed: rotary_size comes to %zu, but must be even",
                        job->rotary_size);
    return MRT_OK;
}

static mrt_status check_tables(const op_call *call, const rotary_job *job, const mrt_mat *cosines,
                               const mrt_mat *sines) {
    MRT_TRY(mrt_op_check_input(call->name, "cosines", cosines));
    MRT_TRY(mrt_op_check_shape(call->name, "sines", sines, mrt_mat_shape(cosines)));
    if (cosines->dims > 3 || (cosines->c != 1 && (size_t)cosines->c != job->shape.batch))
        return MRT_FAIL(
            MRT_ERR_SHAPE,
            "rotary_embed: cosines is %s, but must be one table, or one for each of a batch of %zu",
            mrt_shape_text(mrt_mat_shape(cosines)).text, job->shape.batch);
    if ((size_t)cosines->w != job->rotary_size / 2 && (size_t)cosines->w != job->rotary_size)
        return MRT_FAIL(
            MRT_ERR_SHAPE,
            "rotary_embed: cosines has rows of %d, but a rotary_size of %zu needs rows of %zu or %zu",
            cosines->w, job->rotary_size, job->rotary_size / 2, job->rotary_size);
    return MRT_OK;
}

static mrt_status check_position_list(const mrt_mat *positions, const head_shape *shape) {
    if (positions->dtype != MRT_I32)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "rotary_embed: positions is not i32; cast it first");
    if (positions->dims > 2 || (size_t)positions->w != shape->tokens ||
        (positions->h != 1 && (size_t)positions->h != shape->batch))
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "rotary_embed: positions is %s, but input has %zu tokens in a batch of %zu",
                        mrt_shape_text(mrt_mat_shape(positions)).text, shape->tokens, shape->batch);
    return MRT_OK;
}

static mrt_status check_positions(const rotary_job *job, int table_rows) {
    if (mat_is_given(job->options->positions))
        MRT_TRY(check_position_list(job->options->positions, &job->shape));
    for (size_t batch = 0; batch < job->shape.batch; batch++)
        for (size_t token = 0; token < job->shape.tokens; token++) {
            int64_t position = position_of(job->options, batch, token);
            if (position < 0 || position >= table_rows)
                return MRT_FAIL(MRT_ERR_ARGUMENT,
                                "rotary_embed: token %zu is at position %" PRId64
                                ", but the tables have %d rows",
                                token, position, table_rows);
        }
    return MRT_OK;
}

static mrt_status rotary_embed(op_call *call, mrt_mat *output, const mrt_mat *input, const mrt_mat *cosines,
                               const mrt_mat *sines, const mrt_rotary_options *options) {
    rotary_job job = {.options = options, .kernels = rotary_kernels_for(call->isa)};
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(mrt_heads_describe(call, &job.shape, "input", input, options->heads));
    MRT_TRY(resolve_rotary_size(call, &job));
    MRT_TRY(check_tables(call, &job, cosines, sines));
    MRT_TRY(check_positions(&job, cosines->h));

    MRT_TRY(mrt_op_prepare_like(call, output, input));
    MRT_TRY(mrt_op_check_apart(call, output, "cosines", cosines));
    MRT_TRY(mrt_op_check_apart(call, output, "sines", sines));
    if (mat_is_given(options->positions))
        MRT_TRY(mrt_op_check_apart(call, output, "positions", options->positions));
    mrt_mat to, from;
    MRT_TRY(mrt_op_stage_input(call, &job.cosines, cosines, 1));
    MRT_TRY(mrt_op_stage_input(call, &job.sines, sines, 1));
    MRT_TRY(mrt_op_stage_in_place(call, &to, &from, output, input, 1));

    size_t tokens = job.shape.batch * job.shape.tokens;
    size_t rotated = tokens * job.shape.heads * job.rotary_size;
    if (to.data != from.data && rotated < mrt_mat_element_count(input))
        mrt_op_repack(call, &to, &from); /* for the values that are not rotated */
    job.output = mrt_heads_array(&to, &job.shape);
    job.input = mrt_heads_array(&from, &job.shape);
    mrt_op_for_ranges(call, tokens, rotated / call_lanes(call) * ROTARY_COST, rotate_tokens, &job);
    return mrt_op_unstage(output, &to);
}

mrt_status mrt_rotary_embed(mrt_mat *output, const mrt_mat *input, const mrt_mat *cosines,
                            const mrt_mat *sines, const mrt_rotary_options *options,
                            const mrt_context *context) {
    static const mrt_rotary_options defaults;
    op_call call = mrt_op_begin("rotary_embed", context);
    return mrt_op_end(&call,
                      rotary_embed(&call, output, input, cosines, sines, options ? options : &defaults));
}
