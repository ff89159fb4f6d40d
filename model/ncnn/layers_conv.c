/* The layers with a kernel: convolutions and their relatives, and InnerProduct. */
#include "model/graph/operators/columns.h"
#include "model/graph/operators/dynamic_weights.h"
#include "model/graph/operators/pooling.h"
#include "model/graph/operators/products.h"
#include "model/ncnn/int8.h"
#include "model/ncnn/layer_types.h"

/* What they all have. */
typedef struct kernel_params {
    product_attributes product;
    window window;
    int weight_count;
    bool has_bias;
    mrt_activation activation;
    int8_layer int8; /* with no scales for an f32 layer */
} kernel_params;

static window read_window(builder *b, int rank, int default_kernel) {
    window w = {.rank = rank, .kernel.h = 1, .stride.h = 1, .dilation.h = 1};
    w.kernel.w = mrt_param_in(b, ID(1, "kernel_w"), default_kernel, 1, MAX_WINDOW);
    w.dilation.w = mrt_param_in(b, ID(2, "dilation_w"), 1, 1, MAX_WINDOW);
    w.stride.w = mrt_param_in(b, ID(3, "stride_w"), 1, 1, MAX_WINDOW);
    w.pads.left = mrt_param_in(b, ID(4, "pad_left"), 0, -MAX_WINDOW, MAX_WINDOW);
    w.pads.right = mrt_param_in(b, ID(15, "pad_right"), w.pads.left, -MAX_WINDOW, MAX_WINDOW);
    if (rank == 1)
        return w;
    w.kernel.h = mrt_param_in(b, ID(11, "kernel_h"), w.kernel.w, 1, MAX_WINDOW);
    w.dilation.h = mrt_param_in(b, ID(12, "dilation_h"), w.dilation.w, 1, MAX_WINDOW);
    w.stride.h = mrt_param_in(b, ID(13, "stride_h"), w.stride.w, 1, MAX_WINDOW);
    w.pads.top = mrt_param_in(b, ID(14, "pad_top"), w.pads.left, -MAX_WINDOW, MAX_WINDOW);
    w.pads.bottom = mrt_param_in(b, ID(16, "pad_bottom"), w.pads.top, -MAX_WINDOW, MAX_WINDOW);
    return w;
}

/* The file leaves the count of input channels to follow from that of the weights. */
static void find_input_channels(builder *b, kernel_params *p) {
    product_attributes *product = &p->product;
    int64_t taps = (int64_t)p->window.kernel.w * p->window.kernel.h;
    bool divides = taps <= p->weight_count && p->weight_count % (taps * product->outputs) == 0;
    if (product->outputs % product->groups != 0)
        mrt_refuse_invalid(b, "num_output, %d, is not a multiple of group, %d", product->outputs,
                           product->groups);
    else if (!divides)
        mrt_refuse_invalid(b, "weight_data_size, %d, is not a multiple of num_output times the kernel's size",
                           p->weight_count);
    else
        product->inputs = (int)(p->weight_count / (taps * product->outputs)) * product->groups;
}

static kernel_params read_kernel_params(builder *b, int rank, bool has_groups) {
    kernel_params p = {0};
    p.product.outputs = mrt_param_in(b, ID(0, "num_output"), 0, 1, MAX_ELEMENTS);
    p.window = read_window(b, rank, 0);
    p.has_bias = mrt_param_flag(b, ID(5, "bias_term"), false);
    p.weight_count = mrt_param_in(b, ID(6, "weight_data_size"), 0, 1, MAX_ELEMENTS);
    p.product.groups = has_groups ? mrt_param_in(b, ID(7, "group"), 1, 1, MAX_ELEMENTS) : 1;
    p.activation = mrt_read_fused_activation(b);
    find_input_channels(b, &p);
    return p;
}

