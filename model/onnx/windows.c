/* Convolutions and poolings. */
#include "model/graph/operators/pooling.h"
#include "model/graph/operators/products.h"
#include "model/onnx/builder.h"

/* A list with `per_axis` numbers for each axis, or none. */
static void read_list(builder *b, const char *name, int *numbers, int rank, int per_axis, int lowest) {
    int count = mrt_onnx_ints(b, name, numbers, MAX_POOLED_AXES * per_axis, lowest, MAX_WINDOW);
    if (count != 0 && count != rank * per_axis)
        mrt_onnx_refuse_invalid(b, "%s has %d values, but should have %d", name, count, rank * per_axis);
}

/* All but the kernel. */
static void read_window(builder *b, nd_window *w) {
    for (int axis = 0; axis < MAX_POOLED_AXES; axis++) {
        w->stride[axis] = 1;
        w->dilation[axis] = 1;
    }
    int pads[2 * MAX_POOLED_AXES] = {0};
    read_list(b, "strides", w->stride, w->rank, 1, 1);
    read_list(b, "dilations", w->dilation, w->rank, 1, 1);
    read_list(b, "pads", pads, w->rank, 2, 0);
    static const mrt_padding paddings[] = {MRT_PAD_EXPLICIT, MRT_PAD_EXPLICIT, MRT_PAD_SAME_UPPER,
                                           MRT_PAD_SAME_LOWER};
    enum { NOT_SET };
    int auto_pad = CHOICE(b, "auto_pad", "NOTSET", "VALID", "SAME_UPPER", "SAME_LOWER");
    w->padding = paddings[auto_pad];
    for (int axis = 0; axis < w->rank && auto_pad == NOT_SET; axis++) {
        w->before[axis] = pads[axis];
        w->after[axis] = pads[w->rank + axis];
    }
}

static mrt_pair as_pair(const int *numbers, int rank, int absent) {
    return rank == 1 ? (mrt_pair){.w = numbers[0], .h = absent}
                     : (mrt_pair){.w = numbers[1], .h = numbers[0]};
}

/* Of rank 1 or 2. */
static window as_planar(const nd_window *w) {
    mrt_pair before = as_pair(w->before, w->rank, 0);
    mrt_pair after = as_pair(w->after, w->rank, 0);
    return (window){.rank = w->rank,
                    .has_batch = true,
                    .kernel = as_pair(w->kernel, w->rank, 1),
                    .stride = as_pair(w->stride, w->rank, 1),
                    .dilation = as_pair(w->dilation, w->rank, 1),
                    .padding = w->padding,
                    .pads = {.left = before.w, .right = after.w, .top = before.h, .bottom = after.h}};
}

/* ---- Convolutions ---- */

/* Sets the window and the groups, and returns the shape of the weights; or NULL. */
static const mrt_tensor_shape *read_convolution(builder *b, window *planar, int *groups) {
    const value *weights = b->inputs[PRODUCT_WEIGHTS];
    const mrt_tensor_shape *shape = &weights->nominal.shape;
    if (!is_float_constant(weights))
        mrt_onnx_refuse_unsupported(b, "weights that are not constant floats are not supported");
    else if (shape->rank != 3 && shape->rank != 4)
        mrt_onnx_refuse_unsupported(b, "weights of shape %s are not supported: only 1D and 2D are",
                                    SHAPE_TEXT(shape));
    else if (shape_count(shape) == 0 || int_max(shape->extents[2], extent_from_end(shape, 0)) > MAX_WINDOW)
        mrt_onnx_refuse_invalid(b, "its weights cannot have the shape %s", SHAPE_TEXT(shape));
    if (b->status != MRT_OK)
        return NULL;
    nd_window w = {.rank = shape->rank - 2, .kernel = {shape->extents[2], extent_from_end(shape, 0)}};
    read_list(b, "kernel_shape", w.kernel, w.rank, 1, 1);
    if (memcmp(w.kernel, &shape->extents[2], (size_t)w.rank * sizeof(int)) != 0)
        mrt_onnx_refuse_invalid(b, "kernel_shape is not that of its weights, %s", SHAPE_TEXT(shape));
    read_window(b, &w);
    *planar = as_planar(&w);
    *groups = mrt_onnx_int_in(b, "group", 1, 1, MRT_MAX_EXTENT);
    if (shape->extents[0] % *groups != 0)
        mrt_onnx_refuse_invalid(b, "%d channels do not divide into %d groups", shape->extents[0], *groups);
    return b->status == MRT_OK ? shape : NULL;
}

static value *add_product(builder *b, const node_operator *op, const product_attributes *a) {
    const value *bias = optional_input(b, PRODUCT_BIAS);
    if (bias && !is_float_constant(bias))
        return mrt_onnx_refuse_unsupported(b, "a bias that is not a constant of floats is not supported");
    if (bias && tensor_count(&bias->nominal) != (size_t)a->outputs)
        return mrt_onnx_refuse_invalid(b, "its bias has the shape %s, but it has %d output channels",
                                       SHAPE_TEXT(&bias->nominal.shape), a->outputs);
    return mrt_onnx_add_node(b, op, a, b->inputs, b->input_count, NULL, 1);
}

static value *build_conv(builder *b) {
    conv_attributes a = {0};
    const mrt_tensor_shape *weights = read_convolution(b, &a.window, &a.product.groups);
    if (!weights)
        return NULL;
    a.product.outputs = weights->extents[0];
    a.product.inputs = weights->extents[1] * a.product.groups;
    mrt_settle_same_padding(&a.window);
    return add_product(b, &mrt_operator_conv, &a.product);
}

