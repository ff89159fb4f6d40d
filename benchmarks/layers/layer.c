/* A layer's seeded operands, and the checksums that any library's result must match. */
#include "benchmarks/layers/layer.h"

#include <math.h>
#include <matrt/allocator.h>
#include <stdlib.h>

/* As a fraction of the typical size of a checksum. Winograd's rounding stays under it, and one wrong output
 * does not. */
static const double TOLERANCE = 2e-4;

/* In steps of the output: 7 standard deviations of one checked output's rounding. */
static const double INT8_TOLERANCE = 1.6;

/* Without VNNI, oneDNN's int8 products saturate, so one pixel in so many of a peer's may be wrong. */
enum { SATURATED_SHARE = 16 };

enum { INPUT_SEED = 1, WEIGHTS_SEED, BIAS_SEED, CHECK_SEED, INT8_INPUT_SEED };

/* Uniform in [-1, 1), from the top 24 bits of a 64-bit linear congruential generator. */
static float next_random(uint64_t *state) {
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return (float)(*state >> 40) * 0x1p-23F - 1;
}

static float *random_floats(size_t count, uint64_t seed) {
    float *values = mrt_fast_malloc(count * sizeof *values);
    for (size_t i = 0; values && i < count; i++)
        values[i] = next_random(&seed);
    return values;
}

/* Weights fill their range evenly. Inputs are as after a ReLU whose range was found by calibration: half are
 * zero, and the rest are about normal, with 255 at 4.5 standard deviations. */
static void make_int8(layer_data *layer, size_t inputs) {
    const float deviation = 255 / 4.5F;
    const double weight_deviation = 127 / sqrt(3);
    const double output_steps_per_deviation = 10;
    uint64_t seed = INT8_INPUT_SEED;
    for (size_t i = 0; i < inputs; i++) {
        /* Twelve terms, each uniform in [-0.5, 0.5), sum to about a standard normal. */
        float normal = 0;
        for (int term = 0; term < 12; term++)
            normal += next_random(&seed) / 2;
        layer->input[i] = fminf(255, fmaxf(0, roundf(normal * deviation)));
    }
    for (size_t i = 0; i < layer->channels * layer->depth; i++)
        layer->weights[i] = roundf(layer->weights[i] * 127);
    double sum_deviation = sqrt((double)layer->depth / 2) * deviation * weight_deviation;
    layer->output_scale = (float)(sum_deviation / output_steps_per_deviation);
}

/* Adds one input plane, as one tap of the kernel sees it, to the expected sums. */
static void add_tap(const layer_data *layer, const float *plane, int tap, double weight) {
    const conv_shape *conv = &layer->shape->conv;
    int out_h = conv_output_extent(conv, conv->h);
    int out_w = conv_output_extent(conv, conv->w);
    double *sum = layer->expected_sums;
    for (int row = 0; row < out_h; row++) {
        int y = row * conv->stride + tap / conv->k * conv->dilation - conv->pad;
        for (int column = 0; column < out_w; column++, sum++) {
            int x = column * conv->stride + tap % conv->k * conv->dilation - conv->pad;
            if (y >= 0 && y < conv->h && x >= 0 && x < conv->w)
                *sum += weight * plane[y * conv->w + x];
        }
    }
}

static void expect_conv(const layer_data *layer) {
    const conv_shape *conv = &layer->shape->conv;
    size_t taps = (size_t)conv->k * (size_t)conv->k;
    size_t plane = (size_t)conv->h * (size_t)conv->w;
    size_t group_inputs = layer->depth / taps;
    size_t group_outputs = layer->channels / (size_t)conv->groups;
    double bias = 0;
    for (size_t channel = 0; channel < layer->channels; channel++)
        bias += layer->check_weights[channel] * layer->bias[channel];
    for (size_t pixel = 0; pixel < layer->pixels; pixel++)
        layer->expected_sums[pixel] = bias;
    for (size_t group = 0; group < (size_t)conv->groups; group++) {
        for (size_t i = 0; i < layer->depth; i++) {
            double weight = 0;
            for (size_t channel = group * group_outputs; channel < (group + 1) * group_outputs; channel++)
                weight += layer->check_weights[channel] * layer->weights[channel * layer->depth + i];
            add_tap(layer, layer->input + (group * group_inputs + i / taps) * plane, (int)(i % taps), weight);
        }
    }
}