/* The weights and the bias are inputs of the layer, and give the kernel's size and the channels. */
static kernel_params read_dynamic_params(builder *b, int rank, bool has_groups) {
    kernel_params p = {.window = read_window(b, rank, 1)};
    p.has_bias = mrt_param_flag(b, ID(5, "bias_term"), false);
    p.product.groups = has_groups ? mrt_param_in(b, ID(7, "group"), 1, 1, MAX_ELEMENTS) : 1;
    p.activation = mrt_read_fused_activation(b);
    return p;
}

/* An int8_scale_term is one of the first two, plus the third if the result is int8 too. */
enum { SCALES_BY_GROUP = 1, ONE_SCALE = 2, WITH_OUTPUT_SCALE = 100 };

static void read_int8_params(builder *b, kernel_params *p, bool has_groups) {
    const param_id id = ID(8, "int8_scale_term");
    int term = mrt_param_in(b, id, 0, 0, WITH_OUTPUT_SCALE + ONE_SCALE);
    if (term == 0)
        return;
    p->int8 = (int8_layer){p->weight_count, p->product.outputs, p->has_bias, term > WITH_OUTPUT_SCALE,
                           p->activation};
    int kind = term % WITH_OUTPUT_SCALE;
    if (kind != SCALES_BY_GROUP && kind != ONE_SCALE)
        mrt_refuse_option(b, id);
    if (has_groups)
        p->int8.scale_count = kind == SCALES_BY_GROUP ? p->product.groups : 1;
}

static value *add_dynamic_product(builder *b, const dynamic_weights_attributes *attributes,
                                  const kernel_params *p) {
    mrt_require_inputs(b, p->has_bias ? 3 : 2);
    value *result =
        mrt_add_node(b, &mrt_operator_dynamic_weights, attributes, b->inputs, b->layer->input_count);
    return mrt_with_activation(result, p->activation);
}

static value *add_product(builder *b, const node_operator *op, const void *attributes, const kernel_params *p,
                          value *input) {
    if (p->int8.scale_count > 0)
        return mrt_add_int8_product(b, op, attributes, &p->int8);
    value *inputs[] = {[PRODUCT_INPUT] = input, [PRODUCT_BIAS] = NULL};
    inputs[PRODUCT_WEIGHTS] = mrt_read_kernel(b, p->weight_count, p->weight_count / p->product.outputs);
    if (p->has_bias)
        inputs[PRODUCT_BIAS] = mrt_read_biases(b, p->product.outputs);
    return mrt_with_activation(mrt_add_node(b, op, attributes, inputs, MRT_COUNT_OF(inputs)), p->activation);
}

/* How many of the window's pads lie in the range. */
static int count_pads(const window *w, int lowest, int highest) {
    const int pads[] = {w->pads.left, w->pads.right, w->pads.top, w->pads.bottom};
    int count = 0;
    for (int i = 0; i < 2 * w->rank; i++)
        count += pads[i] >= lowest && pads[i] <= highest;
    return count;
}

/* If any pad is positive, ncnn takes them all as they are given. Otherwise they may ask for SAME padding. */
static bool has_explicit_pads(builder *b, const window *w) {
    bool any = count_pads(w, 1, INT_MAX) > 0;
    if (any && count_pads(w, INT_MIN, -1) > 0)
        mrt_refuse_invalid(b, "the pads %d, %d, %d and %d mix positive with negative values", w->pads.left,
                           w->pads.right, w->pads.top, w->pads.bottom);
    return any;
}

/* ---- Convolution ---- */

static void settle_conv_pads(builder *b, window *w) {
    if (has_explicit_pads(b, w))
        return;
    if (count_pads(w, SAME_UPPER, SAME_UPPER) == 2 * w->rank)
        w->padding = MRT_PAD_SAME_UPPER;
    if (count_pads(w, SAME_LOWER, SAME_LOWER) == 2 * w->rank)
        w->padding = MRT_PAD_SAME_LOWER;
    w->pads = (mrt_pads){0};
}

/* Whether `x` has rank 1 at any input size. */
static bool is_always_a_vector(const value *x) {
    const node *n = x->producer;
    while (n && (n->op->traits & KEEPS_SHAPE || n->op == &mrt_operator_linear))
        n = n->inputs[0]->producer;
    return n && n->op == &mrt_operator_adaptive_pooling &&
           ((const adaptive_pooling_attributes *)n->attributes)->drops_planes;
}

