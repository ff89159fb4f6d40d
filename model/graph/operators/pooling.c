#include "model/graph/operators/pooling.h"

#include <float.h>

static mrt_status run_global(const step_call *call, mrt_pooling_kind kind) {
    mrt_mat *planes = &call->outputs[0];
    if (!mrt_mat_is_dense(planes))
        return mrt_adaptive_pooling(planes, &call->inputs[0], kind, (mrt_pair){1, 1}, call->context);
    mrt_mat vector = {0};
    MRT_TRY(mrt_mat_wrap(&vector, planes->data, SIZE_MAX, layout_1d((size_t)planes->c), MRT_F32, NULL));
    return mrt_global_pooling(&vector, &call->inputs[0], kind, call->context);
}

static mrt_status run_whole_window(const step_call *call) {
    const pooling_attributes *a = call->node->attributes;
    return run_global(call, a->kind);
}

static mrt_status run_windows(const step_call *call) {
    const pooling_parameters *p = call->step->parameters;
    if (!has_pads(p->border))
        return mrt_pooling(&call->outputs[0], &call->inputs[0], &p->options, call->context);
    float fill = p->options.kind == MRT_POOLING_MAX ? -FLT_MAX : 0;
    mrt_mat padded = {0};
    MRT_TRY(mrt_pad_planes(&padded, &call->inputs[0], p->border, fill, call->context));
    mrt_status status = mrt_pooling(&call->outputs[0], &padded, &p->options, call->context);
    mrt_mat_release(&padded);
    return status;
}

/* Returns the count of windows along one axis, and makes `*after` the padding that the last one reaches. */
static int count_windows(int before, int *after, int extent, int kernel, int stride,
                         pooling_rounding rounding) {
    int64_t spare = (int64_t)extent + before + *after - kernel;
    int64_t overhang = 0; /* of the last window, past the padding */
    if (rounding != ROUND_DOWN && spare % stride != 0)
        overhang = stride - spare % stride;
    if (rounding == ROUND_UP && spare < 0)
        overhang = -spare < stride ? -spare : 0;
    if (spare + overhang < 0)
        return 0;
    int64_t last_start = (spare + overhang) / stride * stride;
    if (rounding == ROUND_UP && last_start >= (int64_t)extent + before)
        last_start -= stride;
    int reached = to_extent(last_start + kernel - extent - before);
    *after = rounding == ROUND_UP ? int_min(*after, reached) : reached;
    return to_extent(last_start / stride + 1);
}

static mrt_status infer_windows(const inference *plan) {
    const pooling_attributes *a = plan->node->attributes;
    const window *w = &a->window;
    mrt_shape input;
    MRT_TRY(mrt_infer_window_input(plan, w, &input));
    mrt_pads pads = mrt_window_pads(w, input);
    mrt_shape output = input;
    output.w = count_windows(pads.left, &pads.right, input.w, w->kernel.w, w->stride.w, a->rounding);
    output.h = count_windows(pads.top, &pads.bottom, input.h, w->kernel.h, w->stride.h, a->rounding);
    if (output.w == 0 || output.h == 0)
        return mrt_fail_as_too_small(input_shape(plan, 0), w);
    mrt_infer_window_output(plan, w, output);
    if (w->padding != MRT_PAD_EXPLICIT && has_pads(w->pads) && memcmp(&pads, &w->pads, sizeof pads) != 0)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED,
                        "an average with SAME padding and other pads of its own is not supported");

    if (input.w == w->kernel.w && input.h == w->kernel.h && !has_pads(pads)) {
        plan->step->run = run_whole_window;
        plan->step->name = "global-pooling";
        return MRT_OK;
    }
    pooling_parameters *p;
    NEW_PARAMETERS(plan, p);
    p->options = (mrt_pooling_options){.kind = a->kind,
                                       .kernel = w->kernel,
                                       .stride = w->stride,
                                       .pads = pads,
                                       .round_up = a->rounding == ROUND_UP,
                                       .count_padding = a->kind == MRT_POOLING_AVERAGE && a->count_padding};
    if (int_max(pads.left, pads.right) < w->kernel.w && int_max(pads.top, pads.bottom) < w->kernel.h)
        return MRT_OK;
    if (a->kind == MRT_POOLING_AVERAGE && !a->count_padding)
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "on an input of shape %s a window holds only padding, and has no average",
                        SHAPE_TEXT(input_shape(plan, 0)));
    p->border = pads;
    p->options.pads = (mrt_pads){0};
    return MRT_OK;
}

static bool describe_link(const step *s, step_link *link) {
    const pooling_parameters *p = s->parameters;
    if (s->run != run_windows || has_pads(p->border))
        return false;
    *link = (step_link){.input = &s->inputs[0], .pooling = &p->options};
    return true;
}

const node_operator mrt_operator_pooling = {.name = "pooling",
                                            .infer = infer_windows,
                                            .run = run_windows,
                                            .describe_link = describe_link,
                                            .attribute_bytes = sizeof(pooling_attributes),
                                            .traits = PREFERS_PACKED};

static mrt_status run_adaptive(const step_call *call) {
    const adaptive_pooling_attributes *a = call->node->attributes;
    mrt_mat *output = &call->outputs[0];
    if (output->w == 1 && output->h == 1)
        return run_global(call, a->kind);
    return mrt_adaptive_pooling(output, &call->inputs[0], a->kind, (mrt_pair){output->w, output->h},
                                call->context);
}

static mrt_status infer_global(const inference *plan, int channel_axis) {
    const tensor *x = input_tensor(plan, 0);
    MRT_TRY(mrt_require_rank(&x->shape, channel_axis + 2, MRT_MAX_RANK));
    size_t channels = (size_t)x->shape.extents[channel_axis];
    size_t cells = mrt_shape_product(&x->shape, channel_axis + 1, x->shape.rank);
    if (cells == 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "the input, of shape %s, has no elements", SHAPE_TEXT(&x->shape));
    mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    for (; result->rank < x->shape.rank; result->rank++)
        result->extents[result->rank] = result->rank <= channel_axis ? x->shape.extents[result->rank] : 1;
    step *s = plan->step;
    s->samples = (int)mrt_shape_product(&x->shape, 0, channel_axis);
    s->inputs[0].view = layout_3d(channels, 1, cells);
    s->outputs[0].view = layout_3d(channels, 1, 1);
    s->name = "global-pooling";
    return MRT_OK;
}

static mrt_status infer_adaptive(const inference *plan) {
    const adaptive_pooling_attributes *a = plan->node->attributes;
    if (a->window.rank == 0)
        return infer_global(plan, channel_axis_of(&a->window));
    mrt_shape planes;
    MRT_TRY(mrt_infer_window_input(plan, &a->window, &planes));
    if (a->size.w)
        planes.w = a->size.w;
    if (a->size.h)
        planes.h = a->size.h;
    mrt_infer_window_output(plan, &a->window, planes);
    if (planes.w == 1 && planes.h == 1)
        plan->step->name = "global-pooling";
    if (a->drops_planes)
        output_tensor(plan, 0)->shape.rank -= a->window.rank;
    return MRT_OK;
}

const node_operator mrt_operator_adaptive_pooling = {.name = "adaptive-pooling",
                                                     .infer = infer_adaptive,
                                                     .run = run_adaptive,
                                                     .attribute_bytes = sizeof(adaptive_pooling_attributes),
                                                     .traits = KEEPS_PACKING};
