/* Depthwise convolution, and groups no wider than a vector. Each plane of the output depends on one plane of
 * the input, and the first of these kernels that suits the layer makes it:
 *
 *     3x3          walks along whole rows, with all the weights in registers
 *     slide        makes strips of a row, for kernels 3, 5 or 7 wide
 *     slide_long   the same for a kernel of any width, at stride 1
 *     gather       anything, and all groups of more than one channel
 *
 * Weights are laid out [plane][tap][flip][lane]. In groups of n channels a tap has n vectors: lane i of
 * vector f takes input channel i to output channel i ^ f. */
#include "ops/conv/depthwise_3x3_kernels.h"

#include <string.h>

enum {
    /* Threads share a map by rows only if each gets so many rows, and so many bytes of each plane. With
     * fewer, a core's prefetcher keeps running on into its neighbour's cache lines. */
    LEAST_BAND_ROWS = 7,
    LEAST_BAND_BYTES = 8 << 10,
    LEAST_BLOCK_ROWS = 12, /* enough for gather's tiles down a side edge */
    BLOCK_SHARE_OF_L2 = 4, /* of a plane's block of rows, so that a long activation finds it there */
    TASKS_PER_THREAD = 4   /* so that a thread that is held up does not hold up the rest */
};

/* The method serves two algorithms: `depthwise` and `grouped`. */
static const char *obstacle(const mrt_conv *conv) {
    size_t width = conv->group_inputs;
    if (conv->options.algorithm == MRT_CONV_DEPTHWISE) {
        bool is_depthwise = width == 1 && conv->group_outputs == 1;
        return is_depthwise ? NULL : "needs one input and one output channel in each group";
    }
    bool fits = width == conv->group_outputs && width > 1 && width <= conv->tile->lanes &&
                size_is_power_of_two(width);
    return fits ? NULL : "needs groups of 2, 4, 8 or 16 channels in and out, no wider than a vector";
}

static size_t plane_count(const mrt_conv *conv) { return tile_vectors_for(conv->tile, conv->outputs); }

static double cost(const mrt_conv *conv, const conv_geometry *geometry) {
    double vectors = conv_pixels(geometry) * (double)plane_count(conv);
    /* For each flip, a multiply-add a tap, and one more to start and store the sum. */
    return vectors * (double)(conv->group_inputs * (conv->kernel_w * conv->kernel_h + 1));
}

static size_t lay_out(mrt_conv *conv) {
    return size_mul3(plane_count(conv) * conv->tile->lanes, conv->group_inputs,
                     conv->kernel_w * conv->kernel_h);
}

static void pack_weights(mrt_conv *conv, const mrt_mat *weights) {
    size_t lanes = conv->tile->lanes;
    size_t width = conv->group_inputs;
    size_t taps = conv->kernel_w * conv->kernel_h;
    memset(conv->weights, 0, lay_out(conv) * sizeof(float));
    for (size_t channel = 0; channel < conv->inputs; channel++)
        for (size_t flip = 0; flip < width; flip++) {
            const float *from = conv_taps(weights, channel ^ flip, channel % width);
            for (size_t tap = 0; tap < taps; tap++)
                conv->weights[((channel / lanes * taps + tap) * width + flip) * lanes + channel % lanes] =
                    from[tap];
        }
}

/* ---- Choosing a kernel ---- */

/* Whether the middle tap of every output is inside its row, so that at most half a kernel is padding. */
static bool has_narrow_padding(const conv_axis *x) {
    size_t half_kernel = x->kernel / 2 * x->dilation;
    size_t last_middle = (x->output - 1) * x->stride + half_kernel;
    return x->pad <= half_kernel && last_middle < x->pad + x->input;
}

static bool suits_3x3_kernel(const conv_run *run) {
    const conv_axis *x = &run->x;
    return run->conv->group_inputs == 1 && !run->residual && x->kernel == 3 && run->y.kernel <= 3 &&
           x->stride <= 2 && x->dilation == 1 && has_narrow_padding(x);
}

