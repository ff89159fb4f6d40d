/* The shape of a Winograd convolution, and the layout of its weights.
 *
 *     tile      the outputs that are made together: `size` along each axis on which the kernel has length
 *     side      the inputs that a tile reads along an axis, and the points at which they are interpolated
 *     position  one point along each axis; each position is a matrix product of its own
 *     phase     the inputs, and the taps, that are the same modulo the stride
 *     bundle    the fewest neighbouring groups whose inputs and outputs both fill whole planes
 *
 * A strided convolution is the sum of one of stride 1 on each phase, so the phases are simply more input
 * channels. A dilated one is a plain one on each interleaved grid. */
#ifndef MRT_OPS_CONV_WINOGRAD_H
#define MRT_OPS_CONV_WINOGRAD_H

#include "ops/conv/shares.h"
#include "ops/conv/winograd_kernels.h"

enum {
    WINOGRAD_MAX_STRIDE = 4,
    WINOGRAD_MAX_TAPS = WINOGRAD_MAX_SIDE - 1, /* of a phase, along an axis */
    WINOGRAD_MAX_KERNEL_AREA = 11 * 11, /* a vector of such kernels fits on the stack, to be transformed */
    WINOGRAD_GROUP_MULTIPLE = 4         /* of a group's channels: the narrowest vector */
};

typedef struct winograd_axis {
    size_t size, side;
    size_t phases, taps; /* the first `long_phases` have that many taps, and the rest one fewer */
    size_t long_phases;
} winograd_axis;

typedef struct winograd_form {
    winograd_axis x, y;
    /* An image would leave most lanes of each phase empty, so all its phases are gathered into one Mat. */
    bool gathers_phases;
    size_t bundle_groups, bundles;
    panel_cut panels; /* of a bundle's outputs */
} winograd_form;

/* Why Winograd cannot run this convolution with tiles of conv->output_tile_size, or NULL if it can. */
const char *mrt_winograd_obstacle(const mrt_conv *conv);

winograd_form mrt_winograd_form(const mrt_conv *conv);

static inline size_t winograd_positions(const winograd_form *form) { return form->x.side * form->y.side; }
static inline size_t winograd_phases(const winograd_form *form) { return form->x.phases * form->y.phases; }

/* The last point is infinity, where a kernel is its last tap. A short phase has none, and is left out. */
static inline size_t phases_at_point(const winograd_axis *axis, size_t point) {
    return point + 1 == axis->side ? axis->long_phases : axis->phases;
}

static inline size_t phases_at_all_points(const winograd_axis *axis) {
    return (axis->side - 1) * axis->phases + axis->long_phases;
}

/* Weights are laid out [bundle][panel][position][phase][input channel of the group][column], the order in
 * which they are read. A position has one row to spare, so that its neighbours fall in other cache sets. */
static inline size_t winograd_position_rows(const mrt_conv *conv, const winograd_form *form, size_t row,
                                            size_t column) {
    return phases_at_point(&form->y, row) * phases_at_point(&form->x, column) * conv->group_inputs + 1;
}

static inline size_t winograd_panel_rows(const mrt_conv *conv, const winograd_form *form) {
    size_t phases = phases_at_all_points(&form->x) * phases_at_all_points(&form->y);
    return size_add(size_mul(phases, conv->group_inputs), winograd_positions(form));
}

/* A bundle's panel, among all the output channels. It may lie past the last of them. */
static inline panel_span winograd_panel(const winograd_form *form, size_t bundle, size_t index) {
    panel_span panel = spread_panel_at(&form->panels, index);
    panel.first += bundle * form->panels.vectors * form->panels.lanes;
    return panel;
}

/* Groups of exactly a vector each way. Their sums are too short to repay starting the tile kernel. */
static inline bool has_square_groups(const mrt_conv *conv, const winograd_form *form) {
    size_t lanes = conv->tile->lanes;
    return conv->group_inputs == lanes && conv->group_outputs == lanes && winograd_phases(form) == 1;
}

void mrt_conv_pack_winograd_weights(mrt_conv *conv, const stored_weights *weights);

#endif
