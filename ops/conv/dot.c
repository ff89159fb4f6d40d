/* Convolution to a few output channels, as at the end of an upscaler or a segmenter.
 *
 * The other methods give each lane an output channel, and so would leave most lanes idle. Here each lane
 * takes an input channel instead: an output is a dot product of vectors, whose lanes are summed once at the
 * end.
 *
 * Weights are laid out [block of outputs][input plane][tap][output of the block][lane]. */
#include "ops/conv/dot_kernels.h"
#include "ops/gemm/matrix_kernels.h"

#include <math.h>

/* In the units of cost.c. */
static const double OUTPUT_COST = 6; /* summing an output's lanes, and storing it */
/* Of one product, by the outputs in its block: with fewer, more of the time goes on loading. */
static const double PRODUCT_COST[DOT_MAX_OUTPUTS + 1] = {0, 1.4, 1.2, 1.1};

static double cost(const mrt_conv *conv, const conv_geometry *geometry) {
    if (!suits_lines(conv, geometry))
        return INFINITY;
    double outputs = conv_pixels(geometry) * (double)conv->outputs;
    double products = (double)dot_weight_floats(conv) / (double)conv->tile->lanes; /* for each output */
    return outputs * (products * PRODUCT_COST[conv->outputs / dot_block_count(conv)] + OUTPUT_COST);
}

static size_t lay_out(mrt_conv *conv) {
    conv->output_pack = 1;
    return size_mul(dot_weight_floats(conv), conv->outputs);
}

static void pack_weights(mrt_conv *conv, const mrt_mat *weights) {
    size_t lanes = conv->tile->lanes;
    size_t taps = conv->kernel_w * conv->kernel_h;
    for (size_t index = 0; index < dot_block_count(conv); index++) {
        index_range block = dot_block(conv, index);
        size_t width = range_length(block) * lanes;
        for (size_t output = block.first; output < block.end; output++) {
            float *to =
                conv->weights + block.first * dot_weight_floats(conv) + (output - block.first) * lanes;
            for (size_t input = 0; input < conv->inputs; input += lanes, to += taps * width) {
                matrix_block kernels = {conv_taps(weights, output, input), taps,
                                        size_min(lanes, conv->inputs - input), taps};
                matrix_kernels_for(conv->isa)->transpose(to, width, &kernels);
            }
        }
    }
}

static void run_dot(const conv_run *run) {
    const mrt_conv *conv = run->conv;
    size_t products = size_mul(conv->outputs, dot_weight_floats(conv) / conv->tile->lanes);
    mrt_conv_for_rectangles(run, DOT_MAX_PIXELS, products, dot_kernels_for(conv->isa)->run);
}

const conv_method mrt_conv_dot = {.obstacle = needs_one_group,
                                  .cost = cost,
                                  .lay_out = lay_out,
                                  .pack_weights = pack_weights,
                                  .run = run_dot,
                                  .writes_any_packing = true};
