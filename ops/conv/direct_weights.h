/* The weights of a direct convolution. They are laid out
 *
 *     [group][panel][input plane][tap][the group's channel in that plane][column]
 *
 * A column is an output channel, and a group's columns are padded at both ends to whole planes of the output.
 */
#ifndef MRT_OPS_CONV_DIRECT_WEIGHTS_H
#define MRT_OPS_CONV_DIRECT_WEIGHTS_H

#include "ops/conv/method.h"

/* A group's output channels, counted from the start of the plane that holds the first. */
typedef struct group_columns {
    size_t plane_start, first, end;
} group_columns;

static inline group_columns columns_of(const mrt_conv *conv, size_t group) {
    size_t start = group * conv->group_outputs;
    size_t first = start & (conv->tile->lanes - 1);
    size_t end = first + conv->group_outputs;
    /* The spare lanes after the last channel may be written, and whole vectors are stored faster. */
    return (group_columns){start - first, first,
                           group + 1 < conv->groups ? end : size_align(end, conv->tile->lanes)};
}

/* The panels that each group has room for. Where a group starts in its plane repeats within `lanes` groups.
 */
static inline panel_cut group_panels(const mrt_conv *conv) {
    size_t widest = 0;
    for (size_t group = 0; group < size_min(conv->groups, conv->tile->lanes); group++)
        widest = size_max(widest, columns_of(conv, group).end);
    return cut_into_panels(conv->tile, widest);
}

/* The channels from `channel` of a group to the end of their plane or of the group. */
static inline size_t channels_left_in_plane(const mrt_conv *conv, size_t group, size_t channel) {
    size_t lane = (group * conv->group_inputs + channel) & (conv->input_pack - 1);
    return size_min(conv->input_pack - lane, conv->group_inputs - channel);
}

void mrt_conv_pack_direct_weights(mrt_conv *conv, const stored_weights *weights);

#endif
