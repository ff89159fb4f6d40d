/* Making the bands of a chain. */
#include "ops/activation_kernels.h"
#include "ops/chain/chain.h"

#include <string.h>

typedef struct chain_run {
    const chain_schedule *schedule;
    const op_call *call; /* the one for a pass */
    const mrt_mat *output, *input;
    char *scratch;
} chain_run;

typedef struct worker {
    const chain_run *run;
    char *scratch;
    window_state *windows;
} worker;

/* ---- One pass on some rows ---- */

static mrt_mat rows_of_mat(const mrt_mat *mat, index_range rows) {
    return borrow_band(mat, (index_range){0, (size_t)mat->w}, rows);
}

/* Where rows of the output of pass `index` lie. */
static mrt_mat rows_of_pass(const worker *self, size_t index, index_range rows) {
    const chain_pass *pass = &self->run->schedule->passes[index];
    if (pass == last_pass(self->run->schedule))
        return rows_of_mat(self->run->output, rows);
    int lanes = isa_lanes(self->run->call->isa);
    size_t width = pass->geometry.x.output;
    size_t first_cell = rows.first < rows.end ? (rows.first - self->windows[index].origin) * width : 0;
    float *cells = (float *)(self->scratch + pass->window.offset) + first_cell * (size_t)lanes;
    return op_borrowed_planes(cells, planes_shape(width, range_length(rows), pass->channels), lanes,
                              pass->window.plane_cells);
}

typedef struct map_job {
    const channel_map *map;
    const mrt_mat *output, *input;
    mrt_isa isa;
} map_job;

static void map_planes(const void *user, size_t first, size_t end) {
    const map_job *job = user;
    const mrt_activation *activation = &job->map->activation;
    bool is_clamp =
        activation->kind == MRT_IDENTITY || activation->kind == MRT_RELU || activation->kind == MRT_CLIP;
    size_t lanes = (size_t)job->output->elempack;
    size_t cells = (size_t)job->output->w * (size_t)job->output->h;
    for (size_t plane = first; plane < end; plane++) {
        float *to = (float *)job->output->data + plane * job->output->cstep * lanes;
        const float *from = (const float *)job->input->data + plane * job->input->cstep * lanes;
        channel_kernels_for(job->isa)->map_plane(to, from, cells, plane, job->map);
        if (!is_clamp)
            activation_kernels_for(job->isa)->run(to, to, cells * lanes, activation);
    }
}

static void map_channels(const op_call *call, const channel_map *map, const mrt_mat *output,
                         const mrt_mat *input) {
    size_t planes = size_ceil_div((size_t)output->c, (size_t)output->elempack);
    mrt_op_for_ranges(call, planes, mat_vectors(call, output), map_planes,
                      &(map_job){map, output, input, call->isa});
}

static void pool_band(const op_call *call, const chain_pass *pass, const conv_band_mats *band) {
    pooling_windows windows = pass->pooling;
    windows.y.in = (int64_t)band->geometry.y.input;
    windows.y.out = (int64_t)band->geometry.y.output;
    windows.y.before = (int64_t)band->geometry.y.pad;
    mrt_pooling_slide(call, &band->output, &band->input, &windows);
}

static void make_rows(const worker *self, size_t index, index_range rows) {
    const chain_run *run = self->run;
    const chain_pass *pass = &run->schedule->passes[index];
    conv_band_mats band = {.geometry.x = pass->geometry.x, .output = rows_of_pass(self, index, rows)};
    index_range input_rows;
    band.geometry.y = conv_band(pass->geometry.y, rows, &input_rows);
    band.input = index == 0 ? rows_of_mat(run->input, input_rows) : rows_of_pass(self, index - 1, input_rows);
    switch (pass->kind) {
    case PASS_CONV:
        if (pass->conv.residual)
            band.residual = rows_of_mat(pass->conv.residual, rows);
        mrt_conv_run_band(pass->conv.op, run->call, &band, &pass->conv.scratch,
                          self->scratch + run->schedule->conv_scratch_offset);
        break;
    case PASS_POOLING: pool_band(run->call, pass, &band); break;
    case PASS_REPACK: mrt_op_repack(run->call, &band.output, &band.input); break;
    case PASS_CHANNELS: break;
    }
    if (pass->has_map)
        map_channels(run->call, &pass->map, &band.output,
                     pass->kind == PASS_CHANNELS ? &band.input : &band.output);
}

