/* Turning weights, which come one output channel after another, into vectors of output channels. */
#ifndef MRT_OPS_CONV_WEIGHT_KERNELS_H
#define MRT_OPS_CONV_WEIGHT_KERNELS_H

#include "base/dispatch.h"

/* Tap t of input channel c of output channel o is at data[o * output_step + c * taps + t]. */
typedef struct weight_block {
    const float *data;
    size_t output_step, outputs, inputs, taps;
} weight_block;

typedef struct weight_kernels {
    /* Moves each weight to to[(t * inputs + c) * width + o], and writes nothing else. */
    void (*pack_by_tap)(float *to, size_t width, const weight_block *from);
} weight_kernels;

MRT_DECLARE_KERNELS(weight_kernels);

#endif
