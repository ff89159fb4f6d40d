/* Winograd convolution. A block of tiles is transformed, multiplied panel by panel and transformed back
 * before the next block starts, so that it stays in cache. A dilated convolution is a plain one on each
 * interleaved grid.
 *
 * Weights are laid out [panel][position][input channel][column], the order in which they are read. */
#include "ops/conv/winograd_kernels.h"

enum {
    MAX_BLOCK_TILES = 96,
    LEAST_OWN_TILES = 24, /* with fewer for each thread, reading all the weights would not pay */
    MAX_RUNS = 128,
    LINE_FLOATS =
        16 /* added to a position's stride, so that a tile's positions fall in different cache sets */
};

/* Outputs and inputs along one side of a tile. */
static size_t size_of(const mrt_conv *conv) {
    return 2 * (size_t)(conv->options.algorithm - MRT_CONV_WINOGRAD_F2 + 1);
}
static size_t side_of(const mrt_conv *conv) { return size_of(conv) + conv->kernel_w - 1; }

static const char *obstacle(const mrt_conv *conv) {
    if (conv->options.forbid_winograd)
        return "is forbidden by forbid_winograd";
    if (conv->options.stride.w != 1 || conv->options.stride.h != 1 || conv->groups != 1)
        return "needs stride 1 and one group";
    if (conv->kernel_w != conv->kernel_h || (conv->kernel_w != 3 && conv->kernel_w != 5) ||
        side_of(conv) > WINOGRAD_MAX_SIDE)
        return size_of(conv) == 6 ? "needs a 3x3 kernel" : "needs a 3x3 or 5x5 kernel";
    return NULL;
}

static size_t lay_out(mrt_conv *conv) {
    return size_mul3(tile_vectors_for(conv->tile, conv->outputs) * conv->tile->lanes, conv->inputs + 1,
                     side_of(conv) * side_of(conv));
}

/* Row i evaluates the kernel at point i, over the product of that point's distances from the others. */
static void find_kernel_transform(double matrix[WINOGRAD_MAX_SIDE][5], size_t side, size_t kernel) {
    double points[WINOGRAD_MAX_SIDE] = {0};
    for (size_t i = 1; i < side - 1; i++)
        points[i] = winograd_point(side, (i - 1) / 2) * (i % 2 ? 1.0 : -1.0);
    for (size_t i = 0; i < side - 1; i++) {
        double value = 1;
        for (size_t other = 0; other < side - 1; other++)
            value /= other == i ? 1 : points[i] - points[other];
        for (size_t tap = 0; tap < kernel; tap++, value *= points[i])
            matrix[i][tap] = value;
    }
    for (size_t tap = 0; tap < kernel; tap++)
        matrix[side - 1][tap] = tap == kernel - 1;
}

/* Transforms the kernels of four output channels, side by side so that the compiler can vectorise it. */
static void transform_kernels(float *to, size_t position_step, double matrix[WINOGRAD_MAX_SIDE][5],
                              double taps[25][4], size_t side, size_t kernel) {
    for (size_t row = 0; row < side; row++) {
        double half[5][4] = {{0}};
        for (size_t ky = 0; ky < kernel; ky++)
            for (size_t kx = 0; kx < kernel; kx++)
                for (size_t i = 0; i < 4; i++)
                    half[kx][i] += matrix[row][ky] * taps[ky * kernel + kx][i];
        for (size_t column = 0; column < side; column++, to += position_step) {
            double sums[4] = {0};
            for (size_t kx = 0; kx < kernel; kx++)
                for (size_t i = 0; i < 4; i++)
                    sums[i] += matrix[column][kx] * half[kx][i];
            for (size_t i = 0; i < 4; i++)
                to[i] = (float)sums[i];
        }
    }
}

/* With a row more than it needs, for the same reason as LINE_FLOATS. */
static size_t weights_position_step(const mrt_conv *conv, size_t width) { return (conv->inputs + 1) * width; }

static float *panel_weights(const mrt_conv *conv, panel_span panel) {
    return conv->weights + side_of(conv) * side_of(conv) * weights_position_step(conv, panel.first);
}

