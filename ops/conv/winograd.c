/* Winograd convolution. A block of tiles is transformed, multiplied panel by panel and transformed back
 * before the next block starts, so that it stays in cache. A dilated convolution is a plain one on each
 * interleaved grid. */
#include "ops/conv/winograd_kernels.h"

enum {
    MAX_BLOCK_TILES = 96,
    LEAST_OWN_TILES = 24, /* with fewer for each thread, reading all the weights would not pay */
    MAX_RUNS = 128,
    LINE_FLOATS =
        16 /* added to a position's stride, so that a tile's positions fall in different cache sets */
};

/* Each block reads all the weights, so the further away those are, the more tiles it needs to repay that,
 * even if they outgrow the L2 cache. These were the fastest on the 3x3 layers of `matrt-bench conv`. */
enum { LEAST_TILES_FOR_L2 = 20, LEAST_TILES_FOR_L3 = 36, LEAST_TILES_FOR_MEMORY = 60 };

/* The workspace must stay under the input plus the output plus 2 MiB a thread. Blocks are sized to five
 * eighths of the first two and to this much of the last, which leaves room for rounding. */
enum { BLOCK_ALLOWANCE_BYTES = 1600000, BLOCK_EIGHTHS_OF_MATS = 5 };

/* Of one transformed vector, in multiply-adds: moving it, and each axis's arithmetic for each input of a
 * side. */
static const double TRANSFORM_MOVE_COST = 4, TRANSFORM_AXIS_COST = 0.375;

static const char *obstacle(const mrt_conv *conv) {
    if (conv->options.forbid_winograd)
        return "is forbidden by forbid_winograd";
    if (conv->options.stride.w != 1 || conv->options.stride.h != 1 || conv->groups != 1)
        return "needs stride 1 and one group";
    size_t w = conv->kernel_w;
    bool has_transform =
        conv->kernel_h == 1 ? w == 3 || w == 5 || w == 7 : conv->kernel_h == w && (w == 3 || w == 5);
    if (has_transform && winograd_side(conv) <= WINOGRAD_MAX_SIDE)
        return NULL;
    switch (conv->winograd_size) {
    case 2: return "needs a 3x3 or 5x5 kernel, or one row of 3, 5 or 7";
    case 4: return "needs a 3x3 or 5x5 kernel, or one row of 3 or 5";
    default: return "needs a 3x3 kernel, or one row of 3";
    }
}

static size_t lay_out(mrt_conv *conv) {
    return size_mul(winograd_positions(conv),
                    winograd_weights_step(conv, size_align(conv->outputs, conv->tile->lanes)));
}

/* Tiles along an axis: every `size * dilation` outputs hold `dilation` interleaved ones. */
static size_t tiles_along(const conv_axis *axis, size_t size) {
    size_t period = size * axis->dilation;
    return axis->output / period * axis->dilation + size_min(axis->output % period, axis->dilation);
}

/* A tile's first output along an axis is the sum of the two. */
typedef struct tile_cursor {
    size_t period_start, phase;
} tile_cursor;

static tile_cursor cursor_at(const conv_axis *axis, size_t size, size_t index) {
    return (tile_cursor){index / axis->dilation * size * axis->dilation, index % axis->dilation};
}

static void advance(tile_cursor *cursor, const conv_axis *axis, size_t size) {
    cursor->phase++;
    if (cursor->phase == axis->dilation)
        *cursor = (tile_cursor){cursor->period_start + size * axis->dilation, 0};
}

typedef struct winograd_plan {
    const conv_run *run;
    size_t positions, planes;
    panel_cut panels;
    size_t tiles_x, tiles, blocks, block_tiles;
    /* Either each thread takes whole blocks, or they all share one block and take its planes, then its
     * panels. */
    size_t threads;
    bool shares_blocks;
    size_t input_position_step, product_position_step; /* floats */
    const struct tile_block *shared;
} winograd_plan;

static size_t input_floats(const winograd_plan *plan) {
    return size_mul(plan->positions, plan->input_position_step);
}
static size_t product_floats(const winograd_plan *plan) {
    return plan->positions * plan->product_position_step;
}

/* The most tiles in a block. */
static size_t block_limit(const mrt_conv *conv, size_t tiles, size_t blocks_at_once) {
    size_t positions = winograd_positions(conv);
    size_t tile_bytes = positions * sizeof(float) * (conv->inputs + conv->tile->vectors * conv->tile->lanes);
    size_t weight_bytes = size_mul3(positions * sizeof(float), conv->inputs, conv->outputs);
    size_t least = weight_bytes > mrt_cpu()->l3_bytes / 8   ? LEAST_TILES_FOR_MEMORY
                   : weight_bytes > mrt_cpu()->l2_bytes / 2 ? LEAST_TILES_FOR_L3
                                                            : LEAST_TILES_FOR_L2;
    size_t limit = size_min(MAX_BLOCK_TILES, size_max(least, mrt_cpu()->l2_bytes / 2 / tile_bytes));
    size_t tile_pixels = conv->winograd_size * winograd_rows(conv);
    size_t mat_bytes = size_mul3(tiles, tile_pixels * sizeof(float), conv->inputs + conv->outputs);
    size_t room = size_add(mat_bytes / 8 * BLOCK_EIGHTHS_OF_MATS / blocks_at_once, BLOCK_ALLOWANCE_BYTES);
    return size_max(1, size_min(limit, room / tile_bytes));
}

