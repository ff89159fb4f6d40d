#include "ops/conv/winograd_block.h"

#include <string.h>

/* ---- Where the tiles lie ---- */

axis_tiles mrt_winograd_axis_tiles(const conv_axis *axis, size_t size) {
    size_t grids = axis->kernel == 1 ? 1 : axis->dilation;
    size_t outputs = axis->output / grids;
    size_t long_grids = axis->output % grids;
    size_t short_grids = grids - long_grids;
    return (axis_tiles){.grids = grids,
                        .long_grids = long_grids,
                        .short_outputs = outputs,
                        .size = size,
                        .count = long_grids * size_ceil_div(outputs + 1, size) +
                                 short_grids * size_ceil_div(outputs, size),
                        .whole = long_grids * ((outputs + 1) / size) + short_grids * (outputs / size)};
}

/* A tile's first output, and how many its grid has from there on. */
typedef struct tile_start {
    size_t output, outputs_left;
} tile_start;

static tile_start start_of_tile(const axis_tiles *axis, size_t index) {
    size_t outputs = axis->short_outputs + 1, first_grid = 0;
    size_t in_long_grids = axis->long_grids * size_ceil_div(outputs, axis->size);
    if (index >= in_long_grids) {
        index -= in_long_grids;
        outputs = axis->short_outputs;
        first_grid = axis->long_grids;
    }
    size_t grid_tiles = size_ceil_div(outputs, axis->size);
    size_t before = index % grid_tiles * axis->size;
    return (tile_start){first_grid + index / grid_tiles + before * axis->grids, outputs - before};
}

static void append_tile(tile_list *list, size_t input_at, size_t product_at) {
    list->input_at[list->count] = input_at;
    list->product_at[list->count] = product_at;
    list->count++;
}

static void list_tiles_of_strip(tile_block *block, const block_layout *layout, const tile_strip *strip) {
    size_t rows = layout->run->conv->tile->rows;
    size_t lanes = layout->run->conv->tile->lanes;
    size_t in_group = strip->first_tile % rows;
    size_t group = strip->first_tile - in_group;
    bool has_last_row = strip->rows == layout->y.size;
    for (size_t i = 0; i < strip->tiles; i++) {
        bool has_last_column = (i + 1) * layout->x.size <= strip->columns;
        for (size_t row = 0; row <= has_last_row; row++)
            for (size_t column = 0; column <= has_last_column; column++)
                append_tile(&block->needing[row][column], (group * layout->planes + in_group) * lanes,
                            (group + in_group) * lanes);
        in_group++;
        if (in_group == rows) {
            in_group = 0;
            group += rows;
        }
    }
}

void mrt_winograd_list_block(tile_block *block, const block_layout *layout, index_range tiles) {
    const winograd_axis *across = &layout->form.x;
    size_t widest = (STRIP_COLUMNS - (across->taps - 1)) / across->size;
    if (range_length(tiles) && tiles.first == block->listed.first && tiles.end == block->listed.end)
        return;
    block->listed = tiles;
    block->strip_count = 0;
    for (size_t i = 0; i < POSITION_KINDS; i++)
        block->needing[i / 2][i % 2].count = 0;
    for (size_t next = tiles.first; next < tiles.end;) {
        tile_start x = start_of_tile(&layout->x, next % layout->x.count);
        tile_start y = start_of_tile(&layout->y, next / layout->x.count);
        size_t left = size_min(size_ceil_div(x.outputs_left, across->size), tiles.end - next);
        size_t count = size_ceil_div(left, size_ceil_div(left, widest));
        tile_strip *strip = &block->strips[block->strip_count++];
        *strip = (tile_strip){.x = x.output,
                              .y = y.output,
                              .columns = size_min(x.outputs_left, count * across->size),
                              .rows = size_min(y.outputs_left, layout->y.size),
                              .first_tile = next - tiles.first,
                              .tiles = count};
        list_tiles_of_strip(block, layout, strip);
        next += count;
    }
}

/* ---- The input ---- */

