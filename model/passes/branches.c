/* Convolutions of one input whose results are summed are one convolution, and a batch norm or the input
 * itself is one with a 1x1 kernel. RepVGG, MobileOne and FastViT are trained with such branches. */
#include "model/graph/operators/pointwise.h"
#include "model/graph/operators/products.h"
#include "model/passes/affines.h"
#include "model/passes/symbols.h"

/* A conv with no dilation, fill or residual, so that its kernel and its pads say all that it does. */
static bool is_plain_conv(const node *n) {
    if (!n || n->op != &mrt_operator_conv || node_input(n, PRODUCT_RESIDUAL))
        return false;
    const conv_attributes *a = n->attributes;
    const window *w = &a->window;
    size_t taps =
        size_mul3((size_t)w->kernel.w, (size_t)w->kernel.h, (size_t)(a->product.inputs / a->product.groups));
    const tensor *weights = &n->inputs[PRODUCT_WEIGHTS]->nominal;
    const value *bias = node_input(n, PRODUCT_BIAS);
    size_t outputs = (size_t)a->product.outputs;
    bool has_f32_weights = weights->type == TYPE_F32 && tensor_count(weights) == size_mul(taps, outputs);
    bool has_odd_bias = bias && (bias->nominal.type != TYPE_F32 || tensor_count(&bias->nominal) != outputs);
    bool has_plain_window =
        w->padding == MRT_PAD_EXPLICIT && a->pad_value == 0 && w->dilation.w == 1 && w->dilation.h == 1;
    return has_f32_weights && !has_odd_bias && has_plain_window && !a->product.before.scale &&
           !a->weights_are_k_by_n;
}

/* Where the kernel of `inner` lies in that of `outer`, if they then see the same cells at every size. */
static bool find_offset(mrt_pair *offset, const window *outer, const window *inner) {
    *offset = (mrt_pair){outer->pads.left - inner->pads.left, outer->pads.top - inner->pads.top};
    mrt_pair rest = {outer->pads.right - inner->pads.right, outer->pads.bottom - inner->pads.bottom};
    bool has_same_stride = outer->stride.w == inner->stride.w && outer->stride.h == inner->stride.h;
    bool lies_inside = offset->w >= 0 && offset->h >= 0 && rest.w >= 0 && rest.h >= 0;
    bool makes_up_the_kernel = offset->w + inner->kernel.w + rest.w == outer->kernel.w &&
                               offset->h + inner->kernel.h + rest.h == outer->kernel.h;
    return has_same_stride && lies_inside && makes_up_the_kernel;
}

/* One term of the sum. With neither node it is the input itself. */
typedef struct branch {
    const node *conv, *affine;
    mrt_pair offset;
    float sign;
} branch;

static bool find_branch(branch *found, const node *sum, int side, const node *conv) {
    const conv_attributes *a = conv->attributes;
    const value *x = conv->inputs[PRODUCT_INPUT];
    const node *other = mrt_open_producer_of(sum, side, NULL);
    if (is_plain_conv(other) && other->inputs[PRODUCT_INPUT] == x) {
        const conv_attributes *b = other->attributes;
        found->conv = other;
        bool has_same_channels = a->product.inputs == b->product.inputs &&
                                 a->product.outputs == b->product.outputs &&
                                 a->product.groups == b->product.groups;
        bool has_same_axes = a->window.rank == b->window.rank && a->window.has_batch == b->window.has_batch;
        if (!has_same_channels || !has_same_axes)
            return false;
        return find_offset(&found->offset, &a->window, &b->window);
    }
    const window one_cell = {.kernel = {1, 1}, .stride = {1, 1}};
    if (a->product.inputs != a->product.outputs || !find_offset(&found->offset, &a->window, &one_cell))
        return false;
    /* Any other conv adds its input as a residual, just as fast and with less rounding. */
    if (sum->inputs[side] == x)
        return a->product.groups == a->product.inputs;
    found->affine = other;
    return other && other->op == &mrt_operator_affine && other->inputs[AFFINE_INPUT] == x &&
           mrt_affine_fits(other, channel_axis_of(&a->window), a->product.inputs);
}

