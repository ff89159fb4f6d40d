/* Winograd convolution. A block of tiles is transformed, multiplied panel by panel and transformed back
 * before the next block starts, so that it stays in cache. winograd.h defines the terms. */
#include "ops/conv/winograd_block.h"

enum {
    LEAST_OWN_TILES = 24, /* with fewer for each thread, reading all the weights would not pay */
    MANY_TASKS_EACH = 4,  /* with so many bundles for each thread, they need not go round evenly */
    LINE_FLOATS = 16 /* added to a position's step, so that a tile's positions fall in different cache sets */
};

/* Each block reads all the weights, so the further away those are, the more tiles it needs to repay that,
 * even if they outgrow the L2 cache. These were the fastest on the 3x3 layers of `matrt-bench conv`. */
enum { LEAST_TILES_FOR_L2 = 20, LEAST_TILES_FOR_L3 = 36, LEAST_TILES_FOR_MEMORY = 60 };

/* Weights stay in a cache if they take no more than this share of it, and so does a block. */
enum { SHARE_OF_L2 = 2, SHARE_OF_L3 = 8 };

/* The workspace must stay under the input plus the output plus 2 MiB a thread. Blocks are sized to this
 * share of the first two and to this much of the last, which leaves room for rounding and for the lists. */
static const double BLOCK_SHARE_OF_MATS = 0.625, BLOCK_ALLOWANCE_BYTES = 1.5e6;

/* In the units of cost.c. Of one transformed vector: moving it, and each axis's arithmetic for each point. */
static const double TRANSFORM_MOVE_COST = 3, TRANSFORM_POINT_COST = 0.3;
/* Of starting one product; of gathering one value of an image; and of reading one vector at a stride. */
static const double PRODUCT_START_COST = 70, GATHER_COST = 2, STRIDED_READ_COST = 8;

/* Of storing a product in multiply_squares. */
static const double SQUARE_STORE_COST = 2;

static size_t lay_out(mrt_conv *conv) {
    winograd_form form = mrt_winograd_form(conv);
    if (form.gathers_phases)
        conv->input_pack = 1;
    return size_mul(winograd_panel_rows(conv, &form), size_align(conv->outputs, conv->tile->lanes));
}

/* ---- Blocks and their scratch ---- */

static block_layout layout_for(const mrt_conv *conv, const conv_axis *x, const conv_axis *y) {
    block_layout layout = {.form = mrt_winograd_form(conv)};
    const winograd_form *form = &layout.form;
    layout.x = mrt_winograd_axis_tiles(x, form->x.size);
    layout.y = mrt_winograd_axis_tiles(y, form->y.size);
    size_t phases = winograd_phases(form);
    size_t inputs = form->bundle_groups * conv->group_inputs;
    layout.phase_planes = tile_vectors_for(conv->tile, form->gathers_phases ? phases * inputs : inputs);
    layout.planes = form->gathers_phases ? layout.phase_planes : size_mul(phases, layout.phase_planes);
    return layout;
}

static size_t tile_count(const block_layout *layout) { return size_mul(layout->x.count, layout->y.count); }

/* The most tiles in a block. */
static size_t block_limit(const mrt_conv *conv, const block_layout *layout, size_t blocks_at_once) {
    const winograd_form *form = &layout->form;
    size_t vector_bytes = conv->tile->lanes * sizeof(float);
    size_t tile_bytes =
        size_mul3(winograd_positions(form), layout->planes + form->panels.each + 1, vector_bytes);
    size_t weight_bytes = size_mul3(winograd_panel_rows(conv, form), form->panels.vectors, vector_bytes);
    size_t least = LEAST_TILES_FOR_L2;
    if (weight_bytes > mrt_cpu()->l3_bytes / SHARE_OF_L3)
        least = LEAST_TILES_FOR_MEMORY;
    else if (weight_bytes > mrt_cpu()->l2_bytes / SHARE_OF_L2)
        least = LEAST_TILES_FOR_L3;
    size_t wanted =
        size_min(MAX_BLOCK_TILES, size_max(least, mrt_cpu()->l2_bytes / SHARE_OF_L2 / tile_bytes));

    double pixel_floats = (double)winograd_phases(form) * (double)conv->inputs + (double)conv->outputs;
    double pixels = (double)tile_count(layout) * (double)(form->x.size * form->y.size);
    double room = pixels * pixel_floats * sizeof(float) * BLOCK_SHARE_OF_MATS / (double)blocks_at_once +
                  BLOCK_ALLOWANCE_BYTES;
    double fitting = room / (double)tile_bytes;
    return fitting < (double)wanted ? size_max(1, (size_t)fitting) : wanted;
}

typedef struct winograd_plan {
    block_layout layout;
    block_cut blocks;
    /* Either each thread takes whole blocks, or they all share one and take its planes, then its panels. */
    size_t threads, workers;
    bool shares_blocks;
    size_t shared_bundle; /* the one in hand, where threads share a block */
} winograd_plan;

