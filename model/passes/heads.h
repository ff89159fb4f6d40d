/* Finds where an operand of attention lay before it was cut, reshaped and transposed into heads. */
#ifndef MRT_MODEL_PASSES_HEADS_H
#define MRT_MODEL_PASSES_HEADS_H

#include "model/passes/symbols.h"

#include <matrt/attention.h>

typedef struct head_search {
    bool is_transposed; /* the operand ends in [size, tokens] */
    bool takes_scale;   /* the search may go past a multiplication by a scalar */
} head_search;

/* The operand is `scale` times the heads of `source`. */
typedef struct head_source {
    value *source; /* NULL if a transposed operand never lay in a layout of mrt_heads */
    mrt_heads heads;
    double scale;
} head_source;

/* The earliest such value on the branch of `reader`. `wanted` has symbols, and a rank from 2 to 4. */
head_source mrt_find_heads(value *wanted, const node *reader, head_search search);

#endif
