/* Convolution to half a vector of output channels, where the sums are too short to repay dot.c's summing of
 * all the lanes. Each output channel takes two lanes, for the even and the odd input channels.
 *
 * Weights are laid out [block of outputs][input plane][tap][pair of the plane][output][input of the pair]. */
#include "ops/conv/paired_kernels.h"

#include <math.h>
#include <string.h>

/* In the units of cost.c: of a multiply-add, each of which loads a pair, and of storing a block's pixel. */
static const double PRODUCT_COST = 1.45, OUTPUT_COST = 4;

static size_t block_count(const mrt_conv *conv) {
    return size_ceil_div(2 * conv->outputs, conv->tile->lanes);
}

static size_t pixel_products(const mrt_conv *conv) {
    return size_mul3(block_count(conv), size_ceil_div(conv->inputs, 2), conv->kernel_w * conv->kernel_h);
}

static double cost(const mrt_conv *conv, const conv_geometry *geometry) {
    if (!suits_lines(conv, geometry))
        return INFINITY;
    return conv_pixels(geometry) *
           ((double)pixel_products(conv) * PRODUCT_COST + (double)block_count(conv) * OUTPUT_COST);
}

static size_t lay_out(mrt_conv *conv) { return size_mul(block_count(conv), paired_block_floats(conv)); }

static void pack_weights(mrt_conv *conv, const mrt_mat *weights) {
    size_t lanes = conv->tile->lanes;
    size_t half = lanes / 2;
    size_t taps = conv->kernel_w * conv->kernel_h;
    memset(conv->weights, 0, lay_out(conv) * sizeof(float));
    for (size_t output = 0; output < conv->outputs; output++) {
        float *block = conv->weights + output / half * paired_block_floats(conv) + output % half * 2;
        for (size_t input = 0; input < conv->inputs; input++) {
            float *to = block + (input / lanes * taps * half + input % lanes / 2) * lanes + input % 2;
            for (size_t tap = 0; tap < taps; tap++)
                to[tap * half * lanes] = conv_taps(weights, output, input)[tap];
        }
    }
}

static void run_paired(const conv_run *run) {
    mrt_conv_for_rectangles(run, PAIRED_PIXELS, pixel_products(run->conv),
                            paired_kernels_for(run->conv->isa)->run);
}

const conv_method mrt_conv_paired = {.obstacle = needs_one_group,
                                     .cost = cost,
                                     .lay_out = lay_out,
                                     .pack_weights = pack_weights,
                                     .run = run_paired};
