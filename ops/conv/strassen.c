/* Convolution by one level of Strassen's method: seven products of half the size each way, in place of eight.
 *
 * The channels are cut into halves by planes, and the pixels are taken in pairs of neighbours. A block of
 * pairs is summed into the seven operands, multiplied panel by panel, and summed into the output while it is
 * cached.
 *
 * Weights are laid out [panel][product][plane of a half][tap][lane][column], and then a scale for each
 * output. */
#include "ops/conv/shares.h"
#include "ops/conv/strassen_kernels.h"
#include "ops/conv/weight_kernels.h"

#include <string.h>

enum {
    MAX_BLOCK_PAIRS = 60,
    LEAST_BLOCK_PAIRS = 30,     /* each block reads all the weights */
    LEAST_OWN_PAIRS = 24,       /* with fewer for each, threads would spend their time on that */
    SHARE_OF_L2 = 2,            /* that a block's operands may take */
    MOST_BLOCK_BYTES = 1 << 20, /* of those, however deep they are: the workspace has a limit */
    LINE_FLOATS = 16 /* added to a product's step, so that the seven fall in different cache sets */
};

/* In the units of cost.c: of summing a pair's vector of inputs, and its vector of outputs. */
static const double INPUT_COST = 30, OUTPUT_COST = 24;
/* It must save this much to be worth its larger weights and its rounding. */
static const double LEAST_GAIN = 1.04;

static const char *obstacle(const mrt_conv *conv) {
    if (conv->options.forbid_winograd)
        return "is forbidden by forbid_winograd";
    return needs_one_group(conv);
}

/* The sizes of one product. */
typedef struct strassen_shape {
    size_t planes, taps, depth;
    panel_cut panels;
} strassen_shape;

static strassen_shape shape_of(const mrt_conv *conv) {
    size_t lanes = conv->tile->lanes;
    size_t taps = conv->kernel_w * conv->kernel_h;
    size_t planes = size_ceil_div(tile_vectors_for(conv->tile, conv->inputs), 2);
    size_t vectors = size_ceil_div(tile_vectors_for(conv->tile, conv->outputs), 2);
    return (strassen_shape){planes, taps, size_mul3(planes, taps, lanes),
                            cut_into_even_panels(conv->tile, vectors * lanes)};
}

static size_t half_outputs(const strassen_shape *shape) {
    return shape->panels.vectors * shape->panels.lanes;
}

/* The weights of the panel that starts at `column`. The scales follow the last. */
static float *weights_at(const mrt_conv *conv, const strassen_shape *shape, size_t column) {
    return conv->weights + STRASSEN_PRODUCTS * shape->depth * column;
}

static float *scales_of(const mrt_conv *conv, const strassen_shape *shape) {
    return weights_at(conv, shape, half_outputs(shape));
}

/* ---- Weights ---- */

static size_t lay_out(mrt_conv *conv) {
    strassen_shape shape = shape_of(conv);
    size_t weights = size_mul3(STRASSEN_PRODUCTS, shape.depth, half_outputs(&shape));
    return size_add(weights, 2 * half_outputs(&shape)); /* and the scales */
}

static index_range range_within(size_t first, size_t length, size_t limit) {
    return (index_range){size_min(first, limit), size_min(first + length, limit)};
}

/* One of the four blocks of a panel, with zeros past the last input and output. */
static void pack_block(float *to, const mrt_conv *conv, const stored_weights *weights, size_t first_input,
                       panel_span columns) {
    strassen_shape shape = shape_of(conv);
    size_t lanes = conv->tile->lanes;
    index_range inputs = range_within(first_input, shape.planes * lanes, conv->inputs);
    index_range outputs = range_within(columns.first, columns.width, conv->outputs);
    if (range_length(inputs) < shape.planes * lanes || range_length(outputs) < columns.width)
        memset(to, 0, shape.depth * columns.width * sizeof(float));
    /* With one tap, the planes simply follow one another. */
    size_t step = shape.taps == 1 ? shape.depth : lanes;
    for (size_t input = inputs.first; input < inputs.end && range_length(outputs); input += step) {
        weight_block block = weight_block_of(weights, outputs, range_within(input, step, inputs.end));
        weight_kernels_for(conv->isa)->pack_by_tap(to, columns.width, &block);
        /* That packs the taps of a short last plane closer together than the rest. */
        size_t packed = block.inputs * columns.width;
        size_t whole = step * columns.width;
        for (size_t tap = shape.taps; packed < whole && tap-- > 0;) {
            memmove(to + tap * whole, to + tap * packed, packed * sizeof(float));
            memset(to + tap * whole + packed, 0, (whole - packed) * sizeof(float));
        }
        to += shape.taps * whole;
    }
}

