/* Creating a convolution: checking its options, choosing its algorithm and packing its weights. */
#include "base/float_mode.h"
#include "ops/conv/method.h"
#include "ops/narrow_weights.h"
#include "ops/packing.h"
#include "ops/weights.h"

#include <math.h>

static const struct {
    const char *name;
    const conv_method *method;
    size_t output_tile_size;
} algorithms[] = {
    [MRT_CONV_AUTO] = {"auto", NULL},
    [MRT_CONV_DIRECT] = {"direct", &mrt_conv_direct},
    [MRT_CONV_DEPTHWISE] = {"depthwise", &mrt_conv_depthwise},
    [MRT_CONV_GROUPED] = {"grouped", &mrt_conv_depthwise},
    [MRT_CONV_SPREAD] = {"spread", &mrt_conv_spread},
    [MRT_CONV_WINOGRAD_F2] = {"winograd-f2", &mrt_conv_winograd, 2},
    [MRT_CONV_WINOGRAD_F4] = {"winograd-f4", &mrt_conv_winograd, 4},
    [MRT_CONV_WINOGRAD_F6] = {"winograd-f6", &mrt_conv_winograd, 6},
    [MRT_CONV_IM2COL] = {"im2col", &mrt_conv_im2col},
    [MRT_CONV_DOT] = {"dot", &mrt_conv_dot},
    [MRT_CONV_PAIRED] = {"paired", &mrt_conv_paired},
    [MRT_CONV_WINOGRAD_F5] = {"winograd-f5", &mrt_conv_winograd, 5},
    [MRT_CONV_STRASSEN] = {"strassen", &mrt_conv_strassen, 2},
};

const char *mrt_conv_algorithm_name(mrt_conv_algorithm algorithm) {
    return (size_t)algorithm < MRT_COUNT_OF(algorithms) ? algorithms[algorithm].name : NULL;
}

static mrt_status resolve_options(mrt_conv_options *options) {
    const struct {
        const char *name;
        int *value, if_zero;
    } fields[] = {
        {"stride.w", &options->stride.w, 1},
        {"stride.h", &options->stride.h, 1},
        {"dilation.w", &options->dilation.w, 1},
        {"dilation.h", &options->dilation.h, 1},
        {"pads.left", &options->pads.left, 0},
        {"pads.right", &options->pads.right, 0},
        {"pads.top", &options->pads.top, 0},
        {"pads.bottom", &options->pads.bottom, 0},
        {"input_hint.w", &options->input_hint.w, 0},
        {"input_hint.h", &options->input_hint.h, 0},
        {"groups", &options->groups, 1},
    };
    for (size_t i = 0; i < MRT_COUNT_OF(fields); i++) {
        if (*fields[i].value == 0)
            *fields[i].value = fields[i].if_zero;
        MRT_TRY(
            mrt_op_check_range("conv", fields[i].name, *fields[i].value, fields[i].if_zero, MRT_MAX_EXTENT));
    }
    mrt_pads pads = options->pads;
    if ((unsigned)options->padding > MRT_PAD_SAME_LOWER)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "conv: padding mode %d is unknown", (int)options->padding);
    if (options->padding != MRT_PAD_EXPLICIT && (pads.left || pads.right || pads.top || pads.bottom))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "conv: pads are set, but SAME padding computes its own");
    if (!mrt_conv_algorithm_name(options->algorithm))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "conv: algorithm %d is unknown", (int)options->algorithm);
    if (!options->allocator)
        options->allocator = mrt_system_allocator();
    return mrt_op_resolve_activation("conv", &options->activation);
}

mrt_status mrt_conv_view_weights(const char *op, mrt_mat *view, const mrt_mat *weights,
                                 const char *channel_axes) {
    MRT_TRY(op_check_float_weights(op, weights));
    if (weights->dims < 3)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: weights are %dD, but must be [%s, h, w] or [%s, w]", op,
                        weights->dims, channel_axes, channel_axes);
    mrt_shape shape = mrt_mat_shape(weights);
    if (weights->dims == 3)
        shape = (mrt_shape){.dims = 4, .w = weights->w, .h = 1, .d = weights->h, .c = weights->c};
    *view = op_borrowed_planes(weights->data, shape, weights->elempack, weights->cstep);
    view->dtype = weights->dtype;
    view->elemsize = weights->elemsize;
    return MRT_OK;
}

