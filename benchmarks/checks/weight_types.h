/* Times one linear layer with its weights kept in each type. */
#ifndef BENCHMARKS_WEIGHT_TYPES_H
#define BENCHMARKS_WEIGHT_TYPES_H

#include <matrt/gemm.h>

typedef struct weighted_layer {
    int rows, inputs, outputs;
    mrt_context context;
    double median_ms[MRT_WEIGHTS_I8 + 1]; /* the results, from MRT_WEIGHTS_F32 on */
} weighted_layer;

/* Fails as failure.h describes. */
bool time_weight_types(weighted_layer *layer, double seconds);

#endif
