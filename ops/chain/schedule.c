/* How many rows each pass of a chain makes at once, who makes them, and where they are kept. */
#include "ops/chain/chain.h"

#include <matrt/cpu.h>
#include <string.h>

/* Each band of a convolution reads all its weights and works out its taps afresh, which so many pixels, or
 * tiles of Winograd's, repay. These and the costs below were the fastest of a sweep over the blocks of
 * MobileNetV2 and ResNet-50, timed with `matrt run --profile`. */
enum { LEAST_BAND_PIXELS = 288, LEAST_BAND_TILES = 48 };
/* A band's input and output take this part of the L2 cache, which also holds its neighbours' and the weights.
 */
enum { L2_PARTS = 2 };
/* A window is copied back to its origin once it has slid by this many times its own height. */
enum { WINDOW_SLIDES = 4 };
/* Planes a multiple of a page apart would share a cache set, so their distance is an odd count of lines. */
enum { LINE_BYTES = 64 };

/* In the time of one vector multiply-add. A barrier is the threads' meeting after a pass that they share, and
 * an exchange is one vector of such a pass reaching another core. */
static const double BARRIER_COST = 12000, EXCHANGE_COST = 2;
static const double LIGHT_PASS_COST = 4; /* of a vector, in a pass that is no convolution */

static size_t lanes_of(const op_call *call) { return (size_t)isa_lanes(call->isa); }

static void add_repacking(chain_schedule *schedule, int native, mrt_shape input, int input_pack,
                          int output_pack) {
    chain_pass *passes = schedule->passes;
    if (input_pack != native && passes[0].kind != PASS_CONV) {
        memmove(&passes[1], &passes[0], schedule->pass_count * sizeof *passes);
        passes[0] = pointwise_pass(PASS_REPACK, input);
        schedule->pass_count++;
    }
    const chain_pass *last = last_pass(schedule);
    if (output_pack != native && (last->kind != PASS_CONV || last->has_map))
        passes[schedule->pass_count++] = pointwise_pass(PASS_REPACK, pass_shape(last));
}

/* A lone convolution or pooling is best left to divide its own work. */
static bool has_nothing_to_keep(const chain_schedule *schedule) {
    const chain_pass *pass = &schedule->passes[0];
    return schedule->pass_count == 1 && (!pass->has_map || pass->kind == PASS_CHANNELS);
}

/* ---- Who makes a band ---- */

static double pass_vectors(const chain_pass *pass, size_t lanes) {
    return conv_pixels(&pass->geometry) * (double)size_ceil_div(pass->channels, lanes);
}

static double pass_cost(const chain_pass *pass, size_t lanes) {
    if (pass->kind != PASS_CONV)
        return pass_vectors(pass, lanes) * LIGHT_PASS_COST;
    const mrt_conv *conv = pass->conv.op;
    if (conv->method->cost)
        return conv->method->cost(conv, &pass->geometry);
    return pass_vectors(pass, lanes) * (double)conv_depth(conv);
}

/* Of making some rows of the output from nothing, and so with all the rows above and below that they need. */
static double share_cost(const chain_schedule *schedule, const double *pass_costs, index_range rows) {
    double cost = 0;
    for (size_t i = schedule->pass_count; i-- > 0 && rows.first < rows.end;) {
        const chain_pass *pass = &schedule->passes[i];
        index_range made = aligned_rows(pass, rows);
        cost += pass_costs[i] * (double)range_length(made) / (double)pass->geometry.y.output;
        conv_band(pass->geometry.y, made, &rows);
    }
    return cost;
}

/* Threads that take whole bands never wait for each other, but both make the rows where their shares meet. */
static size_t choose_workers(const chain_schedule *schedule, const op_call *call) {
    const chain_pass *last = last_pass(schedule);
    size_t threads = call->threads;
    if (threads == 1 || has_nothing_to_keep(schedule) ||
        size_ceil_div(last->geometry.y.output, last->alignment) < threads)
        return 1;
    double pass_costs[MAX_CHAIN_PASSES];
    double when_shared = 0;
    for (size_t i = 0; i < schedule->pass_count; i++) {
        const chain_pass *pass = &schedule->passes[i];
        pass_costs[i] = pass_cost(pass, lanes_of(call));
        double exchanges = pass == last ? 0 : pass_vectors(pass, lanes_of(call)) * EXCHANGE_COST;
        double in_parallel = (pass_costs[i] + exchanges) / (double)threads + BARRIER_COST;
        when_shared += in_parallel < pass_costs[i] ? in_parallel : pass_costs[i];
    }
    /* The last share is never the shorter one, and that in the middle has a neighbour on each side. */
    double in_middle = share_cost(schedule, pass_costs, pass_band(last, threads, (threads - 1) / 2));
    double at_end = share_cost(schedule, pass_costs, pass_band(last, threads, threads - 1));
    double when_apart = (in_middle > at_end ? in_middle : at_end) + BARRIER_COST;
    return when_apart < when_shared ? threads : 1;
}

/* ---- The height of the bands ---- */

static size_t row_bytes(size_t width, size_t channels, size_t lanes) {
    return size_mul3(width, size_align(channels, lanes), sizeof(float));
}

