/* A take of rows from a constant matrix, which may be narrow, or be the weights of a linear layer. */
#ifndef MRT_MODEL_OPERATORS_EMBEDDING_H
#define MRT_MODEL_OPERATORS_EMBEDDING_H

#include "model/graph/operator.h"

#include <matrt/gemm.h>

enum { EMBEDDING_TABLE, EMBEDDING_INDICES, EMBEDDING_INPUT_COUNT };

/* One or the other: the rows as they were stored, or rounded and packed. */
typedef struct embedding_table {
    mrt_mat rows;
    mrt_linear *packed;
} embedding_table;

typedef struct embedding_attributes {
    int entries, width;
    bool refuses_negative; /* as in take_attributes */
    const node *holder;    /* a linear layer or another embedding that has the same table; or NULL */
    embedding_table own;   /* the node's state, if it has no holder */
} embedding_attributes;

extern const node_operator mrt_operator_embedding;

#endif
