/* Transforming and packing the weights of a Winograd convolution. */
#include "ops/conv/weight_kernels.h"

/* Row i evaluates the kernel at point i, over the product of that point's distances from the others. */
static axis_transform transform_along(const winograd_axis *axis) {
    axis_transform transform = {.axis = *axis};
    size_t finite = axis->side - 1;
    size_t first_pair = winograd_first_pair_at(axis->side);
    double points[WINOGRAD_MAX_SIDE] = {0};
    for (size_t pair = 0; pair < winograd_pairs(axis->side); pair++) {
        points[first_pair + 2 * pair] = winograd_point(axis->side, pair);
        points[first_pair + 2 * pair + 1] = -winograd_point(axis->side, pair);
    }
    for (size_t i = 0; i < finite; i++) {
        double value = 1;
        for (size_t other = 0; other < finite; other++)
            value /= other == i ? 1 : points[i] - points[other];
        for (size_t tap = 0; tap < axis->taps; tap++, value *= points[i])
            transform.at[i][tap] = (float)value;
    }
    transform.at[finite][axis->taps - 1] = 1;
    return transform;
}

void mrt_conv_pack_winograd_weights(mrt_conv *conv, const stored_weights *weights) {
    winograd_form form = mrt_winograd_form(conv);
    kernel_transform transform = {transform_along(&form.x), transform_along(&form.y), conv->kernel_w};
    size_t panel_rows = 0;
    for (size_t row = 0; row < form.y.side; row++)
        for (size_t column = 0; column < form.x.side; column++) {
            transform.first_rows[row][column] = panel_rows;
            panel_rows += winograd_position_rows(conv, &form, row, column);
        }
    for (size_t bundle = 0; bundle < form.bundles; bundle++)
        for (size_t index = 0; index < form.panels.count; index++) {
            panel_span panel = winograd_panel(&form, bundle, index);
            if (panel.first >= conv->outputs)
                return;
            index_range outputs = {panel.first, size_min(panel.first + panel.width, conv->outputs)};
            weight_block block = weight_block_of(weights, outputs, (index_range){0, conv->group_inputs});
            weight_kernels_for(conv->isa)->pack_transformed(conv->weights + panel.first * panel_rows, &block,
                                                            &transform);
        }
}
