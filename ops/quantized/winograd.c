/* 8-bit 3x3 convolution by Winograd's method, in blocks of tiles. byte_winograd_kernels.h says why it is
 * exact. */
#include "ops/quantized/byte_winograd_kernels.h"
#include "ops/quantized/layer.h"

#include <math.h>
#include <string.h>

enum {
    BLOCK_BYTES = 192 << 10,                    /* of transformed inputs, which stay in the L2 cache */
    LEAST_BLOCK_TILES = 5 * WINOGRAD_TILE_ROWS, /* each block reads all the weights */
    MOST_BLOCK_TILES = 9 * WINOGRAD_TILE_ROWS,
    /* The costs, for each point of a tile, of transforming a vector of inputs and a vector of sums. layer.h
     * gives their unit, and how to fit them. */
    INPUT_TRANSFORM_COST = 10,
    OUTPUT_TRANSFORM_COST = 5
};

static size_t side_of(const mrt_qconv *conv) { return conv->shape.output_tile_size + 2; }
static size_t points_of(const mrt_qconv *conv) { return side_of(conv) * side_of(conv); }
static size_t input_vectors(const mrt_qconv *conv) {
    return size_ceil_div(conv->input_planes, WINOGRAD_PLANES);
}
static size_t panel_count(const mrt_qconv *conv) {
    return size_ceil_div(conv->output_planes, WINOGRAD_PLANES);
}
static size_t tiles_along(const mrt_qconv *conv, const conv_axis *axis) {
    return size_ceil_div(axis->output, conv->shape.output_tile_size);
}

/* The number of weights that a panel has for one point. */
static size_t point_length(const mrt_qconv *conv) {
    return size_mul(input_vectors(conv), WINOGRAD_PLANES * conv->lanes * WINOGRAD_PLANES * conv->lanes);
}

static size_t weight_bytes(const mrt_qconv *conv) {
    return size_mul3(point_length(conv), points_of(conv) * sizeof(int16_t), panel_count(conv));
}

static const char *obstacle(const mrt_qconv *conv, const byte_weights *weights) {
    const mrt_conv *shape = &conv->shape;
    mrt_pair stride = shape->options.stride;
    mrt_pair dilation = shape->options.dilation;
    if (shape->kernel_w != 3 || shape->kernel_h != 3 || shape->groups != 1 ||
        int_max(stride.w, stride.h) != 1 || int_max(dilation.w, dilation.h) != 1)
        return "needs a 3x3 kernel with one group, and no stride or dilation";
    /* A sum must fit in 30 or 26 bits with its sign, and an input is at most 2^7 from 128. That leaves this
     * much for the magnitudes of one output's weights. */
    int64_t limit = shape->output_tile_size == 2 ? 1 << 22 : 1 << 18;
    bool holds_for_any_weights = (int64_t)conv_depth(shape) < limit / 128;
    if (!weights || holds_for_any_weights)
        return NULL;
    for (size_t output = 0; output < shape->outputs; output++)
        if (mrt_qconv_weight_totals(conv, weights, output).magnitude >= limit)
            return "would not be exact with so many weights of this size";
    return NULL;
}

static double cost(const mrt_qconv *conv, const conv_geometry *geometry) {
    double tiles = (double)tiles_along(conv, &geometry->x) * (double)tiles_along(conv, &geometry->y);
    double bytes = (double)weight_bytes(conv);
    double planes = (double)conv->output_planes;
    double products = tiles * bytes / (double)(conv->lanes * sizeof(int32_t)) * conv->dot->pair_cost;
    double transforms = tiles * (double)points_of(conv) *
                        ((double)input_vectors(conv) * INPUT_TRANSFORM_COST + planes * OUTPUT_TRANSFORM_COST);
    /* The weights arrive while the products run, so the longer of the two counts most. */
    return hypot(products, bytes / QCONV_WEIGHT_BYTES_PER_COST) + transforms +
           conv_pixels(geometry) * planes * QCONV_STORE_COST;
}

