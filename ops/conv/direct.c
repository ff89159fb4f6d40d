/* Direct convolution: the tile kernel reads its scalars straight from the input Mat.
 *
 *     chunk    a rectangle of the output, which one task makes
 *     piece    a rectangle of a chunk whose pixels all have the same taps inside the input
 *     panel    as many output channels as one tile is wide; a part is the panels that one task takes
 *     segment  those of a group's input channels that lie in one plane
 *     block    as many segments and taps as are summed before the sums are stored
 *     bundle   neighbouring groups that share planes of the output, and so go to one task
 *
 * A padded 3x3 kernel has nine pieces (the interior, four edges and four corners), and each runs only its own
 * taps. So only a tiny map takes a padded copy. */
#include "ops/conv/direct_weights.h"
#include "ops/conv/tiny_map.h"

/* The first three size lists on a task's stack, which take 9 KiB together. */
enum {
    CHUNK_PIXELS = 288, /* the most that one task makes */
    MAX_PIECES = 25,    /* all those of a padded 5x5 kernel */
    MAX_RUNS = 96,
    BLOCK_DEPTH = 320, /* products summed in one go */
    LEAST_CHUNK_PIXELS = 48,
    MANY_TASKS_EACH = 8 /* with so many for each thread, they need not go round evenly */
};

static size_t lay_out(mrt_conv *conv) {
    if (conv_reads_image(conv))
        conv->input_pack = 1;
    return size_mul3(conv->groups, group_panels(conv).vectors * conv->tile->lanes, conv_depth(conv));
}

/* A task is one chunk of pixels, for one part of the panels of a bundle: neighbouring groups that share no
 * plane of the output with any other. A bundle of several groups has one part. */
typedef struct direct_plan {
    conv_run run;
    panel_cut panels;
    size_t block_channels; /* of the input, summed in one go; the thread count has no say in it */
    size_t chunk_w, chunk_h, chunks_x, chunks, parts;
    size_t bundle_groups, bundles;
} direct_plan;

typedef struct chunk_piece {
    index_range x, y;
    size_t first_pixel, pixels;
} chunk_piece;

typedef struct pixel_chunk {
    size_t input_at[CHUNK_PIXELS]; /* of each pixel's first tap inside */
    size_t output_at[CHUNK_PIXELS];
    chunk_piece pieces[MAX_PIECES];
    size_t piece_count, pixels;
} pixel_chunk;

/* Appends a rectangle of pixels that all have the same taps inside. */
static void add_piece(pixel_chunk *chunk, const conv_run *run, index_range columns, index_range rows) {
    const conv_axis *x = &run->x, *y = &run->y;
    size_t width = columns.end - columns.first, pixel = chunk->pixels;
    chunk_piece piece = {.x = conv_taps_inside(x, columns.first),
                         .y = conv_taps_inside(y, rows.first),
                         .first_pixel = pixel,
                         .pixels = width * (rows.end - rows.first)};
    /* A pixel that sees only padding reads nothing, and must not point outside the input. */
    size_t input_pack = piece.x.end && piece.y.end ? run->conv->input_pack : 0;
    size_t output_pack = run->conv->output_pack, input_step = x->stride * input_pack;
    size_t input_column = conv_input_at(x, columns.first, piece.x.first);
    for (size_t row = rows.first; row < rows.end; row++) {
        size_t from = (conv_input_at(y, row, piece.y.first) * x->input + input_column) * input_pack;
        size_t to = (row * x->output + columns.first) * output_pack;
        for (size_t i = 0; i < width; i++, pixel++) {
            chunk->input_at[pixel] = from + i * input_step;
            chunk->output_at[pixel] = to + i * output_pack;
        }
    }
    chunk->pieces[chunk->piece_count++] = piece;
    chunk->pixels = pixel;
}

/* The runs for one row of a block of the kernel. In an unpacked input, undilated taps are a single run. */
static size_t runs_in_kernel_row(const mrt_conv *conv) {
    return conv->input_pack == 1 && conv->options.dilation.w == 1 ? 1 : size_min(conv->kernel_w, MAX_RUNS);
}

/* Input channels [first, end) of a group, and kernel rows and columns few enough for one list of runs. */
typedef struct depth_block {
    size_t group, first, end;
    index_range x, y;
} depth_block;

static size_t list_runs(tile_run *runs, const conv_run *run, const depth_block *block,
                        const chunk_piece *piece) {
    const mrt_conv *conv = run->conv;
    size_t pack = conv->input_pack, pack_shift = (size_t)__builtin_ctzl(pack), count = 0;
    size_t x0 = size_max(piece->x.first, block->x.first), x1 = size_min(piece->x.end, block->x.end);
    size_t y0 = size_max(piece->y.first, block->y.first), y1 = size_min(piece->y.end, block->y.end);
    size_t x_step = run->x.dilation * pack, y_step = run->y.dilation * run->x.input * pack;
    for (size_t channel = block->first, length; channel < block->end; channel += length) {
        length = segment_length(conv, block->group, channel);
        size_t absolute = block->group * conv->group_inputs + channel;
        size_t a = (absolute >> pack_shift) * run->input_step + (absolute & (pack - 1));
        size_t joined = length == x_step ? x1 - x0 : 1; /* taps that follow one another in memory */
        for (size_t ky = y0; ky < y1; ky++)
            for (size_t kx = x0; kx < x1; kx += joined)
                runs[count++] = (tile_run){
                    a + (ky - piece->y.first) * y_step + (kx - piece->x.first) * x_step,
                    channel * conv->kernel_w * conv->kernel_h + (ky * conv->kernel_w + kx) * length,
                    joined * length};
    }
    return count;
}