static winograd_plan plan_for(const mrt_conv *conv, const op_call *call, const conv_axis *x,
                              const conv_axis *y) {
    winograd_plan plan = {.positions = winograd_positions(conv),
                          .planes = tile_vectors_for(conv->tile, conv->inputs),
                          .panels = cut_into_panels(conv->tile, conv->outputs),
                          .tiles_x = tiles_along(x, conv->winograd_size)};
    size_t rows = conv->tile->rows, lanes = conv->tile->lanes;
    plan.tiles = plan.tiles_x * tiles_along(y, winograd_rows(conv));
    plan.threads =
        mrt_op_threads_for(call, size_mul3(plan.tiles, plan.positions * plan.panels.vectors, conv->inputs));
    plan.shares_blocks =
        plan.threads > 1 && plan.panels.count >= plan.threads && plan.tiles < LEAST_OWN_TILES * plan.threads;
    plan.blocks =
        size_ceil_div(plan.tiles, block_limit(conv, plan.tiles, plan.shares_blocks ? 1 : plan.threads));
    if (!plan.shares_blocks)
        plan.blocks = size_min(plan.tiles, size_round_up(plan.blocks, plan.threads));
    plan.block_tiles = size_ceil_div(plan.tiles, plan.blocks);
    plan.input_position_step =
        size_align(size_round_up(plan.block_tiles, rows) * plan.planes * lanes, 2 * (size_t)LINE_FLOATS) +
        LINE_FLOATS;
    plan.product_position_step =
        size_align(plan.block_tiles * panel_at(&plan.panels, 0).width, 2 * (size_t)LINE_FLOATS) + LINE_FLOATS;
    return plan;
}

static size_t plan_bytes(const winograd_plan *plan, size_t workers) {
    size_t inputs = size_mul(input_floats(plan), plan->shares_blocks ? 1 : workers);
    return size_mul(size_add(inputs, product_floats(plan) * workers), sizeof(float));
}

static size_t scratch_bytes(const mrt_conv *conv, const op_call *call, const conv_geometry *geometry) {
    winograd_plan plan = plan_for(conv, call, &geometry->x, &geometry->y);
    return plan_bytes(&plan, plan.threads > 1 ? call->threads : 1);
}

/* The transformed input is [position][tile / rows][plane][tile % rows][lane], which the tile kernel reads
 * front to back. The products of one panel are [position][vector][tile][lane]. */
typedef struct tile_block {
    winograd_tile tiles[MAX_BLOCK_TILES];
    size_t input_at[MAX_BLOCK_TILES], product_at[MAX_BLOCK_TILES];
    size_t count;
    float *input;
} tile_block;

static void list_tiles(tile_block *block, const winograd_plan *plan, size_t index, size_t worker) {
    const conv_run *run = plan->run;
    size_t rows = run->conv->tile->rows, lanes = run->conv->tile->lanes;
    size_t width = run->conv->winograd_size, height = winograd_rows(run->conv);
    size_t first = size_split(plan->tiles, plan->blocks, index);
    block->count = size_split(plan->tiles, plan->blocks, index + 1) - first;
    block->input = (float *)run->scratch +
                   product_floats(plan) * (plan->threads > 1 ? run->call->threads : 1) +
                   worker * input_floats(plan);
    tile_cursor column = cursor_at(&run->x, width, first % plan->tiles_x);
    tile_cursor row = cursor_at(&run->y, height, first / plan->tiles_x);
    for (size_t group = 0; group < block->count; group += rows)
        for (size_t t = group; t < size_min(group + rows, block->count); t++) {
            block->tiles[t] =
                (winograd_tile){column.period_start + column.phase, row.period_start + row.phase};
            block->input_at[t] = (group * plan->planes + t - group) * lanes;
            block->product_at[t] = t * lanes;
            advance(&column, &run->x, width);
            if (column.period_start + column.phase >= run->x.output) {
                column = (tile_cursor){0};
                advance(&row, &run->y, height);
            }
        }
}

static const winograd_transforms *transforms_of(const mrt_conv *conv) {
    const winograd_kernels *kernels = winograd_kernels_for(conv->isa);
    return conv->kernel_h == 1 ? &kernels->rows : &kernels->squares;
}

static void transform_plane(const winograd_plan *plan, const tile_block *block, size_t plane) {
    const mrt_conv *conv = plan->run->conv;
    winograd_block view = {block->tiles,        block->count,
                           winograd_side(conv), block->input + plane * conv->tile->rows * conv->tile->lanes,
                           block->input_at,     plan->input_position_step};
    transforms_of(conv)->input(plan->run, plane, &view);
}

