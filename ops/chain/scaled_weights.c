/* A scale for each input channel, worked into a copy of a convolution's weights. */
#include "ops/chain/chain.h"
#include "ops/conv/direct_weights.h"
#include "ops/packing.h"

/* The weights must be this many times fewer than the input. One thread scales them, where all would have
 * scaled the input, and the others then have to fetch them from its cache. */
enum { LEAST_PIXELS_PER_OUTPUT = 4 };

bool mrt_chain_scales_weights_of(const mrt_conv *conv, size_t pixels) {
    bool has_a_row_per_channel =
        conv->method == &mrt_conv_direct && conv->groups == 1 && conv->kernel_w == 1 && conv->kernel_h == 1;
    return has_a_row_per_channel && pixels >= size_mul(LEAST_PIXELS_PER_OUTPUT, conv->outputs);
}

bool mrt_chain_can_scale_weights(const chain_layer *conv_layer, const channel_map *map) {
    bool only_scales = map->scale.data && !map->bias.data && map->activation.kind == MRT_IDENTITY;
    size_t pixels = size_mul(conv_layer->geometry.x.output, conv_layer->geometry.y.output);
    return only_scales && mrt_chain_scales_weights_of(conv_layer->conv.op, pixels);
}

static size_t op_bytes(void) { return size_align(sizeof(mrt_conv), MRT_ALIGNMENT); }

/* A copy is the op, then its weights. It shares the bias. */
static size_t copy_bytes(const chain_layer *layer) {
    if (layer->kind != LAYER_CONV || !layer->conv.input_scale)
        return 0;
    const mrt_conv *conv = layer->conv.op;
    size_t floats = group_panels(conv).vectors * conv->tile->lanes * conv->inputs;
    return op_bytes() + size_align(floats * sizeof(float), MRT_ALIGNMENT);
}

size_t mrt_chain_scaled_weights_bytes(const chain_schedule *schedule) {
    size_t bytes = 0;
    for (size_t i = 0; i < schedule->layer_count; i++)
        bytes = size_add(bytes, copy_bytes(&schedule->layers[i]));
    return bytes;
}

static const mrt_conv *make_scaled_copy(char *room, const mrt_conv *conv, const float *scale) {
    mrt_conv *copy = (mrt_conv *)room;
    *copy = *conv;
    copy->weights = (float *)(room + op_bytes());
    panel_cut panels = group_panels(conv);
    for (size_t index = 0; index < panels.count; index++) {
        panel_span panel = panel_at(&panels, index);
        size_t start = panel.first * conv->inputs;
        channel_kernels_for(conv->isa)->scale_rows(copy->weights + start, conv->weights + start, scale,
                                                   conv->inputs, panel.width);
    }
    return copy;
}

void mrt_chain_scale_weights(chain_schedule *schedule, char *room) {
    for (size_t i = 0; i < schedule->layer_count; i++) {
        chain_layer *layer = &schedule->layers[i];
        size_t bytes = copy_bytes(layer);
        if (bytes > 0)
            layer->conv.op = make_scaled_copy(room, layer->conv.op, layer->conv.input_scale);
        room += bytes;
    }
}
