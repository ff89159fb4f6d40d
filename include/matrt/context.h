/* What every op shares: where its memory and threads come from, and how it treats its output.
 *
 * Ops take fp32 Mats of any packing, views and wrapped memory included. An empty output is allocated. One of
 * the right shape is written in place and keeps its packing; one of another shape is an error. An output that
 * overlaps an input is refused, unless the op says that it works in place.
 *
 * The library's own kernels give the same bits for any thread count. They flush denormals to zero, and put
 * the caller's floating-point mode back. */
#ifndef MATRT_CONTEXT_H
#define MATRT_CONTEXT_H

#include "mat.h"
#include "threads.h"

MRT_BEGIN_DECLS

/* Borrowed for the length of a call. A NULL context, or a NULL field, means the calling thread's own. */
typedef struct mrt_context {
    mrt_allocator *blob_allocator;      /* for an allocated output */
    mrt_allocator *workspace_allocator; /* for scratch, all of which the calling thread takes and returns */
    mrt_thread_pool *thread_pool;
    bool pack_output;     /* allocate outputs at the machine's packing, which keeps a chain of ops fast */
    bool forbid_openblas; /* it allocates for itself, and its bits depend on its thread count */
    size_t reserved[6];
} mrt_context;

/* How a convolution or a pooling window finds its padding. Both SAME modes give ceil(input / stride) outputs;
 * an odd cell of padding goes after the data (upper) or before it (lower). */
typedef enum mrt_padding { MRT_PAD_EXPLICIT = 0, MRT_PAD_SAME_UPPER, MRT_PAD_SAME_LOWER } mrt_padding;

typedef struct mrt_pads {
    int left, right, top, bottom;
} mrt_pads;

typedef enum mrt_activation_kind {
    MRT_IDENTITY = 0,
    MRT_RELU,
    MRT_LEAKY_RELU, /* alpha * x below zero */
    MRT_CLIP,       /* to [alpha, beta] */
    MRT_SIGMOID,
    MRT_TANH,
    MRT_SWISH,        /* x * sigmoid(x) */
    MRT_HARD_SIGMOID, /* alpha * x + beta, clipped to [0, 1]; with both zero, PyTorch's 1/6 and 1/2 */
    MRT_HARD_SWISH,   /* x * hard_sigmoid(x) */
    MRT_MISH,
    MRT_GELU,
    MRT_GELU_TANH, /* the tanh form of GELU */
    MRT_ELU,       /* alpha * (e^x - 1) below zero; an alpha of zero means 1 */
    MRT_SOFTPLUS   /* ln(1 + e^x) */
} mrt_activation_kind;

/* Such as {MRT_RELU} or {MRT_CLIP, 0, 6}. */
typedef struct mrt_activation {
    mrt_activation_kind kind;
    float alpha, beta;
} mrt_activation;

MRT_END_DECLS

#endif
