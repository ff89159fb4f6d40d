/* Cutting an output into parts that a kernel can run without testing for padding.
 *
 * A region is a rectangle whose pixels all have the same taps inside the input. A padded 3x3 kernel has nine:
 * the interior, four edges and four corners. A line is some pixels of one row or one column of a region. */
#ifndef MRT_OPS_CONV_LINES_H
#define MRT_OPS_CONV_LINES_H

#include "ops/conv/method.h"

/* Places and steps count pixels. A line that sees only padding has no taps, and stays at input 0. */
typedef struct pixel_line {
    size_t input_at, output_at; /* of the first pixel; in the input, of its first tap inside */
    size_t input_step, output_step, count;
    index_range x, y; /* the taps inside */
} pixel_line;

typedef void (*line_task)(const conv_run *run, const void *job, const pixel_line *line);

/* The pixels of the caller's tile, and the most that it takes in one line. */
typedef struct line_cut {
    size_t tile_pixels, most_pixels;
} line_cut;

/* Runs `task` on a line, in several parts if it is too long. */
static inline void for_parts_of_line(const conv_run *run, pixel_line line, line_cut cut, line_task task,
                                     const void *job) {
    for (size_t left = line.count; left; left -= line.count) {
        /* The last part is left enough for a tile. */
        line.count = left <= cut.most_pixels ? left : cut.most_pixels - cut.tile_pixels;
        task(run, job, &line);
        line.input_at += line.count * line.input_step;
        line.output_at += line.count * line.output_step;
    }
}

typedef struct line_work {
    line_cut cut;
    line_task task;
    const void *job;
} line_work;

typedef struct line_axis {
    size_t count, input_step, output_step;
} line_axis;

/* Lines run across, except at a side edge too narrow for a tile, where they run down. */
static inline void for_lines_of_region(const conv_run *run, const void *user, index_range columns,
                                       index_range rows) {
    const line_work *work = user;
    const conv_axis *x = &run->x;
    const conv_axis *y = &run->y;
    pixel_line line = {.x = conv_taps_inside(x, columns.first), .y = conv_taps_inside(y, rows.first)};
    line_axis across = {.count = range_length(columns), .output_step = 1};
    line_axis down = {.count = range_length(rows), .output_step = x->output};
    bool reads_input = line.x.end && line.y.end;
    if (reads_input) {
        across.input_step = x->stride;
        down.input_step = y->stride * x->input;
        line.input_at = conv_input_at(y, rows.first, line.y.first) * x->input +
                        conv_input_at(x, columns.first, line.x.first);
    }
    bool runs_down = across.count < work->cut.tile_pixels && across.count < down.count;
    line_axis along = runs_down ? down : across;
    line_axis between = runs_down ? across : down;
    line.output_at = rows.first * x->output + columns.first;
    line.input_step = along.input_step;
    line.output_step = along.output_step;
    line.count = along.count;
    for (size_t i = 0; i < between.count; i++) {
        for_parts_of_line(run, line, work->cut, work->task, work->job);
        line.input_at += between.input_step;
        line.output_at += between.output_step;
    }
}

typedef void (*region_task)(const conv_run *run, const void *job, index_range columns, index_range rows);

/* Runs `task` on each region of a rectangle. */
static inline void for_regions(const conv_run *run, index_range all_columns, index_range all_rows,
                               region_task task, const void *job) {
    for (index_range rows = {all_rows.first}; rows.first < all_rows.end; rows.first = rows.end) {
        rows.end = conv_stretch_end(&run->y, rows.first, all_rows.end);
        for (index_range columns = {all_columns.first}; columns.first < all_columns.end;
             columns.first = columns.end) {
            columns.end = conv_stretch_end(&run->x, columns.first, all_columns.end);
            task(run, job, columns, rows);
        }
    }
}

/* Runs `task` on each line of a rectangle. */
static inline void for_lines(const conv_run *run, index_range columns, index_range rows, line_cut cut,
                             line_task task, const void *job) {
    for_regions(run, columns, rows, for_lines_of_region, &(line_work){cut, task, job});
}

/* ---- For dot.c and paired.c, which make a few output channels from a packed input ---- */

/* How to reach the inputs of a line's pixel from its first. Steps count floats. */
typedef struct line_walk {
    size_t tap_columns, tap_rows;
    size_t tap_step, row_step, plane_step;
} line_walk;

static inline line_walk walk_of(const conv_run *run, const pixel_line *line) {
    size_t pack = run->conv->input_pack;
    return (line_walk){.tap_columns = range_length(line->x),
                       .tap_rows = line->x.end ? range_length(line->y) : 0,
                       .tap_step = run->x.dilation * pack,
                       .row_step = run->y.dilation * run->x.input * pack,
                       .plane_step = run->input_step};
}

static inline size_t line_first_tap(const conv_run *run, const pixel_line *line) {
    return line->y.first * run->x.kernel + line->x.first;
}

/* Each row of each plane is a stream, and there are more of those than the hardware's prefetcher follows. */
MRT_INLINE void fetch_tiles_ahead(const float *input, size_t step, size_t tile_pixels, size_t lanes) {
    enum { TILES_AHEAD = 2, LINE_BYTES = 64 };
    uintptr_t ahead = (uintptr_t)input + TILES_AHEAD * tile_pixels * step * sizeof(float);
    MRT_UNROLL
    for (size_t i = 0; i < tile_pixels * lanes * sizeof(float); i += LINE_BYTES)
        MRT_PREFETCH((const void *)(ahead + i));
}

/* Both methods read the whole input again for each few output channels, so they suit only a few. And the
 * lines of a small map are too short for their tiles. */
static inline bool suits_lines(const mrt_conv *conv, const conv_geometry *geometry) {
    enum { MOST_VECTORS = 2, LEAST_PIXELS = 64 };
    return conv->outputs <= MOST_VECTORS * conv->tile->lanes && conv_pixels(geometry) >= LEAST_PIXELS;
}

/* ---- Sharing a map among threads ---- */

/* Makes every channel of these outputs, with the bias, the residual and the activation. */
typedef void (*rectangle_task)(const conv_run *run, index_range columns, index_range rows);

/* Cuts the output into rectangles that suit tiles of `tile_pixels`, and runs them on as many threads as the
 * work is worth. `pixel_work` is the vector multiply-adds of one pixel. */
void mrt_conv_for_rectangles(const conv_run *run, size_t tile_pixels, size_t pixel_work, rectangle_task task);

#endif
