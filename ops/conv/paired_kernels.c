#include "ops/conv/paired_kernels.h"

#include "ops/fused_store.h"
#include "ops/vector_math.h"

enum {
    HALF = LANES / 2, /* the output channels of a block */
    /* The most in a line. Its input is read again for each block of outputs, so it should stay cached. */
    LINE_PIXELS = 96
};

/* The bits of two floats, in each pair of lanes. */
MRT_INLINE vf load_pair(const float *from) {
    typedef uint64_t pairs __attribute__((vector_size(sizeof(vf))));
    uint64_t pair;
    memcpy(&pair, from, sizeof pair);
    return (vf)((pairs){0} + pair);
}

/* A last odd channel is paired with zero: the spare lane after it may hold NaN. */
MRT_INLINE void add_pair(vf *sums, const float *input, size_t step, const float *weights, bool is_whole,
                         size_t pixels) {
    vf taps = vf_load(weights);
    MRT_UNROLL
    for (size_t p = 0; p < pixels; p++) {
        vf value = is_whole ? load_pair(input + p * step) : load_pair((const float[]){input[p * step], 0});
        sums[p] = vf_accumulate(p, sums[p], value, taps);
    }
}

MRT_INLINE void add_tap(vf *sums, const float *input, size_t step, const float *weights, size_t channels,
                        size_t pixels) {
    if (MRT_LIKELY(channels >= LANES)) {
        MRT_UNROLL
        for (size_t pair = 0; pair < HALF; pair++)
            add_pair(sums, input + 2 * pair, step, weights + pair * LANES, true, pixels);
        return;
    }
    for (; channels >= 2; channels -= 2, input += 2, weights += LANES)
        add_pair(sums, input, step, weights, true, pixels);
    if (channels)
        add_pair(sums, input, step, weights, false, pixels);
}

/* One block of outputs on a line. Pointers are at its first pixel, and steps count floats. */
typedef struct paired_job {
    vf bias;
    line_walk walk;
    size_t inputs;
    const float *input, *weights, *residual;
    size_t weights_row_step, weights_plane_step;
    float *output;
    size_t output_step;
    mrt_activation activation;
} paired_job;

/* Adds the two lanes of each output, and gathers the results in the lower half of the vector. */
MRT_INLINE void store_pixels(const paired_job *job, vf *sums, size_t first, size_t pixels) {
    vi even_lanes = vi_and(vi_shift_left(vi_lane_numbers(), 1), vi_set(LANES - 1));
    MRT_UNROLL
    for (size_t p = 0; p < pixels; p++) {
        vf pair_sums = vf_add(sums[p], vf_flip_lanes(sums[p], 1));
        sums[p] = vf_add(vf_permute(pair_sums, even_lanes), job->bias);
    }
    if (job->residual) {
        MRT_UNROLL
        for (size_t p = 0; p < pixels; p++)
            sums[p] = vf_add(sums[p], vf_load_first(job->residual + (first + p) * job->output_step, HALF));
    }
    activate_registers(sums, pixels, &job->activation);
    MRT_UNROLL
    for (size_t p = 0; p < pixels; p++) {
        vf value = sums[p];
        memcpy(job->output + (first + p) * job->output_step, &value, sizeof value / 2);
    }
}

MRT_INLINE void paired_tile(const paired_job *job, size_t first, size_t step, size_t pixels) {
    const line_walk *walk = &job->walk;
    vf sums[PAIRED_PIXELS];
    MRT_UNROLL
    for (size_t p = 0; p < pixels; p++)
        sums[p] = vf_zero();
    const float *plane = job->input + first * step;
    const float *plane_weights = job->weights;
    for (size_t channel = 0; channel < job->inputs; channel += LANES) {
        for (size_t row = 0; row < walk->tap_rows; row++) {
            const float *input = plane + row * walk->row_step;
            const float *weights = plane_weights + row * job->weights_row_step;
            fetch_tiles_ahead(input, step, pixels, LANES);
            for (size_t tap = 0; tap < walk->tap_columns; tap++)
                add_tap(sums, input + tap * walk->tap_step, step, weights + tap * HALF * LANES,
                        job->inputs - channel, pixels);
        }
        plane += walk->plane_step;
        plane_weights += job->weights_plane_step;
    }
    store_pixels(job, sums, first, pixels);
}

static MRT_NOINLINE void run_block(const paired_job *shared, size_t step, size_t count) {
    const paired_job job = *shared; /* a copy, which no store can change */
    size_t next = 0;
    if (step == LANES)
        for (; next + PAIRED_PIXELS <= count; next += PAIRED_PIXELS)
            paired_tile(&job, next, LANES, PAIRED_PIXELS);
    for (; next + PAIRED_PIXELS / 2 <= count; next += PAIRED_PIXELS / 2)
        paired_tile(&job, next, step, PAIRED_PIXELS / 2);
    for (; next < count; next++)
        paired_tile(&job, next, step, 1);
}

static void activate_line(const conv_run *run, const pixel_line *line) {
    /* The pixels of a line that runs across are contiguous. */
    size_t joined = line->output_step == 1 ? line->count : 1;
    for (size_t plane = 0; plane * LANES < run->conv->outputs; plane++)
        for (size_t i = 0; i < line->count; i += joined)
            activate_stored(run->output + plane * run->output_step +
                                (line->output_at + i * line->output_step) * LANES,
                            joined * LANES, &run->conv->options.activation);
}

static void run_line(const conv_run *run, const void *unused, const pixel_line *line) {
    (void)unused;
    const mrt_conv *conv = run->conv;
    size_t tap_floats = (size_t)HALF * LANES;
    paired_job job = {.walk = walk_of(run, line),
                      .inputs = conv->inputs,
                      .input = run->input + line->input_at * LANES,
                      .weights = conv->weights + line_first_tap(run, line) * tap_floats,
                      .weights_row_step = conv->kernel_w * tap_floats,
                      .weights_plane_step = conv->kernel_h * conv->kernel_w * tap_floats,
                      .output_step = line->output_step * LANES,
                      .activation = conv->options.activation};
    for (size_t channel = 0; channel < conv->outputs; channel += HALF) {
        size_t plane = channel / LANES;
        size_t at = line->output_at * LANES + channel % LANES;
        job.bias = vf_load_first(conv->bias + channel, HALF);
        job.output = run->output + plane * run->output_step + at;
        job.residual = run->residual ? run->residual + plane * run->residual_step + at : NULL;
        run_block(&job, line->input_step * LANES, line->count);
        job.weights += paired_block_floats(conv);
    }
    if (!activates_in_registers(&job.activation))
        activate_line(run, line);
}

static void run_rectangle(const conv_run *run, index_range columns, index_range rows) {
    for_lines(run, columns, rows, (line_cut){PAIRED_PIXELS, LINE_PIXELS}, run_line, NULL);
}

MRT_DEFINE_KERNELS(paired_kernels) = {.run = run_rectangle};