/* A dilated row is several plain ones, interleaved. They are its phases. */
static bool suits_strips(const conv_run *run) {
    const conv_axis *x = &run->x;
    bool is_5_or_7 = x->kernel == 5 || x->kernel == 7;
    bool has_kernel = (x->stride == 1 && (is_5_or_7 || x->kernel == 3)) ||
                      (x->stride == 2 && is_5_or_7 && x->dilation == 1);
    return run->conv->group_inputs == 1 && has_kernel && x->pad % x->dilation == 0 && has_narrow_padding(x);
}

/* Strips that were mostly past the end of the row would be slower than the general kernel. */
static bool suits_long_strips(const conv_run *run) {
    const conv_axis *x = &run->x;
    return run->conv->group_inputs == 1 && x->stride == 1 && x->kernel > 1 &&
           x->output / x->dilation > LONG_STRIP / 2;
}

/* ---- Listing a block ---- */

/* The first output that is in no strip yet, counted within its phase. */
typedef struct strip_cursor {
    size_t phase, next;
} strip_cursor;

/* For a phase of `outputs`, of which `left` are in no strip yet. Two narrow strips fit 8 better than two
 * wide. */
static size_t strip_width(size_t left, size_t outputs) {
    if (outputs < NARROW_STRIP)
        return 1;
    bool is_wide = left > NARROW_STRIP && left != 2 * (size_t)NARROW_STRIP && outputs >= WIDE_STRIP;
    return is_wide ? WIDE_STRIP : NARROW_STRIP;
}

/* The strip at the cursor, in a phase that has `outputs`. The last goes back, so as to end with the row. */
static depthwise_strip strip_at(const conv_axis *x, size_t lanes, strip_cursor at, size_t outputs) {
    size_t width = strip_width(outputs - at.next, outputs);
    size_t first = size_min(at.next, outputs - width);

    /* These count the columns of the phase. The strip reads [start, end), counted from the padding's start.
     */
    size_t pad = x->pad / x->dilation;
    size_t inputs = size_ceil_div(x->input - at.phase, x->dilation);
    size_t start = first * x->stride;
    size_t end = start + (width - 1) * x->stride + x->kernel;
    size_t padding_before = pad - size_min(pad, start);
    size_t padding_after = end - size_min(end, pad + inputs);
    size_t first_middle = start + x->kernel / 2 - pad;
    return (depthwise_strip){.input_at = (first_middle * x->dilation + at.phase) * lanes,
                             .output_at = (first * x->dilation + at.phase) * lanes,
                             .width = (unsigned)width,
                             .missing = ((1U << padding_before) - 1) | ((1U << padding_after) - 1)
                                                                           << MISSING_RIGHT,
                             .repeated = (unsigned)(at.next - first)};
}

/* Lists strips until the block is full, and returns whether they finish the row. */
static bool list_strips(depthwise_block *block, const conv_axis *x, size_t lanes, strip_cursor *at) {
    block->strip_count = 0;
    for (; at->phase < size_min(x->dilation, x->output); at->phase++) {
        size_t outputs = size_ceil_div(x->output - at->phase, x->dilation);
        while (at->next < outputs) {
            if (block->strip_count == BLOCK_STRIPS)
                return false;
            depthwise_strip strip = strip_at(x, lanes, *at, outputs);
            block->strips[block->strip_count++] = strip;
            at->next += strip.width - strip.repeated;
        }
        at->next = 0;
    }
    return true;
}

static void list_rows(depthwise_block *block, const conv_run *run, size_t first_row, size_t end_row) {
    size_t lanes = run->conv->tile->lanes;
    size_t row_weights = run->x.kernel * lanes;
    block->row_count = end_row - first_row;
    block->row_step = run->x.input * run->y.dilation * lanes;
    for (size_t row = first_row; row < end_row; row++) {
        index_range taps = conv_taps_inside(&run->y, row);
        size_t input_row = taps.end ? conv_input_at(&run->y, row, taps.first) : 0;
        block->rows[row - first_row] = (depthwise_row){.input_at = input_row * run->x.input * lanes,
                                                       .output_at = row * run->x.output * lanes,
                                                       .first_weight = taps.first * row_weights,
                                                       .end_weight = taps.end * row_weights};
    }
}

