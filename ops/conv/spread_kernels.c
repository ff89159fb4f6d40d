/* With one tap, spreading an input over the lanes in memory would cost more than using it. There are two ways
 * around that, by whether a plane of the output belongs to one group or to several. */
#include "ops/conv/spread_kernels.h"

#include "ops/conv/clamp.h"

/* ---- Groups whose outputs are whole planes ----
 *
 * All the lanes of a plane want the same inputs, which are simply broadcast. */

enum {
    BROADCAST_PIXELS = 8, /* enough sums to keep two multiply-add units busy */
    BROADCAST_FLOATS = BROADCAST_PIXELS * LANES
};

/* One plane of the output. Pointers are at its first pixel. */
typedef struct broadcast_plane {
    vf bias;
    clamp_bounds bounds;
    const float *inputs[POINTWISE_MOST_INPUTS];
    size_t input_count;
    const float *weights, *residual;
    float *output;
} broadcast_plane;

/* `pixels`, a constant, from `input_at` floats into the input's planes and `at` into the others. */
MRT_INLINE void broadcast_pixels(const broadcast_plane *plane, size_t input_at, size_t at, size_t pixels) {
    vf sums[BROADCAST_PIXELS];
    MRT_UNROLL
    for (size_t p = 0; p < pixels; p++)
        sums[p] = plane->bias;
    for (size_t j = 0; j < plane->input_count; j++) {
        const float *input = plane->inputs[j] + input_at;
        vf weights = vf_load(plane->weights + j * LANES);
        MRT_UNROLL
        for (size_t p = 0; p < pixels; p++)
            sums[p] = vf_fma(vf_set(input[p * LANES]), weights, sums[p]);
    }
    if (plane->residual) {
        MRT_UNROLL
        for (size_t p = 0; p < pixels; p++)
            sums[p] = vf_add(sums[p], vf_load(plane->residual + at + p * LANES));
    }
    MRT_UNROLL
    for (size_t p = 0; p < pixels; p++)
        vf_store(plane->output + at + p * LANES, clamp_to(plane->bounds, sums[p]));
}

static void broadcast(const conv_run *run, index_range columns, index_range rows) {
    const mrt_conv *conv = run->conv;
    broadcast_plane plane = {.bounds = bounds_of(&conv->options.activation),
                             .input_count = conv->group_inputs};
    for (size_t index = 0; index < conv->outputs / LANES; index++) {
        size_t first_channel = index * LANES / conv->group_outputs * conv->group_inputs;
        for (size_t j = 0; j < conv->group_inputs; j++) {
            size_t channel = first_channel + j;
            plane.inputs[j] = run->input + channel / LANES * run->input_step + channel % LANES;
        }
        plane.bias = vf_load(conv->bias + index * LANES);
        plane.weights = conv->weights + index * conv->group_inputs * LANES;
        plane.residual = run->residual ? run->residual + index * run->residual_step : NULL;
        plane.output = run->output + index * run->output_step;
        for (size_t row = rows.first; row < rows.end; row++) {
            /* A deconvolution that crops its output makes rows that are shorter than the input's. */
            size_t input_at = (row * run->x.input + columns.first) * LANES;
            size_t output_at = (row * run->x.output + columns.first) * LANES;
            size_t floats = range_length(columns) * LANES;
            size_t at = 0;
            for (; at + BROADCAST_FLOATS <= floats; at += BROADCAST_FLOATS)
                broadcast_pixels(&plane, input_at + at, output_at + at, BROADCAST_PIXELS);
            for (; at < floats; at += LANES)
                broadcast_pixels(&plane, input_at + at, output_at + at, 1);
            activate_stored(plane.output + output_at, floats, &conv->options.activation);
        }
    }
}

/* ---- Any other groups ----
 *
 * A square of pixels and channels is transposed, which gives each channel a vector of its own, and the sums
 * are transposed back. Groups go in blocks of LANES, which fill whole planes of both the input and the
 * output. */

/* `count` pixels of one plane, at most LANES. The last stands in for those that are missing. */
static MRT_NOINLINE void transpose_inputs(float *to, const float *from, size_t count) {
    vf square[LANES];
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        square[i] = vf_load(from + size_min(i, count - 1) * LANES);
    vf_transpose(square);
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        vf_store(to + i * LANES, square[i]);
}

