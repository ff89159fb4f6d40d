/* Turning weights, which come one output channel after another, into vectors of output channels. */
#ifndef MRT_OPS_CONV_WEIGHT_KERNELS_H
#define MRT_OPS_CONV_WEIGHT_KERNELS_H

#include "ops/conv/winograd.h"

/* Tap t of input channel c of output channel o is element o * output_step + c * taps + t of `data`. */
typedef struct weight_block {
    const void *data; /* at any alignment */
    size_t output_step, outputs, inputs, taps;
    mrt_dtype dtype;     /* f32, f16 or bf16 */
    const float *scales; /* NULL, or a factor for each output */
} weight_block;

/* Every tap of some outputs, on some inputs of their group. */
static inline weight_block weight_block_of(const stored_weights *weights, index_range outputs,
                                           index_range inputs) {
    const mrt_mat *mat = &weights->mat;
    size_t taps = (size_t)mat->w * (size_t)mat->h;
    size_t first = outputs.first * mat->cstep + inputs.first * taps;
    return (weight_block){.data = (const char *)mat->data + first * mat->elemsize,
                          .output_step = mat->cstep,
                          .outputs = range_length(outputs),
                          .inputs = range_length(inputs),
                          .taps = taps,
                          .dtype = mat->dtype,
                          .scales = weights->scales ? weights->scales + outputs.first : NULL};
}

typedef struct axis_transform {
    winograd_axis axis;
    float at[WINOGRAD_MAX_SIDE][WINOGRAD_MAX_TAPS]; /* row i takes the taps of a phase to point i */
} axis_transform;

/* How to take kernels to the positions of a Winograd tile. */
typedef struct kernel_transform {
    axis_transform x, y;
    size_t kernel_w;
    size_t first_rows[WINOGRAD_MAX_SIDE][WINOGRAD_MAX_SIDE]; /* of each position, in a panel */
} kernel_transform;

typedef struct weight_kernels {
    /* Moves each weight to to[(t * inputs + c) * width + o], and writes nothing else. */
    void (*pack_by_tap)(float *to, size_t width, const weight_block *from);
    /* Makes one panel of winograd.h's layout: the outputs, and zeros up to a whole vector. */
    void (*pack_transformed)(float *to, const weight_block *from, const kernel_transform *transform);
} weight_kernels;

MRT_DECLARE_KERNELS(weight_kernels);

#endif