/* ---- Packing. A row of a panel is a pair of inputs for each of its outputs. ---- */

enum {
    MOST_ROW_WEIGHTS = 2 * WINOGRAD_PLANES * MAX_ELEMPACK,
    WEIGHTS_AT_ONCE = 16 /* of a row: a constant count, which compilers vectorise */
};

typedef int16_t weight_row[MOST_ROW_WEIGHTS];

/* One line of G g, scaled by 2, for some weights of three rows. Its points are `step` apart. */
static void weight_line_f2(int16_t *to, size_t step, const int16_t *first, const int16_t *middle,
                           const int16_t *last) {
    int16_t points[4][WEIGHTS_AT_ONCE];
    for (size_t i = 0; i < WEIGHTS_AT_ONCE; i++) {
        points[0][i] = (int16_t)(2 * first[i]);
        points[1][i] = (int16_t)(first[i] + middle[i] + last[i]);
        points[2][i] = (int16_t)(first[i] - middle[i] + last[i]);
        points[3][i] = (int16_t)(2 * last[i]);
    }
    for (size_t point = 0; point < MRT_COUNT_OF(points); point++)
        memcpy(to + point * step, points[point], sizeof points[point]);
}

/* The same scaled by 24, but the last point only by 6. */
static void weight_line_f4(int16_t *to, size_t step, const int16_t *first, const int16_t *middle,
                           const int16_t *last) {
    int16_t points[6][WEIGHTS_AT_ONCE];
    for (size_t i = 0; i < WEIGHTS_AT_ONCE; i++) {
        points[0][i] = (int16_t)(6 * first[i]);
        points[1][i] = (int16_t)(-4 * (first[i] + middle[i] + last[i]));
        points[2][i] = (int16_t)(-4 * (first[i] - middle[i] + last[i]));
        points[3][i] = (int16_t)(first[i] + 2 * middle[i] + 4 * last[i]);
        points[4][i] = (int16_t)(first[i] - 2 * middle[i] + 4 * last[i]);
        points[5][i] = (int16_t)(6 * last[i]);
    }
    for (size_t point = 0; point < MRT_COUNT_OF(points); point++)
        memcpy(to + point * step, points[point], sizeof points[point]);
}

static size_t row_weights(const mrt_qconv *conv) { return conv->lanes * WINOGRAD_PLANES * 2; }

static void weight_line(const mrt_qconv *conv, int16_t *to, size_t step, const int16_t *first,
                        const int16_t *middle, const int16_t *last) {
    for (size_t at = 0; at < row_weights(conv); at += WEIGHTS_AT_ONCE) {
        if (conv->shape.output_tile_size == 2)
            weight_line_f2(to + at, step, first + at, middle + at, last + at);
        else
            weight_line_f4(to + at, step, first + at, middle + at, last + at);
    }
}

/* G g G^T, for one row of a panel at every point: along the kernel's rows, and then down its columns. */
static void pack_row(const mrt_qconv *conv, int16_t *to, const byte_weights *weights, index_range outputs,
                     index_range inputs) {
    weight_row taps[3 * 3], lines[3 * WINOGRAD_MOST_SIDE];
    if (range_length(outputs) * range_length(inputs) < row_weights(conv))
        memset(taps, 0, sizeof taps);
    for (size_t output = 0; output < range_length(outputs); output++)
        for (size_t input = 0; input < range_length(inputs); input++) {
            const int8_t *kernel = byte_taps(weights, outputs.first + output, inputs.first + input);
            MRT_UNROLL
            for (size_t tap = 0; tap < MRT_COUNT_OF(taps); tap++)
                taps[tap][2 * output + input] = (int16_t)kernel[tap];
        }
    size_t side = side_of(conv);
    size_t point_step = point_length(conv);
    for (size_t y = 0; y < 3; y++)
        weight_line(conv, (int16_t *)lines + y * side * MOST_ROW_WEIGHTS, MOST_ROW_WEIGHTS, taps[3 * y],
                    taps[3 * y + 1], taps[3 * y + 2]);
    for (size_t x = 0; x < side; x++)
        weight_line(conv, to + x * point_step, side * point_step, lines[x], lines[side + x],
                    lines[2 * side + x]);
}

