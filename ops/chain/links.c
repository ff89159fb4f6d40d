/* Checking a chain's links, and turning them into layers. */
#include "ops/chain/chain.h"

/* In place of an op's name, so that a message starts at its colon. The link's number is put before it. */
static const char unnamed[] = "";

static mrt_status read_conv(chain_layer *layer, mrt_shape input, const mrt_chain_link *link) {
    const mrt_conv *conv = link->conv;
    MRT_TRY(mrt_op_check_channels(unnamed, input, conv->inputs));
    *layer = (chain_layer){.kind = LAYER_CONV,
                           .geometry = mrt_conv_geometry(conv, input.w, input.h),
                           .channels = conv->outputs,
                           .conv.op = conv,
                           .alignment = 1};
    MRT_TRY(mrt_conv_check_geometry(unnamed, &layer->geometry));
    if (conv->output_tile_size)
        layer->alignment = size_mul(conv->output_tile_size, layer->geometry.y.dilation);
    if (conv->method == &mrt_conv_im2col) /* the order of its gemm's sums depends on the count of pixels */
        layer->alignment = layer->geometry.y.output;
    if (!mat_is_given(link->residual))
        return MRT_OK;
    layer->conv.residual = link->residual;
    return mrt_op_check_shape(unnamed, "residual", link->residual, layer_shape(layer));
}

static conv_axis as_conv_axis(const pooling_axis *axis) {
    return (conv_axis){.input = (size_t)axis->in,
                       .output = (size_t)axis->out,
                       .kernel = (size_t)axis->kernel,
                       .stride = (size_t)axis->stride,
                       .dilation = 1,
                       .pad = (size_t)axis->before};
}

static mrt_status read_pooling(chain_layer *layer, mrt_shape input, const mrt_pooling_options *options) {
    *layer = pointwise_layer(LAYER_POOLING, input);
    MRT_TRY(mrt_pooling_plan(unnamed, &layer->pooling, input, options));
    layer->geometry = (conv_geometry){as_conv_axis(&layer->pooling.x), as_conv_axis(&layer->pooling.y)};
    return MRT_OK;
}

static mrt_status read_values(const char *role, channel_values *values, const mrt_mat *mat, int count) {
    MRT_TRY(mrt_op_check_optional_vector(unnamed, role, mat, count));
    *values = (channel_values){mat_is_given(mat) ? mat->data : NULL, (size_t)count};
    return MRT_OK;
}

static mrt_status read_map(channel_map *map, int channels, const mrt_chain_link *link) {
    int slope_count = mat_is_given(link->slopes) && link->slopes->w == 1 ? 1 : channels;
    MRT_TRY(read_values("slopes", &map->slopes, link->slopes, slope_count));
    MRT_TRY(read_values("scale", &map->scale, link->scale, channels));
    MRT_TRY(read_values("bias", &map->bias, link->bias, channels));
    map->activation = link->activation;
    return mrt_op_resolve_activation(unnamed, &map->activation);
}

static mrt_status check_is_one_layer(const mrt_chain_link *link) {
    bool scales =
        mat_is_given(link->scale) || mat_is_given(link->bias) || link->activation.kind != MRT_IDENTITY;
    int layers = (link->conv != NULL) + (link->pooling != NULL) + mat_is_given(link->slopes) + scales;
    if (layers != 1)
        return MRT_FAIL(
            MRT_ERR_ARGUMENT,
            ": sets %s of conv, pooling, slopes, and scale, bias or activation; a link is one layer",
            layers == 0 ? "none" : "more than one");
    if (mat_is_given(link->residual) && !link->conv)
        return MRT_FAIL(MRT_ERR_ARGUMENT, ": has a residual, but only a conv takes one");
    return MRT_OK;
}

/* Has the last layer, a convolution, take over the map before it, if it can. */
static void move_scale_to_weights(chain_schedule *schedule) {
    if (schedule->layer_count < 2)
        return;
    chain_layer *conv_layer = &schedule->layers[schedule->layer_count - 1];
    chain_layer *previous = conv_layer - 1;
    if (!previous->has_map || !mrt_chain_can_scale_weights(conv_layer, &previous->map))
        return;
    conv_layer->conv.input_scale = previous->map.scale.data;
    previous->has_map = false;
    if (previous->kind == LAYER_CHANNELS) { /* which has nothing left to do */
        *previous = *conv_layer;
        schedule->layer_count--;
    }
}

static mrt_status read_link(chain_schedule *schedule, mrt_shape input, const mrt_chain_link *link) {
    MRT_TRY(check_is_one_layer(link));
    chain_layer *next = &schedule->layers[schedule->layer_count];
    if (link->conv) {
        schedule->layer_count++;
        MRT_TRY(read_conv(next, input, link));
        move_scale_to_weights(schedule);
        return MRT_OK;
    }
    if (link->pooling) {
        schedule->layer_count++;
        return read_pooling(next, input, link->pooling);
    }
    /* A PReLU or a scale joins the layer before it, unless that has one already. */
    if (schedule->layer_count == 0 || last_layer(schedule)->has_map) {
        *next = pointwise_layer(LAYER_CHANNELS, input);
        schedule->layer_count++;
    }
    chain_layer *carrier = &schedule->layers[schedule->layer_count - 1];
    carrier->has_map = true;
    return read_map(&carrier->map, input.c, link);
}

mrt_status mrt_chain_read_links(op_call *call, chain_schedule *schedule, mrt_shape input,
                                const mrt_chain_link *links, int count) {
    MRT_TRY(check_pointer("chain", "links", links));
    MRT_TRY(mrt_op_check_range("chain", "count", count, 1, MRT_MAX_CHAIN_LINKS));
    MRT_TRY(mrt_op_check_channels("chain", input, (size_t)input.c));
    schedule->layer_count = 0;
    for (int i = 0; i < count; i++) {
        if (read_link(schedule, input, &links[i]) != MRT_OK)
            return MRT_FAIL(mrt_last_status(), "chain: links[%d]%s", i, mrt_last_error());
        input = layer_shape(last_layer(schedule));
        if (links[i].conv)
            call->isa = links[i].conv->isa;
    }
    return MRT_OK;
}
