/* Reductions, and the searches and scans along an axis.
 *
 *     mrt_reduce(&pooled, &tokens, MRT_REDUCE_MEAN, (int[]){0}, 1, false, NULL);    // [h, w] to [w]
 *     mrt_argmax(&next_token, &logits, -1, NULL, NULL);
 *
 * A reduced axis is dropped, or with `keep_dims` stays at an extent of 1. Where no axis would be left, the
 * output is 1D and holds one value. Indices are MRT_I32 Mats. */
#ifndef MATRT_REDUCE_H
#define MATRT_REDUCE_H

#include "context.h"

MRT_BEGIN_DECLS

typedef enum mrt_reduce_op {
    MRT_REDUCE_SUM = 0,
    MRT_REDUCE_MEAN,
    MRT_REDUCE_MIN,
    MRT_REDUCE_MAX,
    MRT_REDUCE_PRODUCT,
    MRT_REDUCE_L1, /* the sum of |x| */
    MRT_REDUCE_L2, /* the root of the sum of squares */
    MRT_REDUCE_SUM_OF_SQUARES,
    MRT_REDUCE_LOG_SUM_EXP /* taken about the maximum, so that it does not overflow */
} mrt_reduce_op;

/* Reduces over `axis_count` different axes, in any order; a count of 0 means all of them. A NaN among the
 * values gives NaN. Long sums are taken in blocks, so their error hardly grows with the length. */
MRT_API mrt_status mrt_reduce(mrt_mat *output, const mrt_mat *input, mrt_reduce_op op, const int *axes,
                              int axis_count, bool keep_dims, const mrt_context *context);

typedef struct mrt_argmax_options {
    bool keep_dims;
    bool last_of_ties; /* rather than the first */
    size_t reserved[2];
} mrt_argmax_options;

/* Where the largest or the smallest value lies along `axis`. As in NumPy, both find a NaN if there is one. */
MRT_API mrt_status mrt_argmax(mrt_mat *indices, const mrt_mat *input, int axis,
                              const mrt_argmax_options *options, const mrt_context *context);
MRT_API mrt_status mrt_argmin(mrt_mat *indices, const mrt_mat *input, int axis,
                              const mrt_argmax_options *options, const mrt_context *context);

typedef enum mrt_top_k_order { MRT_LARGEST_FIRST = 0, MRT_SMALLEST_FIRST } mrt_top_k_order;

/* The first `k` entries of a stable sort along `axis`, and where they came from: equal values keep their
 * order, and NaN is larger than any number. `k` is from 1 to the axis's extent. One output may be NULL. */
MRT_API mrt_status mrt_top_k(mrt_mat *values, mrt_mat *indices, const mrt_mat *input, int k, int axis,
                             mrt_top_k_order order, const mrt_context *context);

typedef struct mrt_cumulative_sum_options {
    bool exclusive; /* each sum leaves out its own element, so the first is 0 */
    bool reverse;   /* sums run from the end of the axis */
    size_t reserved[2];
} mrt_cumulative_sum_options;

/* The running sum along `axis`, kept in fp64 and rounded for each output. It works in place. */
MRT_API mrt_status mrt_cumulative_sum(mrt_mat *output, const mrt_mat *input, int axis,
                                      const mrt_cumulative_sum_options *options, const mrt_context *context);

MRT_END_DECLS

#endif