/* Evenly spaced inputs along an axis, and which of them are no padding. */
typedef struct input_line {
    size_t first_inside, step; /* in pixels */
    index_range inside;
} input_line;

/* The `count` inputs of one phase for the tiles from `output` on. An input that no output needs counts as
 * padding: a band would not have it, and it must round as the whole map does. */
static input_line inputs_of_phase(const conv_axis *axis, size_t output, size_t phase, size_t count) {
    size_t step = axis->kernel == 1 ? axis->stride : axis->stride * axis->dilation;
    size_t start = output * axis->stride + phase;
    size_t limit = size_min(axis->pad + axis->input, conv_span(axis, axis->output));
    index_range inside = {axis->pad - size_min(axis->pad, start), limit - size_min(limit, start)};
    if (step > 1)
        inside = (index_range){size_ceil_div(inside.first, step), size_ceil_div(inside.end, step)};
    inside.end = size_min(inside.end, count);
    if (inside.first >= inside.end)
        return (input_line){0};
    return (input_line){start + inside.first * step - axis->pad, step, inside};
}

/* The columns of the input under a strip. */
static size_t input_width(const block_layout *layout, const tile_strip *strip) {
    return strip->tiles * layout->form.x.size + layout->form.x.taps - 1;
}

/* One phase of the first plane under a strip. */
static strip_input input_under(const block_layout *layout, const tile_strip *strip, size_t phase_x,
                               size_t phase_y) {
    const conv_run *run = layout->run;
    size_t pack = run->conv->input_pack;
    size_t width = input_width(layout, strip);
    input_line x = inputs_of_phase(&run->x, strip->x, phase_x, width);
    input_line y = inputs_of_phase(&run->y, strip->y, phase_y, layout->form.y.side);
    if (!x.inside.end || !y.inside.end)
        return (strip_input){.width = width};
    return (strip_input){.data = run->input + (y.first_inside * run->x.input + x.first_inside) * pack,
                         .row_step = y.step * run->x.input * pack,
                         .column_step = x.step * pack,
                         .rows = y.inside,
                         .columns = x.inside,
                         .width = width,
                         .ahead = run->input_step};
}

static const winograd_passes *passes_of(const block_layout *layout, const winograd_axis *axis) {
    return &winograd_kernels_for(layout->run->conv->isa)->of_side[axis->side];
}

/* A strip that the map cuts short has no need of the last row, which is at infinity. */
static strip_positions positions_of(const block_layout *layout, const tile_strip *strip, float *data,
                                    const size_t *tile_at, size_t position_step) {
    return (strip_positions){.data = data,
                             .tile_at = tile_at + strip->first_tile,
                             .position_step = position_step,
                             .tiles = strip->tiles,
                             .size = layout->form.x.size,
                             .rows = layout->form.y.side - (strip->rows < layout->form.y.size)};
}

static void transform_plane(const block_work *work, const tile_strip *strip, const strip_input *input,
                            size_t plane) {
    const block_layout *layout = work->layout;
    const tile_kernels *tile = layout->run->conv->tile;
    strip_positions to = positions_of(layout, strip, work->input + plane * tile->rows * tile->lanes,
                                      all_tiles_of(work->block)->input_at, layout->input_position_step);
    passes_of(layout, &layout->form.y)->input_down(work->strip, input);
    passes_of(layout, &layout->form.x)->input_across(&to, work->strip);
}

static void transform_packed(const block_work *work, const tile_strip *strip, index_range planes) {
    const block_layout *layout = work->layout;
    const conv_run *run = layout->run;
    size_t first_plane = work->bundle * layout->phase_planes, phase = 0;
    size_t end = size_min(planes.end, tile_vectors_for(run->conv->tile, run->conv->inputs) - first_plane);
    for (size_t phase_y = 0; phase_y < layout->form.y.phases; phase_y++)
        for (size_t phase_x = 0; phase_x < layout->form.x.phases; phase_x++, phase++) {
            strip_input input = input_under(layout, strip, phase_x, phase_y);
            const float *in_first_plane = input.data;
            for (size_t plane = planes.first; plane < end; plane++) {
                if (in_first_plane)
                    input.data = in_first_plane + (first_plane + plane) * run->input_step;
                transform_plane(work, strip, &input, phase * layout->phase_planes + plane);
            }
        }
}