/* ---- Running ---- */

static void walk_rows(const conv_run *run, index_range planes, index_range rows) {
    depthwise_block block;
    list_rows(&block, run, rows.first, rows.end);
    depthwise_3x3_kernels_for(run->conv->isa)->run(run, planes, &block);
}

static void slide_rows(const conv_run *run, index_range planes, index_range rows) {
    const depthwise_kernels *kernels = depthwise_kernels_for(run->conv->isa);
    depthwise_block block;
    list_rows(&block, run, rows.first, rows.end);
    strip_cursor cursor = {0};
    for (bool finished = false; !finished;) {
        finished = list_strips(&block, &run->x, run->conv->tile->lanes, &cursor);
        for (size_t plane = planes.first; plane < planes.end; plane++) {
            kernels->slide(run, plane, &block);
            if (finished)
                kernels->activate(run, plane, rows.first, rows.end);
        }
    }
}

static void run_rows(const conv_run *run, index_range planes, index_range rows) {
    const depthwise_kernels *kernels = depthwise_kernels_for(run->conv->isa);
    if (suits_3x3_kernel(run)) {
        walk_rows(run, planes, rows);
        return;
    }
    if (suits_strips(run)) {
        slide_rows(run, planes, rows);
        return;
    }
    bool slides_long = suits_long_strips(run);
    for (size_t plane = planes.first; plane < planes.end; plane++) {
        if (slides_long)
            kernels->slide_long(run, plane, rows.first, rows.end);
        else
            kernels->gather(run, plane, rows.first, rows.end);
        kernels->activate(run, plane, rows.first, rows.end);
    }
}

/* A task is one band of rows of one part of the planes. */
typedef struct depthwise_plan {
    const conv_run *run;
    size_t planes, bands, plane_parts;
} depthwise_plan;

static void run_task(void *user, size_t index, int worker) {
    (void)worker;
    const depthwise_plan *plan = user;
    const conv_run *run = plan->run;
    index_range band = range_part(run->y.output, plan->bands, index / plan->plane_parts);
    index_range planes = range_part(plan->planes, plan->plane_parts, index % plan->plane_parts);
    size_t row_bytes = run->x.output * run->conv->tile->lanes * sizeof(float);
    size_t cached_rows = mrt_cpu()->l2_bytes / BLOCK_SHARE_OF_L2 / row_bytes;
    size_t rows = size_min(BLOCK_ROWS, size_max(LEAST_BLOCK_ROWS, cached_rows));
    for (size_t row = band.first; row < band.end; row += rows)
        run_rows(run, planes, (index_range){row, size_min(band.end, row + rows)});
}

static void run_depthwise(const conv_run *run) {
    size_t threads = mrt_op_threads_for(run->call, conv_work(run));
    depthwise_plan plan = {.run = run, .planes = plane_count(run->conv)};
    /* By rows where it can be, as the layers on either side are, so that a core reads what it has just
     * written. */
    size_t plane_bytes = run->x.output * run->y.output * run->conv->tile->lanes * sizeof(float);
    bool has_long_bands =
        run->y.output >= LEAST_BAND_ROWS * threads && plane_bytes >= LEAST_BAND_BYTES * threads;
    bool by_rows = has_long_bands || plan.planes < threads;
    plan.bands = by_rows ? size_min(threads, run->y.output) : 1;
    plan.plane_parts = threads == 1 ? 1 : size_min(plan.planes, TASKS_PER_THREAD * threads / plan.bands);
    mrt_op_parallel(run->call, threads, plan.bands * plan.plane_parts, run_task, &plan);
}

const conv_method mrt_conv_depthwise = {.obstacle = obstacle,
                                        .cost = cost,
                                        .lay_out = lay_out,
                                        .pack_weights = pack_weights,
                                        .run = run_depthwise};
