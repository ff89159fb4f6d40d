/* A channel shuffle, with the concat before it and the split after it if those have been fused. */
#include "model/graph/operators/joining.h"

static mrt_status list_shuffled_channels(const inference *plan, int count) {
    const shuffle_attributes *a = plan->node->attributes;
    if (count % a->groups != 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "%d channels do not divide into %d groups", count, a->groups);
    int groups = a->is_reversed ? count / a->groups : a->groups;
    int *channels;
    STORE_NEW(plan->memory, channels, count);
    int *next = channels;
    for (int member = 0; member < count / groups; member++)
        for (int group = 0; group < groups; group++)
            *next++ = group * (count / groups) + member;
    plan->step->parameters = channels;
    return MRT_OK;
}

static mrt_status infer(const inference *plan) {
    const shuffle_attributes *a = plan->node->attributes;
    step *s = plan->step;
    for (int i = 0; i < plan->node->input_count; i++) {
        MRT_TRY(mrt_require_rank(input_shape(plan, i), a->channel_axis + 2, MRT_MAX_RANK));
        if (tensor_count(input_tensor(plan, i)) == 0)
            return MRT_FAIL(MRT_ERR_SHAPE, "an input of shape %s has no elements",
                            SHAPE_TEXT(input_shape(plan, i)));
    }
    mrt_tensor_shape shape;
    int axis;
    MRT_TRY(mrt_joined_shape(plan, &shape, &axis, (axis_choice){a->channel_axis}));
    int channels = shape.extents[axis];
    if (shape_count(&shape) > MAX_ELEMENTS)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its inputs together are past the limit of %d elements",
                        MAX_ELEMENTS);
    MRT_TRY(list_shuffled_channels(plan, channels));

    axis_view view = mrt_view_of_channels(input_tensor(plan, 0), axis);
    s->samples = view.samples;
    for (int i = 0; i < plan->node->input_count; i++)
        s->inputs[i].view = layout_with_extent(view.layout, 0, input_shape(plan, i)->extents[axis]);
    int start = 0;
    for (int i = 0; i < plan->node->output_count; i++) {
        int length = channels;
        if (a->split)
            MRT_TRY(mrt_split_length(a->split, i, plan->node->output_count, start, channels, &length));
        output_tensor(plan, i)->shape = shape;
        output_tensor(plan, i)->shape.extents[axis] = length;
        s->outputs[i].view = layout_with_extent(view.layout, 0, length);
        start += length;
    }
    return MRT_OK;
}

static mrt_status run(const step_call *call) {
    const int *channels = call->step->parameters;
    for (int i = 0; i < call->node->output_count; i++) {
        if (!call->outputs[i].data)
            continue;
        int count = layout_extent(call->step->outputs[i].view, 0);
        MRT_TRY(mrt_gather_channels(&call->outputs[i], call->inputs, call->node->input_count, channels, count,
                                    call->context));
        channels += count;
    }
    return MRT_OK;
}

const node_operator mrt_operator_shuffle = {.name = "gather",
                                            .infer = infer,
                                            .run = run,
                                            .attribute_bytes = sizeof(shuffle_attributes),
                                            .traits = KEEPS_PACKING | PACKS_BYTES,
                                            .any_type = INPUTS_FROM(0)};
