/* One conv or gemm with seeded operands, and the implementations that can run it. */
#ifndef BENCHMARKS_LAYER_H
#define BENCHMARKS_LAYER_H

#include "benchmarks/layers/shapes.h"

#include <matrt/conv.h>

/* Plain row-major arrays. A conv has input [cin, h, w], weights [cout, cin / groups, k, k] and an output of
 * [channels, pixels]. A gemm has input [m, k], weights [k, n], no bias and an output of [pixels, channels].
 */
typedef struct layer_data {
    const layer_shape *shape;
    float *input, *weights, *bias;
    size_t channels, pixels;
    size_t depth; /* the products summed into each output */
    /* In int8 the arrays hold whole numbers, inputs and weights have a scale of 1, and outputs have this one.
     */
    float output_scale;
    /* The check of a result: each pixel's channels are summed with these random weights. The layer is linear,
     * so the expected sums cost only as much as computing one output channel, yet every output counts in
     * them. */
    double *check_weights, *expected_sums;
} layer_data;

/* Both fail as failure.h describes. Call layer_free either way. */
bool layer_create(layer_data *layer, const layer_shape *shape);
bool layer_check_output(const layer_data *layer, const float *output);
void layer_free(layer_data *layer);

/* The same check, but it excuses a few int8 results that have saturated. */
bool layer_check_peer_output(const layer_data *layer, const float *output);

/* How matrt is given a layer, in fp32 and in int8 alike. */
mrt_conv_options conv_options_for(const conv_shape *conv, mrt_conv_algorithm algorithm);
int conv_input_elempack(const conv_shape *conv);

static inline mrt_shape conv_input_shape(const conv_shape *conv) {
    return (mrt_shape){.dims = 3, .w = conv->w, .h = conv->h, .d = 1, .c = conv->cin};
}

static inline mrt_shape conv_weights_shape(const conv_shape *conv) {
    return (mrt_shape){.dims = 4, .w = conv->k, .h = conv->k, .d = conv->cin / conv->groups, .c = conv->cout};
}

static inline mrt_shape conv_bias_shape(const conv_shape *conv) {
    return (mrt_shape){.dims = 1, .w = conv->cout, .h = 1, .d = 1, .c = 1};
}

static inline mrt_shape matrix_shape(int rows, int columns) {
    return (mrt_shape){.dims = 2, .w = columns, .h = rows, .d = 1, .c = 1};
}

/* One way to run a layer. `create` fills it in. */
typedef struct layer_runner {
    void *state;
    char algorithm[64];
    size_t workspace_bytes;
    double create_seconds; /* choosing the kernel and packing the weights, but not converting the input */
} layer_runner;

typedef enum create_result { CREATE_FAILED, CREATE_DONE, CREATE_DOES_NOT_APPLY } create_result;

static inline create_result create_failed(const char *reason) {
    record_failure("%s", reason);
    return CREATE_FAILED;
}

/* What a status of matrt means for one of its variants: only a forced algorithm may decline a layer. */
create_result create_result_of(mrt_status status, int variant);

/* A library. Its variants are its algorithms, and of a peer's the fastest counts. Functions fail as
 * failure.h describes. */
typedef struct layer_library {
    const char *name, *title;
    int variant_count;
    const char *(*describe)(void); /* the version and kernels of a peer */
    create_result (*create)(layer_runner *runner, const layer_data *layer, int variant);
    bool (*run)(void *state);
    bool (*read_output)(void *state, float *output);
    void (*destroy)(void *state); /* for any state that `create` left, even on failure */
} layer_library;

/* matrt's variant is an mrt_conv_algorithm or an mrt_gemm_algorithm. A peer that this build lacks has a name
 * and no variants. */
extern const layer_library matrt_library, matrt_int8_library, openblas_library, onednn_library;

#endif
