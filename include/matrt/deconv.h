/* Transposed convolution, as PyTorch's: 2D of a [c, h, w] Mat, and 1D of a [c, w] Mat. Along each axis,
 *
 *     out = (in - 1) * stride + dilation * (kernel - 1) + 1 + output_padding - pads
 *
 * As in conv.h, an op that keeps one row as one row takes [c, w] as well as [c, 1, w].
 */
#ifndef MATRT_DECONV_H
#define MATRT_DECONV_H

#include "context.h"

MRT_BEGIN_DECLS

typedef struct mrt_deconv_options {
    mrt_pair stride, dilation; /* default 1 */
    int groups;                /* default 1 */
    mrt_pads pads;             /* cut from the edges of the result */
    mrt_pair output_padding;   /* added to its right and bottom */
    mrt_activation activation;
    mrt_pair input_hint; /* these two as in mrt_conv_options */
    bool forbid_winograd;
    mrt_allocator *allocator; /* for the op and its packed weights; default the system allocator */
    size_t reserved[8];
} mrt_deconv_options;

/* Owned by its creator. Running does not change it, so any number of threads may run it at once. */
typedef struct mrt_deconv mrt_deconv;

/* `weights` is [input channels, output channels / groups, kernel h, kernel w], or for 1D the same without
 * kernel h. `bias` is 1D, with a value for each output channel, or NULL or empty. Each is f32, f16 or bf16.
 * The op copies both, as f32. */
MRT_API mrt_deconv *mrt_deconv_create(const mrt_deconv_options *options, const mrt_mat *weights,
                                      const mrt_mat *bias);
MRT_API void mrt_deconv_destroy(mrt_deconv *deconv);

/* output = activation(deconv(input) + bias) */
MRT_API mrt_status mrt_deconv_run(const mrt_deconv *deconv, mrt_mat *output, const mrt_mat *input,
                                  const mrt_context *context);

typedef struct mrt_deconv_plan {
    mrt_shape output_shape;
    size_t workspace_bytes; /* an arena over a buffer of this size is enough, for an output of any packing */
    size_t reserved[4];
} mrt_deconv_plan;

/* Says what a run on an input of this shape and packing would need, without doing it. */
MRT_API mrt_status mrt_deconv_query(const mrt_deconv *deconv, mrt_deconv_plan *plan, mrt_shape input_shape,
                                    int input_elempack, const mrt_context *context);

MRT_END_DECLS

#endif
