/* Creating an 8-bit convolution: checking its options, and choosing its algorithm. */
#include "ops/quantized/layer.h"

#include <math.h>

static const char op[] = "qconv";

static const struct {
    mrt_conv_algorithm algorithm;
    const qconv_method *method;
    size_t output_tile_size;
} algorithms[] = {
    {MRT_CONV_DIRECT, &mrt_qconv_direct},           {MRT_CONV_DIRECT, &mrt_qconv_stem},
    {MRT_CONV_DEPTHWISE, &mrt_qconv_depthwise},     {MRT_CONV_WINOGRAD_F2, &mrt_qconv_winograd, 2},
    {MRT_CONV_WINOGRAD_F4, &mrt_qconv_winograd, 4},
};

/* A field that is left zero takes its least value. */
static mrt_status resolve_field(const char *name, int *value, int least) {
    if (*value == 0)
        *value = least;
    return mrt_op_check_range(op, name, *value, least, MRT_MAX_EXTENT);
}

static mrt_status resolve_options(mrt_conv_options *options) {
    MRT_TRY(resolve_field("stride.w", &options->stride.w, 1));
    MRT_TRY(resolve_field("stride.h", &options->stride.h, 1));
    MRT_TRY(resolve_field("dilation.w", &options->dilation.w, 1));
    MRT_TRY(resolve_field("dilation.h", &options->dilation.h, 1));
    MRT_TRY(resolve_field("groups", &options->groups, 1));
    MRT_TRY(resolve_field("input_hint.w", &options->input_hint.w, 0));
    MRT_TRY(resolve_field("input_hint.h", &options->input_hint.h, 0));
    MRT_TRY(mrt_op_check_range(op, "padding", (int)options->padding, 0, MRT_PAD_SAME_LOWER));
    int most_pad = options->padding == MRT_PAD_EXPLICIT ? MRT_MAX_EXTENT : 0;
    MRT_TRY(mrt_op_check_range(op, "pads.left", options->pads.left, 0, most_pad));
    MRT_TRY(mrt_op_check_range(op, "pads.right", options->pads.right, 0, most_pad));
    MRT_TRY(mrt_op_check_range(op, "pads.top", options->pads.top, 0, most_pad));
    MRT_TRY(mrt_op_check_range(op, "pads.bottom", options->pads.bottom, 0, most_pad));
    if (!mrt_conv_algorithm_name(options->algorithm))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: algorithm %d is unknown", op, (int)options->algorithm);
    return mrt_op_resolve_activation(op, &options->activation);
}

static mrt_status describe(mrt_qconv *draft, const mrt_conv_options *options, mrt_shape weights) {
    mrt_conv_options *resolved = &draft->shape.options;
    if (options)
        *resolved = *options;
    MRT_TRY(resolve_options(resolved));
    if (weights.dims < 3)
        return MRT_FAIL(
            MRT_ERR_SHAPE,
            "%s: weights are %dD, but must be [outputs, inputs / groups, h, w], or that without h", op,
            weights.dims);
    if (weights.dims == 3) {
        weights = (mrt_shape){.dims = 4, .w = weights.w, .h = 1, .d = weights.h, .c = weights.c};
        resolved->input_hint.h = 1;
    }
    if (weights.c % resolved->groups)
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "%s: groups is %d, which does not divide the weights' %d output channels", op,
                        resolved->groups, weights.c);
    mrt_qconv_describe(draft, weights);
    return MRT_OK;
}

/* The geometry for which to choose an algorithm: that of the hinted size, or else of a map in the middle of
 * an image classifier. A 1D layer is taken to have as many pixels. */
static conv_geometry expected_geometry(const mrt_conv *shape) {
    enum { LIKELY_SIDE = 28 };
    mrt_pair hint = shape->options.input_hint;
    int likely_w = hint.h == 1 ? LIKELY_SIDE * LIKELY_SIDE : LIKELY_SIDE;
    conv_geometry geometry =
        mrt_conv_geometry(shape, hint.w ? hint.w : likely_w, hint.h ? hint.h : LIKELY_SIDE);
    conv_axis *axes[] = {&geometry.x, &geometry.y};
    for (size_t i = 0; i < MRT_COUNT_OF(axes); i++)
        axes[i]->output = size_max(1, size_min(axes[i]->output, MRT_MAX_EXTENT));
    return geometry;
}