static void run_block(const direct_plan *plan, const pixel_chunk *chunk, const depth_block *block,
                      size_t first_panel, size_t end_panel) {
    const conv_run *run = &plan->run;
    const mrt_conv *conv = run->conv;
    size_t lanes = conv->tile->lanes, taps = conv->kernel_w * conv->kernel_h, depth = conv_depth(conv);
    bool is_first = block->first == 0 && block->x.first == 0 && block->y.first == 0;
    bool is_last =
        block->end == conv->group_inputs && block->x.end >= conv->kernel_w && block->y.end >= conv->kernel_h;
    group_columns columns = columns_of(conv, block->group);
    const float *weights = conv->weights + block->group * plan->panels.vectors * lanes * depth;
    size_t block_depth = (block->end - block->first) * taps;
    mrt_activation activation = is_last ? conv->options.activation : (mrt_activation){MRT_IDENTITY};

    tile_run list[MAX_RUNS];
    tile_runs runs = {0};
    for (size_t index = first_panel; index < end_panel; index++) {
        panel_span panel = panel_at(&plan->panels, index);
        if (panel.first >= columns.end)
            break;
        size_t channel = columns.plane_start + panel.first, plane = channel / lanes;
        tile_job job;
        job.operands = (tile_operands){.a = run->input,
                                       .rows = chunk->pixels,
                                       .b = weights + panel.first * depth,
                                       .b_step = panel.width,
                                       .c = run->output + plane * run->output_step,
                                       .c_step = run->output_step,
                                       .first_column = index ? 0 : columns.first,
                                       .end_column = size_min(panel.width, columns.end - panel.first),
                                       .shares_vectors = plan->bundle_groups > 1};
        if (is_first)
            job.epilogue =
                (tile_epilogue){.alpha = 1,
                                .beta = 1,
                                .bias = conv->bias + channel,
                                .addend = run->residual ? run->residual + plane * run->residual_step : NULL,
                                .addend_step = run->residual_step,
                                .activation = activation};
        else
            job.epilogue = tile_epilogue_resuming(&job.operands, activation);

        bool wraps = index + 1 == end_panel;
        panel_span next = panel_at(&plan->panels, wraps ? first_panel : index + 1);
        const float *ahead =
            weights + next.first * depth + (wraps ? block->end : block->first) * taps * next.width;
        job.hints = tile_hints_ahead(conv->tile, &job.operands, block_depth, ahead,
                                     block_depth * next.width * sizeof(float));

        for (const chunk_piece *piece = chunk->pieces; piece < chunk->pieces + chunk->piece_count; piece++) {
            if (index == first_panel || chunk->piece_count > 1)
                runs = tile_runs_of(conv->tile, list, list_runs(list, run, block, piece));
            job.operands.runs = runs;
            job.operands.a_rows = chunk->input_at + piece->first_pixel;
            job.operands.c_rows = chunk->output_at + piece->first_pixel;
            job.operands.rows = piece->pixels;
            conv->tile->multiply(&job);
        }
    }
}

static void run_group(const direct_plan *plan, const pixel_chunk *chunk, size_t group, size_t part) {
    const mrt_conv *conv = plan->run.conv;
    size_t first_panel = size_split(plan->panels.count, plan->parts, part),
           end_panel = size_split(plan->panels.count, plan->parts, part + 1);

    size_t block_w = size_min(conv->kernel_w, MAX_RUNS), block_h = MAX_RUNS / runs_in_kernel_row(conv);
    depth_block block = {.group = group};
    for (; block.first < conv->group_inputs; block.first = block.end) {
        block.end =
            size_min(conv->group_inputs, block.first + segment_length(conv, block.group, block.first) +
                                             plan->block_channels - conv->input_pack);
        for (block.y.first = 0; block.y.first < conv->kernel_h; block.y.first = block.y.end) {
            block.y.end = block.y.first + block_h;
            for (block.x.first = 0; block.x.first < conv->kernel_w; block.x.first = block.x.end) {
                block.x.end = block.x.first + block_w;
                run_block(plan, chunk, &block, first_panel, end_panel);
            }
        }
    }
}

