/* Concatenation along any axis. */
#include "model/graph/operators/joining.h"

/* The first input with elements, or the first of all. */
static int leading_input(const inference *plan) {
    for (int i = 0; i < plan->node->input_count; i++)
        if (tensor_count(input_tensor(plan, i)) > 0)
            return i;
    return 0;
}

mrt_status mrt_joined_shape(const inference *plan, mrt_tensor_shape *shape, int *axis, axis_choice choice) {
    const tensor *first = input_tensor(plan, leading_input(plan));
    *shape = first->shape;
    MRT_TRY(resolve_axis_choice(axis, choice, shape->rank));
    int64_t total = 0;
    for (int i = 0; i < plan->node->input_count; i++) {
        const tensor *part = input_tensor(plan, i);
        bool fits = part->shape.rank == shape->rank;
        if (fits) {
            shape->extents[*axis] = part->shape.extents[*axis];
            fits = shapes_equal(&part->shape, shape);
        }
        if (!fits && tensor_count(part) == 0)
            continue;
        if (!fits)
            return MRT_FAIL(MRT_ERR_SHAPE, "inputs of shapes %s and %s cannot be joined along axis %d",
                            SHAPE_TEXT(&first->shape), SHAPE_TEXT(&part->shape), *axis);
        if (part->type != first->type)
            return MRT_FAIL(MRT_ERR_SHAPE, "inputs of %s and %s cannot be joined", mrt_type_name(first->type),
                            mrt_type_name(part->type));
        total += part->shape.extents[*axis];
    }
    shape->extents[*axis] = to_extent(total);
    output_tensor(plan, 0)->type = first->type;
    return MRT_OK;
}

typedef struct concat_parameters {
    int axis;
    mrt_mat *parts; /* room to line up the inputs that have elements */
} concat_parameters;

static bool lies_on_whole_planes(const step_call *call) {
    const mrt_mat *output = &call->outputs[0];
    int channel = 0;
    for (int i = 0; i < call->node->input_count; i++) {
        if (channel % output->elempack != 0)
            return false;
        channel += call->inputs[i].c;
    }
    return output->elempack > 1;
}

/* Copies only the inputs that could not be made in their place. */
static mrt_status complete_in_place(const step_call *call) {
    bool copied = false;
    int channel = 0;
    for (int i = 0; i < call->node->input_count; i++) {
        const mrt_mat *input = &call->inputs[i];
        mrt_mat part = {0};
        MRT_TRY(mrt_mat_channels(&part, &call->outputs[0], channel, input->c));
        if (part.data != input->data) {
            MRT_TRY(mrt_call_copy(&part, input, call->context));
            copied = true;
        }
        channel += input->c;
    }
    if (call->algorithm && !copied)
        *call->algorithm = "in-place";
    return MRT_OK;
}

static mrt_status run(const step_call *call) {
    const concat_parameters *p = call->step->parameters;
    if (call->step->joins_channels && lies_on_whole_planes(call))
        return complete_in_place(call);
    int count = 0;
    for (int i = 0; i < call->node->input_count; i++)
        if (call->inputs[i].data)
            p->parts[count++] = call->inputs[i];
    return mrt_concat(&call->outputs[0], p->parts, count, p->axis, call->context);
}

/* A packed input counts for more, but a tiny one must not impose its layout on the rest. */
static size_t cost_to_rearrange(const tensor *x) {
    enum {
        WEIGHT_OF_PACKING = 16
    }; /* unpacking is a copy, whereas a plain array takes any layout for nothing */
    return size_mul(tensor_count(x), x->packed ? WEIGHT_OF_PACKING : 1);
}

/* The view that suits the input which would cost the most to rearrange. */
static axis_view choose_view(const inference *plan, int axis) {
    const tensor *chosen = input_tensor(plan, leading_input(plan));
    for (int i = 0; i < plan->node->input_count; i++) {
        const tensor *part = input_tensor(plan, i);
        if (cost_to_rearrange(part) > cost_to_rearrange(chosen))
            chosen = part;
    }
    return mrt_view_of_axes(chosen, axis, axis + 1);
}

static mrt_status infer(const inference *plan) {
    const concat_attributes *a = plan->node->attributes;
    step *s = plan->step;
    mrt_tensor_shape *shape = &output_tensor(plan, 0)->shape;
    int axis;
    MRT_TRY(mrt_joined_shape(plan, shape, &axis, a->axis));
    if (shape_count(shape) == 0)
        return MRT_OK;
    int first = leading_input(plan);
    if (tensor_count(input_tensor(plan, first)) == shape_count(shape))
        return mrt_infer_alias(plan, first, shape);

    axis_view view = choose_view(plan, axis);
    s->samples = view.samples;
    s->joins_channels = view.axis == 0 && view.layout.dims >= 3 && view.samples == 1;
    s->outputs[0].view = layout_with_extent(view.layout, view.axis, shape->extents[axis]);
    for (int i = 0; i < plan->node->input_count; i++) {
        if (tensor_count(input_tensor(plan, i)) > 0)
            s->inputs[i].view =
                layout_with_extent(view.layout, view.axis, input_shape(plan, i)->extents[axis]);
        else
            s->joins_channels = false;
    }
    concat_parameters *p;
    NEW_PARAMETERS(plan, p);
    STORE_NEW(plan->memory, p->parts, plan->node->input_count);
    p->axis = view.axis;
    return MRT_OK;
}

const node_operator mrt_operator_concat = {.name = "concat",
                                           .infer = infer,
                                           .run = run,
                                           .attribute_bytes = sizeof(concat_attributes),
                                           .traits = KEEPS_PACKING | PACKS_BYTES,
                                           .any_type = INPUTS_FROM(0)};
