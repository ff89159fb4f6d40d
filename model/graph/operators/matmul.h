/* Products of tensors that are not known until the run. */
#ifndef MRT_MODEL_OPERATORS_MATMUL_H
#define MRT_MODEL_OPERATORS_MATMUL_H

#include "model/graph/operator.h"

#include <matrt/gemm.h>

/* NumPy's matmul: outer axes broadcast, and a vector is a row on the left and a column on the
 * right. A transpose swaps the two innermost axes, and does nothing to a vector. */
typedef struct matmul_attributes {
    bool transpose_a, transpose_b;
} matmul_attributes;

extern const node_operator mrt_operator_matmul;

/* NumPy's einsum, of up to three inputs and MRT_MAX_RANK different indices. */
typedef struct einsum_attributes {
    const char *equation; /* lives as long as the graph */
} einsum_attributes;

extern const node_operator mrt_operator_einsum;

/* `planned`, but never with the direct algorithm in a step that is being folded. Folding happens in deeply
 * nested calls, where that algorithm's tile on the stack would pass the library's limit. */
mrt_gemm_options mrt_gemm_options_for(const step_call *call, const mrt_gemm_options *planned);

#endif
