/* Arithmetic between two tensors, with broadcasting. */
#ifndef MRT_MODEL_OPERATORS_ARITHMETIC_H
#define MRT_MODEL_OPERATORS_ARITHMETIC_H

#include "model/graph/operator.h"

#include <matrt/elementwise.h>

/* How operands of unequal rank line up. After that, an extent of 1 stretches. */
typedef enum broadcast_rule {
    BROADCAST_INNER, /* at their innermost axes, as in NumPy */
    BROADCAST_OUTER, /* at their outermost, unless one is a vector whose length is not the other's outer
                        extent */
    BROADCAST_NONE   /* their shapes must be the same */
} broadcast_rule;

/* Rewrites `a` and `b` so that NumPy's rule gives `result`, as `rule` does. */
mrt_status mrt_line_up_operands(broadcast_rule rule, mrt_tensor_shape *a, mrt_tensor_shape *b,
                                mrt_tensor_shape *result);

typedef struct binary_attributes {
    mrt_binary_op op;                /* never a reversed one: swap the inputs instead */
    float (*function)(float, float); /* in place of `op`, where the library has none: a plain loop */
    broadcast_rule rule;
    int64_t (*on_integers)(int64_t, int64_t); /* optional, beside `function` */
} binary_attributes;

extern const node_operator mrt_operator_binary;

static inline broadcast_rule broadcast_rule_of(const node *binary) {
    return ((const binary_attributes *)binary->attributes)->rule;
}

/* `n` may be NULL. */
static inline bool is_binary(const node *n, mrt_binary_op op) {
    const binary_attributes *a = n ? n->attributes : NULL;
    return a && n->op == &mrt_operator_binary && !a->function && a->op == op;
}

#endif
