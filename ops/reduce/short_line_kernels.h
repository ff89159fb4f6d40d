/* Reductions and searches of lines that are too short to keep a vector busy: the rows of a narrow matrix, or
 * the packed channels of each cell. Neighbouring lines are transposed as they are read, to have a lane each.
 */
#ifndef MRT_OPS_REDUCE_SHORT_LINE_KERNELS_H
#define MRT_OPS_REDUCE_SHORT_LINE_KERNELS_H

#include "ops/lines.h"
#include "ops/reduce/fold_kind.h"

/* Past this, reading a line as whole vectors repays the steps across their lanes. */
enum { SHORT_LINE_FLOATS = 64 };

/* Transposing up to this many planes of packed channels costs less than folding them into one first. */
enum { FEW_PLANES = SHORT_LINE_FLOATS / MAX_ELEMPACK };

typedef struct short_line_job {
    /* A line gives one result. Its `length` floats lie in runs of `run`, which are the input's `step` apart.
     * A run has at least two. */
    op_lines lines;
    size_t run;
    fold_rule rule;
    bool gives_position, last_of_ties; /* as an i32, of FOLD_MINIMUM or FOLD_MAXIMUM */
    /* mrt_run_short_lines cuts each plane into pieces. The last also takes the lines that are left over. */
    size_t pieces, piece_lines;
} short_line_job;

/* A line that is shorter than this is read as if it had this many floats. */
enum { LEAST_READ_FLOATS = 4 };

typedef struct short_line_kernels {
    op_range_task run; /* an item is a piece */
} short_line_kernels;

MRT_DECLARE_KERNELS(short_line_kernels);

/* Runs the job on the call's threads. */
void mrt_run_short_lines(const op_call *call, short_line_job *job);

/* A job whose lines are the `channels` of each cell of a packed grid, and whose results have no gaps. */
static inline short_line_job short_lines_of_channels(const op_grid *grid, size_t channels, float *results) {
    size_t cells = grid->extent[1] * grid->extent[2] * grid->extent[GRID_W];
    return (short_line_job){.lines = {.output = {.data = results, .line_stride = 1},
                                      .input = {grid->data, .line_stride = grid->pack, grid->stride[0]},
                                      .planes = 1,
                                      .plane_lines = cells,
                                      .length = channels,
                                      .width = 1},
                            .run = grid->pack};
}

#endif