static void pack_weights(mrt_conv *conv, const stored_weights *weights) {
    strassen_shape shape = shape_of(conv);
    for (size_t index = 0; index < shape.panels.count; index++) {
        panel_span span = spread_panel_at(&shape.panels, index);
        float *scales = scales_of(conv, &shape) + span.first;
        strassen_panel panel = {.weights = weights_at(conv, &shape, span.first),
                                .scales = {scales, scales + half_outputs(&shape)},
                                .depth = shape.depth,
                                .width = span.width};
        for (size_t column = 0; column < 2; column++)
            for (size_t row = 0; row < 2; row++)
                pack_block(panel.weights + strassen_slot(row, column) * shape.depth * span.width, conv,
                           weights, row * shape.planes * conv->tile->lanes,
                           (panel_span){span.first + column * half_outputs(&shape), span.width});
        strassen_kernels_for(conv->isa)->sum_weights(&panel);
    }
}

/* ---- Pairs of pixels ---- */

/* From the first output whose window reaches the input to the last. The others take no product. */
static index_range outputs_on_input(const conv_axis *axis) {
    size_t reach = conv_span(axis, 1) - 1;
    size_t first = size_ceil_div(axis->pad - size_min(axis->pad, reach), axis->stride);
    size_t end = size_min(axis->output, size_ceil_div(axis->pad + axis->input, axis->stride));
    return axis->input && first < end ? (index_range){first, end} : (index_range){0, 0};
}

/* The pixels of a rectangle are paired in order. A pair never spans the start of an even row, so a band that
 * starts there has the pairs of the whole map: for that, the first pixel may have to go alone. */
typedef struct pixel_pairs {
    index_range columns, rows;
    size_t lead; /* 1 if the first pixel goes alone, as the second of its pair */
    size_t count;
} pixel_pairs;

static pixel_pairs pairs_of(const conv_axis *x, const conv_axis *y) {
    pixel_pairs pairs = {.columns = outputs_on_input(x), .rows = outputs_on_input(y)};
    bool is_odd_before = pairs.rows.first % 2 && range_length(pairs.columns) % 2;
    pairs.lead = is_odd_before ? 1 : 0;
    size_t pixels = size_mul(range_length(pairs.columns), range_length(pairs.rows));
    pairs.count = size_ceil_div(size_add(pairs.lead, pixels), 2);
    return pairs;
}

/* What each pixel of a block of pairs reads at one tap. */
static void list_pixels(size_t *pixel_at, const pixel_pairs *pairs, index_range block, const conv_axis *x,
                        const conv_axis *y, size_t tap, size_t lanes) {
    size_t first = 2 * block.first, width = range_length(pairs->columns);
    if (first < pairs->lead) {
        *pixel_at++ = NO_PIXEL;
        first++;
    }
    size_t column = pairs->columns.first + (first - pairs->lead) % width;
    size_t row = pairs->rows.first + (first - pairs->lead) / width;
    size_t tap_x = tap % x->kernel;
    size_t tap_y = tap / x->kernel;
    for (size_t pixel = first; pixel < 2 * block.end; pixel++) {
        /* These wrap around below zero, and so compare as outside. */
        size_t from_x = conv_input_at(x, column, tap_x);
        size_t from_y = conv_input_at(y, row, tap_y);
        bool is_inside = row < pairs->rows.end && from_x < x->input && from_y < y->input;
        *pixel_at++ = is_inside ? (from_y * x->input + from_x) * lanes : NO_PIXEL;
        column++;
        if (column == pairs->columns.end) {
            column = pairs->columns.first;
            row++;
        }
    }
}

/* The axis along which each output reads itself. */
static conv_axis outputs_as_inputs(const conv_axis *axis) {
    return (conv_axis){
        .input = axis->output, .output = axis->output, .kernel = 1, .stride = 1, .dilation = 1};
}

/* ---- Running ---- */

/* A task is one block of pairs, for one part of the panels. */
typedef struct strassen_plan {
    const conv_run *run;
    strassen_shape shape;
    pixel_pairs pairs;
    size_t threads, parts;
    block_cut blocks;
    size_t unit; /* blocks are cut from so many pairs, which fill the tile kernel's rows */
    size_t operand_step, product_step; /* floats */
    size_t runs_bytes, worker_bytes;
} strassen_plan;

static size_t block_limit(const strassen_shape *shape) {
    size_t pair_bytes = size_mul(shape->depth, STRASSEN_PRODUCTS * sizeof(float));
    size_t wanted = size_max(LEAST_BLOCK_PAIRS, mrt_cpu()->l2_bytes / SHARE_OF_L2 / pair_bytes);
    return size_max(1, size_min(size_min(wanted, MAX_BLOCK_PAIRS), MOST_BLOCK_BYTES / pair_bytes));
}

