/* Slice and crop. */
#include "ops/rearrange/offsets.h"
#include "ops/rearrange/selection.h"

static mrt_status slice(op_call *call, mrt_mat *output, const mrt_mat *input, int axis, int first,
                        int count) {
    MRT_TRY(check_mat(call->name, "input", input));
    MRT_TRY(mrt_op_resolve_axis(call, &axis, input));
    MRT_TRY(mrt_op_check_range(call->name, "first", first, 0, mat_extent(input, axis) - 1));
    MRT_TRY(mrt_op_check_range(call->name, "count", count, 1, mat_extent(input, axis) - first));
    selection chosen = mrt_select_all(input);
    chosen.axes[axis].start = first;
    chosen.axes[axis].count = count;
    return mrt_op_copy_selection(call, output, input, &chosen);
}

mrt_status mrt_slice(mrt_mat *output, const mrt_mat *input, int axis, int first, int count,
                     const mrt_context *context) {
    op_call call = mrt_op_begin("slice", context);
    return mrt_op_end(&call, slice(&call, output, input, axis, first, count));
}

static mrt_status crop(op_call *call, mrt_mat *output, const mrt_mat *input, mrt_offsets origin,
                       mrt_offsets size) {
    static const char *const origin_names[] = {"origin.w", "origin.h", "origin.d", "origin.c"};
    static const char *const size_names[] = {"size.w", "size.h", "size.d", "size.c"};
    MRT_TRY(check_mat(call->name, "input", input));
    selection chosen = mrt_select_all(input);
    for (int field = 0; field < FIELDS; field++) {
        int axis = axis_of_field(input, field);
        int extent = axis < 0 ? 1 : mat_extent(input, axis);
        int first = field_of(origin, field);
        int count = field_of(size, field);
        MRT_TRY(mrt_op_check_range(call->name, origin_names[field], first, 0, extent - 1));
        MRT_TRY(mrt_op_check_range(call->name, size_names[field], count, 0, extent - first));
        if (axis >= 0) {
            chosen.axes[axis].start = first;
            chosen.axes[axis].count = count ? count : extent - first;
        }
    }
    return mrt_op_copy_selection(call, output, input, &chosen);
}

mrt_status mrt_crop(mrt_mat *output, const mrt_mat *input, mrt_offsets origin, mrt_offsets size,
                    const mrt_context *context) {
    op_call call = mrt_op_begin("crop", context);
    return mrt_op_end(&call, crop(&call, output, input, origin, size));
}
