/* Softmax, log-softmax and L2 normalisation: the norms along one axis. */
#include "ops/normalize/epsilon.h"
#include "ops/normalize/softmax_kernels.h"

#include <matrt/normalize.h>

/* Simple vector operations for each vector of the input. */
enum { SOFTMAX_COST = 12, L2_COST = 3 };

/* Along the channels, the kernel folds the lanes of the machine's own vectors. If the channels leave most of
 * those spare, it is faster to unpack them and take many sequences side by side. */
static size_t choose_pack(const op_call *call, const mrt_mat *output, int axis) {
    if (axis > 0)
        return (size_t)output->elempack;
    mat_layout layout = mat_layout_of(output);
    size_t lanes = call_lanes(call);
    return layout.outer < lanes && layout.inner >= lanes ? 1 : unpacked_or_native(call, output);
}

/* Makes each row of the lines one vector of a sequence of `length` values. */
static void plan_across(softmax_job *job, size_t length, bool is_packed, size_t lanes) {
    op_lines *lines = &job->lines;
    if (is_packed) {
        lines->plane_lines = lines->width / lanes;
        lines->output.line_stride = lines->input.line_stride = lanes;
    } else {
        lines_join_planes(lines);
        lines->output.step = lines->input.step = lanes;
    }
    lines->length = size_ceil_div(length, lanes);
    lines->width = lanes;
    job->last_row_lanes = (length - 1) % lanes + 1;
}

static mrt_status normalize_along(op_call *call, mrt_mat *output, const mrt_mat *input, int axis,
                                  softmax_kind kind, float epsilon) {
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(mrt_op_resolve_axis(call, &axis, input));
    MRT_TRY(check_epsilon(call->name, epsilon));
    MRT_TRY(mrt_op_prepare_like(call, output, input));
    mrt_mat to, from;
    MRT_TRY(mrt_op_stage_in_place(call, &to, &from, output, input, choose_pack(call, output, axis)));
    op_grid grid = mrt_op_grid(&from);
    softmax_job job = {
        .lines = lines_along(&grid, grid_axis(input->dims, axis), to.data, mrt_op_grid(&to).stride[0]),
        .kind = kind,
        .epsilon = epsilon};
    const softmax_kernels *kernels = softmax_kernels_for(call->isa);
    size_t lanes = call_lanes(call);
    size_t cost = kind == L2_NORMALIZE ? L2_COST : SOFTMAX_COST;
    bool is_packed_axis = axis == 0 && grid.pack > 1;
    bool rows_are_adjacent = axis > 0 || input->dims <= 2;
    job.is_across = is_packed_axis || (rows_are_adjacent && job.lines.width == 1);
    job.last_row_lanes = lanes;
    if (job.is_across)
        plan_across(&job, (size_t)mat_extent(input, axis), is_packed_axis, lanes);
    else
        lines_join_planes(&job.lines);
    size_t strips = lines_count(&job.lines) * size_ceil_div(job.lines.width, SOFTMAX_STRIP_FLOATS);
    size_t vectors = lines_count(&job.lines) * job.lines.length * size_ceil_div(job.lines.width, lanes);
    mrt_op_for_ranges(call, strips, vectors * cost,
                      job.lines.width == lanes ? kernels->narrow : kernels->wide, &job);
    return mrt_op_unstage(output, &to);
}

mrt_status mrt_softmax(mrt_mat *output, const mrt_mat *input, int axis, const mrt_context *context) {
    op_call call = mrt_op_begin("softmax", context);
    return mrt_op_end(&call, normalize_along(&call, output, input, axis, SOFTMAX, 0));
}

mrt_status mrt_log_softmax(mrt_mat *output, const mrt_mat *input, int axis, const mrt_context *context) {
    op_call call = mrt_op_begin("log_softmax", context);
    return mrt_op_end(&call, normalize_along(&call, output, input, axis, LOG_SOFTMAX, 0));
}

mrt_status mrt_l2_normalize(mrt_mat *output, const mrt_mat *input, int axis, float epsilon,
                            const mrt_context *context) {
    op_call call = mrt_op_begin("l2_normalize", context);
    return mrt_op_end(&call, normalize_along(&call, output, input, axis, L2_NORMALIZE, epsilon));
}
