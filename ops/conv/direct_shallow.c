/* Direct convolution with short sums on a large map, as in a stem or the first 1x1 layers.
 *
 * There, listing each chunk's pixels and runs would take a tenth as long as its arithmetic. But the chunks of
 * a piece differ only in where they start, so here one list serves them all. The sums are those of direct.c.
 */
#include "ops/conv/direct_jobs.h"
#include "ops/conv/lines.h"

enum {
    MOST_DEPTH = 160,
    WEIGHTS_SHARE_OF_L2 = 8, /* they are read for each chunk, and nothing fetches them ahead */
    LEAST_PIXELS = 2 * CHUNK_PIXELS,
    LEAST_ROWS = 12 /* of a task: enough for tiles down its side edges */
};

bool mrt_direct_suits_shallow(const conv_run *run) {
    const mrt_conv *conv = run->conv;
    size_t depth = conv_depth(conv);
    return conv->groups == 1 && depth <= MOST_DEPTH && run->x.output * run->y.output >= LEAST_PIXELS &&
           depth * conv->outputs <= mrt_cpu()->l2_bytes / WEIGHTS_SHARE_OF_L2 / sizeof(float);
}

static void run_piece(const conv_run *run, const void *unused, index_range columns, index_range rows) {
    (void)unused;
    const mrt_conv *conv = run->conv;
    piece_taps taps = taps_of_piece(run, columns.first, rows.first);
    piece_places inputs = input_places(run, taps, columns.first, rows.first);
    piece_places outputs = output_places(run, columns.first, rows.first);

    /* A chunk is some whole rows of the piece, or a part of one. */
    size_t piece_w = range_length(columns);
    size_t piece_h = range_length(rows);
    size_t chunk_w = piece_w;
    if (piece_w > CHUNK_PIXELS)
        chunk_w =
            size_round_up(size_ceil_div(piece_w, size_ceil_div(piece_w, CHUNK_PIXELS)), TILE_ROWS_MULTIPLE);
    size_t chunk_h = chunk_w < piece_w ? 1 : size_min(piece_h, CHUNK_PIXELS / size_max(chunk_w, 1));
    size_t input_at[CHUNK_PIXELS], output_at[CHUNK_PIXELS];
    list_places(input_at, inputs, chunk_w, chunk_h);
    list_places(output_at, outputs, chunk_w, chunk_h);

    depth_block whole = {.channels = {0, conv->inputs}, .x = {0, conv->kernel_w}, .y = {0, conv->kernel_h}};
    tile_run list[MAX_RUNS];
    tile_runs runs = mrt_direct_list_runs(list, run, &whole, taps);
    panel_cut panels = cut_into_panels(conv->tile, conv->outputs);
    conv_run moved = *run;
    for (size_t row = 0; row < piece_h; row += chunk_h)
        for (size_t column = 0; column < piece_w; column += chunk_w) {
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
                job.operands.rows = size_min(chunk_w, piece_w - column) * size_min(chunk_h, piece_h - row);
                job.hints = (tile_hints){.ahead = job.operands.b};
                conv->tile->multiply(&job);
            }
        }
}

static void run_rectangle(const conv_run *run, index_range columns, index_range rows) {
    for_pieces(run, columns, rows, run_piece, NULL);
}

void mrt_direct_run_shallow(const conv_run *run) {
    const mrt_conv *conv = run->conv;
    mrt_conv_for_rectangles(run, LEAST_ROWS, tile_vectors_for(conv->tile, conv->outputs) * conv_depth(conv),
                            run_rectangle);
}
