/* Making the bands of a chain, as chain.h describes. */
#include "ops/activation_kernels.h"
#include "ops/chain/chain.h"

#include <string.h>

typedef struct chain_run {
    const chain_schedule *schedule;
    const op_call *call; /* the one for a layer */
    const mrt_mat *output, *input;
    char *scratch;
} chain_run;

typedef struct worker {
    const chain_run *run;
    char *scratch;
    line_buffer *buffers;
} worker;

/* ---- One layer on some rows ---- */

static mrt_mat rows_of_mat(const mrt_mat *mat, index_range rows) {
    return borrow_band(mat, (index_range){0, (size_t)mat->w}, rows);
}

/* Where rows of the output of layer `index` lie. */
static mrt_mat rows_of_layer(const worker *self, size_t index, index_range rows) {
    const chain_layer *layer = &self->run->schedule->layers[index];
    if (layer == last_layer(self->run->schedule))
        return rows_of_mat(self->run->output, rows);
    int lanes = isa_lanes(self->run->call->isa);
    size_t width = layer->geometry.x.output;
    size_t first_cell = rows.first < rows.end ? (rows.first - self->buffers[index].origin) * width : 0;
    float *cells = (float *)(self->scratch + layer->buffer.offset) + first_cell * (size_t)lanes;
    return op_borrowed_planes(cells, planes_shape(width, range_length(rows), layer->channels), lanes,
                              layer->buffer.plane_cells);
}

typedef struct map_job {
    const channel_map *map;
    const mrt_mat *output, *input;
    mrt_isa isa;
} map_job;

static void map_planes(const void *user, size_t first, size_t end) {
    const map_job *job = user;
    const mrt_activation *activation = &job->map->activation;
    size_t lanes = (size_t)job->output->elempack;
    size_t cells = (size_t)job->output->w * (size_t)job->output->h;
    for (size_t plane = first; plane < end; plane++) {
        float *to = (float *)job->output->data + plane * job->output->cstep * lanes;
        const float *from = (const float *)job->input->data + plane * job->input->cstep * lanes;
        channel_kernels_for(job->isa)->map_plane(to, from, cells, plane, job->map);
        if (!activates_in_registers(activation))
            activation_kernels_for(job->isa)->run(to, to, cells * lanes, activation);
    }
}

static void map_channels(const op_call *call, const channel_map *map, const mrt_mat *output,
                         const mrt_mat *input) {
    size_t planes = size_ceil_div((size_t)output->c, (size_t)output->elempack);
    mrt_op_for_ranges(call, planes, mat_vectors(call, output), map_planes,
                      &(map_job){.map = map, .output = output, .input = input, .isa = call->isa});
}

static void pool_band(const op_call *call, const chain_layer *layer, const conv_band_mats *band) {
    pooling_windows pooling = layer->pooling;
    pooling.y.in = (int64_t)band->geometry.y.input;
    pooling.y.out = (int64_t)band->geometry.y.output;
    pooling.y.before = (int64_t)band->geometry.y.pad;
    mrt_pooling_slide(call, &band->output, &band->input, &pooling);
}

static void make_rows(const worker *self, size_t index, index_range rows) {
    const chain_run *run = self->run;
    const chain_layer *layer = &run->schedule->layers[index];
    conv_band_mats band = {.geometry.x = layer->geometry.x, .output = rows_of_layer(self, index, rows)};
    index_range input_rows;
    band.geometry.y = conv_band(layer->geometry.y, rows, &input_rows);
    band.input =
        index == 0 ? rows_of_mat(run->input, input_rows) : rows_of_layer(self, index - 1, input_rows);
    switch (layer->kind) {
    case LAYER_CONV:
        if (layer->conv.residual)
            band.residual = rows_of_mat(layer->conv.residual, rows);
        mrt_conv_run_band(layer->conv.op, run->call, &band, &layer->conv.scratch,
                          self->scratch + run->schedule->conv_scratch_offset);
        break;
    case LAYER_POOLING: pool_band(run->call, layer, &band); break;
    case LAYER_REPACK: mrt_op_repack(run->call, &band.output, &band.input); break;
    case LAYER_CHANNELS: break;
    }
    if (layer->has_map)
        map_channels(run->call, &layer->map, &band.output,
                     layer->kind == LAYER_CHANNELS ? &band.input : &band.output);
}

