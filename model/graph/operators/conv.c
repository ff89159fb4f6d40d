#include "model/graph/operators/products.h"

#include <matrt/conv.h>

static bool is_vector(const conv_attributes *a, const mrt_tensor_shape *input) {
    return a->takes_vectors && input->rank == 1;
}

static mrt_status infer_on_vector(const inference *plan, const conv_attributes *a) {
    int length = input_shape(plan, 0)->extents[0];
    if (length != a->product.inputs)
        return MRT_FAIL(MRT_ERR_SHAPE, "the input has %d channels, but the weights expect %d", length,
                        a->product.inputs);
    if (has_pads(a->window.pads))
        return MRT_FAIL(MRT_ERR_UNSUPPORTED,
                        "a vector as the input of a padded convolution is not supported");
    plan->step->inputs[0].view = layout_3d((size_t)length, 1, 1);
    plan->step->outputs[0].view = layout_3d((size_t)a->product.outputs, 1, 1);
    output_tensor(plan, 0)->shape = (mrt_tensor_shape){1, {a->product.outputs}};
    return MRT_OK;
}

static mrt_status infer_on_planes(const inference *plan, const conv_attributes *a) {
    const window *w = &a->window;
    mrt_shape input;
    MRT_TRY(mrt_infer_window_input(plan, w, &input));
    if (input.c != a->product.inputs)
        return MRT_FAIL(MRT_ERR_SHAPE, "the input has %d channels, but the weights expect %d", input.c,
                        a->product.inputs);
    mrt_pads pads = mrt_window_pads(w, input);
    int64_t spare_w = (int64_t)input.w + pads.left + pads.right - window_span(w->kernel.w, w->dilation.w);
    int64_t spare_h = (int64_t)input.h + pads.top + pads.bottom - window_span(w->kernel.h, w->dilation.h);
    if (spare_w < 0 || spare_h < 0)
        return mrt_fail_as_too_small(input_shape(plan, 0), w);
    size_t width = (size_t)to_extent(spare_w / w->stride.w + 1);
    size_t height = (size_t)to_extent(spare_h / w->stride.h + 1);
    mrt_infer_window_output(plan, w, layout_3d((size_t)a->product.outputs, height, width));
    return MRT_OK;
}

static mrt_status infer(const inference *plan) {
    const conv_attributes *a = plan->node->attributes;
    MRT_TRY(is_vector(a, input_shape(plan, 0)) ? infer_on_vector(plan, a) : infer_on_planes(plan, a));
    int group_inputs = a->product.inputs / a->product.groups;
    double taps = (double)a->window.kernel.w * a->window.kernel.h * group_inputs;
    plan->step->flops = 2 * taps * (double)tensor_count(output_tensor(plan, 0));
    return mrt_infer_residual(plan);
}

static mrt_status create(const creation *load) {
    node *n = load->node;
    const conv_attributes *a = n->attributes;
    const window *w = &a->window;
    mrt_conv_options options = {.stride = w->stride,
                                .dilation = w->dilation,
                                .groups = a->product.groups,
                                .activation = n->activation,
                                .forbid_winograd = load->options->forbid_winograd,
                                .allocator = load->allocator};
    if (a->pad_value == 0) { /* the library pads with zeros only */
        options.padding = w->padding;
        options.pads = w->pads;
    }
    const value *input = n->inputs[PRODUCT_INPUT];
    mrt_shape usual;
    if (input->has_sample && mrt_window_planes(w, &input->sample.shape, &usual) == MRT_OK)
        options.input_hint = (mrt_pair){usual.w, usual.h};

    mrt_shape layout = {4, w->kernel.w, w->kernel.h, a->product.inputs / a->product.groups,
                        a->product.outputs};
    product_weights made = {0};
    strided_walk transposed = walk_by_output(&a->product);
    if (mrt_product_weights(&made, load, layout, a->weights_are_k_by_n ? &transposed : NULL) == MRT_OK)
        n->state = mrt_conv_create(&options, &made.weights, &made.bias);
    mrt_product_weights_release(&made);
    return n->state ? MRT_OK : mrt_last_status();
}

static void destroy(void *state) { mrt_conv_destroy(state); }

static void name_algorithm(const step_call *call, const mrt_mat *input) {
    mrt_context context = *call->context;
    context.pack_output = call->outputs[0].elempack > 1;
    mrt_conv_plan plan;
    if (mrt_conv_query(call->node->state, &plan, mrt_mat_shape(input), input->elempack, &context) == MRT_OK)
        *call->algorithm = mrt_conv_algorithm_name(plan.algorithm);
}

static mrt_status run(const step_call *call) {
    const conv_attributes *a = call->node->attributes;
    const mrt_mat *input = &call->inputs[PRODUCT_INPUT];
    const mrt_mat *residual;
    mrt_mat spread = {0};
    mrt_mat padded = {0};
    mrt_status status = mrt_call_residual(call, &residual, &spread);
    if (status == MRT_OK && a->pad_value != 0) {
        mrt_pads pads = mrt_window_pads(&a->window, mrt_mat_shape(input));
        status = mrt_pad_planes(&padded, input, pads, a->pad_value, call->context);
        input = &padded;
    }
    if (status == MRT_OK && call->algorithm)
        name_algorithm(call, input);
    if (status == MRT_OK)
        status = mrt_conv_run_add(call->node->state, &call->outputs[0], input, residual, call->context);
    mrt_mat_release(&padded);
    mrt_mat_release(&spread);
    return status;
}

const node_operator mrt_operator_conv = {.name = "conv",
                                         .infer = infer,
                                         .run = run,
                                         .create = create,
                                         .destroy = destroy,
                                         .attribute_bytes = sizeof(conv_attributes),
                                         .traits = TAKES_ACTIVATION | PREFERS_PACKED,
                                         .weights = INPUT(PRODUCT_WEIGHTS) | INPUT(PRODUCT_BIAS),
                                         .in_place = INPUT(PRODUCT_RESIDUAL)};