static mrt_status describe_weights(mrt_conv *conv, const mrt_mat *weights, const mrt_mat *bias) {
    if (weights->c % conv->options.groups)
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "conv: groups is %d, which does not divide the weights' %d output channels",
                        conv->options.groups, weights->c);
    conv->kernel_w = (size_t)weights->w;
    conv->kernel_h = (size_t)weights->h;
    conv->groups = (size_t)conv->options.groups;
    conv->outputs = (size_t)weights->c;
    conv->group_outputs = conv->outputs / conv->groups;
    conv->group_inputs = (size_t)weights->d;
    conv->inputs = conv->group_inputs * conv->groups;
    return mrt_op_check_optional_vector("conv", "bias", bias, weights->c);
}

/* Networks shrink their maps as they add channels: ResNet's are about this many channels times a side. */
enum { LIKELY_CHANNELS_BY_SIDE = 4096, LIKELY_LEAST_SIDE = 20, LIKELY_MOST_SIDE = 56 };

/* The hinted size, or without one a likely size. A single row has as many pixels as a likely map. */
static conv_geometry expected_geometry(const mrt_conv *conv) {
    size_t by_channels = LIKELY_CHANNELS_BY_SIDE / size_max(conv->inputs, conv->outputs);
    int side = (int)size_min(LIKELY_MOST_SIDE, size_max(LIKELY_LEAST_SIDE, by_channels));
    mrt_pair size = conv->options.input_hint;
    if (!size.h)
        size.h = side;
    if (!size.w)
        size.w = size.h == 1 ? side * side : side;
    conv_geometry geometry = mrt_conv_geometry(conv, size.w, size.h);
    geometry.x.output = size_min(size_max(geometry.x.output, 1), MRT_MAX_EXTENT);
    geometry.y.output = size_min(size_max(geometry.y.output, 1), MRT_MAX_EXTENT);
    return geometry;
}

static const char *try_algorithm(mrt_conv *conv, mrt_conv_algorithm algorithm) {
    conv->options.algorithm = algorithm;
    conv->method = algorithms[algorithm].method;
    conv->output_tile_size = algorithms[algorithm].output_tile_size;
    return conv->method->obstacle ? conv->method->obstacle(conv) : NULL;
}

/* A model's weights come from memory at every pass, and count towards its start and its size. So there a
 * method that multiplies them must save this much for each byte. To fit it again, time whole networks: it is
 * about the most at which none gets slower. */
static const double MODEL_COST_PER_BYTE = 0.1;

static double packed_bytes(mrt_conv trial) {
    trial.input_pack = trial.output_pack = trial.tile->lanes;
    return (double)trial.method->lay_out(&trial) * sizeof(float);
}

static mrt_status choose_algorithm(mrt_conv *conv, double cost_per_byte) {
    mrt_conv_algorithm chosen = conv->options.algorithm;
    if (chosen == MRT_CONV_AUTO) {
        conv_geometry geometry = expected_geometry(conv);
        double least = INFINITY;
        chosen = MRT_CONV_DIRECT;
        for (size_t each = MRT_CONV_DIRECT; each < MRT_COUNT_OF(algorithms); each++) {
            if (try_algorithm(conv, (mrt_conv_algorithm)each) || !conv->method->cost)
                continue;
            double cost = conv->method->cost(conv, &geometry) + cost_per_byte * packed_bytes(*conv);
            if (cost < least) {
                least = cost;
                chosen = (mrt_conv_algorithm)each;
            }
        }
    }
    const char *obstacle = try_algorithm(conv, chosen);
    if (obstacle)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "conv: algorithm %s %s", algorithms[chosen].name, obstacle);
    return MRT_OK;
}

