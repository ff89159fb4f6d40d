/* What convolutions and poolings share: a window that slides over the planes of each sample. */
#ifndef MRT_MODEL_OPERATORS_WINDOW_H
#define MRT_MODEL_OPERATORS_WINDOW_H

#include "model/graph/operator.h"

/* Of a kernel, stride, dilation or pad; their products fit in 64 bits. */
enum { MAX_WINDOW = 1 << 20 };

typedef struct window {
    /* The axes that it slides along. With 1, the input is [c, w], and each `h` below is 1 with no pads. With
     * 2 it is [c, h, w], and without a batch [h, w] counts as one channel. */
    int rank;
    bool has_batch; /* an axis before the channels */
    mrt_pair kernel, stride, dilation;
    mrt_padding padding;
    mrt_pads pads; /* with MRT_PAD_EXPLICIT */
} window;

static inline int channel_axis_of(const window *w) { return w->has_batch ? 1 : 0; }

/* With the channels, and the batch if it has one. */
static inline int window_input_rank(const window *w) { return channel_axis_of(w) + 1 + w->rank; }

static inline int64_t window_span(int kernel, int dilation) { return (int64_t)dilation * (kernel - 1) + 1; }

static inline bool has_pads(mrt_pads pads) { return pads.left || pads.right || pads.top || pads.bottom; }

/* One sample of an input of this shape, as [c, h, w]. */
mrt_status mrt_window_planes(const window *w, const mrt_tensor_shape *shape, mrt_shape *planes);

/* The pads of one axis that give ceil(extent / stride) windows. */
void mrt_same_pads(int *before, int *after, int extent, int64_t span, int stride, mrt_padding padding);

/* The pads that the window has on these planes. */
mrt_pads mrt_window_pads(const window *w, mrt_shape planes);

/* At a stride of 1, SAME padding is the same at any size. This makes it explicit, which more passes can work
 * with. */
void mrt_settle_same_padding(window *w);

/* Has the step read input 0 one sample at a time, as `*planes`. */
mrt_status mrt_infer_window_input(const inference *plan, const window *w, mrt_shape *planes);

/* Gives output 0 these planes for each sample, at the rank that the window implies. */
void mrt_infer_window_output(const inference *plan, const window *w, mrt_shape planes);

mrt_status mrt_fail_as_too_small(const mrt_tensor_shape *input, const window *w);

/* Makes `padded` a copy of 3D `input` with `fill` around each plane. */
mrt_status mrt_pad_planes(mrt_mat *padded, const mrt_mat *input, mrt_pads pads, float fill,
                          const mrt_context *context);

#endif