/* SAME padding makes the result `stride` times the input, at any size. */
static void crop_as_same_padding(builder *b, int *before, int *after, int64_t excess, mrt_padding padding) {
    if (excess < 0 || excess > MAX_WINDOW) {
        mrt_onnx_refuse_unsupported(b, "SAME padding with this kernel and stride is not supported");
        return;
    }
    *before = (int)(padding == MRT_PAD_SAME_UPPER ? excess / 2 : excess - excess / 2);
    *after = (int)excess - *before;
}

static value *build_conv_transpose(builder *b) {
    deconv_attributes a = {0};
    window *w = &a.window;
    const mrt_tensor_shape *weights = read_convolution(b, w, &a.product.groups);
    if (!weights)
        return NULL;
    a.product.inputs = weights->extents[0];
    a.product.outputs = weights->extents[1] * a.product.groups;
    int numbers[MAX_POOLED_AXES + 2] = {0};
    read_list(b, "output_padding", numbers, w->rank, 1, 0);
    a.output_padding = as_pair(numbers, w->rank, 0);

    /* Some exporters put the batch and the channels before it. */
    int count = mrt_onnx_ints(b, "output_shape", numbers, w->rank + 2, 1, MRT_MAX_EXTENT);
    if (count >= w->rank) {
        a.output_size = as_pair(numbers + count - w->rank, w->rank, 1);
        w->pads = (mrt_pads){0};
        w->padding = w->padding == MRT_PAD_SAME_UPPER ? MRT_PAD_SAME_UPPER : MRT_PAD_SAME_LOWER;
    } else if (count > 0) {
        return mrt_onnx_refuse_invalid(b, "output_shape has too few values");
    } else if (w->padding != MRT_PAD_EXPLICIT) {
        int64_t excess_w = window_span(w->kernel.w, w->dilation.w) + a.output_padding.w - w->stride.w;
        int64_t excess_h = window_span(w->kernel.h, w->dilation.h) + a.output_padding.h - w->stride.h;
        crop_as_same_padding(b, &w->pads.left, &w->pads.right, excess_w, w->padding);
        crop_as_same_padding(b, &w->pads.top, &w->pads.bottom, excess_h, w->padding);
        w->padding = MRT_PAD_EXPLICIT;
    }
    return add_product(b, &mrt_operator_deconv, &a.product);
}

/* ---- Poolings ---- */

static bool is_dilated(const nd_window *w) {
    for (int axis = 0; axis < w->rank; axis++)
        if (w->dilation[axis] > 1 && w->kernel[axis] > 1)
            return true;
    return false;
}

static value *build_pooling(builder *b) {
    nd_pooling_attributes a = {.kind = (mrt_pooling_kind)b->variant};
    nd_window *w = &a.window;
    w->rank = mrt_onnx_ints(b, "kernel_shape", w->kernel, MAX_POOLED_AXES, 1, MAX_WINDOW);
    if (w->rank == 0)
        return mrt_onnx_refuse_invalid(b, "it has no kernel_shape");
    read_window(b, w);
    a.rounds_up = mrt_onnx_flag(b, "ceil_mode", false) && w->padding == MRT_PAD_EXPLICIT;
    a.count_padding = mrt_onnx_flag(b, "count_include_pad", false);
    a.indices_by_column = mrt_onnx_flag(b, "storage_order", false);
    /* The standard's own test counts the overhang here, unlike its text and every other average. */
    if (a.count_padding && a.rounds_up && is_dilated(w))
        return mrt_onnx_refuse_unsupported(
            b, "count_include_pad with both ceil_mode and dilations is not supported");
    bool gives_indices = a.kind == MRT_POOLING_MAX && b->output_count > 1;
    if (gives_indices)
        b->output_types[1] = ONNX_I64;
    if (w->rank > 2 || is_dilated(w) || gives_indices || !is_float(b->input_types[0]))
        return mrt_onnx_add_node(b, &mrt_operator_nd_pooling, &a, b->inputs, 1, b->outputs,
                                 gives_indices ? 2 : 1);

    pooling_attributes planar = {as_planar(w), a.kind, a.rounds_up ? ROUND_UP : ROUND_DOWN, a.count_padding};
    planar.window.dilation = (mrt_pair){1, 1};
    mrt_settle_same_padding(&planar.window);
    return NODE(b, pooling, &planar, b->inputs[0]);
}

static value *build_global_pooling(builder *b) {
    adaptive_pooling_attributes a = {{.has_batch = true}, (mrt_pooling_kind)b->variant, .size = {1, 1}};
    return NODE(b, adaptive_pooling, &a, b->inputs[0]);
}

const operator_row mrt_onnx_windows[] = {
    {"AveragePool", build_pooling, .inputs = {1, 1}, .variant = MRT_POOLING_AVERAGE},
    {"Conv", build_conv, .inputs = {2, 3}},
    {"ConvTranspose", build_conv_transpose, .inputs = {2, 3}},
    {"GlobalAveragePool", build_global_pooling, .inputs = {1, 1}, .variant = MRT_POOLING_AVERAGE},
    {"GlobalMaxPool", build_global_pooling, .inputs = {1, 1}, .variant = MRT_POOLING_MAX},
    {"MaxPool", build_pooling, .inputs = {1, 1}, .variant = MRT_POOLING_MAX},
    {0}};