static size_t least_band_pixels(const chain_pass *pass) {
    size_t tile_side = pass->kind == PASS_CONV ? pass->conv.op->winograd_size : 0;
    return tile_side ? LEAST_BAND_TILES * tile_side * tile_side : LEAST_BAND_PIXELS;
}

static void choose_band_rows(chain_schedule *schedule, const op_call *call, size_t input_channels) {
    size_t sharers = call->threads / schedule->workers;
    size_t lanes = lanes_of(call);
    size_t least = 1;
    for (size_t i = 0; i < schedule->pass_count; i++) {
        chain_pass *pass = &schedule->passes[i];
        const conv_axis *x = &pass->geometry.x;
        const conv_axis *y = &pass->geometry.y;
        /* A pass makes only what the next one asks for, so that one has to ask for enough. */
        size_t for_previous = size_ceil_div(least, y->stride);
        least = size_max(for_previous, size_ceil_div(least_band_pixels(pass) * sharers, x->output));

        size_t read_bytes = size_mul(row_bytes(x->input, input_channels, lanes), y->stride);
        size_t touched_bytes = size_add(read_bytes, row_bytes(x->output, pass->channels, lanes));
        size_t cached = mrt_cpu()->l2_bytes / L2_PARTS * sharers / touched_bytes;
        size_t rows = has_nothing_to_keep(schedule) ? y->output : size_max(least, cached);
        pass->band_rows = size_min(size_round_up(rows, pass->alignment), y->output);
        input_channels = pass->channels;
    }
}

static size_t count_bands(const chain_schedule *schedule) {
    const chain_pass *last = last_pass(schedule);
    size_t height = last->geometry.y.output;
    size_t bands = size_round_up(size_ceil_div(height, last->band_rows), schedule->workers);
    return size_min(bands, size_ceil_div(height, last->alignment));
}

/* ---- A worker's scratch ---- */

/* Returns the bytes of the window. */
static size_t lay_out_window(chain_pass *pass, const chain_pass *reader, size_t lanes) {
    size_t width = pass->geometry.x.output;
    size_t height = pass->geometry.y.output;
    size_t read_rows = conv_span(&reader->geometry.y, reader->band_rows);
    size_t rows = size_min(size_add(read_rows, size_mul(2, pass->alignment - 1)), height);
    bool keeps_rows = conv_span(&reader->geometry.y, 1) > reader->geometry.y.stride || pass->alignment > 1;
    pass->window.reach = keeps_rows ? size_min(size_mul(rows, 1 + WINDOW_SLIDES), height) : rows;

    size_t cell_bytes = lanes * sizeof(float);
    size_t plane_bytes =
        size_add(size_align(size_mul3(rows, width, cell_bytes), 2 * (size_t)LINE_BYTES), LINE_BYTES);
    pass->window.plane_cells = plane_bytes / cell_bytes;
    size_t slide_bytes = size_mul3(pass->window.reach - rows, width, cell_bytes);
    return size_align(size_add(size_mul(plane_bytes, size_ceil_div(pass->channels, lanes)), slide_bytes),
                      MRT_ALIGNMENT);
}

/* Returns the bytes of scratch. */
static size_t plan_conv(chain_pass *pass, const op_call *call, int input_pack, int output_pack) {
    conv_geometry largest = pass->geometry;
    if (pass->band_rows < largest.y.output) {
        largest.y.output = pass->band_rows;
        largest.y.input = size_min(largest.y.input, conv_span(&largest.y, pass->band_rows));
    }
    pass->conv.scratch = mrt_conv_plan_band(pass->conv.op, call, &largest, input_pack, output_pack);
    return band_scratch_bytes(&pass->conv.scratch);
}

static void lay_out_scratch(chain_schedule *schedule, const op_call *call, int input_pack, int output_pack) {
    op_call serial;
    const op_call *inner = pass_call(schedule, call, &serial);
    int native = isa_lanes(call->isa);
    size_t bytes = size_align(schedule->pass_count * sizeof(window_state), MRT_ALIGNMENT);
    size_t conv_bytes = 0;
    for (size_t i = 0; i < schedule->pass_count; i++) {
        chain_pass *pass = &schedule->passes[i];
        bool is_last = pass == last_pass(schedule);
        if (pass->kind == PASS_CONV) {
            size_t needed =
                plan_conv(pass, inner, i == 0 ? input_pack : native, is_last ? output_pack : native);
            conv_bytes = size_max(conv_bytes, needed);
        }
        if (!is_last) {
            pass->window.offset = bytes;
            bytes = size_add(bytes, lay_out_window(pass, pass + 1, lanes_of(call)));
        }
    }
    schedule->conv_scratch_offset = bytes;
    schedule->worker_bytes = size_add(bytes, conv_bytes);
}

void mrt_chain_schedule(chain_schedule *schedule, const op_call *call, mrt_shape input, int input_pack,
                        int output_pack) {
    add_repacking(schedule, isa_lanes(call->isa), input, input_pack, output_pack);
    schedule->workers = choose_workers(schedule, call);
    choose_band_rows(schedule, call, (size_t)input.c);
    schedule->bands = count_bands(schedule);
    lay_out_scratch(schedule, call, input_pack, output_pack);
}
