/* How a chain runs.
 *
 * Its links become layers: a PReLU or a scale joins the layer before it. Each layer makes rows of its own
 * output from rows of the one before. The last writes the chain's output. Each of the others keeps only a
 * line buffer, with the rows that the next is about to read.
 *
 * A worker asks the last layer for a band of rows, and each layer asks the one before it for the rows that it
 * lacks. So the rows that two bands share are made once. */
#ifndef MRT_OPS_CHAIN_CHAIN_H
#define MRT_OPS_CHAIN_CHAIN_H

#include "ops/chain/channel_kernels.h"
#include "ops/conv/bands.h"
#include "ops/spatial/pooling.h"

#include <matrt/chain.h>

/* Layers other than convolutions need the machine's packing, so each end may need a layer that repacks. */
enum { MAX_CHAIN_LAYERS = MRT_MAX_CHAIN_LINKS + 2 };

typedef enum layer_kind { LAYER_CONV, LAYER_POOLING, LAYER_CHANNELS, LAYER_REPACK } layer_kind;

/* Row r of plane p is at cell p * plane_cells + (r - origin) * width. A plane has room only for the rows that
 * it holds at once. As those move down the map, every plane slides forward in memory at the same pace, into
 * the cells that the next plane has just let go. Only the last plane needs spare room. When it has used that
 * up, the rows are copied back to the start, and `origin` moves down to them. */
typedef struct line_buffer_layout {
    size_t offset; /* in bytes, in a worker's scratch */
    size_t plane_cells;
    size_t reach; /* the rows from the origin that there is room for */
} line_buffer_layout;

typedef struct chain_layer {
    layer_kind kind;
    conv_geometry geometry; /* of any kind of layer */
    size_t channels;        /* of its output */
    union {
        struct {
            const mrt_conv *op;
            const mrt_mat *residual;
            const float *input_scale; /* of the link before it, if that is worked into its weights */
            band_scratch scratch;
        } conv;
        pooling_windows pooling;
    };
    /* The work of LAYER_CHANNELS. Another kind may have one too, and applies it to the rows just made. */
    channel_map map;
    bool has_map;

    size_t alignment; /* its bands start and end on multiples of this, or their bits would change */
    size_t band_rows; /* the most that it makes at once */
    line_buffer_layout buffer;
} chain_layer;

typedef struct chain_schedule {
    size_t bands;   /* of the chain's output */
    size_t workers; /* more than 1 if each thread takes whole bands; otherwise they share each layer */
    size_t conv_scratch_offset;
    size_t worker_bytes;
    size_t layer_count;
    chain_layer layers[MAX_CHAIN_LAYERS];
} chain_schedule;

/* What a worker's line buffer holds now. Its scratch starts with one of these for each layer. */
typedef struct line_buffer {
    size_t origin; /* the row that would be at the start of the first plane */
    index_range held;
    size_t wanted_end; /* it is to be filled up to this row */
} line_buffer;

static inline mrt_shape layer_shape(const chain_layer *layer) {
    return planes_shape(layer->geometry.x.output, layer->geometry.y.output, layer->channels);
}

static inline const chain_layer *last_layer(const chain_schedule *schedule) {
    return &schedule->layers[schedule->layer_count - 1];
}

/* The rows that a layer makes if it is asked for `rows`. */
static inline index_range aligned_rows(const chain_layer *layer, index_range rows) {
    size_t end = size_min(size_round_up(rows.end, layer->alignment), layer->geometry.y.output);
    return (index_range){rows.first - rows.first % layer->alignment, end};
}

/* Part `index` of a layer's rows, cut into `parts`. The longer parts are spread among the shorter. */
static inline index_range layer_band(const chain_layer *layer, size_t parts, size_t index) {
    uint64_t units = size_ceil_div(layer->geometry.y.output, layer->alignment);
    size_t first = (size_t)(units * index / parts) * layer->alignment;
    size_t end = (size_t)(units * (index + 1) / parts) * layer->alignment;
    return (index_range){first, size_min(end, layer->geometry.y.output)};
}

/* links.c: checks the links and makes their layers. It gives the call the convolutions' instruction set. */
mrt_status mrt_chain_read_links(op_call *call, chain_schedule *schedule, mrt_shape input,
                                const mrt_chain_link *links, int count);

/* scaled_weights.c: a squeeze-and-excite scale costs less on the weights of the 1x1 convolution after it than
 * on its input. The first says whether `map` can go there; the others, for each layer that has an
 * `input_scale`, count the room for a scaled copy of its op, and make that copy. */
bool mrt_chain_can_scale_weights(const chain_layer *conv_layer, const channel_map *map);
size_t mrt_chain_scaled_weights_bytes(const chain_schedule *schedule);
void mrt_chain_scale_weights(chain_schedule *schedule, char *room);

/* schedule.c: settles the bands, the workers and the layout of a worker's scratch. */
void mrt_chain_schedule(chain_schedule *schedule, const op_call *call, mrt_shape input, int input_pack,
                        int output_pack);

/* bands.c: `scratch` has `worker_bytes` for each worker. */
void mrt_chain_run_bands(const chain_schedule *schedule, const op_call *call, const mrt_mat *output,
                         const mrt_mat *input, char *scratch);

/* A layer whose output has the size of its input. */
static inline chain_layer pointwise_layer(layer_kind kind, mrt_shape shape) {
    conv_axis x = {
        .input = (size_t)shape.w, .output = (size_t)shape.w, .kernel = 1, .stride = 1, .dilation = 1};
    conv_axis y = x;
    y.input = y.output = (size_t)shape.h;
    return (chain_layer){.kind = kind, .geometry = {x, y}, .channels = (size_t)shape.c, .alignment = 1};
}

/* The call under which a layer runs: `call` itself, or `serial` made into a copy with one thread. */
static inline const op_call *layer_call(const chain_schedule *schedule, const op_call *call,
                                        op_call *serial) {
    return mrt_conv_band_call(&(band_cut){.workers = schedule->workers}, call, serial);
}

#endif
