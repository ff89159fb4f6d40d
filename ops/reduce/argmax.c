#include "ops/reduce/reduced_shape.h"
#include "ops/reduce/search_kernels.h"

#include <matrt/reduce.h>

enum { SEARCH_COST = 2 }; /* simple vector operations for each vector of the input */

static void run_search(const op_call *call, search_job *job, const mrt_mat *to, const mrt_mat *from,
                       int axis) {
    op_grid grid = mrt_op_grid(from);
    op_lines *lines = &job->lines;
    *lines = lines_along(&grid, grid_axis(from->dims, axis), to->data, mat_layout_of(to).slab_stride);
    lines->output.line_stride = lines->width;
    lines_join_slabs(lines);
    job->packed_channels = axis == 0 && grid.pack > 1 ? (size_t)mat_extent(from, 0) : 0;
    const search_kernels *kernels = search_kernels_for(call->isa);
    bool is_narrow = lines->width == 1 && lines->input.step == 1;
    mrt_op_for_ranges(call, lines_count(lines) * lines_strips(lines), mat_vectors(call, from) * SEARCH_COST,
                      is_narrow ? kernels->narrow : kernels->wide, job);
}

static mrt_status search(op_call *call, mrt_mat *indices, const mrt_mat *input, int axis,
                         const mrt_argmax_options *given, bool smallest) {
    mrt_argmax_options options = given ? *given : (mrt_argmax_options){0};
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(mrt_op_resolve_axis(call, &axis, input));
    mrt_shape shape = reduced_shape(input, 1U << axis, options.keep_dims);
    MRT_TRY(mrt_op_prepare_typed(call, "indices", indices, shape, MRT_I32));
    MRT_TRY(mrt_op_check_apart(call, indices, "input", input));
    mrt_mat to, from;
    MRT_TRY(stage_reduction(call, &to, &from, indices, input, axis == 0));
    search_job job = {.smallest = smallest, .last_of_ties = options.last_of_ties};
    run_search(call, &job, &to, &from, axis);
    return mrt_op_unstage(indices, &to);
}

mrt_status mrt_argmax(mrt_mat *indices, const mrt_mat *input, int axis, const mrt_argmax_options *options,
                      const mrt_context *context) {
    op_call call = mrt_op_begin("argmax", context);
    return mrt_op_end(&call, search(&call, indices, input, axis, options, false));
}

mrt_status mrt_argmin(mrt_mat *indices, const mrt_mat *input, int axis, const mrt_argmax_options *options,
                      const mrt_context *context) {
    op_call call = mrt_op_begin("argmin", context);
    return mrt_op_end(&call, search(&call, indices, input, axis, options, true));
}