static size_t position_step_for(size_t floats) {
    return size_add(size_align(floats, 2 * (size_t)LINE_FLOATS), LINE_FLOATS);
}

static winograd_plan plan_for(const mrt_conv *conv, const op_call *call, const conv_geometry *geometry) {
    winograd_plan plan = {.layout = layout_for(conv, &geometry->x, &geometry->y)};
    block_layout *layout = &plan.layout;
    const winograd_form *form = &layout->form;
    size_t rows = conv->tile->rows;
    size_t lanes = conv->tile->lanes;
    size_t tiles = tile_count(layout);
    plan.threads = mrt_op_threads_for(
        call, size_mul3(tiles, winograd_panel_rows(conv, form), tile_vectors_for(conv->tile, conv->outputs)));
    plan.workers = plan.threads > 1 ? call->threads : 1;
    bool bundles_go_round =
        form->bundles % plan.threads == 0 || form->bundles >= MANY_TASKS_EACH * plan.threads;
    plan.shares_blocks =
        !bundles_go_round && form->panels.count >= plan.threads && tiles < LEAST_OWN_TILES * plan.threads;

    size_t limit = block_limit(conv, layout, plan.shares_blocks ? 1 : plan.threads);
    size_t shares = plan.shares_blocks || bundles_go_round ? 1 : plan.threads;
    bool has_whole_units = size_ceil_div(tiles, shares) > limit && limit >= LEAST_TILES_FOR_L2;
    plan.blocks = cut_into_blocks(tiles, shares, limit, has_whole_units ? rows : 1);
    size_t block_tiles = plan.blocks.largest;
    layout->input_position_step =
        position_step_for(size_mul3(size_round_up(block_tiles, rows), layout->planes, lanes));
    layout->product_position_step = position_step_for(block_tiles * widest_panel(&form->panels));
    layout->run_room = layout->planes + winograd_phases(form);
    return plan;
}

/* The scratch is each worker's own part, and then each worker's block, or the one that they share. The sizes
 * of their pieces: */
static size_t strip_bytes(const mrt_conv *conv) { return strip_floats(conv) * sizeof(float); }

static size_t positions_bytes(const winograd_plan *plan, size_t position_step) {
    return size_mul3(winograd_positions(&plan->layout.form), position_step, sizeof(float));
}

static size_t runs_bytes(const winograd_plan *plan) {
    return size_align(size_mul(plan->layout.run_room, POSITION_KINDS * sizeof(tile_run)), MRT_ALIGNMENT);
}

static size_t worker_bytes(const mrt_conv *conv, const winograd_plan *plan) {
    return size_add(runs_bytes(plan),
                    strip_bytes(conv) + positions_bytes(plan, plan->layout.product_position_step));
}

static size_t lists_bytes(void) { return size_align(sizeof(tile_block), MRT_ALIGNMENT); }

static size_t block_bytes(const winograd_plan *plan) {
    return size_add(lists_bytes(), positions_bytes(plan, plan->layout.input_position_step));
}

static size_t scratch_bytes(const mrt_conv *conv, const op_call *call, const conv_geometry *geometry) {
    winograd_plan plan = plan_for(conv, call, geometry);
    return size_add(size_mul(worker_bytes(conv, &plan), plan.workers),
                    size_mul(block_bytes(&plan), plan.shares_blocks ? 1 : plan.workers));
}

static block_work work_of(const winograd_plan *plan, size_t bundle, size_t worker) {
    const conv_run *run = plan->layout.run;
    size_t each = worker_bytes(run->conv, plan);
    char *own = (char *)run->scratch + worker * each;
    char *block = (char *)run->scratch + plan->workers * each;
    if (!plan->shares_blocks)
        block += worker * block_bytes(plan);
    return (block_work){.layout = &plan->layout,
                        .bundle = bundle,
                        .block = (tile_block *)block,
                        .input = (float *)(block + lists_bytes()),
                        .runs = (tile_run *)own,
                        .strip = (float *)(own + runs_bytes(plan)),
                        .products = (float *)(own + runs_bytes(plan) + strip_bytes(run->conv))};
}

/* ---- Threads ---- */

/* Returns whether the block has any tiles. */
static bool list_block(const winograd_plan *plan, tile_block *block, size_t index) {
    mrt_winograd_list_block(block, &plan->layout, block_at(&plan->blocks, tile_count(&plan->layout), index));
    return block->strip_count > 0;
}

static void run_own_block(void *user, size_t task, int worker) {
    const winograd_plan *plan = user;
    size_t blocks = block_count_of(&plan->blocks);
    block_work work = work_of(plan, task / blocks, (size_t)worker);
    if (!list_block(plan, work.block, task % blocks))
        return;
    mrt_winograd_transform_input(&work, (index_range){0, plan->layout.phase_planes});
    for (size_t panel = 0; panel < plan->layout.form.panels.count; panel++)
        mrt_winograd_run_panel(&work, panel);
}

