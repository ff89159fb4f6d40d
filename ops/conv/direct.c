/* Direct convolution: the tile kernel reads its scalars straight from the input Mat, so a pixel is a row of A
 * and an output channel is a column of B. From the outside in, the loops are over:
 *
 *     pixel blocks   rectangles of the output, whose input stays in the L2 cache; each is a task
 *     groups
 *     depth blocks   as many input channels and taps as keep a panel's weights in the L1 cache
 *     panels         as many output channels as one tile is wide
 *     regions        the rectangles of a pixel block whose pixels all have the same taps inside the input
 *
 * A padded 3x3 kernel has nine regions (the interior, four edges and four corners), and each runs only its
 * own taps. So no padded copy of the input is needed, except on a tiny map. */
#include "ops/conv/direct_jobs.h"
#include "ops/conv/tiny_map.h"

/* To tune one of these again, compare two builds with `matrt-bench conv --algorithm direct`. */
enum {
    MAX_REGIONS = 25,        /* listed at once: all those of a padded 5x5 kernel */
    BLOCK_DEPTH = 320,       /* the products of a sum in one depth block */
    LEAST_BLOCK_PIXELS = 48, /* each pixel block reads all the weights, which fewer pixels would not repay */
    INPUT_SHARE_OF_L2 = 4, /* a pixel block's input is read again for every panel, so it has to stay there */
    TOLERATED_IMBALANCE = 32, /* between threads: one part in so many */
    MANY_TASKS_EACH = 8,      /* with so many for each thread, they need not go round evenly */
    /* Threads share out the panels, rather than the pixels, if the weights are so many times the input. A
     * byte of input costs more, because it comes from the other core's cache. */
    WEIGHTS_PER_SHARED_INPUT = 2
};

static size_t lay_out(mrt_conv *conv) {
    if (conv_reads_image(conv))
        conv->input_pack = 1;
    return size_mul3(conv->groups, group_panels(conv).vectors * conv->tile->lanes, conv_depth(conv));
}

/* A task is one pixel block, for one share of the panels of `task_groups` groups. */
typedef struct direct_plan {
    conv_run run;
    panel_cut panels;
    size_t depth_channels, depth_w,
        depth_h;             /* the size of a depth block; the thread count has no say in it */
    size_t block_w, block_h; /* the size of a pixel block */
    size_t blocks_across, blocks;
    /* Neighbouring groups that have a plane of the output in common go to one task, and then there is only
     * one share. */
    size_t task_groups, shares;
} direct_plan;

/* ---- A task ---- */

typedef struct block_region {
    region_taps taps;
    index_range pixels; /* in the block's lists */
} block_region;

/* Where the pixels of a block lie, in floats, region by region. */
typedef struct pixel_block {
    size_t input_at[BLOCK_PIXELS], output_at[BLOCK_PIXELS];
    block_region regions[MAX_REGIONS];
    size_t region_count, pixels;
} pixel_block;

static void add_region(pixel_block *block, const conv_run *run, index_range columns, index_range rows) {
    size_t width = range_length(columns);
    size_t height = range_length(rows);
    size_t first = block->pixels;
    region_taps taps = taps_of_region(run, columns.first, rows.first);
    list_places(block->input_at + first, input_places(run, taps, columns.first, rows.first), width, height);
    list_places(block->output_at + first, output_places(run, columns.first, rows.first), width, height);
    block->pixels += width * height;
    block->regions[block->region_count++] = (block_region){taps, {first, block->pixels}};
}

/* Some panels of a pixel block. A few wide panels would not go evenly round the threads, so two neighbouring
 * shares may divide the pixels of one panel between them. */
typedef struct panel_share {
    index_range panels;
    size_t first_pixel; /* of the first panel */
    size_t end_pixel;   /* of the last */
} panel_share;

typedef struct share_start {
    size_t panel, pixel;
} share_start;

/* Where share `index` of `shares` starts, if each has as many vectors of output to make. */
static share_start start_of_share(const panel_cut *cut, size_t pixels, size_t shares, size_t index) {
    uint64_t before = (uint64_t)cut->vectors * pixels * index / shares;
    size_t panel = panel_of_vector(cut, (size_t)((uint64_t)cut->vectors * index / shares));
    panel_span span = panel_at(cut, panel);
    size_t in_panel = (size_t)(before - (uint64_t)(span.first / cut->lanes) * pixels);
    size_t pixel = in_panel / (span.width / cut->lanes);
    return (share_start){panel, pixel - pixel % TILE_ROWS_MULTIPLE};
}

