/* With one tap, spreading an input over lanes would cost more than using it. So a square of pixels and
 * channels is transposed, which gives each channel a vector of its own, and the sums are transposed back.
 *
 * As many groups as a vector has lanes fill whole planes on both sides. They are a bundle. */
#include "ops/conv/spread_kernels.h"

#include "ops/conv/clamp.h"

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

/* One plane of a bundle's outputs. */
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

static void run_planes(const conv_run *run, size_t bundle, index_range outputs, size_t row,
                       index_range columns) {
    const mrt_conv *conv = run->conv;
    _Alignas(vf) float channels[POINTWISE_MOST_INPUTS * LANES * LANES];
    output_plane planes[PLANES_AT_ONCE];
    for (size_t i = 0; i < range_length(outputs); i++)
        planes[i] = plane_at(run, outputs.first + i, bundle * LANES);
    size_t first_input = bundle * conv->group_inputs;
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

static void pointwise(const conv_run *run, index_range columns, index_range rows) {
    const mrt_conv *conv = run->conv;
    size_t planes = size_ceil_div(conv->outputs, LANES);
    for (size_t bundle = 0; bundle * LANES < conv->groups; bundle++) {
        size_t end = size_min(planes, (bundle + 1) * conv->group_outputs);
        for (size_t first = bundle * conv->group_outputs; first < end; first += PLANES_AT_ONCE)
            for (size_t row = rows.first; row < rows.end; row++)
                run_planes(run, bundle, (index_range){first, size_min(first + PLANES_AT_ONCE, end)}, row,
                           columns);
    }
}

MRT_DEFINE_KERNELS(spread_kernels) = {.pointwise = pointwise};
