/* Masks of bools, and choosing by them. These take every type, and broadcast as in NumPy. */
#ifndef MRT_MODEL_OPERATORS_LOGIC_H
#define MRT_MODEL_OPERATORS_LOGIC_H

#include "model/graph/operator.h"

#include <matrt/elementwise.h>

/* It also serves for "not" and "xor". "And" and "or" are the minimum and the maximum of bools. */
typedef struct compare_attributes {
    mrt_comparison comparison;
} compare_attributes;

extern const node_operator mrt_operator_compare;

enum { WHERE_MASK, WHERE_IF_TRUE, WHERE_IF_FALSE };
extern const node_operator mrt_operator_where;

#endif
