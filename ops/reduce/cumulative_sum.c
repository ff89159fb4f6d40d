/* mrt_cumulative_sum: describing the axis as lines, and choosing a kernel for them. */
#include "ops/reduce/scan_kernels.h"

#include <matrt/reduce.h>

enum { SCAN_COST = 6 }; /* simple vector operations for each vector of the input */

static mrt_status cumulative_sum(op_call *call, mrt_mat *output, const mrt_mat *input, int axis,
                                 const mrt_cumulative_sum_options *options) {
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(mrt_op_resolve_axis(call, &axis, input));
    MRT_TRY(mrt_op_prepare_like(call, output, input));
    mrt_mat to, from;
    size_t pack = axis == 0 ? 1 : (size_t)output->elempack; /* no sum runs from lane to lane */
    MRT_TRY(mrt_op_stage_in_place(call, &to, &from, output, input, pack));
    op_grid grid = mrt_op_grid(&from);
    scan_job job = {.lines =
                        lines_along(&grid, grid_axis(input->dims, axis), to.data, mrt_op_grid(&to).stride[0]),
                    .exclusive = options && options->exclusive,
                    .reverse = options && options->reverse};
    op_lines *lines = &job.lines;
    if (lines->plane_lines == 1)
        lines_join_planes(lines); /* otherwise the gaps would decide how lines are grouped, and so the bits */
    const scan_kernels *kernels = scan_kernels_for(call->isa);
    size_t work = mat_vectors(call, &from) * SCAN_COST;
    if (axis == input->dims - 1 && pack == 1)
        mrt_op_for_ranges(call, lines->planes * size_ceil_div(lines->plane_lines, call_lanes(call)), work,
                          kernels->narrow, &job);
    else
        mrt_op_for_ranges(call, lines_count(lines) * lines_strips(lines), work, kernels->wide, &job);
    return mrt_op_unstage(output, &to);
}

mrt_status mrt_cumulative_sum(mrt_mat *output, const mrt_mat *input, int axis,
                              const mrt_cumulative_sum_options *options, const mrt_context *context) {
    op_call call = mrt_op_begin("cumulative_sum", context);
    return mrt_op_end(&call, cumulative_sum(&call, output, input, axis, options));
}
