/* The ways to fold many floats into one. */
#ifndef MRT_OPS_REDUCE_FOLD_KIND_H
#define MRT_OPS_REDUCE_FOLD_KIND_H

#include <stdbool.h>

typedef enum fold_kind {
    FOLD_MINIMUM, /* these two give NaN if any value is */
    FOLD_MAXIMUM,
    FOLD_PRODUCT,
    FOLD_SUM,
    FOLD_SIZES,        /* the sum of |x| */
    FOLD_SQUARES,      /* of x^2 */
    FOLD_EXPONENTIALS, /* log-sum-exp. In fold.h it is the first of its two passes, for the maximum */
    FOLD_DEVIATIONS    /* of (x - centre)^2 */
} fold_kind;

/* In simple vector operations, for each vector: most folds, and FOLD_EXPONENTIALS. */
enum { FOLD_COST = 2, EXPONENTIAL_COST = 8 };

/* A fold, and what makes a result of its total. */
typedef struct fold_rule {
    fold_kind kind;
    bool is_mean, takes_root; /* at most one */
    float divisor;            /* of a mean */
} fold_rule;

#endif