/* ---- Line buffers ---- */

static bool holds(const line_buffer *buffer, index_range rows) {
    return rows.first == rows.end || (buffer->held.first <= rows.first && rows.end <= buffer->held.end);
}

/* Moves the rows that a line buffer holds to the start of each plane. */
static void rewind_buffer(const worker *self, size_t index) {
    line_buffer *buffer = &self->buffers[index];
    mrt_mat from = rows_of_layer(self, index, buffer->held);
    buffer->origin = buffer->held.first;
    mrt_mat to = rows_of_layer(self, index, buffer->held);
    size_t bytes = (size_t)to.w * range_length(buffer->held) * to.elemsize;
    size_t planes = size_ceil_div((size_t)to.c, (size_t)to.elempack);
    for (size_t plane = 0; plane < planes; plane++) {
        size_t at = plane * to.cstep * to.elemsize;
        memmove((char *)to.data + at, (char *)from.data + at, bytes);
    }
}

/* Lets go of the rows above these, and makes room for those that the line buffer lacks. */
static void ask_for(const worker *self, size_t index, index_range rows) {
    const chain_layer *layer = &self->run->schedule->layers[index];
    line_buffer *buffer = &self->buffers[index];
    index_range whole_tiles = aligned_rows(layer, rows);
    buffer->wanted_end = whole_tiles.end;
    bool starts_afresh = rows.first < buffer->held.first || rows.first >= buffer->held.end;
    if (starts_afresh) {
        buffer->origin = whole_tiles.first;
        buffer->held = (index_range){whole_tiles.first, whole_tiles.first};
        return;
    }
    buffer->held.first = rows.first;
    if (buffer->wanted_end - buffer->origin > layer->buffer.reach)
        rewind_buffer(self, index);
}

/* What a layer makes next: an even part of the rows that it still lacks. */
static index_range next_rows(const chain_layer *layer, const line_buffer *buffer) {
    size_t first = buffer->held.end;
    size_t lacking = buffer->wanted_end - first;
    if (lacking > layer->band_rows) {
        size_t even_part = size_ceil_div(lacking, size_ceil_div(lacking, layer->band_rows));
        lacking = size_round_up(even_part, layer->alignment);
    }
    return (index_range){first, first + lacking};
}

/* It goes up and down the layers in a loop, where recursion would use too much stack. The line buffers last
 * from one task to the next, and the pool gives each worker neighbouring bands in order, so they are mostly
 * of use. */
static void make_band(void *user, size_t band, int worker_index) {
    const chain_run *run = user;
    const chain_schedule *schedule = run->schedule;
    char *scratch = run->scratch + (size_t)worker_index * schedule->worker_bytes;
    const worker self = {.run = run, .scratch = scratch, .buffers = (line_buffer *)scratch};
    size_t index = schedule->layer_count - 1;
    index_range wanted = layer_band(last_layer(schedule), schedule->bands, band);
    self.buffers[index] = (line_buffer){.held = {wanted.first, wanted.first}, .wanted_end = wanted.end};

    while (index < schedule->layer_count) {
        const chain_layer *layer = &schedule->layers[index];
        line_buffer *buffer = &self.buffers[index];
        if (buffer->held.end >= buffer->wanted_end) {
            index++; /* back to the layer that asked */
            continue;
        }
        index_range rows = next_rows(layer, buffer);
        index_range input_rows;
        conv_band(layer->geometry.y, rows, &input_rows);
        if (index > 0 && !holds(&self.buffers[index - 1], input_rows)) {
            index--;
            ask_for(&self, index, input_rows);
            continue;
        }
        make_rows(&self, index, rows);
        buffer->held.end = rows.end;
    }
}

void mrt_chain_run_bands(const chain_schedule *schedule, const op_call *call, const mrt_mat *output,
                         const mrt_mat *input, char *scratch) {
    for (size_t i = 0; i < schedule->workers; i++)
        memset(scratch + i * schedule->worker_bytes, 0, schedule->layer_count * sizeof(line_buffer));
    op_call serial;
    chain_run run = {.schedule = schedule,
                     .call = layer_call(schedule, call, &serial),
                     .output = output,
                     .input = input,
                     .scratch = scratch};
    mrt_op_parallel(call, schedule->workers, schedule->bands, make_band, &run);
}
