/* Turning weights, which come one output channel after another, into vectors of output channels. */
#ifndef MRT_OPS_CONV_WEIGHT_KERNELS_H
#define MRT_OPS_CONV_WEIGHT_KERNELS_H

#include "ops/conv/winograd_kernels.h"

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

/* How to take kernels to the points of a Winograd tile. */
typedef struct kernel_transform {
    size_t kernel_w, kernel_h, side;
    float at[WINOGRAD_MAX_SIDE][WINOGRAD_MAX_KERNEL]; /* row i takes the taps along one axis to point i */
} kernel_transform;

typedef struct weight_kernels {
    /* Moves each weight to to[(t * inputs + c) * width + o], and writes nothing else. */
    void (*pack_by_tap)(float *to, size_t width, const weight_block *from);
    /* Puts position p of each transformed kernel at to[p * position_step + c * width + o], where the width is
     * that of a panel: the outputs, and zeros up to a whole vector. */
    void (*pack_transformed)(float *to, size_t position_step, const weight_block *from,
                             const kernel_transform *transform);
} weight_kernels;

MRT_DECLARE_KERNELS(weight_kernels);

#endif
