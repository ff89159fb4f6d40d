/* The node at each of a model's outputs, which makes the Mat that the caller gets. */
#include "model/graph/call.h"
#include "model/graph/operators/edges.h"

#include <inttypes.h>

static mrt_status infer(const inference *plan) {
    const tensor *x = input_tensor(plan, 0);
    mrt_shape natural = mrt_natural_layout(&x->shape);
    /* A packed Mat in another layout goes straight into the result only if that has no gaps between its
     * planes. */
    size_t plane_bytes = layout_count(natural) / size_max((size_t)natural.c, 1) * type_bytes(x->type);
    bool has_gaps = natural.c > 1 && plane_bytes % MRT_MIN_ALIGNMENT != 0;
    if (!x->packed || has_gaps)
        plan->step->inputs[0].view = natural;
    return MRT_OK;
}

static mrt_status narrow_integers(mrt_mat *result, const int64_t *numbers) {
    size_t plane_count = (size_t)mrt_mat_plane_count(result);
    size_t plane_length = mrt_mat_element_count(result) / plane_count;
    for (size_t plane = 0; plane < plane_count; plane++) {
        int32_t *target = mrt_mat_plane_data(result, (int)plane);
        for (size_t i = 0; i < plane_length; i++, numbers++) {
            if (*numbers < INT32_MIN || *numbers > INT32_MAX)
                return MRT_FAIL(MRT_ERR_UNSUPPORTED, "the output holds %" PRId64 ", which no i32 Mat can",
                                *numbers);
            target[i] = (int32_t)*numbers;
        }
    }
    return MRT_OK;
}

static mrt_status run(const step_call *call) {
    const output_attributes *a = call->node->attributes;
    const tensor *x = call->step->inputs[0].tensor;
    const mrt_mat *input = &call->inputs[0];
    mrt_mat *result = &call->frame->results[a->index];
    if (tensor_count(x) == 0)
        return MRT_OK;
    mrt_shape natural = mrt_natural_layout(&x->shape);
    MRT_TRY(mrt_mat_create(result, natural, type_dtype(x->type), 1, call->frame->result_allocator));
    if (x->type == TYPE_I64)
        return narrow_integers(result, input->data);
    if (layouts_equal(call->step->inputs[0].view, natural))
        return mrt_call_copy(result, input, call->context);
    mrt_mat same_layout = {0};
    MRT_TRY(mrt_mat_wrap(&same_layout, result->data, SIZE_MAX, mrt_mat_shape(input), result->dtype, NULL));
    return mrt_call_copy(&same_layout, input, call->context);
}

const node_operator mrt_operator_output = {.name = "output",
                                           .infer = infer,
                                           .run = run,
                                           .attribute_bytes = sizeof(output_attributes),
                                           .traits = ENDS_THE_GRAPH | NEVER_FOLDS,
                                           .any_type = INPUT(0)};