static strassen_plan plan_for(const mrt_conv *conv, const op_call *call, const conv_geometry *geometry) {
    strassen_plan plan = {.shape = shape_of(conv)};
    const strassen_shape *shape = &plan.shape;
    size_t rows = conv->tile->rows;
    size_t limit = block_limit(shape);
    plan.unit = limit >= rows ? rows : 1;
    size_t most_pairs = limit / plan.unit * plan.unit;
    size_t pixels = size_mul(geometry->x.output, geometry->y.output);
    size_t plain_work = size_mul3(pixels, size_mul(2, shape->depth), 2 * shape->panels.vectors);
    plan.threads = mrt_op_threads_for(call, plain_work);
    plan.operand_step = size_mul(most_pairs, shape->depth) + LINE_FLOATS;
    plan.product_step = most_pairs * widest_panel(&shape->panels) + LINE_FLOATS;
    plan.runs_bytes = size_align(size_mul(shape->planes * shape->taps, sizeof(tile_run)), MRT_ALIGNMENT);
    size_t floats = size_mul(STRASSEN_PRODUCTS, size_add(plan.operand_step, plan.product_step));
    plan.worker_bytes = size_align(size_add(plan.runs_bytes, size_mul(floats, sizeof(float))), MRT_ALIGNMENT);
    return plan;
}

static size_t scratch_bytes(const mrt_conv *conv, const op_call *call, const conv_geometry *geometry) {
    strassen_plan plan = plan_for(conv, call, geometry);
    return size_mul(plan.worker_bytes, plan.threads > 1 ? call->threads : 1);
}

/* The operands are [product][pair / unit][plane][tap][pair % unit][lane], which the tile kernel reads front
 * to back. The products of a panel are [product][vector][pair][lane]. */
typedef struct pair_block {
    size_t operand_at[MAX_BLOCK_PAIRS], product_at[MAX_BLOCK_PAIRS];
    size_t pixel_at[2 * MAX_BLOCK_PAIRS];
    size_t count;
    float *operands, *products;
    tile_run *runs;
} pair_block;

static void sum_inputs(const strassen_plan *plan, pair_block *block, index_range pairs) {
    const conv_run *run = plan->run;
    const mrt_conv *conv = run->conv;
    const strassen_shape *shape = &plan->shape;
    size_t lanes = conv->tile->lanes;
    for (size_t tap = 0; tap < shape->taps; tap++) {
        list_pixels(block->pixel_at, &plan->pairs, pairs, &run->x, &run->y, tap, lanes);
        for (size_t plane = 0; plane < shape->planes; plane++) {
            strassen_input input = {.pixel_at = block->pixel_at};
            for (size_t half = 0; half < 2; half++) {
                size_t index = plane + half * shape->planes;
                input.channels[half] = range_length(range_within(index * lanes, lanes, conv->inputs));
                input.planes[half] = run->input + (input.channels[half] ? index : 0) * run->input_step;
            }
            size_t vector = plane * shape->taps + tap;
            size_t at = vector * plan->unit * lanes;
            block->runs[vector] = (tile_run){at, vector * lanes, lanes};
            strassen_terms to = {block->operands + at, block->operand_at, block->count, plan->operand_step};
            strassen_kernels_for(conv->isa)->sum_inputs(&to, &input);
        }
    }
}

/* From the products of a panel to the pixels that are listed. */
static void sum_outputs(const strassen_plan *plan, const pair_block *block, panel_span panel) {
    const conv_run *run = plan->run;
    const mrt_conv *conv = run->conv;
    for (size_t column = 0; column < panel.width; column += conv->tile->lanes) {
        strassen_output output = {.pixel_at = block->pixel_at, .activation = &conv->options.activation};
        for (size_t half = 0; half < 2; half++) {
            size_t channel = half * half_outputs(&plan->shape) + panel.first + column;
            if (channel >= conv->outputs)
                continue;
            size_t plane = tile_vectors_for(conv->tile, channel);
            output.planes[half] = run->output + plane * run->output_step;
            output.residuals[half] = run->residual ? run->residual + plane * run->residual_step : NULL;
            output.biases[half] = conv->bias + channel;
            output.scales[half] = scales_of(conv, &plan->shape) + channel;
        }
        strassen_terms from = {block->products + column * block->count, block->product_at, block->count,
                               plan->product_step};
        strassen_kernels_for(conv->isa)->sum_outputs(&output, &from);
    }
}

