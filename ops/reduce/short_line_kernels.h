/* Reductions and searches of lines that are too short to repay a loop each: the rows of a narrow matrix, the
 * packed channels of each cell, or one axis of a small plane. The kernels take a batch of LANES neighbouring
 * lines through every step together. */
#ifndef MRT_OPS_REDUCE_SHORT_LINE_KERNELS_H
#define MRT_OPS_REDUCE_SHORT_LINE_KERNELS_H

#include "ops/lines.h"
#include "ops/reduce/fold_kind.h"

/* The limits are where the kernels for long lines catch up, in `matrt-bench ops` on rows of such lengths. */
enum {
    SHORT_LINE_FLOATS = 64,    /* for a reduction to one value */
    SHORT_LINE_ROWS = 16,      /* for a reduction to one row */
    SHORT_SEARCH_FLOATS = 128, /* for a search */
    SHORT_SEARCH_PLANES = 4    /* for a search of packed channels */
};

/* A line that is shorter than this is read as if it had this many floats. */
enum { BLOCK_FLOATS = 4 };

typedef enum short_line_form {
    ADJACENT_FLOATS, /* two or more. They give one value */
    PACKED_CHANNELS, /* of one cell, at the machine's packing, with planes the input's `step` apart. One value
                        too */
    NARROW_ROWS      /* for which is_short_line_of_rows holds. They give one row */
} short_line_form;

typedef struct short_line_job {
    op_lines lines;
    short_line_form form;
    fold_rule rule;
    /* A search gives the position of the FOLD_MINIMUM or FOLD_MAXIMUM, as an i32. */
    bool is_search, last_of_ties;
} short_line_job;

/* Whether the kernel can reduce these lines to a row each. It reads every row but the last as a whole vector,
 * which must end within the next row. With only four lanes it reads the last row so too. */
static inline bool is_short_line_of_rows(const op_lines *lines, size_t lanes) {
    size_t least_width = lanes > BLOCK_FLOATS ? lanes / 2 : lanes;
    return lines->width >= least_width && lines->width <= lanes && lines->length <= SHORT_LINE_ROWS;
}

/* Runs the job on the call's threads. */
void mrt_run_short_lines(const op_call *call, const short_line_job *job);

/* A job whose lines are the `channels` of each cell of a packed grid, and whose results have no gaps. */
static inline short_line_job short_lines_of_channels(const op_grid *grid, size_t channels, float *results) {
    size_t cells = grid->extent[1] * grid->extent[2] * grid->extent[GRID_W];
    return (short_line_job){
        .lines = {.output = {.data = results, .line_stride = 1},
                  .input = {.data = grid->data, .line_stride = grid->pack, .step = grid->stride[0]},
                  .planes = 1,
                  .plane_lines = cells,
                  .length = channels,
                  .width = 1},
        .form = PACKED_CHANNELS};
}

/* ---- Between mrt_run_short_lines and the kernels. Offsets and steps are in floats. ---- */

/* A line as `count` whole vectors, evenly spaced, and one more of which only the first lanes count. */
typedef struct vector_loads {
    size_t first, step, count;
    size_t partial, partial_lanes;
} vector_loads;

/* Four neighbouring values: where they lie in their line, and the position of the first in its sequence. */
typedef struct line_block {
    size_t offset;
    int32_t position;
} line_block;

typedef struct short_line_plan {
    short_line_job job;
    size_t
        offsets[MAX_ELEMPACK]; /* of a batch's lines. Where a plane has too few, the rest repeat its last */
    vector_loads vectors;
    /* The same line as some whole blocks, and then one of which only `partial_columns` count, 0 to 3. */
    size_t whole_blocks, partial_columns;
    line_block blocks[SHORT_SEARCH_FLOATS / BLOCK_FLOATS];
} short_line_plan;

/* The same lines of some neighbouring planes. */
typedef struct line_range {
    float *to;
    const float *from;
    size_t planes, lines;
    size_t to_plane_stride;
} line_range;

/* Rows of results go where the job says. Single values go next to each other, always as whole vectors. */
typedef void (*short_line_loop)(const short_line_plan *plan, const line_range *range);

typedef struct short_line_kernels {
    short_line_loop (*choose_loop)(const short_line_job *job);
} short_line_kernels;

MRT_DECLARE_KERNELS(short_line_kernels);

#endif
