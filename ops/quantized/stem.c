/* The stem, or first layer, of an image network, on a CPU without dot-product instructions. The direct method
 * suits it badly: so few channels leave its quads part empty, and an image's bytes are so large that most
 * would be outliers. */
#include "ops/quantized/byte_stem_kernels.h"
#include "ops/quantized/layer.h"

enum {
    /* A line holds all that lies between its taps, so taps that are far apart are left to the direct
     * method. */
    MOST_STRIDE = 32,
    MOST_SPAN = 256,
    MOST_STRIP_COLUMNS = 24 * STEM_TILE_COLUMNS, /* so that a strip's sums stay in the L1 cache */
    TASKS_PER_THREAD = 4,                        /* so that a slow thread holds up little */
    LINE_COST = 60,                              /* of starting a line; see byte_stem_kernels.h */
    ITEMS_COST = 4                               /* of making a vector of a line */
};

static depth_order order(const mrt_qconv *conv) {
    (void)conv;
    return BY_TAPS;
}

static size_t line_count(const mrt_qconv *conv) {
    return size_ceil_div(conv->shape.inputs * conv->shape.kernel_h, 2);
}

/* The vectors of weights of one plane of outputs. Each has a pair of taps in every lane. */
static size_t plane_pairs(const mrt_qconv *conv) { return line_count(conv) * conv->shape.kernel_w; }

static const char *obstacle(const mrt_qconv *conv, const byte_weights *weights) {
    (void)weights;
    const mrt_conv *shape = &conv->shape;
    size_t span = size_mul(shape->kernel_w, (size_t)shape->options.dilation.w);
    if (shape->groups != 1 || shape->inputs >= conv->lanes)
        return "needs one group, of fewer channels than a vector has";
    if (shape->options.stride.w > MOST_STRIDE || span > MOST_SPAN || shape->kernel_h > MOST_SPAN)
        return "needs a stride of at most 32, and a kernel that spans at most 256";
    return NULL;
}

static double cost(const mrt_qconv *conv, const conv_geometry *geometry) {
    double columns = (double)size_round_up(geometry->x.output, STEM_TILE_COLUMNS);
    double vectors = columns * (double)geometry->x.stride / (double)conv->lanes;
    double lines = (double)line_count(conv) * (LINE_COST + vectors * ITEMS_COST);
    double each_output = (double)plane_pairs(conv) * conv->dot->pair_cost + QCONV_STORE_COST;
    return (double)geometry->y.output * (lines + columns * (double)conv->output_planes * each_output);
}

static size_t weight_bytes(const mrt_qconv *conv) {
    return size_mul3(conv->output_planes, plane_pairs(conv), conv->lanes * 2 * sizeof(int16_t));
}

static void pack_weights(mrt_qconv *conv, const byte_weights *weights) {
    const mrt_conv *shape = &conv->shape;
    int16_t *to = conv->weights;
    for (size_t output = 0; output < shape->outputs; output++)
        for (size_t row = 0; row < shape->inputs * shape->kernel_h; row++)
            for (size_t kx = 0; kx < shape->kernel_w; kx++) {
                size_t pair = output / conv->lanes * plane_pairs(conv) + row / 2 * shape->kernel_w + kx;
                to[(pair * conv->lanes + output % conv->lanes) * 2 + row % 2] =
                    (int16_t)byte_taps(weights, output, 0)[row * shape->kernel_w + kx];
            }
}

/* A strip is part of a row of outputs, and a task is a range of them. */
typedef struct stem_plan {
    const qconv_run *run;
    size_t strip_columns;
    size_t across, strips; /* in one row, and in all */
    size_t tasks, workers;
    size_t line_length;
    size_t sum_bytes, worker_bytes; /* a worker's scratch: sums, and lines */
} stem_plan;

static stem_plan plan_for(const mrt_qconv *conv, const op_call *call, const conv_geometry *geometry) {
    const conv_axis *x = &geometry->x;
    size_t even_share = size_ceil_div(x->output, size_ceil_div(x->output, MOST_STRIP_COLUMNS));
    stem_plan plan = {.strip_columns = size_round_up(even_share, STEM_TILE_COLUMNS)};
    plan.across = size_ceil_div(x->output, plan.strip_columns);
    plan.strips = size_mul(plan.across, geometry->y.output);
    plan.workers =
        mrt_op_threads_for(call, size_mul3(size_mul(x->output, geometry->y.output), conv->output_planes,
                                           2 * plane_pairs(conv) + QCONV_STORE_COST));
    plan.tasks = size_min(plan.strips, plan.workers * TASKS_PER_THREAD);
    plan.line_length = size_align(conv_span(x, plan.strip_columns), conv->lanes);
    plan.sum_bytes =
        size_align(STEM_TILE_PLANES * plan.strip_columns * conv->lanes * sizeof(int32_t), MRT_ALIGNMENT);
    plan.worker_bytes =
        plan.sum_bytes + size_align(line_count(conv) * plan.line_length * sizeof(int32_t), MRT_ALIGNMENT);
    return plan;
}

static size_t scratch_bytes(const mrt_qconv *conv, const op_call *call, const conv_geometry *geometry) {
    stem_plan plan = plan_for(conv, call, geometry);
    return size_mul(plan.worker_bytes, qconv_scratch_copies(call, plan.workers, plan.tasks));
}

static void run_strip(const stem_plan *plan, char *scratch, size_t row, size_t left) {
    const qconv_run *run = plan->run;
    const mrt_qconv *conv = run->conv;
    const byte_stem_kernels *kernels = byte_stem_kernels_for(conv->shape.isa);
    int32_t *sums = (int32_t *)scratch;
    stem_lines lines = {.items = (int32_t *)(scratch + plan->sum_bytes),
                        .count = line_count(conv),
                        .length = plan->line_length};
    kernels->make_lines(&lines, &run->map, row, left);

    size_t columns = size_min(plan->strip_columns, run->map.x.output - left);
    size_t summed = size_round_up(columns, STEM_TILE_COLUMNS);
    size_t first = row * run->map.x.output + left;
    for (size_t plane = 0; plane < conv->output_planes; plane += STEM_TILE_PLANES) {
        size_t planes = size_min(STEM_TILE_PLANES, conv->output_planes - plane);
        const int16_t *weights = (const int16_t *)conv->weights + plane * plane_pairs(conv) * conv->lanes * 2;
        kernels->multiply(sums, &lines, &run->map.x, weights, planes, summed);
        for (size_t i = 0; i < planes; i++)
            mrt_qconv_store(run, plane + i, (index_range){first, first + columns},
                            sums + i * summed * conv->lanes, 0);
    }
}

static void run_task(void *user, size_t index, int worker) {
    const stem_plan *plan = user;
    char *scratch = plan->run->scratch + (size_t)worker * plan->worker_bytes;
    index_range strips = range_part(plan->strips, plan->tasks, index);
    for (size_t strip = strips.first; strip < strips.end; strip++)
        run_strip(plan, scratch, strip / plan->across, strip % plan->across * plan->strip_columns);
}

static void run_stem(const qconv_run *run) {
    stem_plan plan = plan_for(run->conv, run->call, &(conv_geometry){run->map.x, run->map.y});
    plan.run = run;
    mrt_op_parallel(run->call, plan.workers, plan.tasks, run_task, &plan);
}

const qconv_method mrt_qconv_stem = {.order = order,
                                     .obstacle = obstacle,
                                     .cost = cost,
                                     .weight_bytes = weight_bytes,
                                     .pack_weights = pack_weights,
                                     .scratch_bytes = scratch_bytes,
                                     .run = run_stem};
