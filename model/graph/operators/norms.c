#include "model/graph/operators/norms.h"

#include "model/graph/operators/window.h"

#include <math.h>

enum { NORM = KEEPS_SHAPE | KEEPS_PACKING };

static mrt_status infer_gamma_and_beta(const inference *plan, size_t count) {
    for (int i = NORM_GAMMA; i < plan->node->input_count; i++) {
        const tensor *vector = input_tensor(plan, i);
        if (!vector)
            continue;
        if (tensor_count(vector) != count)
            return MRT_FAIL(MRT_ERR_SHAPE, "its weights have %zu values, but an input of shape %s needs %zu",
                            tensor_count(vector), SHAPE_TEXT(input_shape(plan, 0)), count);
        plan->step->inputs[i].view = layout_1d(count);
        plan->step->inputs[i].shared = true;
    }
    return MRT_OK;
}

/* ---- Softmax ---- */

static mrt_status infer_softmax(const inference *plan) {
    const softmax_attributes *a = plan->node->attributes;
    int rank = input_shape(plan, 0)->rank;
    int axis;
    MRT_TRY(resolve_axis_choice(&axis, a->axis, rank));
    plan->step->outputs[0].dense = a->is_log;
    return mrt_infer_along_axes(plan, axis, a->takes_inner_axes ? rank : axis + 1);
}

/* The library's error is absolute, so the logarithm of a probability near 1 keeps few digits. It follows from
 * the other entries of the line, which keep all theirs. */
static void refine_near_certainty(float *line, size_t length, size_t stride) {
    const float near_zero = -0x1p-10F;
    size_t top = 0;
    while (top < length && !(line[top * stride] > near_zero))
        top++;
    if (top == length)
        return;
    double others = 0;
    for (size_t i = 0; i < length; i++)
        others += i == top ? 0 : expf(line[i * stride]);
    line[top * stride] = (float)log1p(-others);
}

static mrt_status run_log_softmax(const step_call *call, int axis) {
    MRT_TRY(mrt_log_softmax(&call->outputs[0], &call->inputs[0], axis, call->context));
    mrt_tensor_shape shape = mrt_shape_of_layout(call->step->outputs[0].view);
    size_t length = (size_t)shape.extents[axis];
    size_t inner = mrt_shape_product(&shape, axis + 1, shape.rank);
    float *results = call->outputs[0].data;
    for (size_t line = 0; line < shape_count(&shape) / length; line++)
        refine_near_certainty(results + line / inner * length * inner + line % inner, length, inner);
    return MRT_OK;
}

static mrt_status run_softmax(const step_call *call) {
    const softmax_attributes *a = call->node->attributes;
    int axis = call_axis(call);
    if (a->is_log)
        return run_log_softmax(call, axis);
    return mrt_softmax(&call->outputs[0], &call->inputs[0], axis, call->context);
}

const node_operator mrt_operator_softmax = {.name = "softmax",
                                            .infer = infer_softmax,
                                            .run = run_softmax,
                                            .attribute_bytes = sizeof(softmax_attributes),
                                            .traits = NORM,
                                            .in_place = INPUT(0)};

/* ---- Layer norm ---- */

static mrt_status infer_layer_norm(const inference *plan) {
    const layer_norm_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *shape = input_shape(plan, 0);
    int axis;
    MRT_TRY(mrt_resolve_axis(&axis, a->by_run_length ? -1 : a->axis, shape->rank));
    while (a->by_run_length && axis > 1 &&
           mrt_shape_product(shape, axis, shape->rank) != (size_t)a->run_length)
        axis--;
    MRT_TRY(infer_gamma_and_beta(plan, mrt_shape_product(shape, axis, shape->rank)));
    plan->step->name = a->is_rms ? "rms-norm" : "layer-norm";
    return mrt_infer_along_axes(plan, axis, shape->rank);
}

static mrt_status run_layer_norm(const step_call *call) {
    const layer_norm_attributes *a = call->node->attributes;
    int axis = call_axis(call);
    const mrt_mat *gamma = call_input(call, NORM_GAMMA);
    if (a->is_rms)
        return mrt_rms_norm(&call->outputs[0], &call->inputs[0], gamma, axis, a->epsilon, call->context);
    return mrt_layer_norm(&call->outputs[0], &call->inputs[0], gamma, call_input(call, NORM_BETA), axis,
                          a->epsilon, call->context);
}

const node_operator mrt_operator_layer_norm = {.name = "layer-norm",
                                               .infer = infer_layer_norm,
                                               .run = run_layer_norm,
                                               .attribute_bytes = sizeof(layer_norm_attributes),
                                               .traits = NORM,
                                               .in_place = INPUT(0)};

/* ---- Group norm ---- */

static mrt_status infer_group_norm(const inference *plan) {
    const group_norm_attributes *a = plan->node->attributes;
    const tensor *x = input_tensor(plan, 0);
    MRT_TRY(mrt_require_rank(&x->shape, a->channel_axis + 1, MRT_MAX_RANK));
    int channels = x->shape.extents[a->channel_axis];
    if (a->channels && a->channels != channels)
        return MRT_FAIL(MRT_ERR_SHAPE, "the input has %d channels, but the layer expects %d", channels,
                        a->channels);
    if (a->groups && channels % a->groups != 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "%d channels do not divide into %d groups", channels, a->groups);
    mrt_infer_through_view(plan, mrt_view_of_channels(x, a->channel_axis));
    return infer_gamma_and_beta(plan, (size_t)channels);
}

static mrt_status run_group_norm(const step_call *call) {
    const group_norm_attributes *a = call->node->attributes;
    int groups = a->groups ? a->groups : layout_extent(call->step->inputs[0].view, 0);
    return mrt_group_norm(&call->outputs[0], &call->inputs[0], call_input(call, NORM_GAMMA),
                          call_input(call, NORM_BETA), groups, a->epsilon, &call->node->activation,
                          call->context);
}

const node_operator mrt_operator_group_norm = {.name = "group-norm",
                                               .infer = infer_group_norm,
                                               .run = run_group_norm,
                                               .attribute_bytes = sizeof(group_norm_attributes),
                                               .traits = NORM | TAKES_ACTIVATION,
                                               .in_place = INPUT(0)};

/* ---- Local response normalisation ---- */

static mrt_status infer_lrn(const inference *plan) {
    const lrn_attributes *a = plan->node->attributes;
    const window w = {.rank = 2, .has_batch = a->has_batch};
    MRT_TRY(mrt_require_rank(input_shape(plan, 0), 3 + a->has_batch, 3 + a->has_batch));
    mrt_shape planes;
    MRT_TRY(mrt_infer_window_input(plan, &w, &planes));
    mrt_infer_window_output(plan, &w, planes);
    return MRT_OK;
}

static mrt_status run_lrn(const step_call *call) {
    const lrn_attributes *a = call->node->attributes;
    return mrt_lrn(&call->outputs[0], &call->inputs[0], a->region, a->size, a->alpha, a->beta, a->bias,
                   call->context);
}

const node_operator mrt_operator_lrn = {.name = "lrn",
                                        .infer = infer_lrn,
                                        .run = run_lrn,
                                        .attribute_bytes = sizeof(lrn_attributes),
                                        .traits = NORM,
                                        .in_place = INPUT(0)};
