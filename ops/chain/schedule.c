/* How many rows each layer of a chain makes at once, who makes them, and where they are kept. */
#include "ops/chain/chain.h"

#include <math.h>
#include <matrt/cpu.h>
#include <string.h>

/* Each band of a convolution reads all its weights and works out its taps afresh. It takes so many pixels to
 * repay that, or so many of Winograd's tiles. These and the costs below were the fastest of a sweep over the
 * blocks of MobileNetV2 and ResNet-50, timed with `matrt run --profile`. */
enum { LEAST_BAND_PIXELS = 288, LEAST_BAND_TILES = 48 };
/* For a band's input and output. The cache also holds those of the neighbouring layers, and the weights. */
enum { BAND_SHARE_OF_L2 = 2 };
/* A line buffer is copied back to its origin once it has slid by this many times its own height. */
enum { BUFFER_SLIDES = 4 };
/* Planes a multiple of a page apart would share a cache set, so their distance is an odd count of lines. */
enum { LINE_BYTES = 64 };

/* In the time of one vector multiply-add. A barrier is the threads' meeting after a layer that they share,
 * and an exchange is one vector of such a layer reaching another core. */
static const double BARRIER_COST = 12000, EXCHANGE_COST = 2;
static const double LIGHT_LAYER_COST = 4; /* of a vector, in a layer that is no convolution */

/* Puts a layer that repacks at each end that needs one. */
static void add_repacking(chain_schedule *schedule, int native, mrt_shape input, int input_pack,
                          int output_pack) {
    chain_layer *layers = schedule->layers;
    if (input_pack != native && layers[0].kind != LAYER_CONV) {
        memmove(&layers[1], &layers[0], schedule->layer_count * sizeof *layers);
        layers[0] = pointwise_layer(LAYER_REPACK, input);
        schedule->layer_count++;
    }
    const chain_layer *last = last_layer(schedule);
    if (output_pack != native && (last->kind != LAYER_CONV || last->has_map))
        layers[schedule->layer_count++] = pointwise_layer(LAYER_REPACK, layer_shape(last));
}

/* A lone convolution or pooling is best left to divide its own work. */
static bool has_nothing_to_keep(const chain_schedule *schedule) {
    const chain_layer *layer = &schedule->layers[0];
    return schedule->layer_count == 1 && (!layer->has_map || layer->kind == LAYER_CHANNELS);
}

/* ---- Who makes a band ---- */

static double layer_vectors(const chain_layer *layer, size_t lanes) {
    return conv_pixels(&layer->geometry) * (double)size_ceil_div(layer->channels, lanes);
}

static double layer_cost(const chain_layer *layer, size_t lanes) {
    if (layer->kind != LAYER_CONV)
        return layer_vectors(layer, lanes) * LIGHT_LAYER_COST;
    const mrt_conv *conv = layer->conv.op;
    if (conv->method->cost)
        return conv->method->cost(conv, &layer->geometry);
    return layer_vectors(layer, lanes) * (double)conv_depth(conv);
}

/* The cost of making some rows of the output with empty line buffers, and so with all the rows above and
 * below that they need from earlier layers. */
static double share_cost(const chain_schedule *schedule, const double *layer_costs, index_range rows) {
    double cost = 0;
    for (size_t i = schedule->layer_count; i-- > 0 && rows.first < rows.end;) {
        const chain_layer *layer = &schedule->layers[i];
        index_range made = aligned_rows(layer, rows);
        cost += layer_costs[i] * (double)range_length(made) / (double)layer->geometry.y.output;
        conv_band(layer->geometry.y, made, &rows);
    }
    return cost;
}

/* Threads that take whole bands never wait for each other, but both make the rows where their shares meet. */
static size_t choose_workers(const chain_schedule *schedule, const op_call *call) {
    const chain_layer *last = last_layer(schedule);
    size_t threads = call->threads;
    if (threads == 1 || has_nothing_to_keep(schedule) ||
        size_ceil_div(last->geometry.y.output, last->alignment) < threads)
        return 1;
    double layer_costs[MAX_CHAIN_LAYERS];
    double when_shared = 0;
    for (size_t i = 0; i < schedule->layer_count; i++) {
        const chain_layer *layer = &schedule->layers[i];
        layer_costs[i] = layer_cost(layer, call_lanes(call));
        double exchanges = layer == last ? 0 : layer_vectors(layer, call_lanes(call)) * EXCHANGE_COST;
        double in_parallel = (layer_costs[i] + exchanges) / (double)threads + BARRIER_COST;
        when_shared += fmin(in_parallel, layer_costs[i]); /* a small layer stays on one thread */
    }
    /* The slowest thread has either the last share, which is never the shorter, or a middle one, which has a
     * neighbour on each side. */
    double in_middle = share_cost(schedule, layer_costs, layer_band(last, threads, (threads - 1) / 2));
    double at_end = share_cost(schedule, layer_costs, layer_band(last, threads, threads - 1));
    double when_apart = fmax(in_middle, at_end) + BARRIER_COST;
    return when_apart < when_shared ? threads : 1;
}

