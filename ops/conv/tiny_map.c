#include "ops/conv/tiny_map.h"

#include "ops/gemm/matrix_kernels.h"

#include <string.h>

bool mrt_conv_is_vector_product(const mrt_conv *conv, const conv_geometry *geometry) {
    const conv_axis *x = &geometry->x;
    const conv_axis *y = &geometry->y;
    return conv->groups == 1 && conv_maps_one_to_one(x) && conv_maps_one_to_one(y) &&
           x->input * y->input == 1;
}

typedef struct vector_product {
    const conv_run *run;
    const panel_cut *panels;
} vector_product;

static void run_vector_panel(void *user, size_t index, int worker) {
    (void)worker;
    const vector_product *product = user;
    const conv_run *run = product->run;
    const mrt_conv *conv = run->conv;
    const matrix_kernels *kernels = matrix_kernels_for(conv->isa);
    panel_span panel = panel_at(product->panels, index);
    float sums[TILE_MAX_COLUMNS];
    kernels->row_times_panel(
        sums, run->input,
        &(matrix_block){conv->weights + panel.first * conv->inputs, panel.width, conv->inputs, panel.width});
    for (size_t lanes = conv->tile->lanes, at = 0; at < panel.width; at += lanes) {
        size_t plane = (panel.first + at) / lanes;
        row_finish finish = {.alpha = 1,
                             .beta = 1,
                             .bias = conv->bias + plane * lanes,
                             .addend = run->residual ? run->residual + plane * run->residual_step : NULL,
                             .activation = &conv->options.activation};
        kernels->finish(run->output + plane * run->output_step, sums + at, lanes, &finish);
    }
}

void mrt_conv_run_as_vector(const conv_run *run, const panel_cut *panels, size_t threads) {
    mrt_op_parallel(run->call, threads, panels->count, run_vector_panel, &(vector_product){run, panels});
}

/* On a padded map of about 3x3, nearly every pixel would be a region of its own, and so a tile of one row.
 * With more pixels or taps than these, multiplying the padding costs more than that. */
enum {
    TINY_LEAST_PIXELS = 2 * 2,
    TINY_MOST_PIXELS = 3 * 3,
    TINY_MOST_TAPS = 3 * 3,
    TINY_MOST_COPIED = 7 * 7 /* pixels of the input, with its padding */
};

bool mrt_conv_is_tiny_map(const mrt_conv *conv, const conv_geometry *geometry) {
    const conv_axis *x = &geometry->x;
    const conv_axis *y = &geometry->y;
    size_t pixels = x->output * y->output;
    size_t w = conv_span(x, x->output);
    size_t h = conv_span(y, y->output);
    bool is_padded = x->pad || y->pad || w > x->input || h > y->input;
    bool is_small = pixels >= TINY_LEAST_PIXELS && pixels <= TINY_MOST_PIXELS &&
                    size_mul(w, h) <= TINY_MOST_COPIED && x->kernel * y->kernel <= TINY_MOST_TAPS;
    return mrt_conv_is_vector_product(conv, geometry) || (is_padded && is_small);
}

size_t mrt_conv_tiny_map_bytes(const mrt_conv *conv, const op_call *call, const conv_geometry *geometry) {
    (void)call;
    if (!mrt_conv_is_tiny_map(conv, geometry))
        return 0;
    const conv_axis *x = &geometry->x;
    const conv_axis *y = &geometry->y;
    size_t cell_bytes = size_align(conv->inputs, conv->input_pack) * sizeof(float);
    return conv_span(x, x->output) * conv_span(y, y->output) * cell_bytes;
}

void mrt_conv_copy_tiny_map(conv_run *run) {
    conv_axis *x = &run->x;
    conv_axis *y = &run->y;
    size_t pack = run->conv->input_pack;
    size_t planes = size_ceil_div(run->conv->inputs, pack);
    size_t w = conv_span(x, x->output);
    size_t h = conv_span(y, y->output);
    size_t step = w * h * pack;
    bool needs_copy = x->pad || y->pad || w != x->input || h != y->input || run->input_step != step;
    if (needs_copy) {
        float *copy = run->scratch;
        memset(copy, 0, planes * step * sizeof(float));
        size_t row_bytes = size_min(x->input, w - size_min(w, x->pad)) * pack * sizeof(float);
        for (size_t plane = 0; plane < planes && row_bytes; plane++)
            for (size_t row = y->pad; row < size_min(h, y->pad + y->input); row++)
                memcpy(copy + plane * step + (row * w + x->pad) * pack,
                       run->input + plane * run->input_step + (row - y->pad) * x->input * pack, row_bytes);
        run->input = copy;
    }
    run->input_step = step;
    x->input = w;
    y->input = h;
    x->pad = 0;
    y->pad = 0;
}
