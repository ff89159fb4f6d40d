/* Transforming and packing the weights of a Winograd convolution. */
#include "ops/conv/winograd_kernels.h"
#include "ops/gemm/matrix_kernels.h"
#include "ops/operand.h"

enum { TAPS_AT_ONCE = 8 * 9 /* turned into vectors, on the stack: 3x3 kernels then make whole squares */ };

/* Row i evaluates the kernel at point i, over the product of that point's distances from the others. */
static winograd_matrix find_kernel_transform(size_t side, size_t kernel) {
    winograd_matrix matrix = {0};
    double points[WINOGRAD_MAX_SIDE] = {0};
    for (size_t i = 1; i < side - 1; i++)
        points[i] = winograd_point(side, (i - 1) / 2) * (i % 2 ? 1.0 : -1.0);
    for (size_t i = 0; i < side - 1; i++) {
        double value = 1;
        for (size_t other = 0; other < side - 1; other++)
            value /= other == i ? 1 : points[i] - points[other];
        for (size_t tap = 0; tap < kernel; tap++, value *= points[i])
            matrix.at[i][tap] = (float)value;
    }
    matrix.at[side - 1][kernel - 1] = 1;
    return matrix;
}

static void pack_inputs(const mrt_conv *conv, const mrt_mat *weights, const winograd_matrix *matrix,
                        panel_span panel, index_range inputs) {
    size_t lanes = conv->tile->lanes, taps = conv->kernel_w * conv->kernel_h;
    size_t position_step = winograd_weights_step(conv, panel.width);
    for (size_t column = 0; column < panel.width; column += lanes) {
        _Alignas(64) float vectors[TAPS_AT_ONCE * MAX_ELEMPACK];
        size_t output = panel.first + column;
        matrix_block block = {conv_taps(weights, output, inputs.first), weights->cstep,
                              size_min(lanes, conv->outputs - output), range_length(inputs) * taps};
        matrix_kernels_for(conv->isa)->transpose(vectors, lanes, &block);
        float *to = winograd_panel_weights(conv, panel) + inputs.first * panel.width + column;
        for (size_t i = 0; i < range_length(inputs); i++)
            winograd_kernels_for(conv->isa)->transform_weights(conv, to + i * panel.width, position_step,
                                                               vectors + i * taps * lanes, matrix);
    }
}

void mrt_conv_pack_winograd_weights(mrt_conv *conv, const mrt_mat *weights) {
    winograd_matrix matrix = find_kernel_transform(winograd_side(conv), conv->kernel_w);
    panel_cut panels = cut_into_panels(conv->tile, conv->outputs);
    size_t step = TAPS_AT_ONCE / (conv->kernel_w * conv->kernel_h);
    for (size_t index = 0; index < panels.count; index++)
        for (size_t input = 0; input < conv->inputs; input += step)
            pack_inputs(conv, weights, &matrix, panel_at(&panels, index),
                        (index_range){input, size_min(input + step, conv->inputs)});
}