/* ---- The height of the bands ---- */

static size_t row_bytes(size_t width, size_t channels, size_t lanes) {
    return size_mul3(width, size_align(channels, lanes), sizeof(float));
}

static size_t least_band_pixels(const chain_layer *layer) {
    size_t tile_side = layer->kind == LAYER_CONV ? layer->conv.op->output_tile_size : 0;
    return tile_side ? LEAST_BAND_TILES * tile_side * tile_side : LEAST_BAND_PIXELS;
}

/* As many rows as stay in the L2 cache, but enough to repay starting a band. */
static void choose_band_rows(chain_schedule *schedule, const op_call *call, size_t input_channels) {
    size_t sharers = call->threads / schedule->workers; /* the threads that work on one band */
    size_t lanes = call_lanes(call);
    size_t least = 1;
    for (size_t i = 0; i < schedule->layer_count; i++) {
        chain_layer *layer = &schedule->layers[i];
        const conv_axis *x = &layer->geometry.x;
        const conv_axis *y = &layer->geometry.y;
        /* A layer makes only what the next one asks for, so that one has to ask for enough. */
        size_t for_previous = size_ceil_div(least, y->stride);
        least = size_max(for_previous, size_ceil_div(least_band_pixels(layer) * sharers, x->output));

        size_t read_bytes = size_mul(row_bytes(x->input, input_channels, lanes), y->stride);
        size_t touched_bytes = size_add(read_bytes, row_bytes(x->output, layer->channels, lanes));
        size_t cached = mrt_cpu()->l2_bytes / BAND_SHARE_OF_L2 * sharers / touched_bytes;
        size_t rows = has_nothing_to_keep(schedule) ? y->output : size_max(least, cached);
        layer->band_rows = size_min(size_round_up(rows, layer->alignment), y->output);
        input_channels = layer->channels;
    }
}

static size_t count_bands(const chain_schedule *schedule) {
    const chain_layer *last = last_layer(schedule);
    size_t height = last->geometry.y.output;
    size_t bands = size_round_up(size_ceil_div(height, last->band_rows), schedule->workers);
    return size_min(bands, size_ceil_div(height, last->alignment));
}

/* ---- A worker's scratch ---- */

/* Returns the bytes of the line buffer. */
static size_t lay_out_buffer(chain_layer *layer, const chain_layer *reader, size_t lanes) {
    size_t width = layer->geometry.x.output;
    size_t height = layer->geometry.y.output;
    size_t read_rows = conv_span(&reader->geometry.y, reader->band_rows);
    /* The layer rounds both ends of what is read outwards, to its alignment. */
    size_t rows = size_min(size_add(read_rows, size_mul(2, layer->alignment - 1)), height);
    /* It slides only if some rows serve the next band too. */
    bool keeps_rows = conv_span(&reader->geometry.y, 1) > reader->geometry.y.stride || layer->alignment > 1;
    layer->buffer.reach = keeps_rows ? size_min(size_mul(rows, 1 + BUFFER_SLIDES), height) : rows;

    size_t cell_bytes = lanes * sizeof(float);
    size_t plane_bytes =
        size_add(size_align(size_mul3(rows, width, cell_bytes), 2 * (size_t)LINE_BYTES), LINE_BYTES);
    layer->buffer.plane_cells = plane_bytes / cell_bytes;
    size_t slide_bytes = size_mul3(layer->buffer.reach - rows, width, cell_bytes);
    return size_align(size_add(size_mul(plane_bytes, size_ceil_div(layer->channels, lanes)), slide_bytes),
                      MRT_ALIGNMENT);
}

/* Returns the bytes of scratch. */
static size_t plan_conv(chain_layer *layer, const op_call *call, int input_pack, int output_pack) {
    conv_geometry largest = layer->geometry;
    if (layer->band_rows < largest.y.output) {
        largest.y.output = layer->band_rows;
        largest.y.input = size_min(largest.y.input, conv_span(&largest.y, layer->band_rows));
    }
    layer->conv.scratch = mrt_conv_plan_band(layer->conv.op, call, &largest, input_pack, output_pack);
    return band_scratch_bytes(&layer->conv.scratch);
}

static void lay_out_scratch(chain_schedule *schedule, const op_call *call, int input_pack, int output_pack) {
    op_call serial;
    const op_call *inner = layer_call(schedule, call, &serial);
    int native = isa_lanes(call->isa);
    size_t bytes = size_align(schedule->layer_count * sizeof(line_buffer), MRT_ALIGNMENT);
    size_t conv_bytes = 0;
    for (size_t i = 0; i < schedule->layer_count; i++) {
        chain_layer *layer = &schedule->layers[i];
        bool is_last = layer == last_layer(schedule);
        if (layer->kind == LAYER_CONV) {
            size_t needed =
                plan_conv(layer, inner, i == 0 ? input_pack : native, is_last ? output_pack : native);
            conv_bytes = size_max(conv_bytes, needed);
        }
        if (!is_last) {
            layer->buffer.offset = bytes;
            bytes = size_add(bytes, lay_out_buffer(layer, layer + 1, call_lanes(call)));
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