static value *build_conv(builder *b, int rank, bool has_groups) {
    bool is_dynamic = mrt_param_flag(b, ID(19, "dynamic_weight"), false);
    kernel_params p =
        is_dynamic ? read_dynamic_params(b, rank, has_groups) : read_kernel_params(b, rank, has_groups);
    if (rank == 2 && is_dynamic)
        mrt_refuse_option(b, ID(8, "int8_scale_term"));
    else if (rank == 2)
        read_int8_params(b, &p, has_groups);
    settle_conv_pads(b, &p.window);
    conv_attributes conv = {p.product, p.window, mrt_param_bound(b, ID(18, "pad_value"), 0)};
    if (is_dynamic)
        return add_dynamic_product(b, &(dynamic_weights_attributes){.conv = conv}, &p);
    mrt_require_inputs(b, 1);
    mrt_settle_same_padding(&conv.window);
    conv.takes_vectors = rank == 2 && !has_groups && p.window.kernel.w == 1 && p.window.kernel.h == 1;
    if (conv.takes_vectors && is_always_a_vector(b->inputs[0]))
        return add_product(b, &mrt_operator_linear, &(linear_attributes){p.product}, &p, b->inputs[0]);
    return add_product(b, &mrt_operator_conv, &conv, &p, b->inputs[0]);
}

/* ---- Its transpose ---- */

static void settle_deconv_pads(builder *b, deconv_attributes *a) {
    window *w = &a->window;
    a->output_size.w = mrt_param_int(b, ID(20, "output_w"), 0);
    a->output_size.h = w->rank == 2 ? mrt_param_int(b, ID(21, "output_h"), a->output_size.w) : 1;
    if (has_explicit_pads(b, w))
        return;
    bool has_size = a->output_size.w > 0 && a->output_size.h > 0;
    if (has_size && count_pads(w, SAME_UPPER, SAME_UPPER) > 0)
        w->padding = MRT_PAD_SAME_UPPER;
    else if (has_size && count_pads(w, SAME_LOWER, SAME_LOWER) > 0)
        w->padding = MRT_PAD_SAME_LOWER;
    else if (has_size)
        mrt_refuse_invalid(b, "output_w and output_h need a pad of -233 or -234");
    w->pads = (mrt_pads){0};
}

static value *build_deconv(builder *b, int rank, bool has_groups) {
    bool is_dynamic = mrt_param_flag(b, ID(28, "dynamic_weight"), false);
    kernel_params p =
        is_dynamic ? read_dynamic_params(b, rank, has_groups) : read_kernel_params(b, rank, has_groups);
    deconv_attributes deconv = {p.product, p.window, .weights_by_output = !is_dynamic};
    deconv.output_padding.w = mrt_param_in(b, ID(18, "output_pad_right"), 0, 0, MAX_WINDOW);
    if (rank == 2)
        deconv.output_padding.h =
            mrt_param_in(b, ID(19, "output_pad_bottom"), deconv.output_padding.w, 0, MAX_WINDOW);
    settle_deconv_pads(b, &deconv);
    if (is_dynamic)
        return add_dynamic_product(b, &(dynamic_weights_attributes){.is_transposed = true, .deconv = deconv},
                                   &p);
    mrt_require_inputs(b, 1);
    return add_product(b, &mrt_operator_deconv, &deconv, &p, b->inputs[0]);
}

static value *conv_2d(builder *b) { return build_conv(b, 2, false); }
static value *grouped_conv_2d(builder *b) { return build_conv(b, 2, true); }
static value *conv_1d(builder *b) { return build_conv(b, 1, false); }
static value *grouped_conv_1d(builder *b) { return build_conv(b, 1, true); }
static value *deconv_2d(builder *b) { return build_deconv(b, 2, false); }
static value *grouped_deconv_2d(builder *b) { return build_deconv(b, 2, true); }
static value *deconv_1d(builder *b) { return build_deconv(b, 1, false); }
static value *grouped_deconv_1d(builder *b) { return build_deconv(b, 1, true); }