static panel_share share_at(const direct_plan *plan, size_t pixels, size_t index) {
    panel_share share = {.panels = {0, plan->panels.count}, .end_pixel = pixels};
    if (index > 0) {
        share_start start = start_of_share(&plan->panels, pixels, plan->shares, index);
        share.panels.first = start.panel;
        share.first_pixel = start.pixel;
    }
    if (index + 1 < plan->shares) {
        share_start next = start_of_share(&plan->panels, pixels, plan->shares, index + 1);
        share.panels.end = next.pixel > 0 ? next.panel + 1 : next.panel;
        share.end_pixel = next.pixel > 0 ? next.pixel : pixels;
    }
    return share;
}

/* Has a job fetch the weights of the next: the next panel's, or after the last, the first's next depth block.
 */
static tile_hints hints_for(const direct_plan *plan, const tile_job *job, const depth_block *depth,
                            index_range panels, size_t index) {
    const mrt_conv *conv = plan->run.conv;
    size_t taps = conv->kernel_w * conv->kernel_h;
    size_t steps = range_length(depth->channels) * taps;
    bool wraps = index + 1 == panels.end;
    panel_span next = panel_at(&plan->panels, wraps ? panels.first : index + 1);
    size_t earlier_columns = depth->group * plan->panels.vectors * plan->panels.lanes + next.first;
    size_t channel = wraps ? depth->channels.end : depth->channels.first;
    const float *ahead = conv->weights + earlier_columns * conv_depth(conv) + channel * taps * next.width;
    return tile_hints_ahead(conv->tile, &job->operands, steps, ahead, steps * next.width * sizeof(float));
}

static void run_depth_block(const direct_plan *plan, const pixel_block *block, const depth_block *depth,
                            const panel_share *share) {
    const conv_run *run = &plan->run;
    index_range panels = share->panels;
    size_t end_column = columns_of(run->conv, depth->group).end;
    tile_run list[MAX_RUNS];
    tile_runs runs = {0};
    const block_region *listed = NULL; /* whose runs those are */
    for (size_t index = panels.first; index < panels.end; index++) {
        panel_span panel = panel_at(&plan->panels, index);
        if (panel.first >= end_column)
            break;
        index_range wanted = {index == panels.first ? share->first_pixel : 0,
                              index + 1 == panels.end ? share->end_pixel : block->pixels};
        tile_job job;
        mrt_direct_begin_job(&job, run, depth, &plan->panels, panel);
        job.operands.rows = range_length(wanted);
        job.hints = hints_for(plan, &job, depth, panels, index);
        for (size_t i = 0; i < block->region_count; i++) {
            const block_region *region = &block->regions[i];
            index_range pixels = overlap_of(region->pixels, wanted);
            if (range_length(pixels) == 0)
                continue;
            if (region != listed)
                runs = mrt_direct_list_runs(list, run, depth, region->taps);
            listed = region;
            job.operands.runs = runs;
            job.operands.a_rows = block->input_at + pixels.first;
            job.operands.c_rows = block->output_at + pixels.first;
            job.operands.rows = range_length(pixels);
            run->conv->tile->multiply(&job);
        }
    }
}

static void run_group(const direct_plan *plan, const pixel_block *block, size_t group,
                      const panel_share *share) {
    const mrt_conv *conv = plan->run.conv;
    depth_block depth = {.group = group};
    for (size_t channel = 0; channel < conv->group_inputs; channel = depth.channels.end) {
        /* A group may start inside a plane, and a depth block ends with one. */
        size_t end_of_plane = channel + channels_left_in_plane(conv, group, channel);
        size_t end = end_of_plane + plan->depth_channels - conv->input_pack;
        depth.channels = (index_range){channel, size_min(end, conv->group_inputs)};
        for (size_t ky = 0; ky < conv->kernel_h; ky += plan->depth_h)
            for (size_t kx = 0; kx < conv->kernel_w; kx += plan->depth_w) {
                depth.x = (index_range){kx, kx + plan->depth_w};
                depth.y = (index_range){ky, ky + plan->depth_h};
                run_depth_block(plan, block, &depth, share);
            }
    }
}

/* Makes the pixels that are listed, and empties the list. */
static void run_regions(const direct_plan *plan, pixel_block *block, size_t task) {
    panel_share share = share_at(plan, block->pixels, task / plan->blocks % plan->shares);
    size_t first = task / plan->blocks / plan->shares * plan->task_groups;
    size_t end = size_min(first + plan->task_groups, plan->run.conv->groups);
    for (size_t group = first; group < end; group++)
        run_group(plan, block, group, &share);
    block->region_count = 0;
    block->pixels = 0;
}

