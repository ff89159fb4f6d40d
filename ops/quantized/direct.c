/* Any 8-bit convolution or linear layer, as products: the inputs of a block of outputs are gathered once, and
 * multiplied by each panel of weights.
 *
 * With groups, a plane of outputs multiplies only the planes that it reads, and has zeros for the other
 * groups' channels in them. */
#include "ops/quantized/layer.h"

#include <math.h>
#include <string.h>

enum {
    BLOCK_BYTES = 16 << 10,                /* half an L1 cache */
    LEAST_BLOCK_ROWS = 5 * BLOCK_ROW_STEP, /* each block reads all the weights */
    MOST_BLOCK_ROWS = 16 * BLOCK_ROW_STEP,
    GATHER_COST = 2 /* of one cell, or one quad of taps */
};

/* Where products can saturate, these choose a block's form (byte_dot_kernels.h). To tune them, time
 * `matrt-bench conv --dtype i8 --algorithm direct` on layers with few and with many outputs. */
enum {
    /* The time to extract one outlier, and to multiply it for one vector of outputs. The unit is the time
     * that a faster form saves on one quad and one vector. */
    OUTLIER_EXTRACTION_TIME = 112,
    OUTLIER_PRODUCT_TIME = 14,
    /* How many vectors of outputs must use a block, to repay searching it for the outliers of each form. */
    LEAST_PLAIN_USES = 2,
    LEAST_CENTERED_USES = 3,
    LEAST_PAIRED_USES = 4,
    /* Above this zero point, centering gives fewer outliers. Up to it, four zero points add up to at most
     * 256, so that the vector of them after a block has no outlier even in the paired form. */
    HIGHEST_UNCENTERED_ZERO_POINT = 64
};

static size_t taps_of(const mrt_qconv *conv) { return conv->shape.kernel_w * conv->shape.kernel_h; }

/* The planes of outputs in a panel. With groups, two planes seldom read the same inputs. */
static size_t panel_planes(const mrt_qconv *conv) {
    const mrt_conv *shape = &conv->shape;
    return shape->groups == 1 || shape->group_outputs % (PANEL_PLANES * conv->lanes) == 0 ? PANEL_PLANES : 1;
}

static size_t panel_count(const mrt_qconv *conv) {
    return size_ceil_div(conv->output_planes, panel_planes(conv));
}

/* The depth of a block in the order BY_TAPS. */
static size_t cells_by_taps(const mrt_qconv *conv) {
    const mrt_conv *shape = &conv->shape;
    return size_ceil_div(size_mul3(shape->inputs, shape->kernel_h, size_align(shape->kernel_w, QUAD)),
                         conv->lanes);
}

/* The order that wastes the least depth. */
static depth_order order(const mrt_qconv *conv) {
    const mrt_conv *shape = &conv->shape;
    bool may_go_by_taps = shape->groups == 1 && shape->options.dilation.w == 1 && shape->inputs < conv->lanes;
    return may_go_by_taps && cells_by_taps(conv) < taps_of(conv) ? BY_TAPS : BY_PLANES;
}

static size_t block_cells(const mrt_qconv *conv) {
    return conv->order == BY_TAPS ? cells_by_taps(conv) : size_mul(conv->input_planes, taps_of(conv));
}

/* The cells of a block's depth that a plane of outputs multiplies. */
static index_range plane_cells(const mrt_qconv *conv, size_t plane) {
    const mrt_conv *shape = &conv->shape;
    if (shape->groups == 1)
        return (index_range){0, block_cells(conv)};
    size_t first = plane * conv->lanes;
    size_t last = size_min(first + conv->lanes, shape->outputs) - 1;
    size_t first_plane = first / shape->group_outputs * shape->group_inputs / conv->lanes;
    size_t end_plane = size_ceil_div((last / shape->group_outputs + 1) * shape->group_inputs, conv->lanes);
    return (index_range){first_plane * taps_of(conv), end_plane * taps_of(conv)};
}

static size_t longest_plane_cells(const mrt_qconv *conv) {
    size_t longest = 0;
    size_t different = conv->shape.groups == 1 ? 1 : conv->output_planes;
    for (size_t plane = 0; plane < different; plane++)
        longest = size_max(longest, range_length(plane_cells(conv, plane)));
    return longest;
}

/* From the weights of one plane to the next. */
static size_t plane_bytes(const mrt_qconv *conv) {
    return size_mul3(longest_plane_cells(conv), conv->lanes, conv->lanes);
}

