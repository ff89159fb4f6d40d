/* A part of an output, as lines of pixels that all have the same taps inside the input. */
#ifndef MRT_OPS_CONV_LINES_H
#define MRT_OPS_CONV_LINES_H

#include "ops/conv/method.h"

/* Places and steps count pixels. A line that sees only padding has no taps, and stays at input 0. */
typedef struct pixel_line {
    size_t input_at, output_at; /* of the first pixel; in the input, of its first tap inside */
    size_t input_step, output_step, count;
    index_range x, y;
} pixel_line;

typedef void (*line_task)(const conv_run *run, const void *job, const pixel_line *line);

/* Lines run across, except at a side edge too narrow for `tile_pixels`, where they run down. */
static inline void for_lines_of_rectangle(const conv_run *run, index_range columns, index_range rows,
                                          size_t tile_pixels, line_task task, const void *job) {
    const conv_axis *x = &run->x, *y = &run->y;
    pixel_line line = {.x = conv_taps_inside(x, columns.first), .y = conv_taps_inside(y, rows.first)};
    size_t reads_input = line.x.end && line.y.end;
    size_t input_steps[] = {x->stride * reads_input, y->stride * x->input * reads_input};
    size_t output_steps[] = {1, x->output}, counts[] = {range_length(columns), range_length(rows)};
    bool down = counts[0] < tile_pixels && counts[0] < counts[1];
    if (reads_input)
        line.input_at = conv_input_at(y, rows.first, line.y.first) * x->input +
                        conv_input_at(x, columns.first, line.x.first);
    line.output_at = rows.first * x->output + columns.first;
    line.input_step = input_steps[down];
    line.output_step = output_steps[down];
    line.count = counts[down];
    for (size_t i = 0; i < counts[!down]; i++) {
        task(run, job, &line);
        line.input_at += input_steps[!down];
        line.output_at += output_steps[!down];
    }
}

static inline void for_lines(const conv_run *run, index_range all_columns, index_range all_rows,
                             size_t tile_pixels, line_task task, const void *job) {
    for (index_range rows = {all_rows.first}; rows.first < all_rows.end; rows.first = rows.end) {
        rows.end = conv_stretch_end(&run->y, rows.first, all_rows.end);
        for (index_range columns = {all_columns.first}; columns.first < all_columns.end;
             columns.first = columns.end) {
            columns.end = conv_stretch_end(&run->x, columns.first, all_columns.end);
            for_lines_of_rectangle(run, columns, rows, tile_pixels, task, job);
        }
    }
}

#endif