/* Makes `wide` the weights as aligned f32, times their scales. */
static mrt_status widen_weights(mrt_mat *wide, const stored_weights *weights, mrt_allocator *allocator) {
    const mrt_mat *stored = &weights->mat;
    if (stored->dtype == MRT_F32 && !weights->scales && (uintptr_t)stored->data % sizeof(float) == 0) {
        mrt_mat_share(wide, stored);
        return MRT_OK;
    }
    MRT_TRY(mrt_mat_create(wide, mrt_mat_shape(stored), MRT_F32, 1, allocator));
    size_t count = mrt_mat_element_count(stored) / (size_t)stored->c;
    for (size_t output = 0; output < (size_t)stored->c; output++) {
        float *to = (float *)wide->data + output * wide->cstep;
        const char *from = (const char *)stored->data + output * stored->cstep * stored->elemsize;
        MRT_TRY(mrt_cast_array(to, MRT_F32, from, stored->dtype, count));
        for (size_t i = 0; weights->scales && i < count; i++)
            to[i] *= weights->scales[output];
    }
    return MRT_OK;
}

static mrt_status pack_weights(mrt_conv *conv, const mrt_mat *weights, const float *scales) {
    stored_weights stored = {.scales = scales};
    MRT_TRY(mrt_mat_pack(&stored.mat, weights, 1, conv->options.allocator));
    mrt_status status = MRT_OK;
    float_mode caller = rounding_begin();
    if (conv->method->pack_stored) {
        conv->method->pack_stored(conv, &stored);
    } else {
        mrt_mat wide = {0};
        status = widen_weights(&wide, &stored, conv->options.allocator);
        if (status == MRT_OK)
            conv->method->pack_weights(conv, &wide);
        mrt_mat_release(&wide);
    }
    rounding_end(caller);
    mrt_mat_release(&stored.mat);
    return status;
}

static mrt_conv *build(mrt_conv *draft, const mrt_mat *weights, const float *scales, const mrt_mat *bias) {
    draft->input_pack = draft->output_pack = draft->tile->lanes;
    op_weights_block block;
    if (mrt_op_reserve_weights("conv", &block, sizeof *draft, draft->outputs, draft->method->lay_out(draft),
                               bias, draft->options.allocator) != MRT_OK)
        return NULL;
    mrt_conv *conv = block.op;
    *conv = *draft;
    conv->bias = block.bias;
    conv->weights = block.weights;
    if (block.is_packed || pack_weights(conv, weights, scales) == MRT_OK)
        return conv;
    mrt_conv_destroy(conv);
    return NULL;
}

static mrt_status describe(mrt_conv *draft, mrt_mat *kernels, const mrt_mat *weights, const mrt_mat *bias) {
    MRT_TRY(resolve_options(&draft->options));
    MRT_TRY(mrt_conv_view_weights("conv", kernels, weights, "outputs, inputs / groups"));
    MRT_TRY(describe_weights(draft, kernels, bias));
    if (weights->dims == 3)
        draft->options.input_hint.h = 1;
    return MRT_OK;
}

static mrt_conv *create(const mrt_conv_options *options, const mrt_mat *weights, const float *scales,
                        const mrt_mat *bias, double cost_per_byte) {
    mrt_conv draft = {.isa = mrt_isa_current()};
    if (options)
        draft.options = *options;
    draft.tile = tile_kernels_for(draft.isa);
    mrt_mat kernels, wide_bias = {0};
    mrt_status status = op_widen_bias("conv", &wide_bias, bias, draft.options.allocator);
    if (status == MRT_OK)
        status = describe(&draft, &kernels, weights, &wide_bias);
    if (status == MRT_OK)
        status = choose_algorithm(&draft, cost_per_byte);
    mrt_conv *conv = status == MRT_OK ? build(&draft, &kernels, scales, &wide_bias) : NULL;
    mrt_mat_release(&wide_bias);
    return conv;
}

mrt_conv *mrt_conv_create(const mrt_conv_options *options, const mrt_mat *weights, const mrt_mat *bias) {
    return create(options, weights, NULL, bias, 0);
}

mrt_conv *mrt_conv_create_for_model(const mrt_conv_options *options, const mrt_mat *weights,
                                    const float *scales, const mrt_mat *bias) {
    return create(options, weights, scales, bias, MODEL_COST_PER_BYTE);
}

void mrt_conv_destroy(mrt_conv *conv) {
    if (conv)
        mrt_free(conv->options.allocator, conv);
}
