/* Checking a chain's links, and turning them into passes. */
#include "ops/chain/chain.h"

/* In place of an op's name, so that a message starts at its colon. The link's number is put before it. */
static const char unnamed[] = "";

static mrt_status read_conv(chain_pass *pass, mrt_shape input, const mrt_chain_link *link) {
    const mrt_conv *conv = link->conv;
    MRT_TRY(mrt_op_check_channels(unnamed, input, conv->inputs));
    *pass = (chain_pass){.kind = PASS_CONV,
                         .geometry = mrt_conv_geometry(conv, input.w, input.h),
                         .channels = conv->outputs,
                         .conv.op = conv,
                         .alignment = 1};
    MRT_TRY(mrt_conv_check_geometry(unnamed, &pass->geometry));
    if (conv->winograd_size)
        pass->alignment = size_mul(conv->winograd_size, pass->geometry.y.dilation);
    if (!mat_is_given(link->residual))
        return MRT_OK;
    pass->conv.residual = link->residual;
    return mrt_op_check_shape(unnamed, "residual", link->residual, pass_shape(pass));
}

static conv_axis as_conv_axis(const pooling_axis *axis) {
    return (conv_axis){.input = (size_t)axis->in,
                       .output = (size_t)axis->out,
                       .kernel = (size_t)axis->kernel,
                       .stride = (size_t)axis->stride,
                       .dilation = 1,
                       .pad = (size_t)axis->before};
}

static mrt_status read_pooling(chain_pass *pass, mrt_shape input, const mrt_pooling_options *options) {
    *pass = pointwise_pass(PASS_POOLING, input);
    MRT_TRY(mrt_pooling_plan(unnamed, &pass->pooling, input, options));
    pass->geometry = (conv_geometry){as_conv_axis(&pass->pooling.x), as_conv_axis(&pass->pooling.y)};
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

/* Has the last pass, a convolution, take over the map before it, if it can. */
static void move_scale_to_weights(chain_schedule *schedule) {
    if (schedule->pass_count < 2)
        return;
    chain_pass *conv_pass = &schedule->passes[schedule->pass_count - 1];
    chain_pass *previous = conv_pass - 1;
    if (!previous->has_map || !mrt_chain_can_scale_weights(conv_pass, &previous->map))
        return;
    conv_pass->conv.input_scale = previous->map.scale.data;
    previous->has_map = false;
    if (previous->kind == PASS_CHANNELS) {
        *previous = *conv_pass;
        schedule->pass_count--;
    }
}

static mrt_status read_link(chain_schedule *schedule, mrt_shape input, const mrt_chain_link *link) {
    MRT_TRY(check_is_one_layer(link));
    chain_pass *next = &schedule->passes[schedule->pass_count];
    if (link->conv) {
        schedule->pass_count++;
        MRT_TRY(read_conv(next, input, link));
        move_scale_to_weights(schedule);
        return MRT_OK;
    }
    if (link->pooling) {
        schedule->pass_count++;
        return read_pooling(next, input, link->pooling);
    }
    if (schedule->pass_count == 0 || last_pass(schedule)->has_map) {
        *next = pointwise_pass(PASS_CHANNELS, input);
        schedule->pass_count++;
    }
    chain_pass *carrier = &schedule->passes[schedule->pass_count - 1];
    carrier->has_map = true;
    return read_map(&carrier->map, input.c, link);
}

mrt_status mrt_chain_read_links(op_call *call, chain_schedule *schedule, mrt_shape input,
                                const mrt_chain_link *links, int count) {
    MRT_TRY(check_pointer("chain", "links", links));
    MRT_TRY(mrt_op_check_range("chain", "count", count, 1, MRT_MAX_CHAIN_LINKS));
    MRT_TRY(mrt_op_check_channels("chain", input, (size_t)input.c));
    schedule->pass_count = 0;
    for (int i = 0; i < count; i++) {
        if (read_link(schedule, input, &links[i]) != MRT_OK)
            return MRT_FAIL(mrt_last_status(), "chain: links[%d]%s", i, mrt_last_error());
        input = pass_shape(last_pass(schedule));
        if (links[i].conv)
            call->isa = links[i].conv->isa;
    }
    return MRT_OK;
}
