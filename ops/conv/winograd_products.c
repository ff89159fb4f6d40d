/* The matrix products of a block of Winograd's tiles: one at each position, for each group. */
#include "ops/conv/winograd_block.h"

/* The inner dimension of a group at a position that has this many phases along each axis. A run is the
 * channels of a phase that lie in one plane, joined to the run before where they continue it. */
static tile_runs list_runs(tile_run *list, const block_work *work, size_t group, size_t phases_x,
                           size_t phases_y) {
    const block_layout *layout = work->layout;
    const mrt_conv *conv = layout->run->conv;
    size_t lanes = conv->tile->lanes;
    size_t inputs = conv->group_inputs;
    size_t count = 0;
    size_t weight_row = 0;
    size_t phase_step = layout->form.gathers_phases ? inputs : layout->phase_planes * lanes;
    for (size_t phase_y = 0; phase_y < phases_y; phase_y++)
        for (size_t phase_x = 0; phase_x < phases_x; phase_x++) {
            size_t first = (phase_y * layout->form.x.phases + phase_x) * phase_step + group * inputs;
            for (size_t channel = first, length; channel < first + inputs; channel += length) {
                size_t lane = channel & (lanes - 1);
                size_t at = (channel - lane) * conv->tile->rows + lane;
                length = size_min(lanes - lane, first + inputs - channel);
                if (count && lane && list[count - 1].a + list[count - 1].length == at)
                    list[count - 1].length += length;
                else
                    list[count++] = (tile_run){at, weight_row, length};
                weight_row += length;
            }
        }
    return tile_runs_of(conv->tile, list, count);
}

/* Whether the list leaves out any of the block's tiles before its last. */
static bool has_gaps(const tile_list *tiles, size_t lanes) {
    return tiles->count && tiles->product_at[tiles->count - 1] != (tiles->count - 1) * lanes;
}

/* The `columns` of a panel that belong to one group of the bundle, at every position. */
static void multiply_group(const block_work *work, panel_span panel, size_t group, index_range columns) {
    const block_layout *layout = work->layout;
    const winograd_form *form = &layout->form;
    const mrt_conv *conv = layout->run->conv;
    size_t last_row = form->y.side - 1;
    size_t last_column = form->x.side - 1;

    /* Positions are of four kinds, by whether their row and their column are the last, which is at infinity.
     * Those of one kind have the same tiles and the same phases. */
    tile_job jobs[2][2];
    size_t weights_steps[2][2];
    for (size_t kind = 0; kind < POSITION_KINDS; kind++) {
        size_t is_last_row = kind / 2;
        size_t is_last_column = kind % 2;
        size_t row = is_last_row * last_row;
        size_t column = is_last_column * last_column;
        const tile_list *tiles = &work->block->needing[is_last_row][is_last_column];
        tile_job *job = &jobs[is_last_row][is_last_column];
        size_t depth = winograd_position_rows(conv, form, row, column);
        job->operands =
            (tile_operands){.a_rows = tiles->input_at,
                            .rows = tiles->count,
                            .adjoining_rows = has_gaps(tiles, conv->tile->lanes) ? 0 : conv->tile->rows,
                            .b_step = panel.width,
                            .c_rows = tiles->product_at,
                            .c_step = all_tiles_of(work->block)->count * conv->tile->lanes,
                            .first_column = columns.first,
                            .end_column = columns.end,
                            .shares_vectors = form->bundle_groups > 1};
        if (kind && winograd_phases(form) == 1)
            job->operands.runs = jobs[0][0].operands.runs;
        else
            job->operands.runs = list_runs(work->runs + kind * layout->run_room, work, group,
                                           phases_at_point(&form->x, column), phases_at_point(&form->y, row));
        job->epilogue = (tile_epilogue){.alpha = 1};
        job->hints =
            tile_hints_ahead(conv->tile, &job->operands, depth, NULL, depth * panel.width * sizeof(float));
        weights_steps[is_last_row][is_last_column] = depth * panel.width;
    }

    const float *weights = conv->weights + panel.first * winograd_panel_rows(conv, form);
    size_t position = 0;
    for (size_t row = 0; row <= last_row; row++)
        for (size_t is_last_column = 0; is_last_column < 2; is_last_column++) {
            tile_job *job = &jobs[row == last_row][is_last_column];
            tile_batch positions = {.count = is_last_column ? 1 : last_column,
                                    .a_step = layout->input_position_step,
                                    .b_step = weights_steps[row == last_row][is_last_column],
                                    .c_step = layout->product_position_step};
            job->operands.a = work->input + position * positions.a_step;
            job->operands.b = weights;
            job->operands.c = work->products + position * positions.c_step;
            if (job->operands.rows)
                conv->tile->multiply_batch(job, &positions);
            position += positions.count;
            weights += positions.count * positions.b_step;
        }
}

static void multiply_squares(const block_work *work, panel_span panel) {
    const block_layout *layout = work->layout;
    const mrt_conv *conv = layout->run->conv;
    winograd_kernels_for(conv->isa)->multiply_squares(
        &(square_products){.input = work->input,
                           .weights = conv->weights + panel.first * winograd_panel_rows(conv, &layout->form),
                           .products = work->products,
                           .input_step = layout->input_position_step,
                           .weights_step = winograd_position_rows(conv, &layout->form, 0, 0) * panel.width,
                           .product_step = layout->product_position_step,
                           .positions = winograd_positions(&layout->form),
                           .tiles = all_tiles_of(work->block)->count});
}

void mrt_winograd_run_panel(const block_work *work, size_t index) {
    const winograd_form *form = &work->layout->form;
    const mrt_conv *conv = work->layout->run->conv;
    panel_span panel = winograd_panel(form, work->bundle, index);
    size_t end = size_min(panel.first + panel.width, conv->outputs);
    size_t outputs = conv->group_outputs;
    if (panel.first >= end)
        return;
    for (size_t group = panel.first / outputs; group * outputs < end; group++) {
        /* The last group also makes the spare lanes, since whole vectors are stored faster. */
        index_range columns = {size_max(group * outputs, panel.first) - panel.first,
                               (group + 1) * outputs < end ? (group + 1) * outputs - panel.first
                                                           : panel.width};
        if (has_square_groups(conv, form))
            multiply_squares(work, panel);
        else
            multiply_group(work, panel, group - work->bundle * form->bundle_groups, columns);
    }
    mrt_winograd_transform_output(work, panel);
}
