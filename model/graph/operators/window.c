#include "model/graph/operators/window.h"

mrt_status mrt_window_planes(const window *w, const mrt_tensor_shape *shape, mrt_shape *planes) {
    int full_rank = window_input_rank(w);
    bool may_lack_channels = !w->has_batch;
    MRT_TRY(mrt_require_rank(shape, full_rank - may_lack_channels, full_rank));
    size_t height = w->rank == 2 ? (size_t)extent_from_end(shape, 1) : 1;
    *planes = layout_3d((size_t)extent_from_end(shape, w->rank), height, (size_t)extent_from_end(shape, 0));
    if (layout_count(*planes) == 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "the input, of shape %s, has no elements", SHAPE_TEXT(shape));
    return MRT_OK;
}

void mrt_same_pads(int *before, int *after, int extent, int64_t span, int stride, mrt_padding padding) {
    int total = to_extent(span + (int64_t)((extent - 1) / stride) * stride - extent);
    *before = padding == MRT_PAD_SAME_LOWER ? total - total / 2 : total / 2;
    *after = total - *before;
}

mrt_pads mrt_window_pads(const window *w, mrt_shape planes) {
    if (w->padding == MRT_PAD_EXPLICIT)
        return w->pads;
    mrt_pads pads;
    mrt_same_pads(&pads.left, &pads.right, planes.w, window_span(w->kernel.w, w->dilation.w), w->stride.w,
                  w->padding);
    mrt_same_pads(&pads.top, &pads.bottom, planes.h, window_span(w->kernel.h, w->dilation.h), w->stride.h,
                  w->padding);
    return pads;
}

void mrt_settle_same_padding(window *w) {
    if (w->stride.w > 1 || w->stride.h > 1)
        return;
    mrt_pads pads = mrt_window_pads(w, layout_3d(1, 1, 1));
    if (int_max(int_max(pads.left, pads.right), int_max(pads.top, pads.bottom)) > MAX_WINDOW)
        return;
    w->pads = pads;
    w->padding = MRT_PAD_EXPLICIT;
}

mrt_status mrt_infer_window_input(const inference *plan, const window *w, mrt_shape *planes) {
    const mrt_tensor_shape *shape = input_shape(plan, 0);
    MRT_TRY(mrt_window_planes(w, shape, planes));
    plan->step->inputs[0].view = *planes;
    plan->step->samples = w->has_batch ? shape->extents[0] : 1;
    return MRT_OK;
}

void mrt_infer_window_output(const inference *plan, const window *w, mrt_shape planes) {
    mrt_tensor_shape *shape = &output_tensor(plan, 0)->shape;
    shape->rank = 0;
    if (w->has_batch)
        shape->extents[shape->rank++] = plan->step->samples;
    shape->extents[shape->rank++] = planes.c;
    if (w->rank == 2)
        shape->extents[shape->rank++] = planes.h;
    shape->extents[shape->rank++] = planes.w;
    plan->step->outputs[0].view = planes;
}

mrt_status mrt_fail_as_too_small(const mrt_tensor_shape *input, const window *w) {
    return MRT_FAIL(MRT_ERR_SHAPE, "the input, of shape %s, is too small for a kernel of %dx%d",
                    SHAPE_TEXT(input), w->kernel.h, w->kernel.w);
}

mrt_status mrt_pad_planes(mrt_mat *padded, const mrt_mat *input, mrt_pads pads, float fill,
                          const mrt_context *context) {
    mrt_pad_options options = {
        .before = {pads.left, pads.top}, .after = {pads.right, pads.bottom}, .value = fill};
    mrt_context scratch = *context;
    scratch.blob_allocator = context->workspace_allocator;
    scratch.pack_output = input->elempack > 1;
    return mrt_pad(padded, input, &options, &scratch);
}
