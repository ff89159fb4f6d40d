/* Strided slice, flip and tile: each checks its arguments, and says what it selects along each axis. */
#include "ops/rearrange/selection.h"

#include <matrt/indexing.h>

/* Narrows `along`, which selects the whole axis, to `range`. */
static mrt_status select_range(const op_call *call, axis_selection *along, mrt_axis_range range, int axis) {
    int extent = along->count;
    if (range.start < -extent || range.start >= extent)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: ranges[%d].start is %d, but must be from %d to %d", call->name,
                        axis, range.start, -extent, extent - 1);
    int start = range.start < 0 ? range.start + extent : range.start;
    int step = range.step ? range.step : 1;
    int distance_to_end = step > 0 ? extent - 1 - start : -start;
    int available = distance_to_end / step + 1;
    if (range.count < 0 || range.count > available)
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "%s: ranges[%d].count is %d, but steps of %d from entry %d of %d reach only %d",
                        call->name, axis, range.count, step, start, extent, available);
    along->start = start;
    along->count = range.count ? range.count : available;
    along->step = along->count > 1 ? step : 1;
    return MRT_OK;
}

static mrt_status strided_slice(op_call *call, mrt_mat *output, const mrt_mat *input,
                                const mrt_axis_range *ranges) {
    MRT_TRY(check_mat(call->name, "input", input));
    MRT_TRY(check_pointer(call->name, "ranges", ranges));
    selection chosen = mrt_select_all(input);
    for (int axis = 0; axis < input->dims; axis++)
        MRT_TRY(select_range(call, &chosen.axes[axis], ranges[axis], axis));
    return mrt_op_copy_selection(call, output, input, &chosen);
}

mrt_status mrt_strided_slice(mrt_mat *output, const mrt_mat *input, const mrt_axis_range *ranges,
                             const mrt_context *context) {
    op_call call = mrt_op_begin("strided_slice", context);
    return mrt_op_end(&call, strided_slice(&call, output, input, ranges));
}

static mrt_status flip(op_call *call, mrt_mat *output, const mrt_mat *input, const int *axes,
                       int axis_count) {
    static const int every_axis[MRT_MAX_DIMS] = {0, 1, 2, 3};
    MRT_TRY(check_mat(call->name, "input", input));
    MRT_TRY(mrt_op_check_range(call->name, "axis_count", axis_count, 0, input->dims));
    if (axis_count == 0) {
        axes = every_axis;
        axis_count = input->dims;
    }
    MRT_TRY(check_pointer(call->name, "axes", axes));
    selection chosen = mrt_select_all(input);
    for (int i = 0; i < axis_count; i++) {
        int axis = axes[i];
        MRT_TRY(mrt_op_resolve_axis(call, &axis, input));
        axis_selection *along = &chosen.axes[axis];
        if (along->step < 0)
            return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: axes[%d] names axis %d again", call->name, i, axis);
        along->start = along->count - 1;
        along->step = -1;
    }
    return mrt_op_copy_selection(call, output, input, &chosen);
}

mrt_status mrt_flip(mrt_mat *output, const mrt_mat *input, const int *axes, int axis_count,
                    const mrt_context *context) {
    op_call call = mrt_op_begin("flip", context);
    return mrt_op_end(&call, flip(&call, output, input, axes, axis_count));
}

static mrt_status tile(op_call *call, mrt_mat *output, const mrt_mat *input, const int *repeats) {
    static const char *const names[] = {"repeats[0]", "repeats[1]", "repeats[2]", "repeats[3]"};
    MRT_TRY(check_mat(call->name, "input", input));
    MRT_TRY(check_pointer(call->name, "repeats", repeats));
    selection chosen = mrt_select_all(input);
    for (int axis = 0; axis < input->dims; axis++) {
        int most = MRT_MAX_EXTENT / mat_extent(input, axis);
        MRT_TRY(mrt_op_check_range(call->name, names[axis], repeats[axis], 1, most));
        chosen.axes[axis].repeats = repeats[axis];
    }
    return mrt_op_copy_selection(call, output, input, &chosen);
}

mrt_status mrt_tile(mrt_mat *output, const mrt_mat *input, const int *repeats, const mrt_context *context) {
    op_call call = mrt_op_begin("tile", context);
    return mrt_op_end(&call, tile(&call, output, input, repeats));
}
