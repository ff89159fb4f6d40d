/* Convolution (cross-correlation, as in PyTorch): 2D of a [c, h, w] Mat, and 1D of a [c, w] Mat.
 *
 *     mrt_conv *conv = mrt_conv_create(
 *         &(mrt_conv_options){.padding = MRT_PAD_SAME_UPPER, .activation = {MRT_RELU}}, &weights, &bias);
 *     mrt_mat output = {0};
 *     mrt_conv_run(conv, &output, &input, NULL);
 *
 * A 1D convolution is one whose kernel has a single row, and no pads above or below. It reads the `w`, `left`
 * and `right` of its options. It takes [c, w] as well as [c, 1, w], and gives an output of the same rank.
 */
#ifndef MATRT_CONV_H
#define MATRT_CONV_H

#include "context.h"

MRT_BEGIN_DECLS

typedef enum mrt_conv_algorithm {
    MRT_CONV_AUTO = 0,
    MRT_CONV_DIRECT,      /* any convolution */
    MRT_CONV_DEPTHWISE,   /* groups, input channels and output channels all equal */
    MRT_CONV_GROUPED,     /* groups of 2, 4, 8 or 16 channels in and out, no wider than a vector */
    MRT_CONV_SPREAD,      /* any convolution; it suits other narrow groups, such as a channel multiplier */
    MRT_CONV_WINOGRAD_F2, /* a square, row or column of 2 to 7 taps for each step of the stride: docs/ops.md
                           */
    MRT_CONV_WINOGRAD_F4, /* the same, up to 5 taps */
    MRT_CONV_WINOGRAD_F6, /* the same, up to 3 taps */
    MRT_CONV_IM2COL,      /* any convolution, as a gemm: OpenBLAS's wherever the context allows it */
    MRT_CONV_DOT,         /* one group; it suits a few output channels with long sums */
    MRT_CONV_PAIRED,      /* one group; it suits half a vector of output channels with short sums */
    MRT_CONV_WINOGRAD_F5, /* as MRT_CONV_WINOGRAD_F2, up to 4 taps */
    MRT_CONV_STRASSEN     /* one group; it suits large 1x1 layers */
} mrt_conv_algorithm;

/* "auto", "direct", "winograd-f4" and so on; NULL past the last, so a loop can list them. */
MRT_API const char *mrt_conv_algorithm_name(mrt_conv_algorithm algorithm);

typedef struct mrt_conv_options {
    mrt_pair stride, dilation; /* default 1 */
    int groups;                /* default 1 */
    mrt_padding padding;
    mrt_pads pads; /* zeros around the input, with MRT_PAD_EXPLICIT */
    mrt_activation activation;
    mrt_pair input_hint;          /* the usual input size, to pick the best algorithm; any size still runs */
    mrt_conv_algorithm algorithm; /* forcing one that cannot do the job gives MRT_ERR_UNSUPPORTED */
    bool forbid_winograd;         /* and Strassen: they round more than the others */
    mrt_allocator *allocator;     /* for the op and its packed weights; default the system allocator */
    size_t reserved[8];
} mrt_conv_options;

/* Owned by its creator. Running does not change it, so any number of threads may run it at once. */
typedef struct mrt_conv mrt_conv;

/* `weights` is [output channels, input channels / groups, kernel h, kernel w], or for 1D the same without
 * kernel h. `bias` is 1D, with a value for each output channel, or NULL or empty. Each is f32, f16 or bf16.
 * The op copies both, as f32. */
MRT_API mrt_conv *mrt_conv_create(const mrt_conv_options *options, const mrt_mat *weights,
                                  const mrt_mat *bias);
MRT_API void mrt_conv_destroy(mrt_conv *conv);

/* output = activation(conv(input) + bias) */
MRT_API mrt_status mrt_conv_run(const mrt_conv *conv, mrt_mat *output, const mrt_mat *input,
                                const mrt_context *context);

/* output = activation(conv(input) + bias + residual). The residual has the output's shape, and may be the
 * output itself. NULL or empty adds nothing. */
MRT_API mrt_status mrt_conv_run_add(const mrt_conv *conv, mrt_mat *output, const mrt_mat *input,
                                    const mrt_mat *residual, const mrt_context *context);

typedef struct mrt_conv_plan {
    mrt_shape output_shape;
    mrt_conv_algorithm algorithm;
    size_t workspace_bytes; /* an arena over a buffer of this size is enough, at any alignment */
    size_t reserved[4];
} mrt_conv_plan;

/* Says what a run on an input of this shape and packing would do, without doing it. The output is taken
 * to be packed as the context says. */
MRT_API mrt_status mrt_conv_query(const mrt_conv *conv, mrt_conv_plan *plan, mrt_shape input_shape,
                                  int input_elempack, const mrt_context *context);

MRT_END_DECLS

#endif
