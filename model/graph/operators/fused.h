/* Operators that no file names. The passes make them out of several nodes. */
#ifndef MRT_MODEL_OPERATORS_FUSED_H
#define MRT_MODEL_OPERATORS_FUSED_H

#include "model/graph/operators/attention.h"
#include "model/graph/operators/norms.h"

/* A layer norm along one axis that is not the innermost: across the channels of each pixel. Its inputs are a
 * norm's. */
typedef struct channel_norm_attributes {
    int channel_axis;
    float epsilon;
    bool is_rms;
} channel_norm_attributes;

extern const node_operator mrt_operator_channel_norm;

/* Attention whose mask, [windows, heads, queries, keys], repeats along the batch. Each operand has the whole
 * batch. It has attention's inputs and attributes. */
extern const node_operator mrt_operator_windowed_attention;

/* A scalar or a vector of i64 that follows from the shapes of its inputs. Each element is `factor` times an
 * extent, or is `factor` itself where `input` is NO_INPUT. */
enum { NO_INPUT = -1 };

typedef struct extents_attributes {
    mrt_tensor_shape shape;
    struct {
        int input, axis;
        int64_t factor;
    } elements[MRT_MAX_RANK];
} extents_attributes;

extern const node_operator mrt_operator_extents;

#endif
