/* Transforming and packing the weights of a Winograd convolution. */
#include "ops/conv/weight_kernels.h"

/* Row i evaluates the kernel at point i, over the product of that point's distances from the others. */
static kernel_transform find_kernel_transform(const mrt_conv *conv) {
    size_t side = winograd_side(conv), kernel = conv->kernel_w;
    kernel_transform transform = {.kernel_w = kernel, .kernel_h = conv->kernel_h, .side = side};
    double points[WINOGRAD_MAX_SIDE] = {0};
    for (size_t i = 1; i < side - 1; i++)
        points[i] = winograd_point(side, (i - 1) / 2) * (i % 2 ? 1.0 : -1.0);
    for (size_t i = 0; i < side - 1; i++) {
        double value = 1;
        for (size_t other = 0; other < side - 1; other++)
            value /= other == i ? 1 : points[i] - points[other];
        for (size_t tap = 0; tap < kernel; tap++, value *= points[i])
            transform.at[i][tap] = (float)value;
    }
    transform.at[side - 1][kernel - 1] = 1;
    return transform;
}

void mrt_conv_pack_winograd_weights(mrt_conv *conv, const stored_weights *weights) {
    kernel_transform transform = find_kernel_transform(conv);
    panel_cut panels = cut_into_panels(conv->tile, conv->outputs);
    for (size_t index = 0; index < panels.count; index++) {
        panel_span panel = panel_at(&panels, index);
        index_range outputs = {panel.first, size_min(panel.first + panel.width, conv->outputs)};
        weight_block block = weight_block_of(weights, outputs, (index_range){0, conv->inputs});
        weight_kernels_for(conv->isa)->pack_transformed(winograd_panel_weights(conv, panel),
                                                        winograd_weights_step(conv, panel.width), &block,
                                                        &transform);
    }
}