static void run_panel(const winograd_plan *plan, const tile_block *block, size_t index, size_t worker) {
    const mrt_conv *conv = plan->run->conv;
    size_t lanes = conv->tile->lanes;
    panel_span panel = panel_at(&plan->panels, index);
    size_t weights_step = winograd_weights_step(conv, panel.width);
    float *products = (float *)plan->run->scratch + worker * product_floats(plan);

    tile_run runs[MAX_RUNS];
    size_t c_step = block->count * lanes;
    tile_job job = {.operands = {.a_rows = block->input_at,
                                 .rows = block->count,
                                 .b_step = panel.width,
                                 .c_rows = block->product_at,
                                 .c_step = c_step,
                                 .end_column = panel.width},
                    .epilogue = {.alpha = 1, .beta = 1, .addend_step = c_step}};
    for (size_t first = 0; first < plan->planes; first += MAX_RUNS) {
        size_t count = size_min(MAX_RUNS, plan->planes - first);
        for (size_t i = 0, channel = first * lanes; i < count; i++, channel += lanes)
            runs[i] =
                (tile_run){channel * conv->tile->rows, channel, size_min(lanes, conv->inputs - channel)};
        job.operands.runs = tile_runs_of(conv->tile, runs, count);
        job.hints =
            tile_hints_ahead(conv->tile, &job.operands, conv->inputs, NULL, weights_step * sizeof(float));
        const float *weights = winograd_panel_weights(conv, panel);
        for (size_t position = 0; position < plan->positions; position++, weights += weights_step) {
            job.operands.a = block->input + position * plan->input_position_step;
            job.operands.b = weights;
            job.operands.c = products + position * plan->product_position_step;
            job.epilogue.addend = first ? job.operands.c : NULL;
            job.hints.ahead = weights + weights_step;
            conv->tile->multiply(&job);
        }
    }
    winograd_block view = {block->tiles, block->count,      winograd_side(conv),
                           products,     block->product_at, plan->product_position_step};
    for (size_t column = 0; column < panel.width; column += lanes, view.data += c_step)
        transforms_of(conv)->output(plan->run, (panel.first + column) / lanes, &view);
}

static void run_own_block(void *user, size_t index, int worker) {
    const winograd_plan *plan = user;
    tile_block block;
    list_tiles(&block, plan, index, (size_t)worker);
    for (size_t plane = 0; plane < plan->planes; plane++)
        transform_plane(plan, &block, plane);
    for (size_t panel = 0; panel < plan->panels.count; panel++)
        run_panel(plan, &block, panel, (size_t)worker);
}

static void transform_shared_plane(void *user, size_t index, int worker) {
    (void)worker;
    const winograd_plan *plan = user;
    transform_plane(plan, plan->shared, index);
}

static void run_shared_panel(void *user, size_t index, int worker) {
    const winograd_plan *plan = user;
    run_panel(plan, plan->shared, index, (size_t)worker);
}

/* Not inlined, or its block would lie on the stack under that of run_own_block. */
static MRT_NOINLINE void run_shared_blocks(winograd_plan plan) {
    const op_call *call = plan.run->call;
    tile_block block;
    plan.shared = &block;
    for (size_t index = 0; index < plan.blocks; index++) {
        list_tiles(&block, &plan, index, 0);
        mrt_op_parallel(call, plan.threads, plan.planes, transform_shared_plane, &plan);
        mrt_op_parallel(call, plan.threads, plan.panels.count, run_shared_panel, &plan);
    }
}

static void run_winograd(const conv_run *run) {
    winograd_plan plan = plan_for(run->conv, run->call, &run->planned->x, &run->planned->y);
    plan.run = run;
    plan.tiles_x = tiles_along(&run->x, run->conv->winograd_size);
    plan.tiles = plan.tiles_x * tiles_along(&run->y, winograd_rows(run->conv));
    plan.blocks = size_min(plan.blocks, plan.tiles);
    if (plan.shares_blocks)
        run_shared_blocks(plan);
    else
        mrt_op_parallel(run->call, plan.threads, plan.blocks, run_own_block, &plan);
}

static double cost(const mrt_conv *conv, const conv_geometry *geometry) {
    size_t tiles =
        tiles_along(&geometry->x, conv->winograd_size) * tiles_along(&geometry->y, winograd_rows(conv));
    size_t vectors = tile_vectors_for(conv->tile, conv->outputs), axes = conv->kernel_h == 1 ? 1 : 2;
    double blocks = (double)size_ceil_div(tiles, block_limit(conv, tiles, 1));
    double positions = (double)winograd_positions(conv);
    double products = blocks * mrt_conv_product_cost(conv, (double)tiles / blocks, (double)conv->inputs,
                                                     positions * (double)vectors, vectors);
    double transformed =
        (double)tiles * positions * (double)(tile_vectors_for(conv->tile, conv->inputs) + vectors);
    return products +
           transformed * (TRANSFORM_MOVE_COST + (double)(axes * winograd_side(conv)) * TRANSFORM_AXIS_COST);
}

const conv_method mrt_conv_winograd = {.obstacle = obstacle,
                                       .cost = cost,
                                       .lay_out = lay_out,
                                       .pack_stored = mrt_conv_pack_winograd_weights,
                                       .scratch_bytes = scratch_bytes,
                                       .run = run_winograd};
