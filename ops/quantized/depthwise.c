/* 8-bit depthwise convolution. A plane is made in bands: rectangles of outputs, whose inputs are first copied
 * with their padding, so that the kernel meets no edge. */
#include "ops/quantized/byte_window_kernels.h"
#include "ops/quantized/layer.h"

#include <string.h>

enum {
    /* A band holds all that lies between its taps, so taps that are far apart are left to the direct
     * method. */
    MOST_STRIDE = 8,
    MOST_SPAN = 256,
    MOST_BAND_COLUMNS = 256,
    BAND_BYTES = 16 << 10,       /* half an L1 cache */
    LEAST_BAND_ROWS = 4,         /* with fewer, too many rows of input are copied twice */
    TASKS_PER_THREAD = 4,        /* so that a slow thread holds up little */
    MOST_CHANNELS_PER_PIXEL = 4, /* with more, a pointwise layer's weights are apt to outweigh its maps */
    STORED_PIXELS = 256,         /* rows are summed until there are about this many outputs to store */
    COPY_COST = 1,               /* of a cell */
    PAIRING_COST = 2             /* of two cells, for one output, where the window does not slide */
};

/* The pairs of taps in a row of the kernel, and in all of it. */
static size_t row_pairs(const mrt_qconv *conv) { return depthwise_row_pairs(conv->shape.kernel_w); }
static size_t plane_pairs(const mrt_qconv *conv) { return row_pairs(conv) * conv->shape.kernel_h; }

static const char *obstacle(const mrt_qconv *conv, const byte_weights *weights) {
    (void)weights;
    const mrt_conv *shape = &conv->shape;
    mrt_pair stride = shape->options.stride;
    mrt_pair dilation = shape->options.dilation;
    if (shape->group_inputs != 1 || shape->group_outputs != 1)
        return "needs as many groups as input and output channels";
    size_t span = size_max(size_mul(shape->kernel_w, (size_t)dilation.w),
                           size_mul(shape->kernel_h, (size_t)dilation.h));
    if (int_max(stride.w, stride.h) > MOST_STRIDE || span > MOST_SPAN)
        return "needs strides of at most 8, and a kernel that spans at most 256";
    return NULL;
}

static double cost(const mrt_qconv *conv, const conv_geometry *geometry) {
    double each_pair = conv->dot->pair_cost + (depthwise_slides(&geometry->x) ? 0 : PAIRING_COST);
    double copied = (double)(geometry->x.stride * geometry->y.stride);
    double each = (double)plane_pairs(conv) * each_pair + copied * COPY_COST + QCONV_STORE_COST;
    return conv_pixels(geometry) * (double)conv->output_planes * each;
}

static size_t weight_bytes(const mrt_qconv *conv) {
    return size_mul3(conv->output_planes, plane_pairs(conv), conv->lanes * 2 * sizeof(int16_t));
}

static void pack_weights(mrt_qconv *conv, const byte_weights *weights) {
    const mrt_conv *shape = &conv->shape;
    int16_t *to = conv->weights;
    for (size_t channel = 0; channel < shape->outputs; channel++)
        for (size_t ky = 0; ky < shape->kernel_h; ky++)
            for (size_t kx = 0; kx < shape->kernel_w; kx++) {
                size_t pair = channel / conv->lanes * plane_pairs(conv) + ky * row_pairs(conv) + kx / 2;
                to[(pair * conv->lanes + channel % conv->lanes) * 2 + kx % 2] =
                    (int16_t)byte_taps(weights, channel, 0)[ky * shape->kernel_w + kx];
            }
}

/* A task is one band of some of the planes. */
typedef struct depthwise_plan {
    const qconv_run *run;
    size_t band_columns, band_rows; /* in outputs */
    size_t stored_rows;             /* those that are summed before they are stored */
    size_t across, down;            /* the bands of a plane */
    size_t parts;                   /* into which the planes are divided */
    size_t tasks, workers;
    size_t row_cells;               /* of a band's padded copy */
    size_t sum_bytes, worker_bytes; /* a worker's scratch: sums, and a padded copy */
} depthwise_plan;

