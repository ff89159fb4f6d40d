/* Which convolutions Winograd's method takes, and the form that it gives them. */
#include "ops/conv/winograd.h"

static winograd_axis axis_of(size_t kernel, int stride, size_t size) {
    if (kernel == 1)
        return (winograd_axis){.size = 1, .side = 1, .phases = 1, .taps = 1, .long_phases = 1};
    size_t phases = (size_t)stride;
    size_t taps = size_ceil_div(kernel, phases);
    return (winograd_axis){.size = size,
                           .side = size + taps - 1,
                           .phases = phases,
                           .taps = taps,
                           .long_phases = kernel - (taps - 1) * phases};
}

static size_t groups_in_bundle(const mrt_conv *conv) {
    size_t groups = 1, lanes = conv->tile->lanes;
    while (groups < conv->groups && (groups * (conv->group_inputs | conv->group_outputs)) & (lanes - 1))
        groups *= 2;
    return size_min(groups, conv->groups);
}

winograd_form mrt_winograd_form(const mrt_conv *conv) {
    winograd_form form = {.x = axis_of(conv->kernel_w, conv->options.stride.w, conv->output_tile_size),
                          .y = axis_of(conv->kernel_h, conv->options.stride.h, conv->output_tile_size),
                          .bundle_groups = groups_in_bundle(conv)};
    form.gathers_phases = conv_reads_image(conv) && winograd_phases(&form) > 1;
    form.bundles = size_ceil_div(conv->groups, form.bundle_groups);
    form.panels = cut_into_even_panels(conv->tile, form.bundle_groups * conv->group_outputs);
    if (form.bundle_groups > 1) {
        /* A panel of one vector is whole for each group that has columns in it. */
        size_t vectors = form.panels.vectors;
        form.panels =
            (panel_cut){.count = vectors, .vectors = vectors, .lanes = conv->tile->lanes, .each = 1};
    }
    return form;
}

static const char *too_many_taps(size_t size) {
    switch (size) {
    case 2: return "needs at most 7 taps a side for each step of the stride";
    case 4: return "needs at most 5 taps a side for each step of the stride, as in a row of 3 or 5";
    case 5: return "needs at most 4 taps a side for each step of the stride";
    default: return "needs at most 3 taps a side for each step of the stride";
    }
}

const char *mrt_winograd_obstacle(const mrt_conv *conv) {
    const mrt_conv_options *options = &conv->options;
    if (options->forbid_winograd)
        return "is forbidden by forbid_winograd";
    if (conv->groups > 1 && (conv->group_inputs | conv->group_outputs) % WINOGRAD_GROUP_MULTIPLE)
        return "needs one group, or groups whose inputs and outputs are multiples of 4";

    bool is_row = conv->kernel_h == 1;
    bool is_column = conv->kernel_w == 1;
    bool is_square = conv->kernel_w == conv->kernel_h && options->stride.w == options->stride.h;
    if (!is_row && !is_column && !is_square)
        return "needs a square kernel with equal strides, or one row or column";
    size_t kernel = is_row ? conv->kernel_w : conv->kernel_h;
    size_t stride = (size_t)(is_row ? options->stride.w : options->stride.h);
    if (kernel <= stride || stride > WINOGRAD_MAX_STRIDE)
        return "needs a kernel longer than the stride, and a stride of at most 4";
    bool is_dilated = (!is_column && options->dilation.w > 1) || (!is_row && options->dilation.h > 1);
    if (stride > 1 && is_dilated)
        return "needs either stride 1 or no dilation";
    if (conv->output_tile_size + size_ceil_div(kernel, stride) - 1 > WINOGRAD_MAX_SIDE)
        return too_many_taps(conv->output_tile_size);
    if (conv->kernel_w * conv->kernel_h > WINOGRAD_MAX_KERNEL_AREA)
        return "needs a kernel of at most 11x11";
    return NULL;
}
