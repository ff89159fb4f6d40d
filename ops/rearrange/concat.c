/* Concat, and the two ops that reorder channels: gather_channels and channel_shuffle. */
#include "ops/rearrange/gather.h"
#include "ops/rearrange/strided.h"

#include <matrt/rearrange.h>

/* Checks that inputs[i] has the type of the first input, and its extents but for `axis`. */
static mrt_status check_joins(const op_call *call, const mrt_mat *inputs, int i, int axis) {
    const mrt_mat *input = &inputs[i];
    if (!input->data)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: inputs[%d]: it is empty", call->name, i);
    if (input->dtype != inputs->dtype)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: inputs[%d] is %s, but inputs[0] is %s; cast it first",
                        call->name, i, mrt_dtype_name(input->dtype), mrt_dtype_name(inputs->dtype));
    mrt_shape shape = mrt_mat_shape(inputs);
    if (input->dims == shape.dims)
        *shape_extent(&shape, axis) = mat_extent(input, axis);
    if (input->dims != shape.dims || input->w != shape.w || input->h != shape.h || input->d != shape.d ||
        input->c != shape.c)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: inputs[%d]: it is %s, but must be %s", call->name, i,
                        mrt_shape_text(mrt_mat_shape(input)).text, mrt_shape_text(shape).text);
    return MRT_OK;
}

/* Checks the inputs, resolves the axis, and finds the shape of their concatenation. */
static mrt_status joined_shape(const op_call *call, mrt_shape *shape, const mrt_mat *inputs, int count,
                               int *axis) {
    if (count < 1)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: there are %d inputs, but must be at least 1", call->name,
                        count);
    MRT_TRY(check_mat(call->name, "inputs[0]", inputs));
    MRT_TRY(mrt_op_resolve_axis(call, axis, inputs));
    *shape = mrt_mat_shape(inputs);
    int *extent = shape_extent(shape, *axis);
    int64_t total = *extent;
    for (int i = 1; i < count; i++) {
        MRT_TRY(check_joins(call, inputs, i, *axis));
        total += mat_extent(&inputs[i], *axis);
    }
    MRT_TRY(mrt_op_check_range(call->name, "the joined extent", total, 1, MRT_MAX_EXTENT));
    *extent = (int)total;
    return MRT_OK;
}

static mrt_status prepare_apart_from_all(op_call *call, mrt_mat *output, mrt_shape shape,
                                         const mrt_mat *inputs, int count) {
    MRT_TRY(mrt_op_prepare_moved(call, output, shape, inputs));
    for (int i = 1; i < count; i++)
        MRT_TRY(mrt_op_check_apart(call, output, "an input", &inputs[i]));
    return MRT_OK;
}

static size_t same_channel(const void *user, size_t channel) {
    (void)user;
    return channel;
}

/* Whether each input starts a plane of the output, so that no channel changes its lane. */
static bool all_start_planes(const mrt_mat *output, const mrt_mat *inputs, int count) {
    for (int i = 0; i < count - 1; i++)
        if ((size_t)mat_extent(&inputs[i], 0) & (moved_pack(output) - 1))
            return false;
    return true;
}

static void copy_end_to_end(const op_call *call, const mrt_mat *output, const mrt_mat *inputs, int count,
                            int axis) {
    size_t first = 0;
    for (int i = 0; i < count; i++) {
        strided_copy copy;
        mrt_strided_begin(&copy, output, &inputs[i]);
        for (int each = 0; each < output->dims; each++)
            strided_add(&copy, (size_t)mat_extent(&inputs[i], each), axis_step(output, each, 1),
                        axis_step(&inputs[i], each, 1));
        strided_skip(&copy.to, axis_step(output, axis, (ptrdiff_t)first));
        mrt_strided_run(call, &copy);
        first += (size_t)mat_extent(&inputs[i], axis);
    }
}

static mrt_status concat(op_call *call, mrt_mat *output, const mrt_mat *inputs, int count, int axis) {
    mrt_shape shape;
    MRT_TRY(joined_shape(call, &shape, inputs, count, &axis));
    MRT_TRY(prepare_apart_from_all(call, output, shape, inputs, count));
    if (axis == 0 && !all_start_planes(output, inputs, count))
        return mrt_op_gather(call, output, inputs, (size_t)count, same_channel, NULL);
    copy_end_to_end(call, output, inputs, count, axis);
    return MRT_OK;
}

mrt_status mrt_concat(mrt_mat *output, const mrt_mat *inputs, int count, int axis,
                      const mrt_context *context) {
    op_call call = mrt_op_begin("concat", context);
    return mrt_op_end(&call, concat(&call, output, inputs, count, axis));
}

static size_t listed_channel(const void *list, size_t channel) {
    return (size_t)((const int *)list)[channel];
}

static mrt_status gather_channels(op_call *call, mrt_mat *output, const mrt_mat *inputs, int input_count,
                                  const int *channels, int channel_count) {
    mrt_shape shape;
    int channel_axis = 0;
    MRT_TRY(joined_shape(call, &shape, inputs, input_count, &channel_axis));
    MRT_TRY(mrt_op_check_range(call->name, "channel_count", channel_count, 1, MRT_MAX_EXTENT));
    MRT_TRY(check_pointer(call->name, "channels", channels));
    int available = *shape_extent(&shape, 0);
    for (int i = 0; i < channel_count; i++)
        if (channels[i] < 0 || channels[i] >= available)
            return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: channels[%d] is %d, but the inputs have %d channels",
                            call->name, i, channels[i], available);
    *shape_extent(&shape, 0) = channel_count;
    MRT_TRY(prepare_apart_from_all(call, output, shape, inputs, input_count));
    return mrt_op_gather(call, output, inputs, (size_t)input_count, listed_channel, channels);
}

mrt_status mrt_gather_channels(mrt_mat *output, const mrt_mat *inputs, int input_count, const int *channels,
                               int channel_count, const mrt_context *context) {
    op_call call = mrt_op_begin("gather_channels", context);
    return mrt_op_end(&call, gather_channels(&call, output, inputs, input_count, channels, channel_count));
}

typedef struct shuffle {
    size_t groups, group_size;
} shuffle;

/* Output channels take one channel from each group in turn. */
static size_t shuffled_channel(const void *user, size_t channel) {
    const shuffle *order = user;
    return channel % order->groups * order->group_size + channel / order->groups;
}

static mrt_status channel_shuffle(op_call *call, mrt_mat *output, const mrt_mat *input, int groups) {
    MRT_TRY(check_mat(call->name, "input", input));
    MRT_TRY(mrt_op_check_groups(call->name, groups, mat_extent(input, 0)));
    MRT_TRY(mrt_op_prepare_moved(call, output, mrt_mat_shape(input), input));
    shuffle order = {(size_t)groups, (size_t)(mat_extent(input, 0) / groups)};
    return mrt_op_gather(call, output, input, 1, shuffled_channel, &order);
}

mrt_status mrt_channel_shuffle(mrt_mat *output, const mrt_mat *input, int groups,
                               const mrt_context *context) {
    op_call call = mrt_op_begin("channel_shuffle", context);
    return mrt_op_end(&call, channel_shuffle(&call, output, input, groups));
}