/* One plane of a block's outputs. */
typedef struct output_plane {
    const float *weights, *bias, *residual;
    float *output;
    unsigned first_input_at[LANES]; /* of each lane's group, among the transposed channels */
} output_plane;

static MRT_NOINLINE void make_square(const output_plane *plane, const float *channels, size_t group_inputs,
                                     const mrt_activation *activation, size_t at, size_t count) {
    vf square[LANES];
    MRT_UNROLL
    for (size_t lane = 0; lane < LANES; lane++)
        square[lane] = vf_set(plane->bias[lane]);
    for (size_t j = 0; j < group_inputs; j++) {
        MRT_UNROLL
        for (size_t lane = 0; lane < LANES; lane++)
            square[lane] = vf_fma(vf_load(channels + plane->first_input_at[lane] + j * LANES),
                                  vf_set(plane->weights[j * LANES + lane]), square[lane]);
    }
    vf_transpose(square);
    clamp_bounds bounds = bounds_of(activation);
    const float *residual = plane->residual;
    float *output = plane->output + at;
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++) {
        if (i == count)
            break;
        if (residual)
            square[i] = vf_add(square[i], vf_load(residual + at + i * LANES));
        vf_store(output + i * LANES, clamp_to(bounds, square[i]));
    }
}

static output_plane plane_at(const conv_run *run, size_t index, size_t first_group) {
    const mrt_conv *conv = run->conv;
    output_plane plane = {.weights = conv->weights + index * conv->group_inputs * LANES,
                          .bias = conv->bias + index * LANES,
                          .residual = run->residual ? run->residual + index * run->residual_step : NULL,
                          .output = run->output + index * run->output_step};
    size_t group = index * LANES / conv->group_outputs;
    size_t in_group = index * LANES % conv->group_outputs;
    for (size_t lane = 0; lane < LANES; lane++) {
        plane.first_input_at[lane] = (unsigned)((group - first_group) * conv->group_inputs * LANES);
        in_group++;
        if (in_group == conv->group_outputs && group + 1 < conv->groups) {
            in_group = 0;
            group++;
        }
    }
    return plane;
}

/* Output planes that share one transposition of their inputs. */
enum { PLANES_AT_ONCE = 8 };

static void run_planes(const conv_run *run, size_t block, index_range outputs, size_t row,
                       index_range columns) {
    const mrt_conv *conv = run->conv;
    _Alignas(vf) float channels[POINTWISE_MOST_INPUTS * LANES * LANES];
    output_plane planes[PLANES_AT_ONCE];
    for (size_t i = 0; i < range_length(outputs); i++)
        planes[i] = plane_at(run, outputs.first + i, block * LANES);
    size_t first_input = block * conv->group_inputs;
    size_t inputs = size_min(conv->group_inputs, size_ceil_div(conv->inputs, LANES) - first_input);
    const float *input = run->input + first_input * run->input_step + row * run->x.input * LANES;
    size_t row_at = row * run->x.output * LANES;
    for (size_t column = columns.first; column < columns.end; column += LANES) {
        size_t count = size_min(LANES, columns.end - column);
        for (size_t i = 0; i < inputs; i++)
            transpose_inputs(channels + i * LANES * LANES, input + i * run->input_step + column * LANES,
                             count);
        for (size_t i = 0; i < range_length(outputs); i++)
            make_square(&planes[i], channels, conv->group_inputs, &conv->options.activation,
                        row_at + column * LANES, count);
    }
    for (size_t i = 0; i < range_length(outputs); i++)
        activate_stored(planes[i].output + row_at + columns.first * LANES, range_length(columns) * LANES,
                        &conv->options.activation);
}

static void transpose(const conv_run *run, index_range columns, index_range rows) {
    const mrt_conv *conv = run->conv;
    size_t planes = size_ceil_div(conv->outputs, LANES);
    for (size_t block = 0; block * LANES < conv->groups; block++) {
        size_t end = size_min(planes, (block + 1) * conv->group_outputs);
        for (size_t first = block * conv->group_outputs; first < end; first += PLANES_AT_ONCE)
            for (size_t row = rows.first; row < rows.end; row++)
                run_planes(run, block, (index_range){first, size_min(first + PLANES_AT_ONCE, end)}, row,
                           columns);
    }
}

MRT_DEFINE_KERNELS(spread_kernels) = {.broadcast = broadcast, .transpose = transpose};
