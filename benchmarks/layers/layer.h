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
    /* A weighted sum over the channels of each pixel checks every output, for one channel's arithmetic. */
    double *check_weights, *expected_sums;
} layer_data;

/* Both fail as failure.h describes. Call layer_free either way. */
bool layer_create(layer_data *layer, const layer_shape *shape);
bool layer_check_output(const layer_data *layer, const float *output);
void layer_free(layer_data *layer);

/* The same check, but it excuses a few int8 results that have saturated. */
bool layer_check_peer_output(const layer_data *layer, const float *output);

/* How matrt is given a conv. */
mrt_conv_options conv_options_for(const conv_shape *conv, mrt_conv_algorithm algorithm);
int conv_input_elempack(const conv_shape *conv);

/* One way to run a layer. `create` fills it in. */
typedef struct layer_runner {
    void *state;
    char algorithm[64];
    size_t workspace_bytes;
    double create_seconds; /* choosing the kernel and packing the weights, but not converting the input */
} layer_runner;

typedef enum create_result { CREATE_FAILED, CREATE_DONE, CREATE_DOES_NOT_APPLY } create_result;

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