static size_t all_panels_bytes(const mrt_qconv *conv) {
    return size_mul(plane_bytes(conv), conv->output_planes);
}

/* A byte after the panels says whether some pair of weights is large enough to saturate. */
static size_t weight_bytes(const mrt_qconv *conv) { return size_add(all_panels_bytes(conv), 1); }

static double cost(const mrt_qconv *conv, const conv_geometry *geometry) {
    double quads = (double)weight_bytes(conv) / (double)(conv->lanes * QUAD);
    double gathered = (double)block_cells(conv) * (conv->order == BY_TAPS ? (double)conv->lanes / QUAD : 1);
    double each_pixel = quads * conv->dot->quad_cost + gathered * GATHER_COST +
                        (double)conv->output_planes * QCONV_STORE_COST;
    /* The weights arrive while the products run, so the longer of the two counts most. */
    return hypot(conv_pixels(geometry) * each_pixel,
                 (double)weight_bytes(conv) / QCONV_WEIGHT_BYTES_PER_COST);
}

/* ---- Packing ---- */

/* Whether 255 times each of two neighbouring weights can add up to more than 16 bits hold. */
static bool has_saturating_pair(const int8_t *weights, size_t count) {
    enum { LARGEST_SAFE_PAIR = 128 };
    for (size_t i = 0; i < count; i += 2) {
        int sum = weights[i] + weights[i + 1];
        if (sum > LARGEST_SAFE_PAIR || sum < -LARGEST_SAFE_PAIR)
            return true;
    }
    return false;
}

/* Copies `count` weights to one output's place in its plane, at every `step` of depth from `depth` on. */
static void pack_run(int8_t *to, size_t quad_step, size_t depth, size_t step, const int8_t *from,
                     size_t count) {
    size_t i = 0;
    for (; step == 1 && depth % QUAD == 0 && i + QUAD <= count; i += QUAD, depth += QUAD)
        memcpy(to + depth / QUAD * quad_step, from + i, QUAD);
    for (; i < count; i++, depth += step)
        to[depth / QUAD * quad_step + depth % QUAD] = from[i];
}

/* Packs one output's weights in the order in which a block holds their inputs. */
static void pack_output(const mrt_qconv *conv, int8_t *to, const byte_weights *weights, size_t output) {
    const mrt_conv *shape = &conv->shape;
    size_t quad_step = conv->lanes * QUAD;
    size_t taps = taps_of(conv);
    size_t lanes = conv->lanes;
    if (conv->order == BY_TAPS) {
        for (size_t row = 0; row < shape->inputs * shape->kernel_h; row++)
            pack_run(to, quad_step, row * size_align(shape->kernel_w, QUAD), 1,
                     byte_taps(weights, output, 0) + row * shape->kernel_w, shape->kernel_w);
        return;
    }
    size_t first_plane = plane_cells(conv, output / conv->lanes).first / taps;
    size_t first = output / shape->group_outputs * shape->group_inputs - first_plane * lanes;
    if (taps == 1) {
        pack_run(to, quad_step, first, 1, byte_taps(weights, output, 0), shape->group_inputs);
        return;
    }
    for (size_t input = 0; input < shape->group_inputs; input++) {
        size_t lane = (first + input) & (lanes - 1);
        pack_run(to, quad_step, (first + input - lane) * taps + lane, lanes,
                 byte_taps(weights, output, input), taps);
    }
}

static void pack_weights(mrt_qconv *conv, const byte_weights *weights) {
    size_t step = plane_bytes(conv);
    size_t width = conv->lanes;
    for (size_t output = 0; output < conv->shape.outputs; output++)
        pack_output(conv, (int8_t *)conv->weights + output / width * step + output % width * QUAD, weights,
                    output);
    int8_t *packed = conv->weights;
    packed[all_panels_bytes(conv)] =
        (int8_t)(conv->dot->extract_outliers && has_saturating_pair(packed, all_panels_bytes(conv)));
}

/* ---- Running ---- */

/* A task is one block of outputs by one part of the panels. */
typedef struct direct_plan {
    const qconv_run *run;
    byte_map map; /* the run's, as this set's kernels read it */
    size_t pixels, block_rows, blocks, parts, workers;
    size_t share_rows, share_blocks; /* a thread's even share of the pixels, which is cut into blocks */
    size_t plane_bytes, outlier_limit;
    size_t uses; /* the vectors of outputs that one task makes from each input */
    /* A worker's scratch starts with a block. These are the offsets of its sums and of the block's three
     * arrays, and its size. */
    size_t sums_at, starts_at, vectors_at, outliers_at, worker_bytes;
} direct_plan;

