/* The outputs that see only padding. */
#include "ops/conv/method.h"

enum { PIXELS_AT_ONCE = 64 };

/* A product with no inner dimension leaves the bias, the residual and the activation. */
static void fill_pixels(const conv_run *run, const size_t *pixel_at, size_t count) {
    static const size_t no_offsets[PIXELS_AT_ONCE];
    const mrt_conv *conv = run->conv;
    panel_cut panels = cut_into_panels(conv->tile, conv->outputs);
    for (size_t index = 0; index < panels.count && count; index++) {
        panel_span panel = panel_at(&panels, index);
        size_t plane = tile_vectors_for(conv->tile, panel.first);
        tile_job job = {
            .operands = {.a = conv->weights,
                         .a_rows = no_offsets,
                         .rows = count,
                         .runs = tile_runs_of(conv->tile, &(tile_run){0}, 0),
                         .b = conv->weights,
                         .b_step = panel.width,
                         .c = run->output + plane * run->output_step,
                         .c_rows = pixel_at,
                         .c_step = run->output_step,
                         .end_column = panel.width},
            .epilogue = {.alpha = 1,
                         .beta = 1,
                         .bias = conv->bias + panel.first,
                         .addend = run->residual ? run->residual + plane * run->residual_step : NULL,
                         .addend_step = run->residual_step,
                         .activation = conv->options.activation}};
        conv->tile->multiply(&job);
    }
}

void mrt_conv_fill_border(const conv_run *run, index_range columns, index_range rows) {
    if (range_length(columns) == run->x.output && range_length(rows) == run->y.output)
        return;
    size_t pixel_at[PIXELS_AT_ONCE];
    size_t count = 0;
    for (size_t row = 0; row < run->y.output; row++)
        for (size_t column = 0; column < run->x.output; column++) {
            bool is_inside =
                row >= rows.first && row < rows.end && column >= columns.first && column < columns.end;
            if (is_inside)
                continue;
            pixel_at[count++] = (row * run->x.output + column) * run->output_pack;
            if (count == PIXELS_AT_ONCE) {
                fill_pixels(run, pixel_at, count);
                count = 0;
            }
        }
    fill_pixels(run, pixel_at, count);
}
