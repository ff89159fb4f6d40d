/* The ways to fold many floats into one. */
#ifndef MRT_OPS_REDUCE_FOLD_KIND_H
#define MRT_OPS_REDUCE_FOLD_KIND_H

typedef enum fold_kind {
    FOLD_MINIMUM, /* these two give NaN if any value is */
    FOLD_MAXIMUM,
    FOLD_PRODUCT,
    FOLD_SUM,
    FOLD_SIZES,        /* the sum of |x| */
    FOLD_SQUARES,      /* of x^2 */
    FOLD_EXPONENTIALS, /* of e^(x - centre) */
    FOLD_DEVIATIONS    /* of (x - centre)^2 */
} fold_kind;

#endif
