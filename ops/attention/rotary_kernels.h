/* Rotary embedding of all the heads of one token. */
#ifndef MRT_OPS_ATTENTION_ROTARY_KERNELS_H
#define MRT_OPS_ATTENTION_ROTARY_KERNELS_H

#include "base/dispatch.h"

typedef struct rotary_token {
    float *output; /* it may be the input */
    const float *input;
    size_t heads, output_stride, input_stride; /* strides are from one head to the next */
    size_t pairs;
    const float *cosines, *sines;
    bool angle_per_value; /* the two have an entry for each value, rather than for each pair */
} rotary_token;

typedef struct rotary_kernels {
    void (*rotate_halves)(const rotary_token *token);
    void (*rotate_neighbours)(const rotary_token *token);
} rotary_kernels;

MRT_DECLARE_KERNELS(rotary_kernels);

#endif
