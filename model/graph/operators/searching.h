/* Operators that say where elements are. Their indices are i64. */
#ifndef MRT_MODEL_OPERATORS_SEARCHING_H
#define MRT_MODEL_OPERATORS_SEARCHING_H

#include "model/graph/operator.h"

#include <matrt/reduce.h>
#include <matrt/vision.h>

/* For both of the next two, which take every type. */
typedef struct ranking_attributes {
    int axis;
    mrt_top_k_order order;
    mrt_argmax_options options; /* not for top k */
} ranking_attributes;

/* Where the first in that order lies. */
extern const node_operator mrt_operator_argmax;

/* Input 1 holds k. The outputs are the values and their indices. */
extern const node_operator mrt_operator_top_k;

/* NumPy's nonzero, as a row for each axis. */
extern const node_operator mrt_operator_nonzero;

/* For boxes [batch, n, 4] and scores [batch, classes, n], a row of batch, class and box for each that is
 * kept. The other inputs are optional scalars. Without a limit none is kept. */
enum {
    SUPPRESSION_BOXES,
    SUPPRESSION_SCORES,
    SUPPRESSION_LIMIT,
    SUPPRESSION_OVERLAP,
    SUPPRESSION_LOWEST_SCORE
};

typedef struct suppression_attributes {
    mrt_box_format format;
} suppression_attributes;

extern const node_operator mrt_operator_suppression;

#endif