/* One phase of one channel of an image, into one lane of the strip. */
static void gather_lane(float *lane, size_t lanes, const strip_input *input, size_t channel_at) {
    size_t count = range_length(input->columns);
    size_t step = input->column_step;
    for (size_t row = input->rows.first; row < input->rows.end; row++) {
        const float *from = input->data + channel_at + (row - input->rows.first) * input->row_step;
        float *to = lane + (row * STRIP_COLUMNS + input->columns.first) * lanes;
        MRT_UNROLL_BY(8)
        for (size_t i = 0; i < count; i++)
            to[i * lanes] = from[i * step];
    }
}

/* Lane i of all the planes together is channel i % inputs of phase i / inputs. */
static void transform_gathered(const block_work *work, const tile_strip *strip, size_t plane) {
    const block_layout *layout = work->layout;
    const winograd_form *form = &layout->form;
    const conv_run *run = layout->run;
    size_t lanes = run->conv->tile->lanes;
    size_t inputs = run->conv->inputs;
    size_t width = input_width(layout, strip);
    size_t first = plane * lanes;
    size_t end = size_min(first + lanes, winograd_phases(form) * inputs);
    for (size_t row = 0; row < form->y.side; row++)
        memset(work->strip + row * STRIP_COLUMNS * lanes, 0, width * lanes * sizeof(float));
    for (size_t phase = first / inputs; phase * inputs < end; phase++) {
        strip_input input = input_under(layout, strip, phase % form->x.phases, phase / form->x.phases);
        for (size_t i = size_max(first, phase * inputs); i < size_min(end, (phase + 1) * inputs); i++)
            gather_lane(work->strip + i - first, lanes, &input, (i - phase * inputs) * run->input_step);
    }
    strip_input gathered = {.data = work->strip,
                            .row_step = STRIP_COLUMNS * lanes,
                            .column_step = lanes,
                            .rows = {0, form->y.side},
                            .columns = {0, width},
                            .width = width};
    transform_plane(work, strip, &gathered, plane);
}

void mrt_winograd_transform_input(const block_work *work, index_range planes) {
    const tile_block *block = work->block;
    for (const tile_strip *strip = block->strips; strip < block->strips + block->strip_count; strip++) {
        if (!work->layout->form.gathers_phases) {
            transform_packed(work, strip, planes);
            continue;
        }
        for (size_t plane = planes.first; plane < planes.end; plane++)
            transform_gathered(work, strip, plane);
    }
}

/* ---- The output ---- */

void mrt_winograd_transform_output(const block_work *work, panel_span panel) {
    const block_layout *layout = work->layout;
    const tile_block *block = work->block;
    const conv_run *run = layout->run;
    const tile_list *tiles = all_tiles_of(block);
    size_t lanes = run->conv->tile->lanes;
    for (size_t column = 0; column < panel.width; column += lanes) {
        size_t plane = tile_vectors_for(run->conv->tile, panel.first + column);
        for (const tile_strip *strip = block->strips; strip < block->strips + block->strip_count; strip++) {
            strip_positions from = positions_of(layout, strip, work->products + column * tiles->count,
                                                tiles->product_at, layout->product_position_step);
            size_t at = (strip->y * run->x.output + strip->x) * lanes;
            strip_output output = {.data = run->output + plane * run->output_step + at,
                                   .residual =
                                       run->residual ? run->residual + plane * run->residual_step + at : NULL,
                                   .row_step = layout->y.grids * run->x.output * lanes,
                                   .column_step = layout->x.grids * lanes,
                                   .rows = strip->rows,
                                   .columns = strip->columns,
                                   .size = layout->y.size,
                                   .bias = run->conv->bias + plane * lanes,
                                   .activation = &run->conv->options.activation};
            passes_of(layout, &layout->form.x)->output_across(work->strip, &from);
            passes_of(layout, &layout->form.y)->output_down(&output, work->strip);
        }
    }
}