static depthwise_plan plan_for(const mrt_qconv *conv, const op_call *call, const conv_geometry *geometry) {
    const conv_axis *x = &geometry->x;
    const conv_axis *y = &geometry->y;
    depthwise_plan plan = {.across = size_ceil_div(x->output, MOST_BAND_COLUMNS)};
    plan.band_columns = size_ceil_div(x->output, plan.across);
    plan.across = size_ceil_div(x->output, plan.band_columns);
    plan.row_cells = conv_span(x, plan.band_columns);
    size_t input_rows = BAND_BYTES / conv->lanes / plan.row_cells;
    size_t halo = conv_span(y, 1) - 1;
    size_t most_rows = size_max(input_rows / y->stride, size_max(LEAST_BAND_ROWS, halo));
    plan.workers = mrt_op_threads_for(call, size_mul3(x->output * y->output, conv->output_planes,
                                                      2 * plane_pairs(conv) + QCONV_STORE_COST));
    /* Threads share out the rows or else the planes, as they do in the pointwise layer before. */
    size_t down = size_ceil_div(y->output, most_rows);
    if (conv->shape.outputs / MOST_CHANNELS_PER_PIXEL <= x->output * y->output)
        down = size_round_up(down, plan.workers);
    plan.band_rows = size_ceil_div(y->output, down);
    plan.down = size_ceil_div(y->output, plan.band_rows);
    plan.stored_rows = plan.across > 1 ? 1 : size_max(1, STORED_PIXELS / plan.band_columns);
    size_t bands = size_mul(plan.across, plan.down);
    size_t wanted = plan.workers > 1 ? plan.workers * TASKS_PER_THREAD : 1;
    plan.parts = size_min(conv->output_planes, size_ceil_div(wanted, bands));
    plan.tasks = size_mul(bands, plan.parts);

    /* The kernel reads past the copy, for outputs beyond the band's end and for taps whose weights are
     * zero. */
    size_t spare_cells = DEPTHWISE_UNROLL * x->stride + (2 * row_pairs(conv) - x->kernel) * x->dilation;
    size_t cells = plan.row_cells * conv_span(y, plan.band_rows) + spare_cells;
    size_t sums = (plan.stored_rows * plan.band_columns + DEPTHWISE_UNROLL) * conv->lanes;
    plan.sum_bytes = size_align(sums * sizeof(int32_t), MRT_ALIGNMENT);
    plan.worker_bytes = plan.sum_bytes + size_align(cells * conv->lanes, MRT_ALIGNMENT);
    return plan;
}

static size_t scratch_bytes(const mrt_qconv *conv, const op_call *call, const conv_geometry *geometry) {
    depthwise_plan plan = plan_for(conv, call, geometry);
    return size_mul(plan.worker_bytes, qconv_scratch_copies(call, plan.workers, plan.tasks));
}

static void run_task(void *user, size_t index, int worker) {
    const depthwise_plan *plan = user;
    const qconv_run *run = plan->run;
    const mrt_qconv *conv = run->conv;
    const byte_window_kernels *kernels = byte_window_kernels_for(conv->shape.isa);
    const conv_axis *x = &run->map.x;
    const conv_axis *y = &run->map.y;
    size_t place = index / plan->parts;
    size_t left = place % plan->across * plan->band_columns;
    size_t top = place / plan->across * plan->band_rows;
    size_t rows = size_min(plan->band_rows, y->output - top);
    index_range input_rows = {top * y->stride, top * y->stride + conv_span(y, rows)};

    char *scratch = run->scratch + (size_t)worker * plan->worker_bytes;
    int32_t *sums = (int32_t *)scratch;
    depthwise_band band = {.padded = (uint8_t *)scratch + plan->sum_bytes,
                           .row_cells = plan->row_cells,
                           .columns = size_min(plan->band_columns, x->output - left)};
    memset(band.padded, run->map.padding, plan->worker_bytes - plan->sum_bytes);
    index_range planes = range_part(conv->output_planes, plan->parts, index % plan->parts);
    for (size_t plane = planes.first; plane < planes.end; plane++) {
        band.weights = (const int16_t *)conv->weights + plane * plane_pairs(conv) * conv->lanes * 2;
        band.weight_sums = conv->weight_sums + plane * conv->lanes;
        kernels->fill_band(&band, &run->map, plane, left * x->stride, input_rows);
        for (size_t row = 0; row < rows; row += plan->stored_rows) {
            index_range some = {row, size_min(rows, row + plan->stored_rows)};
            kernels->depthwise(sums, &band, &run->map, some);
            size_t first = (top + row) * x->output + left;
            mrt_qconv_store(run, plane, (index_range){first, first + range_length(some) * band.columns}, sums,
                            0);
        }
    }
}

static void run_depthwise(const qconv_run *run) {
    depthwise_plan plan = plan_for(run->conv, run->call, &(conv_geometry){run->map.x, run->map.y});
    plan.run = run;
    mrt_op_parallel(run->call, plan.workers, plan.tasks, run_task, &plan);
}

const qconv_method mrt_qconv_depthwise = {.obstacle = obstacle,
                                          .cost = cost,
                                          .weight_bytes = weight_bytes,
                                          .pack_weights = pack_weights,
                                          .scratch_bytes = scratch_bytes,
                                          .run = run_depthwise};
