/* Depthwise convolution, and groups no wider than a vector.
 *
 * Weights are laid out [plane][tap][flip][lane]. In groups of n channels a tap has n vectors: lane i of
 * vector f takes input channel i to output channel i ^ f. */
#include "ops/conv/depthwise_kernels.h"

#include <string.h>

enum {
    LEAST_BAND_ROWS = 7,        /* for each thread */
    LEAST_BAND_BYTES = 8 << 10, /* of a plane: a core's prefetcher runs on into its neighbour's lines */
    LEAST_BLOCK_ROWS = 12,      /* enough for tiles down an edge */
    BLOCK_SHARE_OF_L2 = 4,      /* of a plane's block of rows, so that a long activation finds it there */
    TASKS_PER_THREAD = 4
};

static const char *obstacle(const mrt_conv *conv) {
    size_t width = conv->group_inputs;
    if (conv->options.algorithm == MRT_CONV_DEPTHWISE)
        return width == 1 && conv->group_outputs == 1
                   ? NULL
                   : "needs one input and one output channel in each group";
    bool fits = width == conv->group_outputs && width > 1 && width <= conv->tile->lanes &&
                size_is_power_of_two(width);
    return fits ? NULL : "needs groups of 2, 4, 8 or 16 channels in and out, no wider than a vector";
}

static size_t plane_count(const mrt_conv *conv) { return tile_vectors_for(conv->tile, conv->outputs); }

static double cost(const mrt_conv *conv, const conv_geometry *geometry) {
    double vectors = conv_pixels(geometry) * (double)plane_count(conv);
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

/* A dilated row is a plain one in each of its interleaved phases. */
static bool can_slide(const conv_run *run) {
    const conv_axis *x = &run->x;
    size_t margin = x->kernel / 2 * x->dilation;
    size_t last_middle = (x->output - 1) * x->stride + margin;
    return run->conv->group_inputs == 1 && (x->kernel == 3 || x->kernel == 5 || x->kernel == 7) &&
           (x->stride == 1 || (x->stride == 2 && x->dilation == 1)) && x->pad <= margin &&
           x->pad % x->dilation == 0 && last_middle < x->pad + x->input;
}

/* Strips that were mostly past the end of the row would be slower than the general kernel. */
static bool suits_long_strips(const conv_run *run) {
    const conv_axis *x = &run->x;
    return run->conv->group_inputs == 1 && x->stride == 1 && x->kernel > 1 &&
           x->output / x->dilation > LONG_STRIP / 2;
}

/* The first output that is in no strip yet, counted within its phase. */
typedef struct strip_cursor {
    size_t phase, next;
} strip_cursor;

static size_t strip_width(size_t left, size_t outputs) {
    if (outputs < NARROW_STRIP)
        return 1;
    bool is_wide = left > NARROW_STRIP && left != 2 * (size_t)NARROW_STRIP && outputs >= WIDE_STRIP;
    return is_wide ? WIDE_STRIP : NARROW_STRIP;
}

/* Lists strips until the block is full, and returns whether they finish the row. */
static bool list_strips(depthwise_block *block, const conv_axis *x, size_t lanes, strip_cursor *at) {
    size_t step = x->dilation;
    size_t pad = x->pad / step;
    for (block->strip_count = 0; at->phase < size_min(step, x->output); at->phase++, at->next = 0) {
        size_t inputs = size_ceil_div(x->input - at->phase, step);
        for (size_t outputs = size_ceil_div(x->output - at->phase, step); at->next < outputs;) {
            if (block->strip_count == BLOCK_STRIPS)
                return false;
            size_t width = strip_width(outputs - at->next, outputs);
            size_t first = size_min(at->next, outputs - width);
            size_t start = first * x->stride;
            size_t end = start + (width - 1) * x->stride + x->kernel;
            size_t before = pad - size_min(pad, start);
            size_t after = end - size_min(end, pad + inputs);
            block->strips[block->strip_count++] =
                (depthwise_strip){.input_at = ((start + x->kernel / 2 - pad) * step + at->phase) * lanes,
                                  .output_at = (first * step + at->phase) * lanes,
                                  .width = (unsigned)width,
                                  .missing = ((1U << before) - 1) | ((1U << after) - 1) << MISSING_RIGHT,
                                  .repeated = (unsigned)(at->next - first)};
            at->next = first + width;
        }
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
        block->rows[row - first_row] =
            (depthwise_row){input_row * run->x.input * lanes, row * run->x.output * lanes,
                            taps.first * row_weights, taps.end * row_weights};
    }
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
    if (can_slide(run)) {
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