static void pack_weights(mrt_qconv *conv, const byte_weights *weights) {
    const mrt_conv *shape = &conv->shape;
    size_t width = WINOGRAD_PLANES * conv->lanes;
    for (size_t first = 0; first < shape->outputs; first += width) {
        int16_t *row = (int16_t *)conv->weights + first / width * points_of(conv) * point_length(conv);
        index_range outputs = {first, size_min(first + width, shape->outputs)};
        for (size_t input = 0; input < shape->inputs; input += 2, row += row_weights(conv))
            pack_row(conv, row, weights, outputs, (index_range){input, size_min(input + 2, shape->inputs)});
    }
}

/* ---- Running ---- */

/* A task is one block of tiles by one part of the panels. */
typedef struct winograd_plan {
    const qconv_run *run;
    size_t across, tiles; /* the tiles in a row of the map, and in all of it */
    size_t block_tiles, blocks;
    size_t parts; /* more than one if there are too few blocks for the workers */
    size_t workers;
    size_t input_step, sum_step; /* see point_block */
    size_t worker_bytes; /* a worker's scratch: the inputs and the sums at each point, and one strip */
} winograd_plan;

/* An odd number of cache lines, so that a tile's points do not compete for one set. */
static size_t point_step_for(size_t bytes) { return size_align(bytes, MRT_ALIGNMENT) | MRT_ALIGNMENT; }

static winograd_plan plan_for(const mrt_qconv *conv, const op_call *call, const conv_geometry *geometry) {
    winograd_plan plan = {.across = tiles_along(conv, &geometry->x)};
    size_t vector_bytes = conv->lanes * sizeof(int32_t);
    size_t points = points_of(conv);
    plan.tiles = size_mul(plan.across, tiles_along(conv, &geometry->y));
    plan.workers = mrt_op_threads_for(call, size_mul(plan.tiles, weight_bytes(conv) / vector_bytes));
    size_t fitting = BLOCK_BYTES / points / vector_bytes / input_vectors(conv);
    size_t blocks =
        size_ceil_div(plan.tiles, size_min(size_max(fitting, LEAST_BLOCK_TILES), MOST_BLOCK_TILES));
    plan.parts = blocks < plan.workers ? size_min(size_ceil_div(plan.workers, blocks), panel_count(conv)) : 1;
    if (plan.parts == 1)
        blocks = size_round_up(blocks, plan.workers);
    plan.block_tiles = size_ceil_div(plan.tiles, blocks);
    if (blocks > plan.workers)
        plan.block_tiles = size_round_up(plan.block_tiles, WINOGRAD_TILE_ROWS);
    plan.blocks = size_ceil_div(plan.tiles, plan.block_tiles);
    plan.input_step = point_step_for(size_mul3(input_vectors(conv), plan.block_tiles, vector_bytes));
    plan.sum_step = point_step_for(WINOGRAD_PLANES * plan.block_tiles * vector_bytes);
    size_t strip_bytes =
        size_align(size_min(plan.block_tiles, plan.across) * points * vector_bytes, MRT_ALIGNMENT);
    plan.worker_bytes = size_add(size_mul(points, size_add(plan.input_step, plan.sum_step)), strip_bytes);
    return plan;
}

static size_t scratch_bytes(const mrt_qconv *conv, const op_call *call, const conv_geometry *geometry) {
    winograd_plan plan = plan_for(conv, call, geometry);
    return size_mul(plan.worker_bytes, qconv_scratch_copies(call, plan.workers, plan.blocks * plan.parts));
}

