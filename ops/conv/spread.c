/* Narrow groups of any size, such as a depthwise convolution with a channel multiplier, with no idle lane.
 *
 * Input j of each group is spread over the lanes of that group's outputs, a band of one plane at a time. What
 * is left is a depthwise convolution for each j, and they add up in the output. A 1x1 kernel has a shorter
 * way, in spread_kernels.c.
 *
 * Weights are laid out [plane][j][tap][lane]. */
#include "ops/conv/spread_kernels.h"
#include "ops/rearrange/copy_kernels.h"

#include <string.h>

enum {
    BAND_BYTES = 64 << 10, /* of spread input, so that it stays in the L2 cache */
    LEAST_BAND_ROWS = 8    /* neighbouring bands both spread the rows that they share */
};

/* In the units of cost.c, which says how to fit them again. */
enum {
    OUTPUT_COST = 4,  /* of adding to one output vector */
    SPREAD_COST = 5,  /* of spreading one input vector */
    CALL_COST = 1000, /* of starting a depthwise convolution */
    /* The rest are for a 1x1 kernel. */
    BROADCAST_OUTPUT_COST = 3,  /* of starting and storing one vector */
    TRANSPOSE_COST = 7,         /* of one vector, in or out */
    TRANSPOSED_PRODUCT_COST = 2 /* of a multiply-add, which then loads both its operands */
};

static size_t lay_out(mrt_conv *conv) {
    return size_mul(size_align(conv->outputs, conv->tile->lanes), conv_depth(conv));
}

static void pack_weights(mrt_conv *conv, const mrt_mat *weights) {
    size_t lanes = conv->tile->lanes;
    size_t depth = conv_depth(conv);
    memset(conv->weights, 0, lay_out(conv) * sizeof(float));
    for (size_t output = 0; output < conv->outputs; output++)
        for (size_t i = 0; i < depth; i++)
            conv->weights[(output / lanes * depth + i) * lanes + output % lanes] =
                conv_taps(weights, output, 0)[i];
}

static bool is_pointwise(const mrt_conv *conv) {
    const mrt_conv_options *options = &conv->options;
    mrt_pads pads = options->pads;
    return conv->kernel_w == 1 && conv->kernel_h == 1 && options->stride.w == 1 && options->stride.h == 1 &&
           !pads.left && !pads.right && !pads.top && !pads.bottom &&
           conv->group_inputs <= POINTWISE_MOST_INPUTS;
}

/* A single group is better left to direct.c, whose tiles share each broadcast among several planes. */
static bool can_broadcast(const mrt_conv *conv) {
    return conv->groups > 1 && conv->group_outputs % conv->tile->lanes == 0;
}

/* For each pixel. */
static size_t pointwise_cost(const mrt_conv *conv) {
    size_t inputs = tile_vectors_for(conv->tile, conv->inputs);
    size_t outputs = tile_vectors_for(conv->tile, conv->outputs);
    if (can_broadcast(conv))
        return size_mul(outputs, conv->group_inputs + BROADCAST_OUTPUT_COST);
    return size_add(size_mul(inputs + outputs, TRANSPOSE_COST),
                    size_mul3(outputs, conv->group_inputs, TRANSPOSED_PRODUCT_COST));
}

static double cost(const mrt_conv *conv, const conv_geometry *geometry) {
    if (is_pointwise(conv))
        return conv_pixels(geometry) * (double)pointwise_cost(conv);
    double outputs = conv_pixels(geometry);
    double inputs = (double)geometry->x.input * (double)geometry->y.input;
    double taps = (double)(conv->kernel_w * conv->kernel_h);
    double each_plane_and_input = outputs * (taps + OUTPUT_COST) + inputs * SPREAD_COST + CALL_COST;
    return (double)(tile_vectors_for(conv->tile, conv->outputs) * conv->group_inputs) * each_plane_and_input;
}

typedef struct spread_plan {
    const conv_run *run;
    size_t band_rows, band_floats; /* of the output, and of one worker's spread input */
} spread_plan;