static void run_task(void *user, size_t task, int worker) {
    (void)worker;
    const direct_plan *plan = user;
    const conv_axis *x = &plan->run.x;
    const conv_axis *y = &plan->run.y;
    size_t index = task % plan->blocks;
    size_t left = index % plan->blocks_across * plan->block_w;
    size_t right = size_min(left + plan->block_w, x->output);
    size_t top = index / plan->blocks_across * plan->block_h;
    size_t bottom = size_min(top + plan->block_h, y->output);
    pixel_block block;
    block.region_count = 0;
    block.pixels = 0;
    for (index_range rows = {top}; rows.first < bottom; rows.first = rows.end) {
        rows.end = conv_stretch_end(y, rows.first, bottom);
        for (index_range columns = {left}; columns.first < right; columns.first = columns.end) {
            columns.end = conv_stretch_end(x, columns.first, right);
            if (block.region_count == MAX_REGIONS)
                run_regions(plan, &block, task);
            add_region(&block, &plan->run, columns, rows);
        }
    }
    run_regions(plan, &block, task);
}

/* ---- The plan ---- */

/* Whole planes of the input, in depth blocks of about equal size. A huge kernel is cut too. */
static void size_depth_blocks(direct_plan *plan) {
    const mrt_conv *conv = plan->run.conv;
    size_t plane_depth = conv->kernel_w * conv->kernel_h * conv->input_pack;
    size_t plane_runs = runs_in_kernel_row(conv) * conv->kernel_h;
    size_t most_planes = size_max(1, size_min(MAX_RUNS / plane_runs, BLOCK_DEPTH / plane_depth));
    size_t planes = size_ceil_div(conv->group_inputs, conv->input_pack);
    plan->depth_channels = size_ceil_div(planes, size_ceil_div(planes, most_planes)) * conv->input_pack;
    plan->depth_w = size_min(conv->kernel_w, MAX_RUNS);
    plan->depth_h = MAX_RUNS / runs_in_kernel_row(conv);
}

static bool has_one_depth_block(const direct_plan *plan) {
    const mrt_conv *conv = plan->run.conv;
    return plan->depth_channels >= conv->inputs && plan->depth_w >= conv->kernel_w &&
           plan->depth_h >= conv->kernel_h;
}

static size_t most_block_pixels(const direct_plan *plan) {
    const conv_run *run = &plan->run;
    /* A stride across skips half a cache line at most, and one down skips the rows that no tap reads. */
    size_t inputs_read = size_min(run->x.stride, 2) * size_min(run->y.stride, run->y.kernel);
    size_t pixel_bytes =
        size_min(plan->depth_channels, run->conv->group_inputs) * sizeof(float) * inputs_read;
    size_t cached = mrt_cpu()->l2_bytes / INPUT_SHARE_OF_L2 / size_max(pixel_bytes, 1);
    return size_min(BLOCK_PIXELS, size_max(LEAST_BLOCK_PIXELS, cached));
}

/* Rounds up to whole tiles, unless that would leave the last block, and so its thread, much less to do. */
static size_t in_whole_tiles(const mrt_conv *conv, size_t pixels) {
    const size_t units[] = {TILE_ROWS_MULTIPLE, conv->tile->rows};
    for (size_t i = 0; i < MRT_COUNT_OF(units); i++) {
        size_t rounded = size_round_up(pixels, units[i]);
        if (rounded - pixels <= pixels / TOLERATED_IMBALANCE)
            return rounded;
    }
    return pixels;
}

/* Cuts the output into about `count` pixel blocks, each of whole rows if those are short enough. */
static void size_pixel_blocks(direct_plan *plan, size_t count, size_t most_pixels) {
    size_t width = plan->run.x.output;
    size_t height = plan->run.y.output;
    size_t each = size_ceil_div(width * height, count);
    if (each >= width && width <= most_pixels) {
        plan->block_w = width;
        plan->block_h = size_min(size_ceil_div(height, count), BLOCK_PIXELS / width);
    } else {
        size_t even_part = size_ceil_div(width, size_ceil_div(width, each));
        plan->block_w = size_min(BLOCK_PIXELS, in_whole_tiles(plan->run.conv, even_part));
        plan->block_h = 1;
    }
    plan->blocks_across = size_ceil_div(width, plan->block_w);
    plan->blocks = plan->blocks_across * size_ceil_div(height, plan->block_h);
}

/* The groups up to the next one that starts a plane of the output. */
static size_t groups_sharing_planes(const mrt_conv *conv) {
    size_t count = 1;
    while (count < conv->groups && columns_of(conv, count).first != 0)
        count++;
    return count;
}

