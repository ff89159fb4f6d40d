/* Rewrites of a graph, one file each. Every one keeps the results at any input size.
 *
 * A pass looks at one node at a time, in order, and matches a pattern that ends there. It then has that node
 * do the pattern's work, so that the rest of the pattern is left with no readers and is pruned. */
#ifndef MRT_MODEL_PASSES_PASSES_H
#define MRT_MODEL_PASSES_PASSES_H

#include "model/graph/constant.h"
#include "model/graph/operator.h"

/* Runs those that every graph needs. After it the values have their nominal tensors, and what follows from
 * constants alone is a constant. The inputs must have theirs already. */
mrt_status mrt_lower_graph(graph *net);

/* Runs those that make it faster. */
mrt_status mrt_optimize_graph(graph *net);

/* ---- Those that every graph needs ---- */

void mrt_remove_identities(graph *net);

/* Gives each input the nominal tensor of its hint, or else a likely one. `*is_guess` says whether any had to
 * be guessed. */
mrt_status mrt_set_nominal_inputs(graph *net, const mrt_model_options *options, bool *is_guess);

/* Works out each value's nominal tensor from the inputs', as far as that succeeds, and turns what does not
 * depend on the inputs' elements or sizes into constants. */
mrt_status mrt_infer_and_fold(graph *net);

/* ---- Rewrites that put together what an exporter took apart, each for one node ---- */

mrt_status mrt_settle_pads(graph *net, node *n);
mrt_status mrt_find_identity(graph *net, node *n);
mrt_status mrt_skip_expansion(graph *net, node *n);
mrt_status mrt_merge_transposes(graph *net, node *n);
mrt_status mrt_turn_matmul_into_linear(graph *net, node *n);
mrt_status mrt_fuse_bias(graph *net, node *n);
mrt_status mrt_fuse_gate(graph *net, node *n);
mrt_status mrt_fuse_layer_norm(graph *net, node *n);
mrt_status mrt_fuse_group_norm(graph *net, node *n);
mrt_status mrt_find_shuffle(graph *net, node *n);
mrt_status mrt_fuse_attention(graph *net, node *n);
mrt_status mrt_fuse_head_merging(graph *net, node *n);
mrt_status mrt_fuse_matrix_transposes(graph *net, node *n);
mrt_status mrt_keep_channels_first(graph *net, node *n);

/* ---- Fusions, each for one node ---- */

mrt_status mrt_turn_arithmetic_into_affine(graph *net, node *n);
mrt_status mrt_fuse_self_gate(graph *net, node *n);
mrt_status mrt_fuse_activation(graph *net, node *n);
mrt_status mrt_fold_affine_backward(graph *net, node *n);
mrt_status mrt_fuse_padding(graph *net, node *n);
mrt_status mrt_fold_affine_forward(graph *net, node *n);
mrt_status mrt_merge_branches(graph *net, node *n);
mrt_status mrt_fuse_residual(graph *net, node *n);
mrt_status mrt_fuse_shuffle(graph *net, node *n);

/* ---- For the whole graph ---- */

/* Gives each value its symbols, and simplifies what is computed from shapes. The nominal tensors must be up
 * to date.
 */
mrt_status mrt_fold_shape_arithmetic(graph *net);

mrt_status mrt_nest_concats(graph *net);
mrt_status mrt_hoist_strides(graph *net);

/* The last of all, since an embedding may point to the linear layer that holds its table. */
mrt_status mrt_find_embeddings(graph *net);

#endif
