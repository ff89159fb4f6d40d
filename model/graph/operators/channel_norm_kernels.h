/* Layer norm and RMS norm across the channels of each pixel. */
#ifndef MRT_MODEL_OPERATORS_CHANNEL_NORM_KERNELS_H
#define MRT_MODEL_OPERATORS_CHANNEL_NORM_KERNELS_H

#include "base/dispatch.h"

#include <stddef.h>

/* Both sides are unpacked, or both are packed by the kernel's lanes. They may be the same. */
typedef struct channel_norm_job {
    float *output;
    const float *input;
    size_t output_stride, input_stride; /* floats from one plane to the next */
    size_t channels;
    const float *gamma, *beta; /* NULL for ones and zeros */
    float epsilon;
    bool is_centred, is_packed;
} channel_norm_job;

typedef struct channel_norm_kernels {
    void (*run)(const channel_norm_job *job, size_t first_pixel, size_t end_pixel);
} channel_norm_kernels;

MRT_DECLARE_KERNELS(channel_norm_kernels);

#endif