/* Gives the draft the cheapest method that its options allow. */
static mrt_status choose_method(mrt_qconv *draft, double *least_cost, const byte_weights *weights) {
    conv_geometry geometry = expected_geometry(&draft->shape);
    mrt_conv_algorithm forced = draft->shape.options.algorithm;
    const char *obstacle = "has no 8-bit form";
    mrt_qconv trial = *draft;
    *least_cost = INFINITY;
    for (size_t i = 0; i < MRT_COUNT_OF(algorithms); i++) {
        if (forced != MRT_CONV_AUTO && forced != algorithms[i].algorithm)
            continue;
        trial.method = algorithms[i].method;
        trial.shape.options.algorithm = algorithms[i].algorithm;
        trial.shape.output_tile_size = algorithms[i].output_tile_size;
        trial.order = trial.method->order ? trial.method->order(&trial) : BY_PLANES;
        obstacle = trial.method->obstacle ? trial.method->obstacle(&trial, weights) : NULL;
        double cost = obstacle ? INFINITY : trial.method->cost(&trial, &geometry);
        if (cost < *least_cost) {
            *least_cost = cost;
            *draft = trial;
        }
    }
    if (!draft->method)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "%s: algorithm %s %s", op, mrt_conv_algorithm_name(forced),
                        obstacle);
    return MRT_OK;
}

static mrt_status create(mrt_qconv **made, mrt_mat *unpacked, const mrt_conv_options *options,
                         const mrt_mat *weights, const mrt_mat *scales, const mrt_mat *bias) {
    mrt_qconv draft = {0};
    MRT_TRY(check_byte_weights(op, weights));
    MRT_TRY(describe(&draft, options, mrt_mat_shape(weights)));
    MRT_TRY(blame(op, mrt_mat_pack(unpacked, weights, 1, draft.shape.options.allocator)));
    byte_weights view = {.data = unpacked->data,
                         .output_step = unpacked->cstep,
                         .input_step = draft.shape.kernel_w * draft.shape.kernel_h};
    double cost;
    MRT_TRY(choose_method(&draft, &cost, &view));
    return mrt_qconv_build(op, made, &draft, &view, scales, bias);
}

mrt_qconv *mrt_qconv_create(const mrt_conv_options *options, const mrt_mat *weights, const mrt_mat *scales,
                            const mrt_mat *bias) {
    mrt_qconv *conv = NULL;
    mrt_mat unpacked = {0};
    create(&conv, &unpacked, options, weights, scales, bias);
    mrt_mat_release(&unpacked);
    return conv;
}

/* The cost of the same layer by the cheapest of the fp32 algorithms. */
static double least_fp32_cost(mrt_conv shape) {
    static const struct {
        const conv_method *method;
        mrt_conv_algorithm algorithm;
        size_t output_tile_size;
    } rivals[] = {
        {&mrt_conv_direct, MRT_CONV_DIRECT},           {&mrt_conv_depthwise, MRT_CONV_DEPTHWISE},
        {&mrt_conv_depthwise, MRT_CONV_GROUPED},       {&mrt_conv_spread, MRT_CONV_SPREAD},
        {&mrt_conv_winograd, MRT_CONV_WINOGRAD_F2, 2}, {&mrt_conv_winograd, MRT_CONV_WINOGRAD_F4, 4},
        {&mrt_conv_winograd, MRT_CONV_WINOGRAD_F6, 6}, {&mrt_conv_dot, MRT_CONV_DOT}};
    shape.tile = tile_kernels_for(shape.isa);
    conv_geometry geometry = expected_geometry(&shape);
    double least = INFINITY;
    for (size_t i = 0; i < MRT_COUNT_OF(rivals); i++) {
        shape.method = rivals[i].method;
        shape.options.algorithm = rivals[i].algorithm;
        shape.output_tile_size = rivals[i].output_tile_size;
        if (!shape.method->cost)
            continue;
        const char *obstacle = shape.method->obstacle ? shape.method->obstacle(&shape) : NULL;
        if (!obstacle)
            least = fmin(least, shape.method->cost(&shape, &geometry));
    }
    return least;
}

mrt_status mrt_qconv_estimate_speedup(float *speedup, const mrt_conv_options *options,
                                      mrt_shape weights_shape) {
    MRT_TRY(check_pointer(op, "speedup", speedup));
    mrt_mat weights;
    MRT_TRY(blame(op, mrt_mat_describe("weights", &weights, weights_shape, MRT_I8, 1)));
    mrt_qconv draft = {0};
    MRT_TRY(describe(&draft, options, (mrt_shape){weights.dims, weights.w, weights.h, weights.d, weights.c}));
    double cost;
    MRT_TRY(choose_method(&draft, &cost, NULL));
    *speedup = (float)(least_fp32_cost(draft.shape) / cost);
    return MRT_OK;
}