static value *inner_product(builder *b) {
    kernel_params p = {.product.groups = 1, .window.kernel = {1, 1}};
    p.product.outputs = mrt_param_in(b, ID(0, "num_output"), 0, 1, MAX_ELEMENTS);
    p.has_bias = mrt_param_flag(b, ID(1, "bias_term"), false);
    p.weight_count = mrt_param_in(b, ID(2, "weight_data_size"), 0, 1, MAX_ELEMENTS);
    p.activation = mrt_read_fused_activation(b);
    find_input_channels(b, &p);
    read_int8_params(b, &p, false);
    p.int8.has_output_scale = false;
    return add_product(b, &mrt_operator_linear, &(linear_attributes){p.product, .flattens = true}, &p,
                       b->inputs[0]);
}

/* ---- Windows as columns ---- */

static void require_plain_pads(builder *b, const window *w) {
    if (count_pads(w, INT_MIN, -1) > 0)
        mrt_refuse_invalid(b, "its pads must not be negative");
}

static value *unfold(builder *b) {
    columns_attributes a = {.window = read_window(b, 2, 0)};
    a.pad_value = mrt_param_bound(b, ID(18, "pad_value"), 0);
    settle_conv_pads(b, &a.window);
    return add_unary_node(b, &mrt_operator_unfold, &a, b->inputs[0]);
}

static value *fold(builder *b) {
    columns_attributes a = {.window = read_window(b, 2, 0)};
    a.image_size.w = mrt_param_in(b, ID(20, "output_w"), 0, 1, MAX_ELEMENTS);
    a.image_size.h = mrt_param_in(b, ID(21, "output_h"), a.image_size.w, 1, MAX_ELEMENTS);
    require_plain_pads(b, &a.window);
    return add_unary_node(b, &mrt_operator_fold, &a, b->inputs[0]);
}

/* A 1x1 convolution of the sampled taps. */
static value *deformable_conv(builder *b) {
    kernel_params p = read_kernel_params(b, 2, false);
    require_plain_pads(b, &p.window);
    const columns_attributes sampling = {.window = p.window};
    value *taps = mrt_add_node(b, &mrt_operator_deformed_taps, &sampling, b->inputs, b->layer->input_count);
    conv_attributes conv = {p.product, {.rank = 2, .kernel = {1, 1}, .stride = {1, 1}, .dilation = {1, 1}}};
    conv.product.inputs = p.weight_count / p.product.outputs;
    return add_product(b, &mrt_operator_conv, &conv, &p, taps);
}

const layer_type mrt_conv_layers[] = {
    {"Convolution", conv_2d, .type_index = 6, .inputs = {1, 3}},
    {"ConvolutionDepthWise", grouped_conv_2d, .type_index = 42, .inputs = {1, 3}},
    {"Convolution1D", conv_1d, .type_index = 81, .inputs = {1, 3}},
    {"ConvolutionDepthWise1D", grouped_conv_1d, .type_index = 83, .inputs = {1, 3}},
    {"Deconvolution", deconv_2d, .type_index = 8, .inputs = {1, 3}},
    {"DeconvolutionDepthWise", grouped_deconv_2d, .type_index = 51, .inputs = {1, 3}},
    {"Deconvolution1D", deconv_1d, .type_index = 88, .inputs = {1, 3}},
    {"DeconvolutionDepthWise1D", grouped_deconv_1d, .type_index = 89, .inputs = {1, 3}},
    {"InnerProduct", inner_product, .type_index = 15, .inputs = {1, 1}},
    {"DeformableConv2D", deformable_conv, .type_index = 93, .inputs = {2, 3}},
    {"Fold", fold, .type_index = 95, .inputs = {1, 1}},
    {"Unfold", unfold, .type_index = 96, .inputs = {1, 1}},
    {0}};
