/* OpenBLAS as a peer: cblas_sgemm, after im2col for a convolution. */
#include "benchmarks/layers/layer.h"

#ifdef BENCH_WITH_OPENBLAS

#include <cblas.h>
#include <matrt/allocator.h>
#include <matrt/openblas.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct openblas_state {
    const layer_data *layer;
    float *columns; /* one group's [depth, pixels]; NULL where the input is that already */
    float *output;
} openblas_state;

static const char *describe(void) {
    static char text[128];
    char version[32] = "";
    mrt_openblas_info info = mrt_openblas();
    sscanf(info.config, "OpenBLAS %31s", version);
    snprintf(text, sizeof text, "%s, %s kernels, %s", version, info.core, info.threading);
    return text;
}

static create_result create(layer_runner *runner, const layer_data *layer, int variant) {
    (void)variant;
    const conv_shape *conv = &layer->shape->conv;
    bool needs_columns =
        layer->shape->kind == LAYER_CONV && (conv->k > 1 || conv->stride > 1 || conv->pad > 0);
    size_t column_floats = needs_columns ? layer->depth * layer->pixels : 0;
    if (column_floats > MAX_TENSOR_FLOATS)
        return CREATE_DOES_NOT_APPLY;
    snprintf(runner->algorithm, sizeof runner->algorithm, needs_columns ? "im2col+sgemm" : "sgemm");
    runner->workspace_bytes = column_floats * sizeof(float);
    openblas_state *state = calloc(1, sizeof *state);
    if (!state)
        return create_failed("out of memory");
    runner->state = state;
    state->layer = layer;
    if (needs_columns)
        state->columns = mrt_fast_malloc(runner->workspace_bytes);
    state->output = mrt_fast_malloc(layer->channels * layer->pixels * sizeof(float));
    if (!state->output || (needs_columns && !state->columns))
        return create_failed("out of memory");
    /* im2col never writes the cells of the padding. */
    if (needs_columns)
        memset(state->columns, 0, runner->workspace_bytes);
    return CREATE_DONE;
}

/* The count of outputs whose position * stride is below `limit`. */
static int outputs_below(int limit, int stride, int outputs) {
    int count = limit <= 0 ? 0 : (limit + stride - 1) / stride;
    return count < outputs ? count : outputs;
}

/* One row of im2col: what one tap of the kernel reads from one input plane, for every output pixel. */
static void copy_tap(float *restrict columns, const float *restrict plane, const conv_shape *conv, int tap) {
    int out_h = conv_output_extent(conv, conv->h);
    int out_w = conv_output_extent(conv, conv->w);
    int top = tap / conv->k * conv->dilation - conv->pad;
    int left = tap % conv->k * conv->dilation - conv->pad;
    int first = outputs_below(-left, conv->stride, out_w);
    ptrdiff_t count = outputs_below(conv->w - left, conv->stride, out_w) - first;
    ptrdiff_t stride = conv->stride;
    ptrdiff_t end_row = count > 0 ? outputs_below(conv->h - top, conv->stride, out_h) : 0;
    for (ptrdiff_t row = outputs_below(-top, conv->stride, out_h); row < end_row; row++) {
        const float *from = plane + ((row * stride + top) * conv->w + first * stride + left);
        float *to = columns + row * out_w + first;
        if (stride == 1)
            memcpy(to, from, (size_t)count * sizeof *to);
        else
            for (ptrdiff_t x = 0; x < count; x++)
                to[x] = from[x * stride];
    }
}

static void multiply(float *c, const float *a, const float *b, size_t m, size_t n, size_t k, float beta) {
    cblas_sgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, (int)m, (int)n, (int)k, 1, a, (int)k, b, (int)n,
                beta, c, (int)n);
}

static void run_conv_group(const openblas_state *state, size_t group) {
    const layer_data *layer = state->layer;
    const conv_shape *conv = &layer->shape->conv;
    size_t taps = (size_t)conv->k * (size_t)conv->k;
    size_t plane = (size_t)conv->h * (size_t)conv->w;
    size_t channels = layer->channels / (size_t)conv->groups;
    const float *input = layer->input + group * (layer->depth / taps) * plane;
    float *output = state->output + group * channels * layer->pixels;
    for (size_t i = 0; state->columns && i < layer->depth; i++)
        copy_tap(state->columns + i * layer->pixels, input + i / taps * plane, conv, (int)(i % taps));
    for (size_t channel = 0; channel < channels; channel++) {
        float bias = layer->bias[group * channels + channel];
        for (size_t pixel = 0; pixel < layer->pixels; pixel++)
            output[channel * layer->pixels + pixel] = bias;
    }
    multiply(output, layer->weights + group * channels * layer->depth,
             state->columns ? state->columns : input, channels, layer->pixels, layer->depth, 1);
}

static bool run(void *user) {
    const openblas_state *state = user;
    const layer_data *layer = state->layer;
    if (layer->shape->kind == LAYER_GEMM)
        multiply(state->output, layer->input, layer->weights, layer->pixels, layer->channels, layer->depth,
                 0);
    else
        for (size_t group = 0; group < (size_t)layer->shape->conv.groups; group++)
            run_conv_group(state, group);
    return true;
}

static bool read_output(void *user, float *output) {
    const openblas_state *state = user;
    memcpy(output, state->output, state->layer->channels * state->layer->pixels * sizeof *output);
    return true;
}

static void destroy(void *user) {
    openblas_state *state = user;
    mrt_fast_free(state->columns);
    mrt_fast_free(state->output);
    free(state);
}

const layer_library openblas_library = {.name = "openblas",
                                        .title = "OpenBLAS",
                                        .variant_count = 1,
                                        .describe = describe,
                                        .create = create,
                                        .run = run,
                                        .read_output = read_output,
                                        .destroy = destroy};

#else

const layer_library openblas_library = {.name = "openblas", .title = "OpenBLAS"};

#endif
