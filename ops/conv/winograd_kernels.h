/* Winograd's transforms, for tiles of 4, 6 or 8 inputs a side. A kernel of one row has tiles of one row.
 *
 * A side of n interpolates at n points, in this order: 0, the pairs +p and -p below, and infinity. */
#ifndef MRT_OPS_CONV_WINOGRAD_KERNELS_H
#define MRT_OPS_CONV_WINOGRAD_KERNELS_H

#include "ops/conv/method.h"

enum { WINOGRAD_MAX_SIDE = 8, WINOGRAD_MAX_KERNEL = 7 };

/* The inputs along a tile's width, the outputs down its height, and the points of the transformed tile. */
static inline size_t winograd_side(const mrt_conv *conv) { return conv->winograd_size + conv->kernel_w - 1; }
static inline size_t winograd_rows(const mrt_conv *conv) {
    return conv->kernel_h == 1 ? 1 : conv->winograd_size;
}
static inline size_t winograd_positions(const mrt_conv *conv) {
    return winograd_side(conv) * (conv->kernel_h == 1 ? 1 : winograd_side(conv));
}

/* Weights are laid out [panel][position][input channel][column], the order in which they are read. A position
 * has one row to spare, so that its neighbours fall in other cache sets. */
static inline size_t winograd_weights_step(const mrt_conv *conv, size_t width) {
    return size_mul(conv->inputs + 1, width);
}

static inline float *winograd_panel_weights(const mrt_conv *conv, panel_span panel) {
    return conv->weights + winograd_positions(conv) * winograd_weights_step(conv, panel.first);
}

void mrt_conv_pack_winograd_weights(mrt_conv *conv, const stored_weights *weights);

/* Points near 1 and its reciprocals round least. All their powers here are exact in fp32. */
MRT_INLINE float winograd_point(size_t side, size_t pair) {
    if (side == 6)
        return pair == 0 ? 0.625F : 1.5F;
    return pair == 0 ? 1 : pair == 1 ? 2 : 0.5F;
}

/* A tile's first output pixel. Its others follow at the dilation's spacing. */
typedef struct winograd_tile {
    size_t x, y;
} winograd_tile;

/* Tile t's value at position p of the transformed square is the vector at data + tile_at[t] + p *
 * position_step. */
typedef struct winograd_block {
    const winograd_tile *tiles;
    size_t count, side;
    float *data;
    const size_t *tile_at;
    size_t position_step;
} winograd_block;

typedef struct winograd_transforms {
    void (*input)(const conv_run *run, size_t plane, const winograd_block *block);
    /* Also adds the bias and the residual, and activates. */
    void (*output)(const conv_run *run, size_t plane, const winograd_block *block);
} winograd_transforms;

typedef struct winograd_kernels {
    winograd_transforms rows, squares;
} winograd_kernels;

MRT_DECLARE_KERNELS(winograd_kernels);

#endif
