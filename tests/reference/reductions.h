/* The reductions, searches and scans as plain fp64 loops. No axis here is negative. */
#ifndef MRT_TESTS_REFERENCE_REDUCTIONS_H
#define MRT_TESTS_REFERENCE_REDUCTIONS_H

#include "tests/reference/tensor.h"

#include <matrt/reduce.h>

/* `axes` has a bit for each axis that is reduced. */
tensor expected_reduction(tensor input, mrt_reduce_op op, unsigned axes, bool keep_dims);
tensor expected_argmax(tensor input, int axis, mrt_argmax_options options, bool smallest);
tensor expected_top_k(tensor input, int k, int axis, mrt_top_k_order order, bool gives_indices);
tensor expected_cumulative_sum(tensor input, int axis, mrt_cumulative_sum_options options);

#endif