/* Cuts a block's tiles at the ends of rows, and returns the number of strips. */
static size_t cut_strips(tile_strip strips[MOST_BLOCK_TILES], const winograd_plan *plan,
                         const point_block *block, size_t first_tile) {
    size_t count = 0;
    for (size_t done = 0; done < block->tiles; count++) {
        size_t x = (first_tile + done) % plan->across;
        size_t y = (first_tile + done) / plan->across;
        strips[count] = (tile_strip){.x = x * block->size,
                                     .y = y * block->size,
                                     .first = done,
                                     .count = size_min(plan->across - x, block->tiles - done)};
        done += strips[count].count;
    }
    return count;
}

/* Stores those of a strip's sums that lie within the map. */
static void store_strip(const qconv_run *run, size_t plane, const tile_strip *strip, int32_t *sums) {
    size_t size = run->conv->shape.output_tile_size;
    size_t width = run->map.x.output;
    size_t columns = strip->count * size;
    size_t rows = size_min(size, run->map.y.output - strip->y);
    for (size_t row = 0; row < rows; row++) {
        size_t first = (strip->y + row) * width + strip->x;
        mrt_qconv_store(run, plane, (index_range){first, first + size_min(columns, width - strip->x)},
                        sums + row * columns * run->conv->lanes, run->map.padding - SIGN_BIT);
    }
}

static void run_task(void *user, size_t index, int worker) {
    const winograd_plan *plan = user;
    const qconv_run *run = plan->run;
    const mrt_qconv *conv = run->conv;
    const byte_winograd_kernels *kernels = byte_winograd_kernels_for(conv->shape.isa);
    size_t first_tile = index % plan->blocks * plan->block_tiles;
    size_t points = points_of(conv);
    char *scratch = run->scratch + (size_t)worker * plan->worker_bytes;
    point_block block = {.size = conv->shape.output_tile_size,
                         .tiles = size_min(plan->block_tiles, plan->tiles - first_tile),
                         .input_vectors = input_vectors(conv),
                         .inputs = scratch,
                         .sums = scratch + points * plan->input_step,
                         .input_step = plan->input_step,
                         .sum_step = plan->sum_step};
    /* It holds first a strip's padded inputs, and later its sums. */
    void *strip_room = block.sums + points * plan->sum_step;
    tile_strip strips[MOST_BLOCK_TILES];
    size_t strip_count = cut_strips(strips, plan, &block, first_tile);
    for (size_t i = 0; i < strip_count; i++)
        kernels->transform_inputs(&block, &strips[i], &run->map, strip_room);

    index_range panels = range_part(panel_count(conv), plan->parts, index / plan->blocks);
    for (size_t panel = panels.first; panel < panels.end; panel++) {
        kernels->multiply(&block, (const int16_t *)conv->weights + panel * points * point_length(conv));
        size_t first_plane = panel * WINOGRAD_PLANES;
        size_t planes = size_min(WINOGRAD_PLANES, conv->output_planes - first_plane);
        for (size_t plane = 0; plane < planes; plane++)
            for (size_t i = 0; i < strip_count; i++) {
                kernels->transform_outputs(strip_room, &block, &strips[i], plane);
                store_strip(run, first_plane + plane, &strips[i], strip_room);
            }
    }
}

static void run_winograd(const qconv_run *run) {
    winograd_plan plan = plan_for(run->conv, run->call, &(conv_geometry){run->map.x, run->map.y});
    plan.run = run;
    mrt_op_parallel(run->call, plan.workers, plan.blocks * plan.parts, run_task, &plan);
}

const qconv_method mrt_qconv_winograd = {.obstacle = obstacle,
                                         .cost = cost,
                                         .weight_bytes = weight_bytes,
                                         .pack_weights = pack_weights,
                                         .scratch_bytes = scratch_bytes,
                                         .run = run_winograd};
