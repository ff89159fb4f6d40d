/* Attention and rotary embedding in plain fp64, on tensors that are always [batch, heads, tokens, size]. */
#ifndef MRT_TESTS_REFERENCE_ATTENTION_H
#define MRT_TESTS_REFERENCE_ATTENTION_H

#include "tests/reference/tensor.h"

#include <matrt/attention.h>

/* Of the options it reads only the scale, the key count and the causal fields. `mask` may be absent. */
tensor expected_attention(tensor query, tensor key, tensor value, tensor mask, mrt_attention_options options);

/* The tables are [batch or 1, positions, w], and `positions` is [batch or 1, tokens] or absent. Of the
 * options it reads neither the heads nor the positions. */
tensor expected_rotary_embed(tensor input, tensor cosines, tensor sines, tensor positions,
                             mrt_rotary_options options);

/* The same values without the first axes, which have extents of 1. */
tensor with_rank(tensor array, int dims);

/* The heads side by side, as [batch, tokens, heads * size]. */
tensor tokens_first(tensor heads);

/* Overwrites the columns of `rows`, which is [batch, tokens, columns], from `first_column` with those heads.
 */
void put_heads(tensor rows, tensor heads, int first_column);

#endif
