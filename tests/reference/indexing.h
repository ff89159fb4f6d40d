/* The indexing ops as plain loops, written from NumPy's definitions. No axis here is negative. */
#ifndef MRT_TESTS_REFERENCE_INDEXING_H
#define MRT_TESTS_REFERENCE_INDEXING_H

#include "tests/reference/tensor.h"

#include <matrt/indexing.h>

tensor expected_take(tensor input, tensor indices, int axis);

/* output[i] = input[(start + i * step) modulo its extent], along each axis: slices, flips and tiles. */
tensor expected_steps(tensor input, tensor_index start, tensor_index step, tensor_index extent);

tensor expected_depth_to_space(tensor input, int block, mrt_block_order order);

#endif
