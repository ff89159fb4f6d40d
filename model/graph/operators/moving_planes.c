/* The operators of moving.h that work on the planes of an image. */
#include "model/graph/operators/moving.h"

#include "model/graph/operators/window.h"

/* ---- Blocks of cells and channels ---- */

static mrt_status infer_blocks_input(const inference *plan, window *w, mrt_shape *planes) {
    const blocks_attributes *a = plan->node->attributes;
    *w = (window){.rank = 2, .has_batch = a->has_batch};
    MRT_TRY(mrt_require_rank(input_shape(plan, 0), 3 + a->has_batch, 3 + a->has_batch));
    return mrt_infer_window_input(plan, w, planes);
}

static mrt_status infer_depth_to_space(const inference *plan) {
    int64_t block = ((const blocks_attributes *)plan->node->attributes)->block;
    window w;
    mrt_shape planes;
    MRT_TRY(infer_blocks_input(plan, &w, &planes));
    if (planes.c % (block * block) != 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "%d channels do not fill blocks of %dx%d", planes.c, (int)block,
                        (int)block);
    planes.c = (int)(planes.c / (block * block));
    planes.h = to_extent(planes.h * block);
    planes.w = to_extent(planes.w * block);
    mrt_infer_window_output(plan, &w, planes);
    return MRT_OK;
}

static mrt_status run_depth_to_space(const step_call *call) {
    const blocks_attributes *a = call->node->attributes;
    return mrt_depth_to_space(&call->outputs[0], &call->inputs[0], a->block, a->order, call->context);
}

const node_operator mrt_operator_depth_to_space = {.name = "depth-to-space",
                                                   .infer = infer_depth_to_space,
                                                   .run = run_depth_to_space,
                                                   .attribute_bytes = sizeof(blocks_attributes)};

static mrt_status infer_space_to_depth(const inference *plan) {
    int block = ((const blocks_attributes *)plan->node->attributes)->block;
    window w;
    mrt_shape planes;
    MRT_TRY(infer_blocks_input(plan, &w, &planes));
    if (planes.h % block != 0 || planes.w % block != 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "planes of %dx%d do not divide into blocks of %dx%d", planes.h,
                        planes.w, block, block);
    planes.c *= block * block;
    planes.h /= block;
    planes.w /= block;
    mrt_infer_window_output(plan, &w, planes);
    return MRT_OK;
}

static mrt_status run_space_to_depth(const step_call *call) {
    const blocks_attributes *a = call->node->attributes;
    return mrt_space_to_depth(&call->outputs[0], &call->inputs[0], a->block, a->order, call->context);
}

const node_operator mrt_operator_space_to_depth = {.name = "space-to-depth",
                                                   .infer = infer_space_to_depth,
                                                   .run = run_space_to_depth,
                                                   .attribute_bytes = sizeof(blocks_attributes)};

/* ---- Resize ---- */

static mrt_status run_resize(const step_call *call) {
    return mrt_resize(&call->outputs[0], &call->inputs[0], call->step->parameters, call->context);
}

mrt_status mrt_infer_resize(const inference *plan, mrt_shape planes, int samples,
                            const mrt_resize_options *options, const mrt_tensor_shape *shape) {
    if (tensor_count(input_tensor(plan, 0)) == 0 || shape_count(shape) == 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "it cannot resize %s to %s, since one has no elements",
                        SHAPE_TEXT(input_shape(plan, 0)), SHAPE_TEXT(shape));
    mrt_resize_options *kept;
    NEW_PARAMETERS(plan, kept);
    *kept = *options;
    step *s = plan->step;
    s->inputs[0].view = planes;
    s->outputs[0].view = layout_3d((size_t)planes.c, (size_t)options->size.h, (size_t)options->size.w);
    s->samples = samples;
    s->run = run_resize;
    s->name = "resize";
    output_tensor(plan, 0)->shape = *shape;
    return MRT_OK;
}
