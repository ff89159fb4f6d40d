/* Operators that make up the elements of their result. */
#ifndef MRT_MODEL_OPERATORS_GENERATING_H
#define MRT_MODEL_OPERATORS_GENERATING_H

#include "model/graph/operator.h"

/* NumPy's arange, of three scalars of one type. */
enum { RANGE_START, RANGE_END, RANGE_STEP };
extern const node_operator mrt_operator_range;

/* Floats in the shape of its input: offset + scale * a standard normal value, or a uniform one from [0, 1).
 * With a seed, every run gives the same ones. */
typedef struct random_attributes {
    bool is_normal;
    float scale, offset;
    bool has_seed;
    uint64_t seed;
} random_attributes;

extern const node_operator mrt_operator_random;

#endif
