/* A layer norm or an RMS norm across the channels of each pixel. */
#include "model/graph/operators/channel_norm_kernels.h"
#include "model/graph/operators/fused.h"

enum {
    FEWEST_ELEMENTS_PER_TASK = 1 << 13, /* about the time that it takes to wake a thread */
    PIXEL_ALIGNMENT = 16                /* whole vectors of any instruction set */
};

static mrt_status infer(const inference *plan) {
    const channel_norm_attributes *a = plan->node->attributes;
    const tensor *x = input_tensor(plan, 0);
    MRT_TRY(mrt_require_rank(&x->shape, a->channel_axis + 1, MRT_MAX_RANK));
    size_t channels = (size_t)x->shape.extents[a->channel_axis];
    for (int i = NORM_GAMMA; i < NORM_INPUT_COUNT; i++) {
        const tensor *vector = input_tensor(plan, i);
        if (!vector)
            continue;
        if (tensor_count(vector) != channels)
            return MRT_FAIL(MRT_ERR_SHAPE, "the input has %zu channels, but there are values for %zu",
                            channels, tensor_count(vector));
        plan->step->inputs[i].view = layout_1d(channels);
        plan->step->inputs[i].dense = true;
        plan->step->inputs[i].shared = true;
    }
    if (tensor_count(x) == 0)
        return mrt_infer_same_shape(plan);
    axis_view view = mrt_view_of_channels(x, a->channel_axis);
    if (view.layout.dims < 3)
        view.layout = layout_3d(channels, 1, layout_count(view.layout) / channels);
    mrt_infer_through_view(plan, view);
    return MRT_OK;
}

typedef struct shared_pixels {
    channel_norm_job job;
    const channel_norm_kernels *kernels;
    size_t pixels, pixels_per_task;
} shared_pixels;

static void run_task(void *user, size_t task, int worker) {
    (void)worker;
    const shared_pixels *work = user;
    size_t first = task * work->pixels_per_task;
    work->kernels->run(&work->job, first, size_min(first + work->pixels_per_task, work->pixels));
}

static const float *optional_vector(const step_call *call, int index) {
    const mrt_mat *vector = call_input(call, index);
    return vector ? vector->data : NULL;
}

static mrt_status run(const step_call *call) {
    const channel_norm_attributes *a = call->node->attributes;
    const mrt_mat *input = &call->inputs[NORM_INPUT];
    mrt_mat *output = &call->outputs[0];
    if (input->elempack != output->elempack) {
        MRT_TRY(mrt_call_copy(output, input, call->context));
        input = output;
    }
    mat_layout planes = mat_layout_of(output);
    mrt_isa isa = mrt_isa_current();
    if (output->elempack > 1 && output->elempack != isa_lanes(isa))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "the instruction set was changed during the run");
    shared_pixels work = {.job = {.output = output->data,
                                  .input = input->data,
                                  .output_stride = planes.plane_stride,
                                  .input_stride = mat_layout_of(input).plane_stride,
                                  .channels = planes.outer,
                                  .gamma = optional_vector(call, NORM_GAMMA),
                                  .beta = optional_vector(call, NORM_BETA),
                                  .epsilon = a->epsilon,
                                  .is_centred = !a->is_rms,
                                  .is_packed = output->elempack > 1},
                          .kernels = channel_norm_kernels_for(isa),
                          .pixels = planes.inner};
    mrt_thread_pool *pool = call->context->thread_pool;
    size_t even_share = size_ceil_div(work.pixels, (size_t)int_max(mrt_thread_pool_size(pool), 1));
    size_t least_share = size_ceil_div(FEWEST_ELEMENTS_PER_TASK, planes.outer);
    work.pixels_per_task = size_align(size_max(even_share, least_share), PIXEL_ALIGNMENT);
    size_t tasks = size_ceil_div(work.pixels, work.pixels_per_task);
    mrt_parallel_for(tasks > 1 ? pool : NULL, tasks, run_task, &work);
    return MRT_OK;
}

const node_operator mrt_operator_channel_norm = {.name = "channel-norm",
                                                 .infer = infer,
                                                 .run = run,
                                                 .attribute_bytes = sizeof(channel_norm_attributes),
                                                 .traits = KEEPS_SHAPE | KEEPS_PACKING,
                                                 .in_place = INPUT(0)};
