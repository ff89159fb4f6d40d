/* A chain of layers on a [c, h, w] Mat, run a band of rows at a time. What passes from one layer to the next
 * stays in the cache and never exists whole, and the threads meet only at the end. MobileNetV2's block is:
 *
 *     mrt_chain_link block[] = {{expand}, {depthwise}, {project, .residual = &input}};
 *     mrt_chain(&output, &input, block, 3, NULL);
 */
#ifndef MATRT_CHAIN_H
#define MATRT_CHAIN_H

#include "conv.h"
#include "pooling.h"

MRT_BEGIN_DECLS

enum { MRT_MAX_CHAIN_LINKS = 16 };

/* One layer. Set one of the four groups of fields, and the link does what the call named beside it does. */
typedef struct mrt_chain_link {
    const mrt_conv *conv;    /* mrt_conv_run_add */
    const mrt_mat *residual; /* optional; that of the last link may be the chain's output */

    const mrt_pooling_options *pooling; /* mrt_pooling */

    const mrt_mat *slopes; /* mrt_prelu */

    const mrt_mat *scale, *bias; /* mrt_scale_bias; any of the three may be left out */
    mrt_activation activation;

    size_t reserved[4];
} mrt_chain_link;

/* Gives what those calls would, one after another. All that lies between the links is in the workspace. A
 * scale before a 1x1 convolution may be applied to its weights instead, and so round differently. */
MRT_API mrt_status mrt_chain(mrt_mat *output, const mrt_mat *input, const mrt_chain_link *links, int count,
                             const mrt_context *context);

typedef struct mrt_chain_plan {
    mrt_shape output_shape;
    size_t workspace_bytes; /* an arena over a buffer of this size is enough, at any alignment */
    size_t reserved[4];
} mrt_chain_plan;

/* Says what a run on an input of this shape and packing would need, without doing it. The output is taken to
 * be packed as the context says. */
MRT_API mrt_status mrt_chain_query(mrt_chain_plan *plan, mrt_shape input_shape, int input_elempack,
                                   const mrt_chain_link *links, int count, const mrt_context *context);

MRT_END_DECLS

#endif
