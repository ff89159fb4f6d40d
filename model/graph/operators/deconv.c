/* The graph's transposed convolution, on the library's mrt_deconv. */
#include "model/graph/operators/products.h"

#include "ops/packing.h"

#include <matrt/deconv.h>

/* Such a cut depends on the input's size, so the op makes the full result and a crop follows. */
static bool cuts_to_a_size(const deconv_attributes *a) { return a->window.padding != MRT_PAD_EXPLICIT; }

static int64_t full_extent(int input, int kernel, int stride, int dilation, int output_padding) {
    return (int64_t)(input - 1) * stride + window_span(kernel, dilation) + output_padding;
}

static mrt_status infer(const inference *plan) {
    const deconv_attributes *a = plan->node->attributes;
    const window *w = &a->window;
    mrt_shape input;
    MRT_TRY(mrt_infer_window_input(plan, w, &input));
    if (input.c != a->product.inputs)
        return MRT_FAIL(MRT_ERR_SHAPE, "the input has %d channels, but the weights expect %d", input.c,
                        a->product.inputs);
    int full_w =
        to_extent(full_extent(input.w, w->kernel.w, w->stride.w, w->dilation.w, a->output_padding.w));
    int full_h =
        to_extent(full_extent(input.h, w->kernel.h, w->stride.h, w->dilation.h, a->output_padding.h));
    mrt_pair size = {full_w - w->pads.left - w->pads.right, full_h - w->pads.top - w->pads.bottom};
    if (cuts_to_a_size(a))
        size = a->output_size;
    if (size.w > full_w || size.h > full_h)
        return MRT_FAIL(MRT_ERR_SHAPE, "an output of %dx%d is larger than the full result, %dx%d", size.h,
                        size.w, full_h, full_w);
    if (size.w < 1 || size.h < 1)
        return MRT_FAIL(MRT_ERR_SHAPE, "its result would be empty: the pads take all of %dx%d", full_h,
                        full_w);
    mrt_infer_window_output(plan, w, layout_3d((size_t)a->product.outputs, (size_t)size.h, (size_t)size.w));
    int group_outputs = a->product.outputs / a->product.groups;
    double taps = (double)w->kernel.w * w->kernel.h * group_outputs;
    plan->step->flops = 2 * taps * (double)tensor_count(input_tensor(plan, 0));
    return MRT_OK;
}

/* Reads [groups, b, a, taps] as [groups, a, b, taps]. */
static strided_walk swap_within_groups(int groups, int a, int b, int taps) {
    return (strided_walk){.shape = {4, {groups, a, b, taps}},
                          .source_count = 1,
                          .strides = {{(ptrdiff_t)a * b * taps, taps, (ptrdiff_t)a * taps, 1}}};
}

/* The affines are worked into weights that have the output channel outermost, but the library wants the
 * input. Not inlined, since packing needs most of the stack that a call may use. */
static MRT_NOINLINE mrt_status make_weights(product_weights *made, const creation *load) {
    const deconv_attributes *a = load->node->attributes;
    mrt_pair kernel = a->window.kernel;
    int groups = a->product.groups;
    int inputs = a->product.inputs / groups;
    int outputs = a->product.outputs / groups;
    int taps = kernel.w * kernel.h;
    mrt_shape layout = {4, kernel.w, kernel.h, outputs, a->product.inputs};
    if (!a->weights_by_output && mrt_find_stored_weights(made, load->node, layout, false))
        return mrt_product_bias(made, load);
    if (weights_are_cached() && !a->product.before.scale) /* then their order does not matter */
        return mrt_product_weights(made, load, layout, NULL);

    strided_walk to_outputs = swap_within_groups(groups, outputs, inputs, taps);
    mrt_shape by_output = layout_2d((size_t)a->product.outputs, (size_t)inputs * (size_t)taps);
    MRT_TRY(mrt_product_weights(made, load, by_output, a->weights_by_output ? NULL : &to_outputs));

    mrt_mat by_input = {0};
    MRT_TRY(mrt_mat_create_like(&by_input, &made->weights, load->allocator));
    strided_walk to_inputs = swap_within_groups(groups, inputs, outputs, taps);
    mrt_walk_simplify(&to_inputs);
    mrt_walk_copy(&to_inputs, by_input.data, made->weights.data, sizeof(float), &(mrt_context){0});
    mrt_status status = mrt_mat_reshape(&made->weights, &by_input, layout, load->allocator);
    mrt_mat_release(&by_input);
    return status;
}

static mrt_status create(const creation *load) {
    node *n = load->node;
    const deconv_attributes *a = n->attributes;
    mrt_deconv_options options = {.stride = a->window.stride,
                                  .dilation = a->window.dilation,
                                  .groups = a->product.groups,
                                  .pads = a->window.pads,
                                  .output_padding = a->output_padding,
                                  .activation = n->activation,
                                  .forbid_winograd = load->options->forbid_winograd,
                                  .allocator = load->allocator};
    const value *input = n->inputs[PRODUCT_INPUT];
    mrt_shape usual;
    if (input->has_nominal && mrt_window_planes(&a->window, &input->nominal.shape, &usual) == MRT_OK)
        options.input_hint = (mrt_pair){usual.w, usual.h};

    product_weights made = {0};
    if (make_weights(&made, load) == MRT_OK)
        n->state = mrt_deconv_create(&options, &made.weights, &made.bias);
    mrt_product_weights_release(&made);
    return n->state ? MRT_OK : mrt_last_status();
}

static void destroy(void *state) { mrt_deconv_destroy(state); }

static int cut_before(int excess, mrt_padding padding) {
    return padding == MRT_PAD_SAME_UPPER ? excess / 2 : excess - excess / 2;
}

static mrt_status run(const step_call *call) {
    const deconv_attributes *a = call->node->attributes;
    mrt_mat *output = &call->outputs[0];
    if (!cuts_to_a_size(a))
        return mrt_deconv_run(call->node->state, output, &call->inputs[0], call->context);
    mrt_context scratch = *call->context;
    scratch.blob_allocator = scratch.workspace_allocator;
    scratch.pack_output = output->elempack > 1;
    mrt_mat full = {0};
    MRT_TRY(mrt_deconv_run(call->node->state, &full, &call->inputs[0], &scratch));
    mrt_offsets corner = {.w = cut_before(full.w - output->w, a->window.padding),
                          .h = cut_before(full.h - output->h, a->window.padding)};
    mrt_status status = mrt_crop(output, &full, corner, (mrt_offsets){output->w, output->h}, call->context);
    mrt_mat_release(&full);
    return status;
}

const node_operator mrt_operator_deconv = {.name = "deconv",
                                           .infer = infer,
                                           .run = run,
                                           .create = create,
                                           .destroy = destroy,
                                           .attribute_bytes = sizeof(deconv_attributes),
                                           .traits = TAKES_ACTIVATION | PREFERS_PACKED,
                                           .weights = INPUT(PRODUCT_WEIGHTS) | INPUT(PRODUCT_BIAS)};