/* What the branches add up to, in the layout of `shape`'s weights. */
typedef struct merged_weights {
    const conv_attributes *shape;
    float *weights, *bias;
} merged_weights;

static float *weight_at(merged_weights merged, int output, int input, mrt_pair cell) {
    const conv_attributes *a = merged.shape;
    size_t kernel = (size_t)output * (size_t)(a->product.inputs / a->product.groups) + (size_t)input;
    return merged.weights +
           (kernel * (size_t)a->window.kernel.h + (size_t)cell.h) * (size_t)a->window.kernel.w + cell.w;
}

static void add_conv(merged_weights merged, branch term) {
    const conv_attributes *a = term.conv->attributes;
    const channel_affine *after = &a->product.after;
    const value *bias = node_input(term.conv, PRODUCT_BIAS);
    size_t next = 0;
    for (int output = 0; output < a->product.outputs; output++) {
        float scale = term.sign * (after->scale ? after->scale[output] : 1);
        float number = 0;
        if (bias)
            mrt_constant_read(bias, &number, (size_t)output, 1);
        merged.bias[output] += number * scale + (after->scale ? term.sign * after->shift[output] : 0);
        for (int input = 0; input < a->product.inputs / a->product.groups; input++)
            for (int y = 0; y < a->window.kernel.h; y++) {
                float *row = weight_at(merged, output, input, (mrt_pair){term.offset.w, term.offset.h + y});
                for (int x = 0; x < a->window.kernel.w; x++) {
                    mrt_constant_read(term.conv->inputs[PRODUCT_WEIGHTS], &number, next, 1);
                    row[x] += number * scale;
                    next++;
                }
            }
    }
}

static void add_input(merged_weights merged, branch term) {
    const product_attributes *product = &merged.shape->product;
    for (int c = 0; c < product->outputs; c++) {
        float scale = term.affine ? mrt_affine_term(term.affine, AFFINE_SCALE, c) : 1;
        *weight_at(merged, c, c % (product->inputs / product->groups), term.offset) += term.sign * scale;
        if (term.affine)
            merged.bias[c] += term.sign * mrt_affine_term(term.affine, AFFINE_SHIFT, c);
    }
}

static mrt_status make_zeros(graph *net, value **constant, float **numbers, size_t count) {
    void *elements;
    *constant = mrt_constant_new(net, TYPE_F32, &(mrt_tensor_shape){1, {(int)count}}, &elements);
    if (!*constant)
        return allocation_failure();
    *numbers = memset(elements, 0, count * sizeof(float));
    return MRT_OK;
}

static mrt_status merge(graph *net, node *sum, node *conv, float sign, branch other) {
    conv_attributes *a = conv->attributes;
    merged_weights merged = {a};
    value *inputs[] = {conv->inputs[PRODUCT_INPUT], NULL, NULL};
    MRT_TRY(make_zeros(net, &inputs[PRODUCT_WEIGHTS], &merged.weights,
                       tensor_count(&conv->inputs[PRODUCT_WEIGHTS]->nominal)));
    MRT_TRY(make_zeros(net, &inputs[PRODUCT_BIAS], &merged.bias, (size_t)a->product.outputs));
    add_conv(merged, (branch){.conv = conv, .sign = sign});
    if (other.conv)
        add_conv(merged, other);
    else
        add_input(merged, other);
    MRT_TRY(mrt_node_set_inputs(net, conv, inputs, MRT_COUNT_OF(inputs)));
    a->product.after = (channel_affine){0};
    conv->activation = sum->activation;
    conv->fused += other.conv || other.affine;
    mrt_node_take_over(sum, conv);
    return MRT_OK;
}

mrt_status mrt_merge_branches(graph *net, node *n) {
    if ((!is_binary(n, MRT_ADD) && !is_binary(n, MRT_SUBTRACT)) || !has_symbols(n->outputs[0]))
        return MRT_OK;
    const float signs[] = {1, is_binary(n, MRT_ADD) ? 1 : -1};
    for (int side = 0; side < 2; side++) {
        node *conv = mrt_open_producer_of(n, side, NULL);
        branch other = {.sign = signs[!side]};
        if (is_plain_conv(conv) && find_branch(&other, n, !side, conv))
            return merge(net, n, conv, signs[side], other);
    }
    return MRT_OK;
}
