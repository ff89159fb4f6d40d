/* Attention and rotary embedding, on operands that are laid out as in <matrt/attention.h>. */
#ifndef MRT_MODEL_OPERATORS_ATTENTION_H
#define MRT_MODEL_OPERATORS_ATTENTION_H

#include "model/graph/operator.h"

#include <matrt/attention.h>

enum { ATTENTION_QUERY, ATTENTION_KEY, ATTENTION_VALUE, ATTENTION_MASK, ATTENTION_INPUT_COUNT };

/* The mask is optional. The result has a batch axis if an operand has one, and is a matrix if they all are.
 */
typedef struct attention_attributes {
    mrt_attention_options options; /* without `mask` and `key_count` */
} attention_attributes;

extern const node_operator mrt_operator_attention;

enum { ROTARY_INPUT, ROTARY_COSINES, ROTARY_SINES, ROTARY_POSITIONS, ROTARY_INPUT_COUNT };

/* The positions are optional, and are i32 or i64. */
typedef struct rotary_attributes {
    mrt_rotary_options options; /* without `positions` */
} rotary_attributes;

extern const node_operator mrt_operator_rotary;

#endif
