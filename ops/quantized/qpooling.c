/* Max and average pooling of 8-bit Mats. */
#include "ops/quantized/byte_table_kernels.h"
#include "ops/quantized/byte_window_kernels.h"
#include "ops/quantized/requantize_kernels.h"
#include "ops/spatial/pooling.h"

#include <string.h>

enum {
    MOST_AVERAGED = 1 << 23, /* bytes whose sum fits in 32 bits */
    CHUNK_PIXELS = 32,       /* whose means wait on the stack, to be quantized together */
    TASKS_PER_THREAD = 4,    /* so that a slow thread holds up little */
    VECTOR_CELLS = 4
};

/* The Mats are at the machine's packing. An item is an output row of a plane. */
typedef struct qpooling_job {
    const op_call *call;
    mrt_pooling_kind kind;
    byte_map map;
    bool count_padding;
    size_t padded_w, padded_h; /* the input's size with both pads */
    qparams from, to;
    char *output;
    size_t output_step; /* in scalars */
    size_t items, tasks;
    uint8_t *lines; /* for each worker, room for a row of the input and one of the output */
    size_t input_line_bytes, line_bytes;
    uint8_t table[256]; /* for maxima that change their quantization */
} qpooling_job;

static char *output_row(const qpooling_job *job, size_t plane, size_t row) {
    size_t at = plane * job->output_step + row * job->map.x.output * call_lanes(job->call);
    return job->output + at * scalar_bytes(job->to.dtype);
}

static void max_row(const qpooling_job *job, size_t plane, size_t row, uint8_t *line) {
    mrt_isa isa = job->call->isa;
    void *to = output_row(job, plane, row);
    uint8_t *maxima = same_qparams(&job->from, &job->to) ? to : line + job->input_line_bytes;
    byte_window_kernels_for(isa)->max_row(maxima, line, &job->map, plane, row);
    size_t count = job->map.x.output * call_lanes(job->call);
    if (job->to.dtype == MRT_F32)
        for (size_t i = 0; i < count; i++)
            ((float *)to)[i] = dequantize_byte(&job->from, maxima[i]);
    else if (maxima != to)
        byte_table_kernels_for(isa)->lookup(to, maxima, count, job->table);
}

/* What an average divides by, along one axis. */
static size_t counted(const qpooling_job *job, const conv_axis *axis, size_t output, size_t padded) {
    if (job->count_padding)
        return size_min(axis->kernel, padded - output * axis->stride);
    return range_length(pooled_inputs(axis, output));
}

static void average_row(const qpooling_job *job, size_t plane, size_t row) {
    const conv_axis *x = &job->map.x;
    const conv_axis *y = &job->map.y;
    size_t lanes = call_lanes(job->call);
    char *to = output_row(job, plane, row);
    for (size_t first = 0; first < x->output; first += CHUNK_PIXELS) {
        size_t count = size_min(CHUNK_PIXELS, x->output - first);
        float means[CHUNK_PIXELS * MAX_ELEMPACK];
        for (size_t i = 0; i < count; i++) {
            int32_t sums[MAX_ELEMPACK];
            byte_window_kernels_for(job->call->isa)
                ->sum_window(sums, &job->map, plane, pooled_inputs(x, first + i), pooled_inputs(y, row));
            float size =
                (float)counted(job, x, first + i, job->padded_w) * (float)counted(job, y, row, job->padded_h);
            for (size_t lane = 0; lane < lanes; lane += 4)
                for (size_t k = 0; k < 4; k++) /* a constant count, which compilers vectorise */
                    means[i * lanes + lane + k] = (float)sums[lane + k] * job->from.scale / size;
        }
        if (job->to.dtype == MRT_F32)
            memcpy(to + first * lanes * sizeof(float), means, count * lanes * sizeof(float));
        else
            requantize_kernels_for(job->call->isa)
                ->quantize((uint8_t *)to + first * lanes, means, count * lanes, &job->to);
    }
}

static void run_task(void *user, size_t index, int worker) {
    const qpooling_job *job = user;
    index_range items = range_part(job->items, job->tasks, index);
    size_t rows = job->map.y.output;
    for (size_t item = items.first; item < items.end; item++)
        if (job->kind == MRT_POOLING_MAX)
            max_row(job, item / rows, item % rows, job->lines + (size_t)worker * job->line_bytes);
        else
            average_row(job, item / rows, item % rows);
}

/* Fills in the rest of a job that has its kind, its quantizations, its axes and its output, and runs it. */
static mrt_status pool(op_call *call, qpooling_job *job, const mrt_mat *packed_input) {
    const conv_axis *x = &job->map.x;
    const conv_axis *y = &job->map.y;
    size_t lanes = call_lanes(call);
    size_t window = size_min(x->kernel, x->input) * size_min(y->kernel, y->input);
    if (job->kind == MRT_POOLING_AVERAGE && window > MOST_AVERAGED)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED,
                        "%s: a window has %zu elements, but an 8-bit average takes up to %d", call->name,
                        window, MOST_AVERAGED);
    mat_layout layout = mat_layout_of(packed_input);
    job->call = call;
    job->map.data = packed_input->data;
    job->map.plane_step = layout.plane_stride;
    job->map.flip = job->from.flip;
    job->map.padding = (uint8_t)job->from.zero_point;
    job->items = layout.planes * y->output;
    size_t threads = mrt_op_threads_for(call, size_mul3(job->items, x->output, window));
    job->tasks = threads > 1 ? size_min(job->items, threads * TASKS_PER_THREAD) : 1;
    if (job->kind == MRT_POOLING_MAX) {
        job->input_line_bytes = size_align(size_mul(x->input + VECTOR_CELLS, lanes), MRT_ALIGNMENT);
        job->line_bytes =
            size_add(job->input_line_bytes, size_align(size_mul(x->output, lanes), MRT_ALIGNMENT));
        void *lines;
        MRT_TRY(mrt_op_scratch(call, size_mul(job->line_bytes, size_min(call->threads, job->tasks)), &lines));
        job->lines = lines;
        if (is_byte_type(job->to.dtype) && !same_qparams(&job->from, &job->to))
            mrt_make_byte_table(call, job->table, &job->from, &job->to, &(mrt_activation){MRT_IDENTITY});
    }
    mrt_op_parallel(call, threads, job->tasks, run_task, job);
    return MRT_OK;
}

