/* The graph's convolution, on the library's mrt_conv. */
#include "model/graph/operators/products.h"

#include "ops/packing.h"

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

/* The library has no Winograd for groups. Where they are wide enough to repay it, each is a conv by itself.
 */
enum { FEWEST_PART_CHANNELS = 32, FEWEST_PART_PIXELS = 14 * 14, WIDEST_PACKING = 16 };

typedef struct conv_parts {
    mrt_allocator *allocator;
    int count;
    mrt_conv *convs[];
} conv_parts;

static bool is_wide_group(int channels) {
    return channels >= FEWEST_PART_CHANNELS && channels % WIDEST_PACKING == 0;
}

static int count_parts(const conv_attributes *a, const mrt_conv_options *options) {
    const window *w = &a->window;
    int groups = a->product.groups;
    bool suits_winograd = !options->forbid_winograd && w->kernel.w == 3 && w->kernel.h == 3 &&
                          w->stride.w == 1 && w->stride.h == 1 &&
                          (int64_t)options->input_hint.w * options->input_hint.h >= FEWEST_PART_PIXELS;
    bool is_wide = is_wide_group(a->product.inputs / groups) && is_wide_group(a->product.outputs / groups);
    return suits_winograd && is_wide ? groups : 1;
}

/* Makes `part` one of `count` equal runs of the channels of `whole`, which may be NULL or empty. */
static mrt_status view_part(mrt_mat *part, const mrt_mat *whole, int index, int count) {
    if (!whole || !whole->data)
        return MRT_OK;
    if (count == 1) {
        mrt_mat_share(part, whole);
        return MRT_OK;
    }
    int channels = layout_extent(mrt_mat_shape(whole), 0) / count;
    return mrt_mat_range(part, whole, 0, index * channels, channels);
}

static mrt_status create_parts(conv_parts *parts, const mrt_conv_options *options,
                               const product_weights *made) {
    for (int i = 0; i < parts->count; i++) {
        product_weights part = {0};
        if (made->scales)
            part.scales = made->scales + (size_t)i * (size_t)(made->weights.c / parts->count);
        if (view_part(&part.weights, &made->weights, i, parts->count) == MRT_OK &&
            view_part(&part.bias, &made->bias, i, parts->count) == MRT_OK)
            parts->convs[i] = mrt_conv_create_for_model(options, &part.weights, part.scales, &part.bias);
        mrt_product_weights_release(&part);
        if (!parts->convs[i])
            return mrt_last_status();
    }
    return MRT_OK;
}

static void destroy(void *state) {
    conv_parts *parts = state;
    for (int i = 0; i < parts->count; i++)
        mrt_conv_destroy(parts->convs[i]);
    mrt_free(parts->allocator, parts);
}

static mrt_status find_weights(product_weights *made, const creation *load, mrt_shape layout) {
    const conv_attributes *a = load->node->attributes;
    if (!a->weights_are_k_by_n && mrt_find_stored_weights(made, load->node, layout, true))
        return mrt_product_bias(made, load);
    strided_walk transposed = walk_by_output(&a->product);
    return mrt_product_weights(made, load, layout, a->weights_are_k_by_n ? &transposed : NULL);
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
    if (input->has_nominal && mrt_window_planes(w, &input->nominal.shape, &usual) == MRT_OK)
        options.input_hint = (mrt_pair){usual.w, usual.h};

    mrt_shape layout = {4, w->kernel.w, w->kernel.h, a->product.inputs / a->product.groups,
                        a->product.outputs};
    int count = count_parts(a, &options);
    options.groups /= count;
    size_t bytes = sizeof(conv_parts) + (size_t)count * sizeof(mrt_conv *);
    conv_parts *parts = mrt_alloc(load->allocator, bytes);
    if (!parts)
        return allocation_failure();
    memset(parts, 0, bytes);
    parts->allocator = load->allocator;
    parts->count = count;

    product_weights made = {0};
    mrt_status status = find_weights(&made, load, layout);
    if (status == MRT_OK)
        status = create_parts(parts, &options, &made);
    mrt_product_weights_release(&made);
    if (status == MRT_OK)
        n->state = parts;
    else
        destroy(parts);
    return status;
}

static void name_algorithm(const step_call *call, const mrt_conv *conv, const mrt_mat *input) {
    mrt_context context = *call->context;
    context.pack_output = call->outputs[0].elempack > 1;
    mrt_conv_plan plan;
    if (mrt_conv_query(conv, &plan, mrt_mat_shape(input), input->elempack, &context) == MRT_OK)
        *call->algorithm = mrt_conv_algorithm_name(plan.algorithm);
}

static mrt_status run_part(const step_call *call, int index, const mrt_mat *input, const mrt_mat *residual) {
    const conv_parts *parts = call->node->state;
    enum { RESULT, SOURCE, ADDEND, OPERANDS };
    const mrt_mat *wholes[OPERANDS] = {&call->outputs[0], input, residual};
    mrt_mat views[OPERANDS] = {{0}};
    mrt_status status = MRT_OK;
    for (int i = 0; i < OPERANDS && status == MRT_OK; i++)
        status = view_part(&views[i], wholes[i], index, parts->count);
    if (status == MRT_OK && call->algorithm)
        name_algorithm(call, parts->convs[index], &views[SOURCE]);
    if (status == MRT_OK)
        status = mrt_conv_run_add(parts->convs[index], &views[RESULT], &views[SOURCE], &views[ADDEND],
                                  call->context);
    for (int i = 0; i < OPERANDS; i++)
        mrt_mat_release(&views[i]);
    return status;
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
    const conv_parts *parts = call->node->state;
    for (int i = 0; i < parts->count && status == MRT_OK; i++)
        status = run_part(call, i, input, residual);
    mrt_mat_release(&padded);
    mrt_mat_release(&spread);
    return status;
}

static bool describe_link(const step *s, step_link *link) {
    const conv_attributes *a = s->node->attributes;
    const conv_parts *parts = s->node->state;
    *link = (step_link){.input = &s->inputs[PRODUCT_INPUT],
                        .residual = step_input(s, PRODUCT_RESIDUAL),
                        .conv = parts->convs[0]};
    bool spreads_residual = s->parameters != NULL;
    return parts->count == 1 && a->pad_value == 0 && !spreads_residual;
}

const node_operator mrt_operator_conv = {.name = "conv",
                                         .infer = infer,
                                         .run = run,
                                         .create = create,
                                         .destroy = destroy,
                                         .describe_link = describe_link,
                                         .attribute_bytes = sizeof(conv_attributes),
                                         .traits = TAKES_ACTIVATION | PREFERS_PACKED,
                                         .weights = INPUT(PRODUCT_WEIGHTS) | INPUT(PRODUCT_BIAS),
                                         .in_place = INPUT(PRODUCT_RESIDUAL)};
