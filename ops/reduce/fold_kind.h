/* The ways to fold many floats into one. A fold turns each value into a term, such as its square, and joins
 * the terms into a total, such as their sum. */
#ifndef MRT_OPS_REDUCE_FOLD_KIND_H
#define MRT_OPS_REDUCE_FOLD_KIND_H

#include <stdbool.h>

typedef enum fold_kind {
    FOLD_MINIMUM, /* these two give NaN if any value is */
    FOLD_MAXIMUM,
    FOLD_PRODUCT,
    FOLD_SUM,
    FOLD_MAGNITUDES,   /* the sum of |x| */
    FOLD_SQUARES,      /* of x^2 */
    FOLD_EXPONENTIALS, /* log-sum-exp. In fold.h it is the first of its two passes, for the maximum */
    FOLD_DEVIATIONS    /* of (x - centre)^2 */
} fold_kind;

/* The work for each vector of the input, in the simple vector operations that mrt_op_threads_for counts. */
enum { FOLD_COST = 2, EXPONENTIAL_COST = 8 /* of FOLD_EXPONENTIALS */ };

/* A fold, and what makes a result of its total. */
typedef struct fold_rule {
    fold_kind kind;
    bool is_mean, takes_root; /* of the total: for a mean, for L2, or neither */
    float divisor;            /* of a mean */
} fold_rule;

#endif