static spread_plan plan_for(const mrt_conv *conv, const conv_axis *x, const conv_axis *y) {
    size_t row_floats = x->input * conv->tile->lanes;
    size_t fitting = size_max(LEAST_BAND_ROWS, BAND_BYTES / sizeof(float) / row_floats / y->stride);
    size_t rows = size_ceil_div(y->output, size_ceil_div(y->output, fitting));
    size_t input_rows = size_min(y->input, conv_span(y, rows));
    return (spread_plan){.band_rows = rows, .band_floats = size_mul(row_floats, input_rows)};
}

static size_t scratch_bytes(const mrt_conv *conv, const op_call *call, const conv_geometry *geometry) {
    if (is_pointwise(conv))
        return 0;
    return size_mul3(plan_for(conv, &geometry->x, &geometry->y).band_floats, call->threads, sizeof(float));
}

/* Gives each lane of an output plane input `j` of its own group. */
static void spread_input(float *to, const conv_run *run, size_t plane, size_t j, size_t first_row,
                         size_t rows) {
    const mrt_conv *conv = run->conv;
    size_t lanes = conv->tile->lanes;
    size_t used = size_min(lanes, conv->outputs - plane * lanes);
    const float *sources[MAX_ELEMPACK];
    int source_lanes[MAX_ELEMPACK] = {0};
    for (size_t lane = 0; lane < used; lane++) {
        size_t channel = (plane * lanes + lane) / conv->group_outputs * conv->group_inputs + j;
        sources[lane] = run->input + channel / lanes * run->input_step + first_row * run->x.input * lanes;
        source_lanes[lane] = (int)(channel % lanes);
    }
    copy_kernels_for(conv->isa)->gather_lanes(to, sources, source_lanes, used, rows * run->x.input);
}

/* One band of one output plane. */
static void run_task(void *user, size_t index, int worker) {
    static float no_bias[MAX_ELEMPACK];
    const spread_plan *plan = user;
    const conv_run *run = plan->run;
    const mrt_conv *conv = run->conv;
    size_t lanes = conv->tile->lanes;
    size_t planes = tile_vectors_for(conv->tile, conv->outputs);
    size_t plane = index % planes;
    size_t row = index / planes * plan->band_rows;
    index_range rows = {row, size_min(row + plan->band_rows, run->y.output)};
    index_range input_rows;
    size_t at = row * run->x.output * lanes;
    float *spread = (float *)run->scratch + (size_t)worker * plan->band_floats;

    /* A depthwise convolution of one plane. Each input's term adds to the one before, as to a residual. */
    mrt_conv term = *conv;
    term.group_inputs = 1;
    term.outputs = lanes;
    term.bias += plane * lanes;
    term.weights += plane * conv_depth(conv) * lanes;
    conv_run band = {.conv = &term,
                     .call = &(op_call){.threads = 1},
                     .x = run->x,
                     .y = conv_band(run->y, rows, &input_rows),
                     .input = spread,
                     .residual = run->residual ? run->residual + plane * run->residual_step + at : NULL,
                     .output = run->output + plane * run->output_step + at};
    for (size_t j = 0; j < conv->group_inputs; j++) {
        spread_input(spread, run, plane, j, input_rows.first, band.y.input);
        term.options.activation.kind =
            j + 1 == conv->group_inputs ? conv->options.activation.kind : MRT_IDENTITY;
        mrt_conv_depthwise.run(&band);
        term.weights += conv_depth(&term) * lanes;
        term.bias = no_bias;
        band.residual = band.output;
    }
}

static void run_spread(const conv_run *run) {
    const mrt_conv *conv = run->conv;
    if (is_pointwise(conv)) {
        const spread_kernels *kernels = spread_kernels_for(conv->isa);
        mrt_conv_for_rectangles(run, conv->tile->lanes, pointwise_cost(conv),
                                can_broadcast(conv) ? kernels->broadcast : kernels->transpose);
        return;
    }
    spread_plan plan = plan_for(run->conv, &run->planned->x, &run->planned->y);
    plan.run = run;
    size_t planes = tile_vectors_for(run->conv->tile, run->conv->outputs);
    mrt_op_parallel(run->call, mrt_op_threads_for(run->call, conv_work(run)),
                    size_ceil_div(run->y.output, plan.band_rows) * planes, run_task, &plan);
}

const conv_method mrt_conv_spread = {.cost = cost,
                                     .lay_out = lay_out,
                                     .pack_weights = pack_weights,
                                     .scratch_bytes = scratch_bytes,
                                     .run = run_spread};
