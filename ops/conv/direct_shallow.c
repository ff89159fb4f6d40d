/* Direct convolution with short sums on a large map, as in a stem or the first 1x1 layers.
 *
 * There, listing each pixel block's pixels and runs would take a tenth as long as its arithmetic. But the
 * pixel blocks of a region differ only in where they start, so here one list serves them all. The sums are
 * those of direct.c.
 */
#include "ops/conv/direct_jobs.h"
#include "ops/conv/lines.h"

enum {
    MOST_DEPTH = 160,        /* of a sum; with longer ones the lists cost too little to matter */
    WEIGHTS_SHARE_OF_L2 = 8, /* they are read again for each pixel block, and nothing fetches them ahead */
    LEAST_PIXELS = 2 * BLOCK_PIXELS,
    LEAST_ROWS = 12 /* of a task: enough for tiles down its side edges */
};

bool mrt_direct_suits_shallow(const conv_run *run) {
    const mrt_conv *conv = run->conv;
    size_t depth = conv_depth(conv);
    return conv->groups == 1 && depth <= MOST_DEPTH && run->x.output * run->y.output >= LEAST_PIXELS &&
           depth * conv->outputs <= mrt_cpu()->l2_bytes / WEIGHTS_SHARE_OF_L2 / sizeof(float);
}

/* Even parts of a row, in whole tiles. */
static size_t block_width(size_t region_w) {
    if (region_w <= BLOCK_PIXELS)
        return region_w;
    size_t parts = size_ceil_div(region_w, BLOCK_PIXELS);
    return size_round_up(size_ceil_div(region_w, parts), TILE_ROWS_MULTIPLE);
}

static void run_region(const conv_run *run, const void *unused, index_range columns, index_range rows) {
    (void)unused;
    const mrt_conv *conv = run->conv;
    region_taps taps = taps_of_region(run, columns.first, rows.first);
    region_places inputs = input_places(run, taps, columns.first, rows.first);
    region_places outputs = output_places(run, columns.first, rows.first);

    /* A pixel block is some whole rows of the region, or a part of one. */
    size_t region_w = range_length(columns);
    size_t region_h = range_length(rows);
    size_t block_w = block_width(region_w);
    size_t block_h = block_w < region_w ? 1 : size_min(region_h, BLOCK_PIXELS / size_max(block_w, 1));
    size_t input_at[BLOCK_PIXELS], output_at[BLOCK_PIXELS];
    list_places(input_at, inputs, block_w, block_h);
    list_places(output_at, outputs, block_w, block_h);

    depth_block whole = {.channels = {0, conv->inputs}, .x = {0, conv->kernel_w}, .y = {0, conv->kernel_h}};
    tile_run list[MAX_RUNS];
    tile_runs runs = mrt_direct_list_runs(list, run, &whole, taps);
    panel_cut panels = cut_into_panels(conv->tile, conv->outputs);
    conv_run moved = *run; /* with its operands at the start of each pixel block in turn */
    for (size_t row = 0; row < region_h; row += block_h)
        for (size_t column = 0; column < region_w; column += block_w) {
            size_t output_move = row * outputs.row_step + column * outputs.column_step;
            moved.input = run->input + row * inputs.row_step + column * inputs.column_step;
            moved.output = run->output + output_move;
            moved.residual = run->residual ? run->residual + output_move : NULL;
            for (size_t index = 0; index < panels.count; index++) {
                tile_job job;
                mrt_direct_begin_job(&job, &moved, &whole, &panels, panel_at(&panels, index));
                job.operands.runs = runs;
                job.operands.a_rows = input_at;
                job.operands.c_rows = output_at;
                job.operands.rows = size_min(block_w, region_w - column) * size_min(block_h, region_h - row);
                job.hints = (tile_hints){.ahead = job.operands.b};
                conv->tile->multiply(&job);
            }
        }
}

static void run_rectangle(const conv_run *run, index_range columns, index_range rows) {
    for_regions(run, columns, rows, run_region, NULL);
}

void mrt_direct_run_shallow(const conv_run *run) {
    const mrt_conv *conv = run->conv;
    mrt_conv_for_rectangles(run, LEAST_ROWS, tile_vectors_for(conv->tile, conv->outputs) * conv_depth(conv),
                            run_rectangle);
}
