/* Direct convolution: the tile kernel reads its scalars straight from the input Mat.
 *
 *     chunk    a rectangle of the output, which one task makes
 *     piece    a rectangle whose pixels all have the same taps inside the input
 *     panel    as many output channels as one tile is wide
 *     segment  those of a group's input channels that lie in one plane
 *     block    as many segments and taps as are summed before the sums are stored
 *     bundle   neighbouring groups that share planes of the output, and so go to one task
 *
 * A padded 3x3 kernel has nine pieces (the interior, four edges and four corners), and each runs only its own
 * taps. So only a tiny map takes a padded copy. */
#include "ops/conv/direct_jobs.h"
#include "ops/conv/tiny_map.h"

enum {
    MAX_PIECES = 25,   /* all those of a padded 5x5 kernel */
    BLOCK_DEPTH = 320, /* products summed in one go */
    LEAST_CHUNK_PIXELS = 48,
    INPUT_SHARE_OF_L2 = 4,    /* a chunk's input is read again for every panel, so it has to stay there */
    TOLERATED_IMBALANCE = 32, /* one part in so many */
    LEAST_OWN_PIXELS = 24,    /* for a thread to repay reading all the weights */
    MANY_TASKS_EACH = 8       /* with so many for each thread, they need not go round evenly */
};

static size_t lay_out(mrt_conv *conv) {
    if (conv_reads_image(conv))
        conv->input_pack = 1;
    return size_mul3(conv->groups, group_panels(conv).vectors * conv->tile->lanes, conv_depth(conv));
}

/* A task is one chunk, for one part of the panels of a bundle. A bundle of several groups has one part. */
typedef struct direct_plan {
    conv_run run;
    panel_cut panels;
    /* The size of a block, in which the thread count has no say. */
    size_t block_channels, block_w, block_h;
    size_t chunk_w, chunk_h, chunks_x, chunks;
    size_t panel_parts, bundle_groups, bundles;
} direct_plan;

typedef struct chunk_piece {
    piece_taps taps;
    size_t first_pixel, pixels;
} chunk_piece;

typedef struct pixel_chunk {
    size_t input_at[CHUNK_PIXELS], output_at[CHUNK_PIXELS];
    chunk_piece pieces[MAX_PIECES];
    size_t piece_count, pixels;
} pixel_chunk;

static void add_piece(pixel_chunk *chunk, const conv_run *run, index_range columns, index_range rows) {
    size_t width = range_length(columns);
    size_t height = range_length(rows);
    size_t first = chunk->pixels;
    piece_taps taps = taps_of_piece(run, columns.first, rows.first);
    list_places(chunk->input_at + first, input_places(run, taps, columns.first, rows.first), width, height);
    list_places(chunk->output_at + first, output_places(run, columns.first, rows.first), width, height);
    chunk->pieces[chunk->piece_count++] = (chunk_piece){taps, first, width * height};
    chunk->pixels += width * height;
}

/* Has a job fetch the weights of the next: the next panel's, or after the last, the first's next block. */
static tile_hints hints_for(const direct_plan *plan, const tile_job *job, const depth_block *block,
                            index_range panels, size_t index) {
    const mrt_conv *conv = plan->run.conv;
    size_t taps = conv->kernel_w * conv->kernel_h;
    size_t block_depth = range_length(block->channels) * taps;
    bool wraps = index + 1 == panels.end;
    panel_span next = panel_at(&plan->panels, wraps ? panels.first : index + 1);
    size_t earlier_columns = block->group * plan->panels.vectors * plan->panels.lanes + next.first;
    size_t channel = wraps ? block->channels.end : block->channels.first;
    const float *ahead = conv->weights + earlier_columns * conv_depth(conv) + channel * taps * next.width;
    return tile_hints_ahead(conv->tile, &job->operands, block_depth, ahead,
                            block_depth * next.width * sizeof(float));
}

static void run_block(const direct_plan *plan, const pixel_chunk *chunk, const depth_block *block,
                      index_range panels) {
    const conv_run *run = &plan->run;
    size_t end_column = columns_of(run->conv, block->group).end;
    tile_run list[MAX_RUNS];
    tile_runs runs = {0};
    for (size_t index = panels.first; index < panels.end; index++) {
        panel_span panel = panel_at(&plan->panels, index);
        if (panel.first >= end_column)
            break;
        tile_job job;
        mrt_direct_begin_job(&job, run, block, &plan->panels, panel);
        job.operands.rows = chunk->pixels;
        job.hints = hints_for(plan, &job, block, panels, index);
        for (const chunk_piece *piece = chunk->pieces; piece < chunk->pieces + chunk->piece_count; piece++) {
            if (index == panels.first || chunk->piece_count > 1)
                runs = mrt_direct_list_runs(list, run, block, piece->taps);
            job.operands.runs = runs;
            job.operands.a_rows = chunk->input_at + piece->first_pixel;
            job.operands.c_rows = chunk->output_at + piece->first_pixel;
            job.operands.rows = piece->pixels;
            run->conv->tile->multiply(&job);
        }
    }
}

