#include "ops/rearrange/selection.h"

#include "ops/rearrange/gather.h"
#include "ops/rearrange/strided.h"

static axis_selection whole_axis(const mrt_mat *input, int axis) {
    return (axis_selection){.count = mat_extent(input, axis), .step = 1, .repeats = 1};
}

selection mrt_select_all(const mrt_mat *input) {
    selection all = {0};
    for (int axis = 0; axis < input->dims; axis++)
        all.axes[axis] = whole_axis(input, axis);
    return all;
}

static mrt_shape selected_shape(int dims, const selection *chosen) {
    mrt_shape shape = {.dims = dims};
    for (int axis = 0; axis < dims; axis++)
        *shape_extent(&shape, axis) = chosen->axes[axis].count * chosen->axes[axis].repeats;
    return shape;
}

static void copy_strided(const op_call *call, const mrt_mat *output, const mrt_mat *input,
                         const selection *chosen) {
    strided_copy copy;
    mrt_strided_begin(&copy, output, input);
    for (int axis = 0; axis < input->dims; axis++) {
        axis_selection along = chosen->axes[axis];
        strided_skip(&copy.from, axis_step(input, axis, along.start));
        if (along.count > 1)
            strided_add(&copy, (size_t)along.count, axis_step(output, axis, 1),
                        axis_step(input, axis, along.step));
        strided_add(&copy, (size_t)along.repeats, axis_step(output, axis, along.count), (strided_step){0});
    }
    mrt_strided_run(call, &copy);
}

/* Whether the chosen channels fall out of step with the planes, which a strided copy cannot follow. */
static bool changes_lanes(const mrt_mat *output, const mrt_mat *input, axis_selection channels) {
    size_t from_pack = moved_pack(input);
    size_t to_pack = moved_pack(output);
    if (from_pack > 1 && (channels.step != 1 || (size_t)channels.start & (from_pack - 1)))
        return true;
    return channels.repeats > 1 && (size_t)channels.count & (to_pack - 1);
}

static bool keeps_planes_whole(const mrt_mat *input, const selection *chosen) {
    for (int axis = 1; axis < input->dims; axis++) {
        axis_selection along = chosen->axes[axis];
        if (along.count != mat_extent(input, axis) || along.start != 0 || along.repeats != 1)
            return false;
    }
    return true;
}

static size_t selected_channel(const void *user, size_t channel) {
    const axis_selection *along = user;
    int entry = along->repeats > 1 ? (int)channel % along->count : (int)channel;
    int source = along->start + entry * along->step;
    return (size_t)source;
}

mrt_status mrt_op_copy_selection(op_call *call, mrt_mat *output, const mrt_mat *input,
                                 const selection *chosen) {
    MRT_TRY(mrt_op_prepare_moved(call, output, selected_shape(input->dims, chosen), input));
    if (!changes_lanes(output, input, chosen->axes[0])) {
        copy_strided(call, output, input, chosen);
        return MRT_OK;
    }
    /* First the other axes, if they change, and then a gather. */
    mrt_mat planes = *input;
    if (!keeps_planes_whole(input, chosen)) {
        selection within = *chosen;
        within.axes[0] = whole_axis(input, 0);
        MRT_TRY(mrt_op_scratch_typed(call, &planes, selected_shape(input->dims, &within), input->dtype,
                                     (size_t)input->elempack));
        copy_strided(call, &planes, input, &within);
    }
    return mrt_op_gather(call, output, &planes, 1, selected_channel, &chosen->axes[0]);
}