static void multiply_panel(const strassen_plan *plan, const pair_block *block, tile_runs runs,
                           panel_span panel) {
    const mrt_conv *conv = plan->run->conv;
    size_t depth = plan->shape.depth;
    size_t weights_step = depth * panel.width;
    const float *weights = weights_at(conv, &plan->shape, panel.first);
    tile_job job = {.operands = {.a = block->operands,
                                 .a_rows = block->operand_at,
                                 .rows = block->count,
                                 .adjoining_rows = plan->unit,
                                 .runs = runs,
                                 .b = weights,
                                 .b_step = panel.width,
                                 .c = block->products,
                                 .c_rows = block->product_at,
                                 .c_step = block->count * conv->tile->lanes,
                                 .end_column = panel.width},
                    .epilogue = {.alpha = 1}};
    job.hints = tile_hints_ahead(conv->tile, &job.operands, depth, NULL, weights_step * sizeof(float));
    tile_batch products = {.count = STRASSEN_PRODUCTS,
                           .a_step = plan->operand_step,
                           .b_step = weights_step,
                           .c_step = plan->product_step};
    conv->tile->multiply_batch(&job, &products);
}

static void run_pairs(const strassen_plan *plan, pair_block *block, index_range pairs, index_range panels) {
    const conv_run *run = plan->run;
    const strassen_shape *shape = &plan->shape;
    size_t lanes = run->conv->tile->lanes;
    block->count = range_length(pairs);
    for (size_t first = 0; first < block->count; first += plan->unit)
        for (size_t i = 0; i < plan->unit; i++) {
            block->operand_at[first + i] = first * shape->depth + i * lanes;
            block->product_at[first + i] = (first + i) * lanes;
        }
    sum_inputs(plan, block, pairs);

    conv_axis x = outputs_as_inputs(&run->x);
    conv_axis y = outputs_as_inputs(&run->y);
    list_pixels(block->pixel_at, &plan->pairs, pairs, &x, &y, 0, lanes);
    tile_runs runs = tile_runs_of(run->conv->tile, block->runs, shape->planes * shape->taps);
    for (size_t index = panels.first; index < panels.end; index++) {
        panel_span panel = spread_panel_at(&shape->panels, index);
        multiply_panel(plan, block, runs, panel);
        sum_outputs(plan, block, panel);
    }
}

static void run_task(void *user, size_t task, int worker) {
    const strassen_plan *plan = user;
    char *scratch = (char *)plan->run->scratch + (size_t)worker * plan->worker_bytes;
    pair_block block;
    block.runs = (tile_run *)scratch;
    block.operands = (float *)(scratch + plan->runs_bytes);
    block.products = block.operands + STRASSEN_PRODUCTS * plan->operand_step;
    size_t blocks = block_count_of(&plan->blocks);
    index_range pairs = block_at(&plan->blocks, plan->pairs.count, task % blocks);
    if (range_length(pairs))
        run_pairs(plan, &block, pairs, range_part(plan->shape.panels.count, plan->parts, task / blocks));
}

static void run_strassen(const conv_run *run) {
    strassen_plan plan = plan_for(run->conv, run->call, run->planned);
    plan.run = run;
    plan.pairs = pairs_of(&run->x, &run->y);
    mrt_conv_fill_border(run, plan.pairs.columns, plan.pairs.rows);
    bool shares_panels = plan.pairs.count < LEAST_OWN_PAIRS * plan.threads;
    plan.parts = shares_panels ? size_min(plan.threads, plan.shape.panels.count) : 1;
    plan.blocks =
        cut_into_blocks(plan.pairs.count, plan.threads / plan.parts, block_limit(&plan.shape), plan.unit);
    mrt_op_parallel(run->call, plan.threads, block_count_of(&plan.blocks) * plan.parts, run_task, &plan);
}

static double cost(const mrt_conv *conv, const conv_geometry *geometry) {
    strassen_shape shape = shape_of(conv);
    double pairs = (double)size_max(1, pairs_of(&geometry->x, &geometry->y).count);
    double vectors = (double)shape.panels.vectors;
    double products = mrt_conv_product_cost(conv, pairs, (double)shape.depth, STRASSEN_PRODUCTS * vectors,
                                            shape.panels.each);
    double sums = pairs * ((double)(shape.planes * shape.taps) * INPUT_COST + vectors * OUTPUT_COST);
    return (products + sums) * LEAST_GAIN;
}

const conv_method mrt_conv_strassen = {.obstacle = obstacle,
                                       .cost = cost,
                                       .lay_out = lay_out,
                                       .pack_stored = pack_weights,
                                       .scratch_bytes = scratch_bytes,
                                       .run = run_strassen};
