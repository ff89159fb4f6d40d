/* Max and average pooling: with a kernel, adaptive, and global. */
#include "ops/reduce_kernels.h"
#include "ops/spatial/pooling_kernels.h"

static mrt_status check_kind(const char *op, mrt_pooling_kind kind) {
    return mrt_op_check_range(op, "kind", (int)kind, MRT_POOLING_MAX, MRT_POOLING_AVERAGE);
}

/* `output` has one element for each channel. */
static mrt_status pool_whole_channels(op_call *call, mrt_mat *output, const mrt_mat *input,
                                      mrt_pooling_kind kind) {
    mat_layout layout = mat_layout_of(output);
    mrt_mat from, to = *output;
    MRT_TRY(mrt_op_stage_input(call, &from, input, unpacked_or_native(call, input)));
    /* The statistics are written as a plain array, which the output is if its planes have no gaps. */
    if (layout.plane_stride != layout.pack)
        MRT_TRY(mrt_op_stage_output(call, &to, output, PACK_DENSE));
    op_channel_statistics(call, &from,
                          kind == MRT_POOLING_MAX ? (statistics_job){.maxima = to.data}
                                                  : (statistics_job){.means = to.data});
    return mrt_op_unstage(output, &to);
}

static bool is_one_whole_window(const pooling_axis *axis) {
    return axis->out == 1 && (pooling_is_adaptive(axis) || (axis->kernel == axis->in && axis->before == 0));
}

static mrt_status check_windows(const char *op, const pooling_windows *windows) {
    MRT_TRY(check_kind(op, windows->kind));
    MRT_TRY(mrt_op_check_range(op, "the output's w", windows->x.out, 1, MRT_MAX_EXTENT));
    return mrt_op_check_range(op, "the output's h", windows->y.out, 1, MRT_MAX_EXTENT);
}

void mrt_pooling_slide(const op_call *call, const mrt_mat *output, const mrt_mat *input,
                       const pooling_windows *windows) {
    pooling_job job = {.output = mrt_op_grid(output),
                       .input = mrt_op_grid(input),
                       .x = windows->x,
                       .y = windows->y,
                       .count_padding = windows->count_padding};
    const pooling_kernels *kernels = pooling_kernels_for(call->isa);
    mrt_op_for_ranges(call, job.output.extent[0] * job.output.extent[2],
                      2 * (mat_vectors(call, input) + mat_vectors(call, output)),
                      windows->kind == MRT_POOLING_MAX ? kernels->max : kernels->average, &job);
}

static mrt_status pool(op_call *call, mrt_mat *output, const mrt_mat *input, const pooling_windows *windows) {
    mrt_shape shape = {.dims = 3, .w = (int)windows->x.out, .h = (int)windows->y.out, .c = input->c};
    MRT_TRY(mrt_op_prepare_apart(call, output, shape, input));
    if (is_one_whole_window(&windows->x) && is_one_whole_window(&windows->y))
        return pool_whole_channels(call, output, input, windows->kind);
    mrt_mat to, from;
    MRT_TRY(mrt_op_stage_input(call, &from, input, call_lanes(call)));
    MRT_TRY(mrt_op_stage_output(call, &to, output, call_lanes(call)));
    mrt_pooling_slide(call, &to, &from, windows);
    return mrt_op_unstage(output, &to);
}

typedef struct axis_names {
    const char *kernel, *stride, *before, *after;
} axis_names;