static void pack_weights(mrt_conv *conv, const mrt_mat *weights) {
    size_t side = side_of(conv), kernel = conv->kernel_w;
    panel_cut panels = cut_into_panels(conv->tile, conv->outputs);
    double matrix[WINOGRAD_MAX_SIDE][5];
    find_kernel_transform(matrix, side, kernel);
    for (size_t index = 0; index < panels.count; index++) {
        panel_span panel = panel_at(&panels, index);
        for (size_t input = 0; input < conv->inputs; input++)
            for (size_t column = 0; column < panel.width; column += 4) {
                double taps[25][4];
                for (size_t i = 0, output = panel.first + column; i < 4; i++, output++)
                    for (size_t tap = 0; tap < kernel * kernel; tap++)
                        taps[tap][i] = output < conv->outputs ? conv_taps(weights, output, input)[tap] : 0;
                transform_kernels(panel_weights(conv, panel) + input * panel.width + column,
                                  weights_position_step(conv, panel.width), matrix, taps, side, kernel);
            }
    }
}

/* Tiles along an axis: every `size * dilation` outputs hold `dilation` interleaved ones. */
static size_t tiles_along(const conv_axis *axis, size_t size) {
    size_t period = size * axis->dilation;
    return axis->output / period * axis->dilation + size_min(axis->output % period, axis->dilation);
}

static size_t tile_start(const conv_axis *axis, size_t size, size_t index) {
    return index / axis->dilation * size * axis->dilation + index % axis->dilation;
}

typedef struct winograd_plan {
    const conv_run *run;
    size_t side, planes;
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
    return size_mul(plan->side * plan->side, plan->input_position_step);
}
static size_t product_floats(const winograd_plan *plan) {
    return plan->side * plan->side * plan->product_position_step;
}

/* The most tiles in a block. Each block reads all the weights, so heavy weights call for a block past the L2.
 */
static size_t block_limit(const mrt_conv *conv, size_t tiles, size_t blocks_at_once) {
    size_t positions = side_of(conv) * side_of(conv);
    size_t tile_bytes = positions * sizeof(float) * (conv->inputs + conv->tile->vectors * conv->tile->lanes);
    size_t weight_bytes = size_mul3(positions * sizeof(float), conv->inputs, conv->outputs);
    size_t least = weight_bytes > mrt_cpu()->l3_bytes / 8   ? 60
                   : weight_bytes > mrt_cpu()->l2_bytes / 2 ? 36
                                                            : 20;
    size_t limit = size_min(MAX_BLOCK_TILES, size_max(least, mrt_cpu()->l2_bytes / 2 / tile_bytes));
    /* The workspace stays under the input plus the output plus 2 MiB a thread, with a margin for rounding. */
    size_t room = size_add(
        size_mul3(tiles, size_of(conv) * size_of(conv) * sizeof(float), conv->inputs + conv->outputs) / 8 *
            5 / blocks_at_once,
        1600000);
    return size_max(1, size_min(limit, room / tile_bytes));
}

static winograd_plan plan_for(const mrt_conv *conv, const op_call *call, const conv_axis *x,
                              const conv_axis *y) {
    winograd_plan plan = {.side = side_of(conv),
                          .planes = tile_vectors_for(conv->tile, conv->inputs),
                          .panels = cut_into_panels(conv->tile, conv->outputs),
                          .tiles_x = tiles_along(x, size_of(conv))};
    size_t rows = conv->tile->rows, lanes = conv->tile->lanes;
    plan.tiles = plan.tiles_x * tiles_along(y, size_of(conv));
    plan.threads = mrt_op_threads_for(
        call, size_mul3(plan.tiles, plan.side * plan.side * plan.panels.vectors, conv->inputs));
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
    size_t rows = run->conv->tile->rows, lanes = run->conv->tile->lanes, size = size_of(run->conv);
    size_t first = size_split(plan->tiles, plan->blocks, index);
    block->count = size_split(plan->tiles, plan->blocks, index + 1) - first;
    block->input = (float *)run->scratch +
                   product_floats(plan) * (plan->threads > 1 ? run->call->threads : 1) +
                   worker * input_floats(plan);
    for (size_t t = 0; t < block->count; t++) {
        block->tiles[t] = (winograd_tile){tile_start(&run->x, size, (first + t) % plan->tiles_x),
                                          tile_start(&run->y, size, (first + t) / plan->tiles_x)};
        block->input_at[t] = (t / rows * rows * plan->planes + t % rows) * lanes;
        block->product_at[t] = t * lanes;
    }
}