/* ---- Windows ---- */

static bool holds(const window_state *window, index_range rows) {
    return rows.first == rows.end || (window->held.first <= rows.first && rows.end <= window->held.end);
}

/* Moves the rows that a window holds to the start of each plane. */
static void rewind_window(const worker *self, size_t index) {
    window_state *window = &self->windows[index];
    mrt_mat from = rows_of_pass(self, index, window->held);
    window->origin = window->held.first;
    mrt_mat to = rows_of_pass(self, index, window->held);
    size_t bytes = (size_t)to.w * range_length(window->held) * to.elemsize;
    size_t planes = size_ceil_div((size_t)to.c, (size_t)to.elempack);
    for (size_t plane = 0, at = 0; plane < planes; plane++, at += to.cstep * to.elemsize)
        memmove((char *)to.data + at, (char *)from.data + at, bytes);
}

/* Lets go of the rows above these, and makes room for those that the window lacks. */
static void ask_for(const worker *self, size_t index, index_range rows) {
    const chain_pass *pass = &self->run->schedule->passes[index];
    window_state *window = &self->windows[index];
    index_range whole_tiles = aligned_rows(pass, rows);
    window->wanted_end = whole_tiles.end;
    if (rows.first < window->held.first || rows.first >= window->held.end) {
        window->origin = whole_tiles.first;
        window->held = (index_range){whole_tiles.first, whole_tiles.first};
        return;
    }
    window->held.first = rows.first;
    if (window->wanted_end - window->origin > pass->window.reach)
        rewind_window(self, index);
}

/* What a pass makes next: an even part of the rows that it still lacks. */
static index_range next_rows(const chain_pass *pass, const window_state *window) {
    size_t first = window->held.end;
    size_t lacking = window->wanted_end - first;
    if (lacking > pass->band_rows) {
        size_t even_part = size_ceil_div(lacking, size_ceil_div(lacking, pass->band_rows));
        lacking = size_round_up(even_part, pass->alignment);
    }
    return (index_range){first, first + lacking};
}

/* The windows last from one task to the next, and the pool gives each worker neighbouring tasks in order. */
static void make_band(void *user, size_t band, int worker_index) {
    const chain_run *run = user;
    const chain_schedule *schedule = run->schedule;
    char *scratch = run->scratch + (size_t)worker_index * schedule->worker_bytes;
    const worker self = {run, scratch, (window_state *)scratch};
    size_t index = schedule->pass_count - 1;
    index_range wanted = pass_band(last_pass(schedule), schedule->bands, band);
    self.windows[index] = (window_state){.held = {wanted.first, wanted.first}, .wanted_end = wanted.end};

    while (index < schedule->pass_count) {
        const chain_pass *pass = &schedule->passes[index];
        window_state *window = &self.windows[index];
        if (window->held.end >= window->wanted_end) {
            index++; /* back to the pass that asked */
            continue;
        }
        index_range rows = next_rows(pass, window);
        index_range input_rows;
        conv_band(pass->geometry.y, rows, &input_rows);
        if (index > 0 && !holds(window - 1, input_rows)) {
            index--;
            ask_for(&self, index, input_rows);
            continue;
        }
        make_rows(&self, index, rows);
        window->held.end = rows.end;
    }
}

void mrt_chain_run_bands(const chain_schedule *schedule, const op_call *call, const mrt_mat *output,
                         const mrt_mat *input, char *scratch) {
    for (size_t i = 0; i < schedule->workers; i++)
        memset(scratch + i * schedule->worker_bytes, 0, schedule->pass_count * sizeof(window_state));
    op_call serial;
    chain_run run = {schedule, pass_call(schedule, call, &serial), output, input, scratch};
    mrt_op_parallel(call, schedule->workers, schedule->bands, make_band, &run);
}