/* Checks an axis as the caller gave it, and finds its padding and its outputs. */
static mrt_status plan_axis(const char *op, pooling_axis *axis, const mrt_pooling_options *options,
                            axis_names names) {
    bool same = options->padding != MRT_PAD_EXPLICIT;
    if (axis->stride == 0)
        axis->stride = axis->kernel;
    MRT_TRY(mrt_op_check_range(op, names.kernel, axis->kernel, 1, MRT_MAX_EXTENT));
    MRT_TRY(mrt_op_check_range(op, names.stride, axis->stride, 1, MRT_MAX_EXTENT));
    MRT_TRY(mrt_op_check_range(op, names.before, axis->before, 0, same ? 0 : axis->kernel - 1));
    MRT_TRY(mrt_op_check_range(op, names.after, axis->after, 0, same ? 0 : axis->kernel - 1));
    if (same) {
        axis->out = (axis->in - 1) / axis->stride + 1;
        int64_t total = (axis->out - 1) * axis->stride + axis->kernel - axis->in;
        total = total < 0 ? 0 : total;
        axis->before = options->padding == MRT_PAD_SAME_UPPER ? total / 2 : total - total / 2;
        axis->after = total - axis->before;
        return MRT_OK;
    }
    int64_t padded = axis->in + axis->before + axis->after;
    int64_t travel = padded - axis->kernel + (options->round_up ? axis->stride - 1 : 0);
    if (travel < 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: %s is %lld, but the padded input has only %lld", op, names.kernel,
                        (long long)axis->kernel, (long long)padded);
    axis->out = travel / axis->stride + 1;
    /* Rounding up may add a window that starts past the input. */
    if ((axis->out - 1) * axis->stride >= axis->in + axis->before)
        axis->out--;
    return MRT_OK;
}

mrt_status mrt_pooling_plan(const char *op, pooling_windows *windows, mrt_shape input,
                            const mrt_pooling_options *options) {
    if (!options)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: options is NULL, but a kernel is required", op);
    MRT_TRY(mrt_op_check_range(op, "padding", (int)options->padding, 0, MRT_PAD_SAME_LOWER));
    mrt_pads pads = options->pads;
    *windows = (pooling_windows){.kind = options->kind,
                                 .x = {.in = input.w,
                                       .kernel = options->kernel.w,
                                       .stride = options->stride.w,
                                       .before = pads.left,
                                       .after = pads.right},
                                 .y = {.in = input.h,
                                       .kernel = options->kernel.h,
                                       .stride = options->stride.h,
                                       .before = pads.top,
                                       .after = pads.bottom},
                                 .count_padding = options->count_padding};
    MRT_TRY(
        plan_axis(op, &windows->x, options, (axis_names){"kernel.w", "stride.w", "pads.left", "pads.right"}));
    MRT_TRY(
        plan_axis(op, &windows->y, options, (axis_names){"kernel.h", "stride.h", "pads.top", "pads.bottom"}));
    return check_windows(op, windows);
}

static mrt_status pooling(op_call *call, mrt_mat *output, const mrt_mat *input,
                          const mrt_pooling_options *options) {
    MRT_TRY(mrt_op_check_planes(call->name, input));
    pooling_windows windows;
    MRT_TRY(mrt_pooling_plan(call->name, &windows, mrt_mat_shape(input), options));
    return pool(call, output, input, &windows);
}

mrt_status mrt_pooling(mrt_mat *output, const mrt_mat *input, const mrt_pooling_options *options,
                       const mrt_context *context) {
    op_call call = mrt_op_begin("pooling", context);
    return mrt_op_end(&call, pooling(&call, output, input, options));
}

static mrt_status adaptive_pooling(op_call *call, mrt_mat *output, const mrt_mat *input,
                                   mrt_pooling_kind kind, mrt_pair size) {
    MRT_TRY(mrt_op_check_planes(call->name, input));
    pooling_windows windows = {
        .kind = kind, .x = {.in = input->w, .out = size.w}, .y = {.in = input->h, .out = size.h}};
    MRT_TRY(check_windows(call->name, &windows));
    return pool(call, output, input, &windows);
}

mrt_status mrt_adaptive_pooling(mrt_mat *output, const mrt_mat *input, mrt_pooling_kind kind, mrt_pair size,
                                const mrt_context *context) {
    op_call call = mrt_op_begin("adaptive_pooling", context);
    return mrt_op_end(&call, adaptive_pooling(&call, output, input, kind, size));
}

static mrt_status global_pooling(op_call *call, mrt_mat *output, const mrt_mat *input,
                                 mrt_pooling_kind kind) {
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(check_kind(call->name, kind));
    MRT_TRY(mrt_op_prepare_apart(call, output, (mrt_shape){.dims = 1, .w = mat_extent(input, 0)}, input));
    return pool_whole_channels(call, output, input, kind);
}

mrt_status mrt_global_pooling(mrt_mat *output, const mrt_mat *input, mrt_pooling_kind kind,
                              const mrt_context *context) {
    op_call call = mrt_op_begin("global_pooling", context);
    return mrt_op_end(&call, global_pooling(&call, output, input, kind));
}
