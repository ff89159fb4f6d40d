#include "ops/conv/dot_kernels.h"

#include "ops/fused_store.h"
#include "ops/vector_math.h"

enum {
    QUAD = 4, /* pixels whose lanes are summed together */
    /* The most in a line. Its input is read again for each block of outputs, so it should stay cached. */
    LINE_PIXELS = 96
};

/* A block's results for a line, with room for a whole vector at the last. */
typedef struct line_sums {
    float of[DOT_MAX_OUTPUTS][LINE_PIXELS + LANES];
} line_sums;

/* What the tiles of a line have in common. Steps count floats. */
typedef struct dot_job {
    const float *weights; /* of the first tap inside, on the first plane */
    line_walk walk;
    size_t weights_row_step, weights_plane_step;
    size_t whole_planes;
    size_t last_channels; /* in a last plane that is not whole, or else 0 */
} dot_job;

/* Adds neighbouring items of a, and of b, and interleaves the results. */
MRT_INLINE vf add_zipped(vf a, vf b, size_t item_bytes) {
    vi zipped[2];
    vi_zip(zipped, vi_bits(a), vi_bits(b), item_bytes);
    return vf_add(vf_from_bits(zipped[0]), vf_from_bits(zipped[1]));
}

/* Lane i, for i below 4, is the sum of the lanes of sums[i]. Each of the four is added in the same order. */
MRT_INLINE vf sum_quad(const vf *sums) {
    vf total = add_zipped(add_zipped(sums[0], sums[1], sizeof(float)),
                          add_zipped(sums[2], sums[3], sizeof(float)), 2 * sizeof(float));
    MRT_UNROLL
    for (int halvings = 1; halvings <= __builtin_ctz(LANES / QUAD); halvings++)
        total = vf_add(total, vf_flip_lanes(total, LANES >> halvings));
    return total;
}

/* The spare lanes of a last plane may hold NaN, which their zero weights would not keep out. */
MRT_INLINE void add_tap(vf *sums, const float *input, size_t step, const float *weights, size_t channels,
                        size_t outputs, size_t pixels) {
    vf taps[DOT_MAX_OUTPUTS];
    MRT_UNROLL
    for (size_t o = 0; o < outputs; o++)
        taps[o] = vf_load(weights + o * LANES);
    MRT_UNROLL
    for (size_t p = 0; p < pixels; p++) {
        vf value = vf_load(input + p * step);
        if (channels < LANES)
            value = vf_select(vmask_first(channels), value, vf_zero());
        MRT_UNROLL
        for (size_t o = 0; o < outputs; o++)
            sums[o * pixels + p] = vf_accumulate(o * pixels + p, sums[o * pixels + p], value, taps[o]);
    }
}

/* Constants, for which a tile is compiled. `tap_columns` may be ANY_COLUMNS. */
typedef struct tile_form {
    size_t outputs, pixels, tap_columns;
} tile_form;

enum { ANY_COLUMNS = 0 };

MRT_INLINE void add_plane(vf *sums, const dot_job *job, const float *input, size_t step, const float *weights,
                          size_t channels, tile_form form) {
    size_t rows_left = job->walk.tap_rows;
    size_t tap_floats = form.outputs * LANES;
    do {
        fetch_tiles_ahead(input, step, form.pixels, LANES);
        if (form.tap_columns == ANY_COLUMNS) {
            for (size_t tap = 0; tap < job->walk.tap_columns; tap++)
                add_tap(sums, input + tap * job->walk.tap_step, step, weights + tap * tap_floats, channels,
                        form.outputs, form.pixels);
        } else {
            MRT_UNROLL
            for (size_t tap = 0; tap < form.tap_columns; tap++) {
                const float *from = input + tap * job->walk.tap_step;
                add_tap(sums, from, step, weights + tap * tap_floats, channels, form.outputs, form.pixels);
            }
        }
        input += job->walk.row_step;
        weights += job->weights_row_step;
    } while (--rows_left);
}

/* Makes a tile of pixels that lie `step` floats apart, into the results from `first`. It stores whole
 * vectors, and so overwrites some results that follow. */
MRT_INLINE void dot_tile(line_sums *results, size_t first, const dot_job *job, const float *input,
                         size_t step, tile_form form) {
    vf sums[DOT_MAX_OUTPUTS * QUAD];
    MRT_UNROLL
    for (size_t i = 0; i < form.outputs * form.pixels; i++)
        sums[i] = vf_zero();
    const float *weights = job->weights;
    for (size_t left = job->whole_planes; left; left--) {
        add_plane(sums, job, input, step, weights, LANES, form);
        input += job->walk.plane_step;
        weights += job->weights_plane_step;
    }
    if (MRT_UNLIKELY(job->last_channels))
        add_plane(sums, job, input, step, weights, job->last_channels % LANES,
                  (tile_form){form.outputs, form.pixels, ANY_COLUMNS});
    MRT_UNROLL
    for (size_t i = 0; i < form.outputs * form.pixels; i += QUAD)
        vf_store(results->of[i / form.pixels] + first + i % form.pixels, sum_quad(sums + i));
}