static void expect_gemm(const layer_data *layer) {
    for (size_t i = 0; i < layer->depth; i++) {
        double weight = 0;
        for (size_t channel = 0; channel < layer->channels; channel++)
            weight += layer->check_weights[channel] * layer->weights[i * layer->channels + channel];
        for (size_t pixel = 0; pixel < layer->pixels; pixel++)
            layer->expected_sums[pixel] += weight * layer->input[pixel * layer->depth + i];
    }
}

bool layer_create(layer_data *layer, const layer_shape *shape) {
    const conv_shape *conv = &shape->conv;
    const gemm_shape *gemm = &shape->gemm;
    bool is_conv = shape->kind == LAYER_CONV;
    /* add_shape has bounded each product. */
    int inputs = is_conv ? conv->cin * conv->h * conv->w : gemm->m * gemm->k;
    int pixels = is_conv ? conv_output_extent(conv, conv->h) * conv_output_extent(conv, conv->w) : gemm->m;
    int depth = is_conv ? conv->cin / conv->groups * conv->k * conv->k : gemm->k;
    size_t channels = (size_t)(is_conv ? conv->cout : gemm->n);
    *layer = (layer_data){.shape = shape,
                          .input = random_floats((size_t)inputs, INPUT_SEED),
                          .weights = random_floats(channels * (size_t)depth, WEIGHTS_SEED),
                          .bias = random_floats(channels, BIAS_SEED),
                          .output_scale = 1,
                          .channels = channels,
                          .pixels = (size_t)pixels,
                          .depth = (size_t)depth,
                          .check_weights = calloc(channels, sizeof(double)),
                          .expected_sums = calloc((size_t)pixels, sizeof(double))};
    if (!layer->input || !layer->weights || !layer->bias || !layer->check_weights || !layer->expected_sums)
        return FAIL("out of memory for the operands");
    if (shape->is_int8)
        make_int8(layer, (size_t)inputs);
    uint64_t seed = CHECK_SEED;
    for (size_t channel = 0; channel < channels; channel++) {
        double random = next_random(&seed);
        layer->check_weights[channel] = (random + copysign(1, random)) / 2; /* never near zero */
    }
    if (is_conv)
        expect_conv(layer);
    else
        expect_gemm(layer);
    return true;
}

/* Up to `excused` pixels may be wrong. */
static bool check_output(const layer_data *layer, const float *output, size_t excused) {
    bool is_conv = layer->shape->kind == LAYER_CONV;
    size_t channel_step = is_conv ? layer->pixels : 1;
    size_t pixel_step = is_conv ? 1 : layer->channels;
    /* A product of two operands has a variance of 1/9, and a bias has 1/3. */
    double allowed = TOLERANCE * sqrt((double)layer->channels * ((double)layer->depth + 3) / 9);
    if (layer->shape->is_int8)
        allowed = INT8_TOLERANCE * sqrt((double)layer->channels) * layer->output_scale;
    for (size_t pixel = 0; pixel < layer->pixels; pixel++) {
        double sum = 0;
        for (size_t channel = 0; channel < layer->channels; channel++)
            sum += layer->check_weights[channel] * output[pixel * pixel_step + channel * channel_step];
        sum *= layer->output_scale;
        if (fabs(sum - layer->expected_sums[pixel]) <= allowed)
            continue;
        if (excused == 0)
            return FAIL("wrong result: the checksum of %s %zu is %g, and should be %g within %g",
                        is_conv ? "pixel" : "row", pixel, sum, layer->expected_sums[pixel], allowed);
        excused--;
    }
    return true;
}

bool layer_check_output(const layer_data *layer, const float *output) {
    return check_output(layer, output, 0);
}

bool layer_check_peer_output(const layer_data *layer, const float *output) {
    return check_output(layer, output, layer->shape->is_int8 ? layer->pixels / SATURATED_SHARE : 0);
}

void layer_free(layer_data *layer) {
    mrt_fast_free(layer->input);
    mrt_fast_free(layer->weights);
    mrt_fast_free(layer->bias);
    free(layer->check_weights);
    free(layer->expected_sums);
}