static void run_group(const direct_plan *plan, const pixel_chunk *chunk, size_t group, index_range panels) {
    const mrt_conv *conv = plan->run.conv;
    depth_block block = {.group = group};
    for (size_t channel = 0; channel < conv->group_inputs; channel = block.channels.end) {
        /* A group's first segment may be short, and blocks end with planes. */
        size_t end = channel + segment_length(conv, group, channel) + plan->block_channels - conv->input_pack;
        block.channels = (index_range){channel, size_min(end, conv->group_inputs)};
        for (size_t ky = 0; ky < conv->kernel_h; ky += plan->block_h)
            for (size_t kx = 0; kx < conv->kernel_w; kx += plan->block_w) {
                block.x = (index_range){kx, kx + plan->block_w};
                block.y = (index_range){ky, ky + plan->block_h};
                run_block(plan, chunk, &block, panels);
            }
    }
}

/* Makes the pixels that are listed, and empties the list. */
static void run_pieces(const direct_plan *plan, pixel_chunk *chunk, size_t task) {
    size_t part = task / plan->chunks % plan->panel_parts;
    size_t bundle = task / plan->chunks / plan->panel_parts;
    index_range panels = range_part(plan->panels.count, plan->panel_parts, part);
    size_t first = bundle * plan->bundle_groups;
    size_t end = size_min(first + plan->bundle_groups, plan->run.conv->groups);
    for (size_t group = first; group < end; group++)
        run_group(plan, chunk, group, panels);
    chunk->piece_count = chunk->pixels = 0;
}

static void run_task(void *user, size_t task, int worker) {
    (void)worker;
    const direct_plan *plan = user;
    const conv_axis *x = &plan->run.x;
    const conv_axis *y = &plan->run.y;
    size_t index = task % plan->chunks;
    size_t left = index % plan->chunks_x * plan->chunk_w;
    size_t right = size_min(left + plan->chunk_w, x->output);
    size_t top = index / plan->chunks_x * plan->chunk_h;
    size_t bottom = size_min(top + plan->chunk_h, y->output);
    pixel_chunk chunk;
    chunk.piece_count = chunk.pixels = 0;
    for (index_range rows = {top}; rows.first < bottom; rows.first = rows.end) {
        rows.end = conv_stretch_end(y, rows.first, bottom);
        for (index_range columns = {left}; columns.first < right; columns.first = columns.end) {
            columns.end = conv_stretch_end(x, columns.first, right);
            if (chunk.piece_count == MAX_PIECES)
                run_pieces(plan, &chunk, task);
            add_piece(&chunk, &plan->run, columns, rows);
        }
    }
    run_pieces(plan, &chunk, task);
}

/* As many planes as keep a panel's share of the weights in cache, in blocks of about equal size. */
static void size_blocks(direct_plan *plan) {
    const mrt_conv *conv = plan->run.conv;
    size_t plane_depth = conv->kernel_w * conv->kernel_h * conv->input_pack;
    size_t plane_runs = runs_in_kernel_row(conv) * conv->kernel_h;
    size_t most = size_max(1, size_min(MAX_RUNS / plane_runs, BLOCK_DEPTH / plane_depth));
    size_t planes = size_ceil_div(conv->group_inputs, conv->input_pack);
    plan->block_channels = size_ceil_div(planes, size_ceil_div(planes, most)) * conv->input_pack;
    plan->block_w = size_min(conv->kernel_w, MAX_RUNS);
    plan->block_h = MAX_RUNS / runs_in_kernel_row(conv);
}

static bool is_one_block(const direct_plan *plan) {
    const mrt_conv *conv = plan->run.conv;
    return plan->block_channels >= conv->inputs && plan->block_w >= conv->kernel_w &&
           plan->block_h >= conv->kernel_h;
}

static size_t most_chunk_pixels(const direct_plan *plan) {
    const conv_run *run = &plan->run;
    /* A stride across skips half a cache line at most, and one down skips the rows that no tap reads. */
    size_t inputs_read = size_min(run->x.stride, 2) * size_min(run->y.stride, run->y.kernel);
    size_t pixel_bytes =
        size_min(plan->block_channels, run->conv->group_inputs) * sizeof(float) * inputs_read;
    size_t cached = mrt_cpu()->l2_bytes / INPUT_SHARE_OF_L2 / size_max(pixel_bytes, 1);
    return size_min(CHUNK_PIXELS, size_max(LEAST_CHUNK_PIXELS, cached));
}