static void lay_out_scratch(direct_plan *plan, size_t block_bytes, size_t lanes) {
    plan->sums_at = size_align(size_add(block_bytes, lanes * QUAD), MRT_ALIGNMENT);
    plan->starts_at = size_add(plan->sums_at, plan->block_rows * PANEL_PLANES * lanes * sizeof(int32_t));
    plan->vectors_at = size_add(plan->starts_at, size_align(plan->block_rows, QUAD) * sizeof(int32_t));
    plan->outliers_at = size_add(plan->vectors_at, size_mul(plan->outlier_limit + 1, sizeof(size_t)));
    size_t outlier_bytes = size_mul(plan->outlier_limit, sizeof(outlier_quad));
    plan->worker_bytes = size_align(size_add(plan->outliers_at, outlier_bytes), MRT_ALIGNMENT);
}

static direct_plan plan_for(const mrt_qconv *conv, const op_call *call, const conv_geometry *geometry) {
    direct_plan plan = {.pixels = geometry->x.output * geometry->y.output, .plane_bytes = plane_bytes(conv)};
    size_t depth = size_mul(block_cells(conv), conv->lanes);
    size_t panels = panel_count(conv);
    size_t weights = size_mul(plan.plane_bytes, conv->output_planes);
    /* A vector of weights counts as two operations, and one pixel as two, since it waits for the weights. */
    size_t work = size_mul(size_max(plan.pixels, 2),
                           weights / (conv->lanes * 2) + conv->output_planes * QCONV_STORE_COST);
    plan.workers = mrt_op_threads_for(call, work);

    /* Threads that share out the pixels find them in their own caches from layer to layer, but each reads all
     * the weights. So where the weights are the larger, they share out the panels instead. */
    size_t map_bytes = size_mul(plan.pixels, conv->shape.inputs + conv->shape.outputs);
    plan.parts = weights > map_bytes ? size_min(plan.workers, panels) : 1;
    size_t shares = plan.parts == 1 ? plan.workers : 1;
    plan.share_rows = size_align(size_ceil_div(plan.pixels, shares), LEAST_TILE_ROWS);
    size_t most_rows = size_min(size_max(BLOCK_BYTES / depth, LEAST_BLOCK_ROWS), MOST_BLOCK_ROWS);
    size_t even_rows = size_ceil_div(plan.share_rows, size_ceil_div(plan.share_rows, most_rows));
    plan.block_rows =
        size_min(size_min(plan.pixels, plan.share_rows), size_round_up(even_rows, BLOCK_ROW_STEP));
    plan.share_blocks = size_ceil_div(size_min(plan.pixels, plan.share_rows), plan.block_rows);
    plan.blocks = plan.share_blocks * size_ceil_div(plan.pixels, plan.share_rows);

    size_t block_bytes = size_mul(depth, plan.block_rows);
    plan.uses = size_max(1, weights / depth / conv->lanes / plan.parts);
    /* The number of outliers at which they cost all that the faster form saves. */
    if (conv->dot->extract_outliers)
        plan.outlier_limit = size_mul(block_bytes / QUAD, plan.uses) /
                             (OUTLIER_EXTRACTION_TIME + OUTLIER_PRODUCT_TIME * plan.uses);
    lay_out_scratch(&plan, block_bytes, conv->lanes);
    return plan;
}

static size_t scratch_bytes(const mrt_qconv *conv, const op_call *call, const conv_geometry *geometry) {
    direct_plan plan = plan_for(conv, call, geometry);
    return size_mul(plan.worker_bytes, qconv_scratch_copies(call, plan.workers, plan.blocks * plan.parts));
}