/* Returns the number of tasks. */
static size_t divide_work(direct_plan *plan, size_t threads) {
    const mrt_conv *conv = plan->run.conv;
    plan->task_groups = groups_sharing_planes(conv);
    size_t group_parts = size_ceil_div(conv->groups, plan->task_groups);

    size_t pixels = plan->run.x.output * plan->run.y.output;
    size_t most_pixels = most_block_pixels(plan);
    size_t blocks = size_ceil_div(pixels, most_pixels);
    plan->shares = 1;
    if (threads > 1 && group_parts * blocks < MANY_TASKS_EACH * threads) {
        /* Threads that share out the panels all read the whole input; otherwise they all read all the
         * weights. Both are counted for one input channel. */
        size_t weights = conv->group_outputs * conv->kernel_w * conv->kernel_h;
        size_t threads_each = size_ceil_div(threads, group_parts);
        if (plan->task_groups == 1 && weights > pixels * WEIGHTS_PER_SHARED_INPUT)
            plan->shares = size_min(threads_each, plan->panels.count);
        blocks = size_round_up(blocks, size_ceil_div(threads_each, plan->shares));
    }
    size_pixel_blocks(plan, blocks, most_pixels);
    return group_parts * plan->shares * plan->blocks;
}

static void run_direct(const conv_run *run) {
    const mrt_conv *conv = run->conv;
    direct_plan plan = {.run = *run, .panels = group_panels(conv)};
    size_depth_blocks(&plan);
    if (has_one_depth_block(&plan) && mrt_direct_suits_shallow(run)) {
        mrt_direct_run_shallow(run);
        return;
    }
    size_t threads = mrt_op_threads_for(run->call, conv_work(run));
    if (mrt_conv_is_tiny_map(conv, run->planned))
        mrt_conv_copy_tiny_map(&plan.run);
    if (mrt_conv_is_vector_product(conv, run->planned)) {
        mrt_conv_run_as_vector(&plan.run, &plan.panels, threads);
        return;
    }

    conv_join_rows(&plan.run);
    size_t tasks = divide_work(&plan, threads);
    mrt_op_parallel(run->call, threads, tasks, run_task, &plan);
}

/* ---- Cost ---- */

enum {
    /* A smaller region takes about as long as one of so many pixels, since it waits on its sums and weights.
     */
    LEAST_REGION_PIXELS = 5,
    LEAST_NARROW_REGION_PIXELS = 8, /* for a panel of one vector */
    MOST_COUNTED_SIDE = 64          /* on a larger map the edges matter too little */
};

/* The pixels with all their taps that would take as long as the map. The regions at its edges skip their taps
 * in the padding, but on a small map they are too short to fill a tile. */
static double equivalent_pixels(const mrt_conv *conv, const conv_geometry *geometry) {
    const conv_axis *x = &geometry->x;
    const conv_axis *y = &geometry->y;
    bool has_edges = x->pad > 0 || y->pad > 0;
    if (!has_edges || size_max(x->output, y->output) > MOST_COUNTED_SIDE ||
        mrt_conv_is_tiny_map(conv, geometry))
        return conv_pixels(geometry);
    size_t least = group_panels(conv).vectors == 1 ? LEAST_NARROW_REGION_PIXELS : LEAST_REGION_PIXELS;
    double products = 0;
    for (index_range rows = {0}; rows.first < y->output; rows.first = rows.end) {
        rows.end = conv_stretch_end(y, rows.first, y->output);
        for (index_range columns = {0}; columns.first < x->output; columns.first = columns.end) {
            columns.end = conv_stretch_end(x, columns.first, x->output);
            size_t pixels = size_max(range_length(rows) * range_length(columns), least);
            products += (double)pixels * (double)range_length(conv_taps_inside(x, columns.first)) *
                        (double)range_length(conv_taps_inside(y, rows.first));
        }
    }
    return products / ((double)x->kernel * (double)y->kernel);
}

static double cost(const mrt_conv *conv, const conv_geometry *geometry) {
    double pixels = equivalent_pixels(conv, geometry);
    double vectors = (double)(conv->groups * group_panels(conv).vectors);
    double depth = (double)conv_depth(conv);
    return mrt_conv_product_cost(conv, pixels, depth, vectors, group_panels(conv).vectors);
}

const conv_method mrt_conv_direct = {.cost = cost,
                                     .lay_out = lay_out,
                                     .pack_stored = mrt_conv_pack_direct_weights,
                                     .scratch_bytes = mrt_conv_tiny_map_bytes,
                                     .run = run_direct};