/* Makes the pixels that are listed, and empties the list. */
static void run_pieces(const direct_plan *plan, pixel_chunk *chunk, size_t task) {
    size_t part = task / plan->chunks % plan->parts, bundle = task / plan->chunks / plan->parts;
    size_t first = bundle * plan->bundle_groups;
    size_t end = size_min(first + plan->bundle_groups, plan->run.conv->groups);
    for (size_t group = first; group < end; group++)
        run_group(plan, chunk, group, part);
    chunk->piece_count = chunk->pixels = 0;
}

static void run_task(void *user, size_t task, int worker) {
    (void)worker;
    const direct_plan *plan = user;
    const conv_axis *x = &plan->run.x, *y = &plan->run.y;
    size_t index = task % plan->chunks;
    size_t left = index % plan->chunks_x * plan->chunk_w, right = size_min(left + plan->chunk_w, x->output);
    size_t top = index / plan->chunks_x * plan->chunk_h, bottom = size_min(top + plan->chunk_h, y->output);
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
static size_t block_channels_for(const mrt_conv *conv) {
    size_t taps = conv->kernel_w * conv->kernel_h,
           planes = size_ceil_div(conv->group_inputs, conv->input_pack);
    size_t plane_runs = runs_in_kernel_row(conv) * conv->kernel_h;
    size_t most = size_max(1, size_min(MAX_RUNS / plane_runs, BLOCK_DEPTH / (taps * conv->input_pack)));
    return size_ceil_div(planes, size_ceil_div(planes, most)) * conv->input_pack;
}

static void divide_work(direct_plan *plan, size_t threads) {
    const conv_axis *x = &plan->run.x, *y = &plan->run.y;
    const mrt_conv *conv = plan->run.conv;
    size_t pixels = x->output * y->output;
    /* A chunk's input is read again for every panel, so it has to stay in the L2 cache. */
    size_t pixel_bytes = size_min(plan->block_channels, conv->group_inputs) * sizeof(float) *
                         size_min(x->stride, 2) * size_min(y->stride, conv->kernel_h);
    size_t cached = mrt_cpu()->l2_bytes / 4 / size_max(pixel_bytes, 1);
    size_t most = size_min(CHUNK_PIXELS, size_max(LEAST_CHUNK_PIXELS, cached));
    size_t chunks = size_ceil_div(pixels, most);

    /* Threads that share out the panels all read the whole input; otherwise they all read all the weights. */
    plan->parts = plan->bundle_groups = 1;
    while (plan->bundle_groups < conv->groups && columns_of(conv, plan->bundle_groups).first)
        plan->bundle_groups++;
    plan->bundles = size_ceil_div(conv->groups, plan->bundle_groups);
    if (threads > 1 && plan->bundles * chunks < MANY_TASKS_EACH * threads) {
        size_t wanted = size_ceil_div(threads, plan->bundles);
        if (plan->bundle_groups == 1 && conv->group_outputs * conv->kernel_w * conv->kernel_h > pixels * 2)
            plan->parts = size_min(wanted, plan->panels.count);
        chunks = size_round_up(chunks, size_ceil_div(wanted, plan->parts));
    }
    size_t each = size_ceil_div(pixels, chunks);
    if (each >= x->output && x->output <= most) {
        plan->chunk_w = x->output;
        plan->chunk_h = size_min(size_ceil_div(y->output, chunks), CHUNK_PIXELS / x->output);
    } else {
        plan->chunk_w =
            size_min(CHUNK_PIXELS, size_round_up(size_ceil_div(x->output, size_ceil_div(x->output, each)),
                                                 TILE_ROWS_MULTIPLE));
        plan->chunk_h = 1;
    }
    plan->chunks_x = size_ceil_div(x->output, plan->chunk_w);
    plan->chunks = plan->chunks_x * size_ceil_div(y->output, plan->chunk_h);
}

static void run_direct(const conv_run *run) {
    const mrt_conv *conv = run->conv;
    direct_plan plan = {
        .run = *run, .panels = group_panels(conv), .block_channels = block_channels_for(conv)};
    size_t threads = mrt_op_threads_for(run->call, conv_work(run));
    if (mrt_conv_is_tiny_map(conv, run->planned)) {
        mrt_conv_copy_tiny_map(&plan.run);
        if (mrt_conv_run_as_vector(&plan.run, &plan.panels, threads))
            return;
    }

    conv_join_rows(&plan.run);
    divide_work(&plan, threads);
    mrt_op_parallel(run->call, threads, plan.bundles * plan.parts * plan.chunks, run_task, &plan);
}

static double cost(const mrt_conv *conv, const conv_geometry *geometry) {
    double vectors = (double)(conv->groups * group_panels(conv).vectors), depth = (double)conv_depth(conv);
    return mrt_conv_product_cost(conv, conv_pixels(geometry), depth, vectors, group_panels(conv).vectors);
}

const conv_method mrt_conv_direct = {.cost = cost,
                                     .lay_out = lay_out,
                                     .pack_stored = mrt_conv_pack_direct_weights,
                                     .scratch_bytes = mrt_conv_tiny_map_bytes,
                                     .run = run_direct};
