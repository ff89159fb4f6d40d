/* The tile kernel's jobs for a direct convolution, in the terms of direct.c. */
#ifndef MRT_OPS_CONV_DIRECT_JOBS_H
#define MRT_OPS_CONV_DIRECT_JOBS_H

#include "ops/conv/direct_weights.h"

/* The most pixels in a pixel block, and runs in a depth block. They size lists on a task's stack. */
enum { BLOCK_PIXELS = 288, MAX_RUNS = 96 };

static inline index_range overlap_of(index_range a, index_range b) {
    size_t first = size_max(a.first, b.first);
    return (index_range){first, size_max(first, size_min(a.end, b.end))};
}

/* The taps inside the input, which all the pixels of a region have in common. */
typedef struct region_taps {
    index_range x, y;
} region_taps;

static inline region_taps taps_of_region(const conv_run *run, size_t column, size_t row) {
    return (region_taps){conv_taps_inside(&run->x, column), conv_taps_inside(&run->y, row)};
}

/* Where the pixels of a region lie, in floats. In the input, that is the place of the first tap inside. */
typedef struct region_places {
    size_t first, column_step, row_step;
} region_places;

static inline region_places input_places(const conv_run *run, region_taps taps, size_t column, size_t row) {
    /* A pixel that sees only padding reads nothing, and must not point outside the input. */
    if (!taps.x.end || !taps.y.end)
        return (region_places){0};
    const conv_axis *x = &run->x;
    const conv_axis *y = &run->y;
    size_t pack = run->conv->input_pack;
    size_t first = conv_input_at(y, row, taps.y.first) * x->input + conv_input_at(x, column, taps.x.first);
    return (region_places){first * pack, x->stride * pack, y->stride * x->input * pack};
}

static inline region_places output_places(const conv_run *run, size_t column, size_t row) {
    size_t pack = run->conv->output_pack;
    return (region_places){(row * run->x.output + column) * pack, pack, run->x.output * pack};
}

static inline void list_places(size_t *to, region_places places, size_t width, size_t height) {
    for (size_t row = 0; row < height; row++)
        for (size_t column = 0; column < width; column++)
            *to++ = places.first + row * places.row_step + column * places.column_step;
}

/* Input channels of a group, and kernel columns and rows, few enough for one list of runs. */
typedef struct depth_block {
    size_t group;
    index_range channels, x, y;
} depth_block;

/* The runs for one row of a block of the kernel. In an unpacked input, undilated taps are a single run. */
static inline size_t runs_in_kernel_row(const mrt_conv *conv) {
    return conv->input_pack == 1 && conv->options.dilation.w == 1 ? 1 : size_min(conv->kernel_w, MAX_RUNS);
}

/* Lists the runs of a depth block for a region that has these taps. `list` has room for MAX_RUNS. */
tile_runs mrt_direct_list_runs(tile_run *list, const conv_run *run, const depth_block *block,
                               region_taps taps);

/* Fills in the job for a depth block of one of the group's `panels`. Its pixels, runs and hints are left to
 * the caller. */
void mrt_direct_begin_job(tile_job *job, const conv_run *run, const depth_block *block,
                          const panel_cut *panels, panel_span panel);

/* direct_shallow.c: a large map whose sums are each a single depth block. */
bool mrt_direct_suits_shallow(const conv_run *run);
void mrt_direct_run_shallow(const conv_run *run);

#endif