static void transform_shared_planes(void *user, size_t part, int worker) {
    const winograd_plan *plan = user;
    block_work work = work_of(plan, plan->shared_bundle, (size_t)worker);
    mrt_winograd_transform_input(&work, range_part(plan->layout.phase_planes, plan->threads, part));
}

static void run_shared_panel(void *user, size_t index, int worker) {
    const winograd_plan *plan = user;
    block_work work = work_of(plan, plan->shared_bundle, (size_t)worker);
    mrt_winograd_run_panel(&work, index);
}

static void run_shared_blocks(winograd_plan *plan) {
    const op_call *call = plan->layout.run->call;
    const winograd_form *form = &plan->layout.form;
    for (size_t index = 0; index < block_count_of(&plan->blocks); index++) {
        if (!list_block(plan, work_of(plan, 0, 0).block, index))
            continue;
        for (plan->shared_bundle = 0; plan->shared_bundle < form->bundles; plan->shared_bundle++) {
            mrt_op_parallel(call, plan->threads, plan->threads, transform_shared_planes, plan);
            mrt_op_parallel(call, plan->threads, form->panels.count, run_shared_panel, plan);
        }
    }
}

static void run_winograd(const conv_run *run) {
    winograd_plan plan = plan_for(run->conv, run->call, run->planned);
    block_layout *layout = &plan.layout;
    layout->run = run;
    layout->x = mrt_winograd_axis_tiles(&run->x, layout->form.x.size);
    layout->y = mrt_winograd_axis_tiles(&run->y, layout->form.y.size);
    /* A short band takes fewer blocks, and none larger. */
    plan.blocks =
        cut_into_blocks(tile_count(layout), plan.blocks.shares, plan.blocks.largest, plan.blocks.unit);
    for (size_t worker = 0; worker < plan.workers; worker++)
        work_of(&plan, 0, worker).block->listed = (index_range){0};
    if (plan.shares_blocks)
        run_shared_blocks(&plan);
    else
        mrt_op_parallel(run->call, plan.threads, layout->form.bundles * block_count_of(&plan.blocks),
                        run_own_block, &plan);
}

/* ---- Cost ---- */

/* The share of the products along an axis that are left when tiles cut short skip the last point. */
static double share_needed(const winograd_axis *axis, const axis_tiles *tiles) {
    double skipped = (double)(tiles->count - tiles->whole) * (double)axis->long_phases;
    return 1 - skipped / ((double)tiles->count * (double)phases_at_all_points(axis));
}

static double cost(const mrt_conv *conv, const conv_geometry *geometry) {
    block_layout layout = layout_for(conv, &geometry->x, &geometry->y);
    const winograd_form *form = &layout.form;
    double tiles = (double)layout.x.count * (double)layout.y.count;
    double blocks = (double)size_ceil_div(tile_count(&layout), block_limit(conv, &layout, 1));
    double positions = (double)winograd_positions(form);
    double bundles = (double)form->bundles;
    double outputs = bundles * (double)form->panels.vectors;
    double inputs = bundles * (double)layout.planes;

    /* Where groups share a vector, each of them computes all of it. */
    double repeats = bundles * (double)(form->bundle_groups - 1);
    double rows = tiles / blocks * share_needed(&form->x, &layout.x) * share_needed(&form->y, &layout.y);
    double depth = (double)winograd_panel_rows(conv, form) / positions - 1;
    double products =
        mrt_conv_product_cost(conv, rows, depth, positions * (outputs + repeats), form->panels.each);
    double starts = positions * (bundles * (double)form->panels.count + repeats) * PRODUCT_START_COST;
    if (has_square_groups(conv, form)) {
        products = tiles / blocks * positions * outputs * (depth + SQUARE_STORE_COST);
        starts = positions * outputs * depth;
    }

    double transform = TRANSFORM_MOVE_COST + (double)(form->x.side + form->y.side) * TRANSFORM_POINT_COST;
    double reads = 0;
    if (form->gathers_phases)
        reads = (double)(winograd_phases(form) * conv->inputs) * GATHER_COST;
    else if (winograd_phases(form) > 1)
        reads = inputs * STRIDED_READ_COST;
    return blocks * (products + starts) + tiles * positions * ((inputs + outputs) * transform + reads);
}

const conv_method mrt_conv_winograd = {.obstacle = mrt_winograd_obstacle,
                                       .cost = cost,
                                       .lay_out = lay_out,
                                       .pack_stored = mrt_conv_pack_winograd_weights,
                                       .scratch_bytes = scratch_bytes,
                                       .run = run_winograd};