/* Rounds up to whole tiles, unless that would leave the last chunk, and so its thread, much less to do. */
static size_t in_whole_tiles(const mrt_conv *conv, size_t pixels) {
    const size_t units[] = {TILE_ROWS_MULTIPLE, conv->tile->rows};
    for (size_t i = 0; i < MRT_COUNT_OF(units); i++) {
        size_t rounded = size_round_up(pixels, units[i]);
        if (rounded - pixels <= pixels / TOLERATED_IMBALANCE)
            return rounded;
    }
    return pixels;
}

/* Whether the first of so many parts of the panels, which is the longest, is near their mean. */
static bool panels_go_round(const panel_cut *panels, size_t parts) {
    panel_span last = panel_at(panels, range_part(panels->count, parts, 0).end - 1);
    size_t mean = panels->vectors * panels->lanes / parts;
    return last.first + last.width <= mean + 2 * mean / TOLERATED_IMBALANCE;
}

/* About `chunks` of them, each of whole rows if those are short enough. */
static void shape_chunks(direct_plan *plan, size_t chunks, size_t most_pixels) {
    size_t width = plan->run.x.output;
    size_t height = plan->run.y.output;
    size_t each = size_ceil_div(width * height, chunks);
    if (each >= width && width <= most_pixels) {
        plan->chunk_w = width;
        plan->chunk_h = size_min(size_ceil_div(height, chunks), CHUNK_PIXELS / width);
    } else {
        size_t even_part = size_ceil_div(width, size_ceil_div(width, each));
        plan->chunk_w = size_min(CHUNK_PIXELS, in_whole_tiles(plan->run.conv, even_part));
        plan->chunk_h = 1;
    }
    plan->chunks_x = size_ceil_div(width, plan->chunk_w);
    plan->chunks = plan->chunks_x * size_ceil_div(height, plan->chunk_h);
}

static void divide_work(direct_plan *plan, size_t threads) {
    const mrt_conv *conv = plan->run.conv;
    plan->bundle_groups = 1;
    while (plan->bundle_groups < conv->groups && columns_of(conv, plan->bundle_groups).first)
        plan->bundle_groups++;
    plan->bundles = size_ceil_div(conv->groups, plan->bundle_groups);

    size_t pixels = plan->run.x.output * plan->run.y.output;
    size_t most_pixels = most_chunk_pixels(plan);
    size_t chunks = size_ceil_div(pixels, most_pixels);
    plan->panel_parts = 1;
    if (threads > 1 && plan->bundles * chunks < MANY_TASKS_EACH * threads) {
        /* Threads that share out the panels all read the whole input; otherwise they all read all the
         * weights. */
        bool has_more_weights = conv->group_outputs * conv->kernel_w * conv->kernel_h > pixels * 2;
        size_t wanted = size_ceil_div(threads, plan->bundles);
        bool suits_parts = panels_go_round(&plan->panels, wanted) || pixels < LEAST_OWN_PIXELS * wanted;
        if (plan->bundle_groups == 1 && has_more_weights && suits_parts)
            plan->panel_parts = size_min(wanted, plan->panels.count);
        chunks = size_round_up(chunks, size_ceil_div(wanted, plan->panel_parts));
    }
    shape_chunks(plan, chunks, most_pixels);
}

static void run_direct(const conv_run *run) {
    const mrt_conv *conv = run->conv;
    direct_plan plan = {.run = *run, .panels = group_panels(conv)};
    size_blocks(&plan);
    if (is_one_block(&plan) && mrt_direct_suits_shallow(run)) {
        mrt_direct_run_shallow(run);
        return;
    }
    size_t threads = mrt_op_threads_for(run->call, conv_work(run));
    if (mrt_conv_is_tiny_map(conv, run->planned)) {
        mrt_conv_copy_tiny_map(&plan.run);
        if (mrt_conv_run_as_vector(&plan.run, &plan.panels, threads))
            return;
    }

    conv_join_rows(&plan.run);
    divide_work(&plan, threads);
    mrt_op_parallel(run->call, threads, plan.bundles * plan.panel_parts * plan.chunks, run_task, &plan);
}

static double cost(const mrt_conv *conv, const conv_geometry *geometry) {
    double vectors = (double)(conv->groups * group_panels(conv).vectors);
    double depth = (double)conv_depth(conv);
    return mrt_conv_product_cost(conv, conv_pixels(geometry), depth, vectors, group_panels(conv).vectors);
}

const conv_method mrt_conv_direct = {.cost = cost,
                                     .lay_out = lay_out,
                                     .pack_stored = mrt_conv_pack_direct_weights,
                                     .scratch_bytes = mrt_conv_tiny_map_bytes,
                                     .run = run_direct};
