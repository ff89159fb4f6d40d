/* Splitting a tensor into pieces along any axis. */
#include "model/graph/operators/joining.h"

#include <inttypes.h>

mrt_status mrt_split_length(const split_attributes *split, int index, int count, int start, int extent,
                            int *length) {
    int64_t wanted;
    if (split->rule == SPLIT_EVENLY) {
        wanted = (int64_t)size_min(size_ceil_div((size_t)extent, (size_t)count), (size_t)(extent - start));
    } else if (split->rule == SPLIT_AT_CUTS) {
        int64_t cut = index + 1 == count ? extent : split->numbers[index];
        wanted = (cut < 0 ? cut + extent : cut) - start;
    } else {
        wanted = split->numbers[index];
        if (wanted == SHARE_OF_THE_REST)
            wanted = (extent - start) / (count - index);
    }
    if (wanted < 0 || wanted > extent - start)
        return MRT_FAIL(MRT_ERR_SHAPE, "it takes %" PRId64 " entries from %d on, but the axis has %d", wanted,
                        start, extent);
    *length = (int)wanted;
    return MRT_OK;
}

static mrt_status read_lengths(const inference *plan, split_attributes *split, int extent) {
    int64_t *lengths;
    STORE_NEW(plan->memory, lengths, plan->node->output_count);
    int count;
    MRT_TRY(mrt_infer_integers(plan, 1, lengths, plan->node->output_count, &count));
    int64_t total = 0;
    for (int i = 0; i < count; i++)
        total += lengths[i] < 0 ? INT_MAX : to_extent(lengths[i]);
    if (count != plan->node->output_count || total != extent)
        return MRT_FAIL(MRT_ERR_SHAPE, "its %d lengths do not split %d entries among %d outputs", count,
                        extent, plan->node->output_count);
    split->rule = SPLIT_BY_LENGTHS;
    split->numbers = lengths;
    plan->step->inputs[1].view.dims = 0;
    return MRT_OK;
}

static mrt_status infer(const inference *plan) {
    split_attributes split = *(const split_attributes *)plan->node->attributes;
    step *s = plan->step;
    const tensor *x = input_tensor(plan, 0);
    int axis;
    MRT_TRY(resolve_axis_choice(&axis, split.axis, x->shape.rank));
    int extent = x->shape.extents[axis];
    if (input_tensor(plan, 1))
        MRT_TRY(read_lengths(plan, &split, extent));

    axis_view view = mrt_view_of_axes(x, axis, axis + 1);
    s->inputs[0].view = view.layout;
    s->samples = view.samples;
    if (mrt_shape_product(&x->shape, 0, axis) == 1)
        s->selects = 0;
    int start = 0;
    for (int i = 0; i < plan->node->output_count; i++) {
        int length;
        MRT_TRY(mrt_split_length(&split, i, plan->node->output_count, start, extent, &length));
        output_tensor(plan, i)->shape = x->shape;
        output_tensor(plan, i)->shape.extents[axis] = length;
        s->outputs[i].view = layout_with_extent(view.layout, view.axis, length);
        s->outputs[i].first_element = (size_t)start * mrt_shape_product(&x->shape, axis + 1, x->shape.rank);
        start += length;
    }
    return mrt_infer_keep_axis(plan, view.axis);
}

static mrt_status run(const step_call *call) {
    int axis = call_axis(call);
    int start = 0;
    for (int i = 0; i < call->node->output_count; i++) {
        mrt_mat *piece = &call->outputs[i];
        if (!piece->data)
            continue;
        int length = layout_extent(mrt_mat_shape(piece), axis);
        MRT_TRY(mrt_slice(piece, &call->inputs[0], axis, start, length, call->context));
        start += length;
    }
    return MRT_OK;
}

const node_operator mrt_operator_split = {.name = "crop",
                                          .infer = infer,
                                          .run = run,
                                          .attribute_bytes = sizeof(split_attributes),
                                          .traits = KEEPS_PACKING | MOVES_ELEMENTS | PACKS_BYTES,
                                          .any_type = INPUT(0),
                                          .read_by_infer = INPUT(1)};