/* Prepares the block for the fastest form that is exact, and returns that form. */
static block_form choose_form(const direct_plan *plan, byte_block *block) {
    const mrt_qconv *conv = plan->run->conv;
    bool starts_low = block->zero_point <= HIGHEST_UNCENTERED_ZERO_POINT;
    if (starts_low && plan->uses >= LEAST_PAIRED_USES) {
        if (conv->dot->extract_outliers(block, FORM_PAIRED))
            return FORM_PAIRED;
    }
    bool can_saturate = ((const int8_t *)conv->weights)[plan->plane_bytes * conv->output_planes];
    if (!can_saturate)
        return FORM_PLAIN;
    /* Centering corrects a row for its whole depth, of which a group reads only a part. */
    bool may_center = plan->uses >= LEAST_CENTERED_USES && conv->shape.groups == 1;
    bool is_worth_trying = starts_low ? plan->uses >= LEAST_PLAIN_USES : may_center;
    if (!is_worth_trying)
        return FORM_FOLDED;
    block_form form = starts_low ? FORM_PLAIN : FORM_CENTERED;
    return conv->dot->extract_outliers(block, form) ? form : FORM_FOLDED;
}

/* The last share may be too short for all of its blocks. */
static index_range block_pixels(const direct_plan *plan, size_t block) {
    size_t share_start = block / plan->share_blocks * plan->share_rows;
    size_t first = share_start + block % plan->share_blocks * plan->block_rows;
    size_t share_end = size_min(plan->pixels, share_start + plan->share_rows);
    return (index_range){first, size_min(share_end, first + plan->block_rows)};
}

static void run_task(void *user, size_t index, int worker) {
    const direct_plan *plan = user;
    const qconv_run *run = plan->run;
    const mrt_qconv *conv = run->conv;
    index_range pixels = block_pixels(plan, index % plan->blocks);
    if (pixels.first >= pixels.end)
        return;
    char *scratch = run->scratch + (size_t)worker * plan->worker_bytes;
    int32_t *sums = (int32_t *)(scratch + plan->sums_at);
    byte_block block = {.bytes = (uint8_t *)scratch,
                        .cells = block_cells(conv),
                        .rows = range_length(pixels),
                        .zero_point = plan->map.padding,
                        .row_starts = (int32_t *)(scratch + plan->starts_at),
                        .outlier_limit = plan->outlier_limit,
                        .outlier_vectors = (size_t *)(scratch + plan->vectors_at),
                        .outliers = (outlier_quad *)(scratch + plan->outliers_at)};
    byte_gather_kernels_for(conv->shape.isa)->gather[conv->order](&block, &plan->map, pixels.first);
    if (conv->dot->extract_outliers)
        block.form = choose_form(plan, &block);

    int zero_point = run->map.padding - (conv->dot->signed_inputs ? SIGN_BIT : 0);
    if (block.form == FORM_CENTERED)
        zero_point = 0;
    index_range panels = range_part(panel_count(conv), plan->parts, index / plan->blocks);
    size_t step = panel_planes(conv);
    for (size_t plane = panels.first * step; plane < panels.end * step; plane += step) {
        index_range cells = plane_cells(conv, plane);
        byte_panel panel = {.weights = (const int8_t *)conv->weights + plane * plan->plane_bytes,
                            .planes = size_min(step, conv->output_planes - plane),
                            .plane_step = plan->plane_bytes,
                            .fold_offsets = conv->fold_offsets + plane * conv->lanes,
                            .first_cell = cells.first,
                            .cells = range_length(cells)};
        conv->dot->multiply(sums, &block, &panel);
        for (size_t i = 0; i < panel.planes; i++)
            mrt_qconv_store(run, plane + i, pixels, sums + i * block.rows * conv->lanes, zero_point);
    }
}

static void run_direct(const qconv_run *run) {
    direct_plan plan = plan_for(run->conv, run->call, &(conv_geometry){run->map.x, run->map.y});
    plan.run = run;
    plan.map = run->map;
    if (run->conv->dot->signed_inputs) {
        plan.map.flip ^= SIGN_BIT;
        plan.map.padding ^= SIGN_BIT;
    }
    /* A pointwise layer's map is gathered as one long row. */
    if (conv_maps_one_to_one(&plan.map.x) && conv_maps_one_to_one(&plan.map.y)) {
        plan.map.x.input = plan.map.x.output = plan.pixels;
        plan.map.y.input = plan.map.y.output = 1;
    }
    mrt_op_parallel(run->call, plan.workers, plan.blocks * plan.parts, run_task, &plan);
}

const qconv_method mrt_qconv_direct = {.order = order,
                                       .cost = cost,
                                       .weight_bytes = weight_bytes,
                                       .pack_weights = pack_weights,
                                       .scratch_bytes = scratch_bytes,
                                       .run = run_direct};