/* Whole tiles of neighbouring pixels. Returns the first pixel left. */
MRT_INLINE size_t dot_neighbours(line_sums *results, const dot_job *job, const float *input, size_t count,
                                 tile_form form) {
    size_t next = 0;
    for (; next + form.pixels <= count; next += form.pixels)
        dot_tile(results, next, job, input + next * LANES, LANES, form);
    return next;
}

MRT_INLINE void dot_pixels(line_sums *results, const dot_job *job, const float *input, size_t step,
                           size_t count, size_t outputs) {
    size_t pixels = outputs == 1 ? DOT_MAX_PIXELS : QUAD;
    size_t next = 0;
    tile_form any = {outputs, pixels, ANY_COLUMNS};
    /* The usual widths of kernel are unrolled, since a loop over so few taps would add a third to their time.
     */
    if (step == LANES) {
        switch (job->walk.tap_columns) {
        case 1: next = dot_neighbours(results, job, input, count, (tile_form){outputs, pixels, 1}); break;
        case 2: next = dot_neighbours(results, job, input, count, (tile_form){outputs, pixels, 2}); break;
        case 3: next = dot_neighbours(results, job, input, count, (tile_form){outputs, pixels, 3}); break;
        default: next = dot_neighbours(results, job, input, count, any); break;
        }
    }
    /* A last tile goes back over the one before. With too few pixels for one, each is a tile by itself. */
    bool fills_tile = count >= pixels;
    for (; next < count; next += fills_tile ? pixels : 1) {
        size_t first = fills_tile ? size_min(next, count - pixels) : next;
        dot_tile(results, first, job, input + first * step, fills_tile ? step : 0, any);
    }
}

static MRT_NOINLINE void dot_line(line_sums *restrict results, const dot_job *job, const float *input,
                                  size_t step, size_t count, size_t outputs) {
    switch (outputs) {
    case 1: dot_pixels(results, job, input, step, count, 1); break;
    case 2: dot_pixels(results, job, input, step, count, 2); break;
    default: dot_pixels(results, job, input, step, count, DOT_MAX_OUTPUTS); break;
    }
}

/* Where a channel's first pixel is, in a Mat whose planes are `plane_step` floats apart. */
MRT_INLINE size_t channel_start(size_t channel, size_t pack, size_t plane_step) {
    return (channel >> __builtin_ctzl(pack)) * plane_step + (channel & (pack - 1));
}

static void store_channel(const conv_run *run, size_t channel, float *sums, const pixel_line *line) {
    const mrt_activation *activation = &run->conv->options.activation;
    size_t pack = run->output_pack;
    size_t at = line->output_at * pack;
    size_t step = line->output_step * pack;
    size_t count = line->count;
    if (run->residual) {
        const float *residual = run->residual + channel_start(channel, pack, run->residual_step) + at;
        for (size_t i = 0; i < count; i++)
            sums[i] += residual[i * step];
    }
    vf bias = vf_set(run->conv->bias[channel]);
    for (size_t i = 0; i < count; i += LANES) {
        vf value = vf_add(vf_load_up_to(sums + i, count - i), bias);
        activate_registers(&value, 1, activation);
        vf_store(sums + i, value);
    }
    activate_stored(sums, count, activation);
    float *output = run->output + channel_start(channel, pack, run->output_step) + at;
    if (step == 1) {
        memcpy(output, sums, count * sizeof(float));
        return;
    }
    MRT_UNROLL_BY(4)
    for (size_t i = 0; i < count; i++)
        output[i * step] = sums[i];
}

static void run_line(const conv_run *run, const void *unused, const pixel_line *line) {
    (void)unused;
    const mrt_conv *conv = run->conv;
    dot_job job = {.walk = walk_of(run, line),
                   .whole_planes = conv->inputs / LANES,
                   .last_channels = conv->inputs % LANES};
    for (size_t index = 0; index < dot_block_count(conv); index++) {
        index_range block = dot_block(conv, index);
        size_t outputs = range_length(block);
        size_t tap_floats = outputs * LANES;
        job.weights =
            conv->weights + block.first * dot_weight_floats(conv) + line_first_tap(run, line) * tap_floats;
        job.weights_row_step = conv->kernel_w * tap_floats;
        job.weights_plane_step = conv->kernel_h * job.weights_row_step;
        _Alignas(64) line_sums sums;
        if (job.walk.tap_rows)
            dot_line(&sums, &job, run->input + line->input_at * LANES, line->input_step * LANES, line->count,
                     outputs);
        else
            memset(&sums, 0, sizeof sums);
        for (size_t o = 0; o < outputs; o++)
            store_channel(run, block.first + o, sums.of[o], line);
    }
}

static void run_rectangle(const conv_run *run, index_range columns, index_range rows) {
    for_lines(run, columns, rows, (line_cut){DOT_MAX_PIXELS, LINE_PIXELS}, run_line, NULL);
}

MRT_DEFINE_KERNELS(dot_kernels) = {.run = run_rectangle};