static mrt_status begin_job(const op_call *call, qpooling_job *job, const mrt_mat *input,
                            mrt_pooling_kind kind, const mrt_quantizations *quantizations) {
    *job = (qpooling_job){.kind = kind};
    MRT_TRY(mrt_op_check_range(call->name, "kind", (int)kind, MRT_POOLING_MAX, MRT_POOLING_AVERAGE));
    return mrt_resolve_call_qparams(call->name, &job->from, &job->to, input, quantizations, OR_F32);
}

static conv_axis as_conv_axis(const pooling_axis *axis) {
    return (conv_axis){.input = (size_t)axis->in,
                       .output = (size_t)axis->out,
                       .kernel = (size_t)axis->kernel,
                       .stride = (size_t)axis->stride,
                       .dilation = 1,
                       .pad = (size_t)axis->before};
}

static size_t padded_extent(const pooling_axis *axis) {
    return (size_t)(axis->before + axis->in + axis->after);
}

static mrt_status pooling(op_call *call, mrt_mat *output, const mrt_mat *input,
                          const mrt_pooling_options *options, const mrt_quantizations *quantizations) {
    MRT_TRY(check_pointer(call->name, "options", options));
    qpooling_job job;
    MRT_TRY(begin_job(call, &job, input, options->kind, quantizations));
    MRT_TRY(mrt_op_check_channels(call->name, mrt_mat_shape(input), (size_t)input->c));
    pooling_windows windows;
    MRT_TRY(mrt_pooling_plan(call->name, &windows, mrt_mat_shape(input), options));
    job.map.x = as_conv_axis(&windows.x);
    job.map.y = as_conv_axis(&windows.y);
    job.count_padding = windows.count_padding;
    job.padded_w = padded_extent(&windows.x);
    job.padded_h = padded_extent(&windows.y);
    mrt_shape shape = {.dims = 3, .w = (int)job.map.x.output, .h = (int)job.map.y.output, .c = input->c};
    MRT_TRY(mrt_op_prepare_typed(call, "output", output, shape, job.to.dtype));
    MRT_TRY(mrt_op_check_apart(call, output, "input", input));
    mrt_mat from, to;
    MRT_TRY(mrt_op_stage_input(call, &from, input, call_lanes(call)));
    MRT_TRY(mrt_op_stage_output(call, &to, output, call_lanes(call)));
    job.output = to.data;
    job.output_step = mat_layout_of(&to).plane_stride;
    MRT_TRY(pool(call, &job, &from));
    return mrt_op_unstage(output, &to);
}

mrt_status mrt_qpooling(mrt_mat *output, const mrt_mat *input, const mrt_pooling_options *options,
                        const mrt_quantizations *quantizations, const mrt_context *context) {
    op_call call = quantized_op_begin("qpooling", context);
    return mrt_op_end(&call, pooling(&call, output, input, options, quantizations));
}

static mrt_status global_pooling(op_call *call, mrt_mat *output, const mrt_mat *input, mrt_pooling_kind kind,
                                 const mrt_quantizations *quantizations) {
    qpooling_job job;
    MRT_TRY(begin_job(call, &job, input, kind, quantizations));
    mrt_shape shape = {.dims = 1, .w = mat_extent(input, 0)};
    MRT_TRY(mrt_op_prepare_typed(call, "output", output, shape, job.to.dtype));
    MRT_TRY(mrt_op_check_apart(call, output, "input", input));
    /* Each plane is one row, under one window. */
    size_t pixels = mat_layout_of(input).inner;
    job.map.x = (conv_axis){.input = pixels, .output = 1, .kernel = pixels, .stride = pixels, .dilation = 1};
    job.map.y = (conv_axis){.input = 1, .output = 1, .kernel = 1, .stride = 1, .dilation = 1};
    mrt_mat from, to;
    MRT_TRY(mrt_op_stage_input(call, &from, input, call_lanes(call)));
    MRT_TRY(mrt_op_stage_output(call, &to, output, call_lanes(call)));
    job.output = to.data;
    job.output_step = call_lanes(call);
    MRT_TRY(pool(call, &job, &from));
    return mrt_op_unstage(output, &to);
}

mrt_status mrt_qglobal_pooling(mrt_mat *output, const mrt_mat *input, mrt_pooling_kind kind,
                               const mrt_quantizations *quantizations, const mrt_context *context) {
    op_call call = quantized_op_begin("qglobal_pooling", context);
    return mrt_op_end(&call, global_pooling(&call, output, input, kind, quantizations));
}
