/* A Mat in either layout of mrt_heads, seen as [batch, heads, tokens, size]. */
#ifndef MRT_OPS_ATTENTION_HEADS_H
#define MRT_OPS_ATTENTION_HEADS_H

#include "ops/operand.h"

#include <matrt/attention.h>

typedef struct head_shape {
    size_t batch, heads, tokens, size;
    size_t first_column;
    bool tokens_first;
    bool has_batch; /* as an axis of the Mat, even one of extent 1 */
} head_shape;

/* One token of one head. */
typedef struct head_index {
    size_t batch, head, token;
} head_index;

head_shape mrt_heads_first_shape(const mrt_mat *mat);

/* Checks `heads` against `mat`. `role` names the Mat in a message. */
mrt_status mrt_heads_describe(const op_call *call, head_shape *shape, const char *role, const mrt_mat *mat,
                              mrt_heads heads);

/* Where a token of a head starts, in scalars, at any packing. */
size_t mrt_heads_offset(const mrt_mat *mat, const head_shape *shape, head_index index);

/* The heads of an unpacked fp32 Mat. An axis of extent 1 has a stride of 0, so it broadcasts. */
typedef struct head_array {
    float *data;
    size_t batch_stride, head_stride, token_stride;
} head_array;

head_array mrt_heads_array(const mrt_mat *unpacked, const head_shape *shape);

static inline float *head_row(const head_array *array, head_index index) {
    return array->data + index.batch * array->batch_stride + index.head * array->head_stride +
           index.token * array->token_stride;
}

#endif
