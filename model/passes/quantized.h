/* The passes for quantized models. A file gives f32 operators between dequantizations and quantizations. */
#ifndef MRT_MODEL_PASSES_QUANTIZED_H
#define MRT_MODEL_PASSES_QUANTIZED_H

#include "model/graph/operators/quantized.h"
#include "model/passes/passes.h"

/* Before the fusions: does in bytes whatever needs no arithmetic, and turns a dynamically quantized product
 * into a plain one, which the fusions know. */
mrt_status mrt_simplify_quantization(graph *net);

/* After them: turns the operators that read dequantized values into 8-bit calls. */
mrt_status mrt_choose_byte_calls(graph *net);

/* Only for the products that give bare integer sums, which f32 could round. Every graph needs it. */
mrt_status mrt_keep_sums_exact(graph *net);

/* The last step of the second. */
mrt_status mrt_hoist_byte_strides(graph *net);

/* ---- Parts of the first, each for one node ---- */

mrt_status mrt_tabulate_bytes(graph *net, node *n);
mrt_status mrt_undo_dynamic_quantization(graph *net, node *n);

/* The quantization of input `index` of `n`, if that is dequantized from bytes; or NULL. */
static inline const mrt_quantization *dequantized_from(const node *n, int index) {
    return fixed_quantization(mrt_producer_of(n, index, NULL), &mrt_operator_dequantize);
}

/* The conv or linear layer of bare integers whose sums `n` rounds to i32; or NULL. */
node *mrt_integer_product_of(const node *n);

#endif