static void transform_plane(const winograd_plan *plan, const tile_block *block, size_t plane) {
    const mrt_conv *conv = plan->run->conv;
    winograd_block view = {block->tiles,    block->count,
                           plan->side,      block->input + plane * conv->tile->rows * conv->tile->lanes,
                           block->input_at, plan->input_position_step};
    winograd_kernels_for(conv->isa)->transform_input(plan->run, plane, &view);
}

static void run_panel(const winograd_plan *plan, const tile_block *block, size_t index, size_t worker) {
    const mrt_conv *conv = plan->run->conv;
    size_t lanes = conv->tile->lanes;
    panel_span panel = panel_at(&plan->panels, index);
    size_t weights_step = weights_position_step(conv, panel.width);
    float *products = (float *)plan->run->scratch + worker * product_floats(plan);

    tile_run runs[MAX_RUNS];
    tile_job job = {.a_rows = block->input_at,
                    .rows = block->count,
                    .b_step = panel.width,
                    .end_column = panel.width,
                    .c_rows = block->product_at,
                    .c_step = block->count * lanes,
                    .addend_step = block->count * lanes,
                    .alpha = 1,
                    .beta = 1};
    for (size_t first = 0; first < plan->planes; first += MAX_RUNS) {
        size_t count = size_min(MAX_RUNS, plan->planes - first);
        for (size_t i = 0, channel = first * lanes; i < count; i++, channel += lanes)
            runs[i] =
                (tile_run){channel * conv->tile->rows, channel, size_min(lanes, conv->inputs - channel)};
        tile_set_runs(conv->tile, &job, runs, count);
        tile_fetch_ahead(conv->tile, &job, conv->inputs, NULL, weights_step * sizeof(float));
        job.b = panel_weights(conv, panel);
        for (size_t position = 0; position < plan->side * plan->side; position++, job.b += weights_step) {
            job.a = block->input + position * plan->input_position_step;
            job.c = products + position * plan->product_position_step;
            job.addend = first ? job.c : NULL;
            job.ahead = job.b + weights_step;
            conv->tile->multiply(&job);
        }
    }
    winograd_block view = {block->tiles, block->count,      plan->side,
                           products,     block->product_at, plan->product_position_step};
    for (size_t column = 0; column < panel.width; column += lanes, view.data += job.c_step)
        winograd_kernels_for(conv->isa)->transform_output(plan->run, (panel.first + column) / lanes, &view);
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
    winograd_plan plan = plan_for(run->conv, run->call, &run->x, &run->planned_y);
    plan.run = run;
    plan.tiles = plan.tiles_x * tiles_along(&run->y, size_of(run->conv));
    plan.blocks = size_min(plan.blocks, plan.tiles);
    if (plan.shares_blocks)
        run_shared_blocks(plan);
    else
        mrt_op_parallel(run->call, plan.threads, plan.blocks, run_own_block, &plan);
}

static double cost(const mrt_conv *conv, const conv_geometry *geometry) {
    size_t tiles = tiles_along(&geometry->x, size_of(conv)) * tiles_along(&geometry->y, size_of(conv));
    size_t side = side_of(conv), vectors = tile_vectors_for(conv->tile, conv->outputs);
    double blocks = (double)size_ceil_div(tiles, block_limit(conv, tiles, 1)),
           positions = (double)(side * side);
    double products = blocks * mrt_conv_product_cost(conv, (double)tiles / blocks, (double)conv->inputs,
                                                     positions * (double)vectors, vectors);
    double transformed =
        (double)tiles * positions * (double)(tile_vectors_for(conv->tile, conv->inputs) + vectors);
    return products + transformed * (4.0 + (double)side * 0.75);
}

const conv_method mrt_conv_winograd = {.obstacle = obstacle,
                                       .cost = cost,
                                       .lay_out = lay_out,
                                       .pack_weights = pack_weights,
                                       .scratch_bytes = scratch_bytes,
                                       .run = run_winograd};
