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
static const double PRODUCT_START_COST = 100, GATHER_COST = 2, STRIDED_READ_COST = 8;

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
    size_t run_room; /* the most runs of one product */
    size_t shared_bundle;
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
    plan.run_room = layout->planes + winograd_phases(form);
    return plan;
}

/* The scratch is each worker's own part, and then each worker's block, or the one that they share. The sizes
 * of their pieces: */
static size_t strip_bytes(const mrt_conv *conv) { return strip_floats(conv) * sizeof(float); }

static size_t positions_bytes(const winograd_plan *plan, size_t position_step) {
    return size_mul3(winograd_positions(&plan->layout.form), position_step, sizeof(float));
}

static size_t runs_bytes(const winograd_plan *plan) {
    return size_align(size_mul(plan->run_room, 4 * sizeof(tile_run)), MRT_ALIGNMENT);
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

/* ---- Products ---- */

/* The inner dimension of a group at a position that has this many phases along each axis. */
static tile_runs list_runs(tile_run *list, const block_work *work, size_t group, size_t phases_x,
                           size_t phases_y) {
    const block_layout *layout = work->layout;
    const mrt_conv *conv = layout->run->conv;
    size_t lanes = conv->tile->lanes;
    size_t inputs = conv->group_inputs;
    size_t count = 0;
    size_t weight_row = 0;
    size_t phase_step = layout->form.gathers_phases ? inputs : layout->phase_planes * lanes;
    for (size_t phase_y = 0; phase_y < phases_y; phase_y++)
        for (size_t phase_x = 0; phase_x < phases_x; phase_x++) {
            size_t first = (phase_y * layout->form.x.phases + phase_x) * phase_step + group * inputs;
            for (size_t channel = first, length; channel < first + inputs; channel += length) {
                size_t lane = channel & (lanes - 1);
                size_t at = (channel - lane) * conv->tile->rows + lane;
                length = size_min(lanes - lane, first + inputs - channel);
                if (count && lane && list[count - 1].a + list[count - 1].length == at)
                    list[count - 1].length += length;
                else
                    list[count++] = (tile_run){at, weight_row, length};
                weight_row += length;
            }
        }
    return tile_runs_of(conv->tile, list, count);
}

/* Whether the list leaves out any of the block's tiles before its last. */
static bool has_gaps(const tile_list *tiles, size_t lanes) {
    return tiles->count && tiles->product_at[tiles->count - 1] != (tiles->count - 1) * lanes;
}

/* The `columns` of a panel that belong to one group of the bundle, at every position. */
static void multiply_group(const winograd_plan *plan, const block_work *work, panel_span panel, size_t group,
                           index_range columns) {
    const block_layout *layout = &plan->layout;
    const winograd_form *form = &layout->form;
    const mrt_conv *conv = layout->run->conv;
    size_t last_row = form->y.side - 1;
    size_t last_column = form->x.side - 1;

    /* A job for each kind of position, as in tile_block. */
    tile_job jobs[2][2];
    size_t weights_steps[2][2];
    for (size_t kind = 0; kind < 4; kind++) {
        size_t is_last_row = kind / 2;
        size_t is_last_column = kind % 2;
        size_t row = is_last_row * last_row;
        size_t column = is_last_column * last_column;
        const tile_list *tiles = &work->block->needing[is_last_row][is_last_column];
        tile_job *job = &jobs[is_last_row][is_last_column];
        size_t depth = winograd_position_rows(conv, form, row, column);
        job->operands =
            (tile_operands){.a_rows = tiles->input_at,
                            .rows = tiles->count,
                            .adjoining_rows = has_gaps(tiles, conv->tile->lanes) ? 0 : conv->tile->rows,
                            .b_step = panel.width,
                            .c_rows = tiles->product_at,
                            .c_step = all_tiles_of(work->block)->count * conv->tile->lanes,
                            .first_column = columns.first,
                            .end_column = columns.end,
                            .shares_vectors = form->bundle_groups > 1};
        if (kind && winograd_phases(form) == 1)
            job->operands.runs = jobs[0][0].operands.runs;
        else
            job->operands.runs = list_runs(work->runs + kind * plan->run_room, work, group,
                                           phases_at_point(&form->x, column), phases_at_point(&form->y, row));
        job->epilogue = (tile_epilogue){.alpha = 1};
        job->hints =
            tile_hints_ahead(conv->tile, &job->operands, depth, NULL, depth * panel.width * sizeof(float));
        weights_steps[is_last_row][is_last_column] = depth * panel.width;
    }

    const float *weights = conv->weights + panel.first * winograd_panel_rows(conv, form);
    size_t position = 0;
    for (size_t row = 0; row <= last_row; row++)
        for (size_t is_last_column = 0; is_last_column < 2; is_last_column++) {
            tile_job *job = &jobs[row == last_row][is_last_column];
            tile_batch positions = {.count = is_last_column ? 1 : last_column,
                                    .a_step = layout->input_position_step,
                                    .b_step = weights_steps[row == last_row][is_last_column],
                                    .c_step = layout->product_position_step};
            job->operands.a = work->input + position * positions.a_step;
            job->operands.b = weights;
            job->operands.c = work->products + position * positions.c_step;
            if (job->operands.rows)
                conv->tile->multiply_batch(job, &positions);
            position += positions.count;
            weights += positions.count * positions.b_step;
        }
}

/* Groups of exactly a vector each way. Their sums are too short to repay starting the tile kernel. */
static bool has_square_groups(const mrt_conv *conv, const winograd_form *form) {
    size_t lanes = conv->tile->lanes;
    return conv->group_inputs == lanes && conv->group_outputs == lanes && winograd_phases(form) == 1;
}

static void multiply_squares(const block_work *work, panel_span panel) {
    const block_layout *layout = work->layout;
    const mrt_conv *conv = layout->run->conv;
    winograd_kernels_for(conv->isa)->multiply_squares(
        &(square_products){.input = work->input,
                           .weights = conv->weights + panel.first * winograd_panel_rows(conv, &layout->form),
                           .products = work->products,
                           .input_step = layout->input_position_step,
                           .weights_step = winograd_position_rows(conv, &layout->form, 0, 0) * panel.width,
                           .product_step = layout->product_position_step,
                           .positions = winograd_positions(&layout->form),
                           .tiles = all_tiles_of(work->block)->count});
}

static void run_panel(const winograd_plan *plan, const block_work *work, size_t index) {
    const winograd_form *form = &plan->layout.form;
    const mrt_conv *conv = plan->layout.run->conv;
    panel_span panel = winograd_panel(form, work->bundle, index);
    size_t end = size_min(panel.first + panel.width, conv->outputs);
    size_t outputs = conv->group_outputs;
    if (panel.first >= end)
        return;
    for (size_t group = panel.first / outputs; group * outputs < end; group++) {
        /* The last group also makes the spare lanes, since whole vectors are stored faster. */
        index_range columns = {size_max(group * outputs, panel.first) - panel.first,
                               (group + 1) * outputs < end ? (group + 1) * outputs - panel.first
                                                           : panel.width};
        if (has_square_groups(conv, form))
            multiply_squares(work, panel);
        else
            multiply_group(plan, work, panel, group - work->bundle * form->bundle_groups, columns);
    }
    mrt_winograd_transform_output(work, panel);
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
        run_panel(plan, &work, panel);
}

static void transform_shared_planes(void *user, size_t part, int worker) {
    const winograd_plan *plan = user;
    block_work work = work_of(plan, plan->shared_bundle, (size_t)worker);
    mrt_winograd_transform_input(&work, range_part(plan->layout.phase_planes, plan->threads, part));
}

static void run_shared_panel(void *user, size_t index, int worker) {
    const winograd_plan *plan = user;
    block_work work = work_of(plan, plan->shared_bundle, (size_t)worker);
    run_panel(plan, &work, index);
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
