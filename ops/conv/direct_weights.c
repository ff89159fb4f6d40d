#include "ops/conv/direct_weights.h"

#include "ops/conv/weight_kernels.h"

#include <string.h>

static void pack_panel(float *to, const mrt_conv *conv, const stored_weights *weights, size_t group,
                       panel_span panel) {
    size_t taps = conv->kernel_w * conv->kernel_h;
    size_t first = columns_of(conv, group).first;
    index_range columns = {size_max(panel.first, first),
                           size_min(panel.first + panel.width, first + conv->group_outputs)};
    if (columns.first > panel.first || columns.end < panel.first + panel.width)
        memset(to, 0, conv_depth(conv) * panel.width * sizeof(float));
    if (columns.first >= columns.end)
        return;
    size_t output = group * conv->group_outputs + columns.first - first;
    index_range outputs = {output, output + range_length(columns)};
    for (size_t channel = 0, length; channel < conv->group_inputs; channel += length) {
        /* With one tap, the planes simply follow one another. */
        length = taps == 1 ? conv->group_inputs : channels_left_in_plane(conv, group, channel);
        weight_block block = weight_block_of(weights, outputs, (index_range){channel, channel + length});
        weight_kernels_for(conv->isa)->pack_by_tap(
            to + channel * taps * panel.width + columns.first - panel.first, panel.width, &block);
    }
}

void mrt_conv_pack_direct_weights(mrt_conv *conv, const stored_weights *weights) {
    panel_cut panels = group_panels(conv);
    float *to = conv->weights;
    for (size_t group = 0; group < conv->groups; group++)
        for (size_t index = 0; index < panels.count; index++) {
            panel_span panel = panel_at(&panels, index);
            pack_panel(to, conv, weights, group, panel);
            to += conv_depth(conv) * panel.width;
        }
}
