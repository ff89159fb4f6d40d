/* Exact arithmetic on integers and bools, and casts between the types. Results wrap, as in NumPy. */
#ifndef MRT_MODEL_OPERATORS_INTEGERS_H
#define MRT_MODEL_OPERATORS_INTEGERS_H

#include "model/graph/strided.h"

#include <matrt/elementwise.h>

/* `type` is not f32. */
static inline void store_integer(void *data, element_type type, size_t index, int64_t number) {
    switch (type) {
    case TYPE_I64: ((int64_t *)data)[index] = number; break;
    case TYPE_I32: ((uint32_t *)data)[index] = (uint32_t)number; break;
    case TYPE_BOOL: ((uint8_t *)data)[index] = number != 0; break;
    default: ((uint8_t *)data)[index] = (uint8_t)number; break;
    }
}

/* Where element `index` of a row lies in one of its sources. */
static inline size_t walk_index(const walk_row *row, int source, size_t index) {
    return (size_t)(row->source[source] + (ptrdiff_t)index * row->stride[source]);
}

/* A quotient is truncated, and a division by zero gives zero. */
int64_t mrt_integer_arithmetic(mrt_binary_op op, int64_t a, int64_t b);

/* The remainders with the sign of `a`, and with that of `b`. */
int64_t mrt_truncated_remainder(int64_t a, int64_t b);
int64_t mrt_floored_remainder(int64_t a, int64_t b);

/* The `infer` of a binary and of a unary node whose first input is not f32. */
mrt_status mrt_infer_integer_binary(const inference *plan);
mrt_status mrt_infer_integer_unary(const inference *plan);

/* The same for a reduction, once output 0 has its shape, and for a running sum. `kept` is the input's shape
 * with 1 for each reduced axis. */
mrt_status mrt_infer_integer_reduce(const inference *plan, const mrt_tensor_shape *kept);
mrt_status mrt_infer_integer_cumulative_sum(const inference *plan, int axis);

/* NumPy's matmul. */
extern const node_operator mrt_operator_integer_matmul;

/* Broadcasts all the inputs to the shape of output 0, and keeps their walk as the step's parameters. */
mrt_status mrt_infer_broadcast_walk(const inference *plan);

mrt_status mrt_require_same_type(const inference *plan, int first, int second);

/* A float is truncated, and any number but zero is true. */
typedef struct cast_attributes {
    element_type type;
    /* Unless 0, the result wraps to this many bits, for a narrower type that is held in `type`. With 64
     * unsigned bits, one that does not fit is an error. */
    int bits;
    bool is_signed;
} cast_attributes;

extern const node_operator mrt_operator_cast;

#endif
