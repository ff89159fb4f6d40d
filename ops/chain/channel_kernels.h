/* Arithmetic with a value for each channel, on planes at the machine's packing. */
#ifndef MRT_OPS_CHAIN_CHANNEL_KERNELS_H
#define MRT_OPS_CHAIN_CHANNEL_KERNELS_H

#include "base/dispatch.h"

#include <matrt/context.h>

typedef struct channel_values {
    const float *data; /* NULL for none */
    size_t count;      /* 1 if one value serves every channel */
} channel_values;

/* A PReLU if it has slopes, and otherwise activation(x * scale + bias). */
typedef struct channel_map {
    channel_values slopes, scale, bias;
    mrt_activation activation;
} channel_map;

typedef struct channel_kernels {
    /* Maps `cells` vectors of one plane, which may be in place. It leaves a long activation to the caller. */
    void (*map_plane)(float *to, const float *from, size_t cells, size_t plane, const channel_map *map);
    /* Multiplies each row of `width` floats, a multiple of the lanes, by its own factor. */
    void (*scale_rows)(float *to, const float *from, const float *factors, size_t rows, size_t width);
} channel_kernels;

MRT_DECLARE_KERNELS(channel_kernels);

#endif
