/* Constant folding: a node whose inputs are known at load is run then, and its outputs become constants.
 *
 * This file does the folding. Two callers decide when, because they know different things:
 * - onnx/folding.c folds each node as it is imported. The importer needs the result at once, to build the
 *   node that reads it: a weight behind a Cast, or the condition of an If. It knows no input size yet, and
 *   cannot tell which nodes an output needs, so it folds only nodes of constants, and only cheap ones.
 * - passes/infer_and_fold.c runs on the whole graph of either format, after the import and after each sweep
 *   of rewrites. It knows the shapes, so it also folds what follows from fixed shapes, such as a Shape. */
#ifndef MRT_MODEL_GRAPH_FOLD_H
#define MRT_MODEL_GRAPH_FOLD_H

#include "model/graph/infer.h"

/* Makes `s` the step of `n` at the usual input size, which gives each output its nominal type and shape. It
 * sets `*is_inferred`, unless an input has no nominal tensor, or lacks elements that `infer` reads. */
mrt_status mrt_infer_nominal_step(graph *net, step *s, bool *is_inferred, const node *n, store *scratch);

/* By how many bytes the step's outputs are larger than the inputs that it reads; 0 if they are not. */
size_t mrt_fold_growth(const step *s);

/* For an inferred step that reads only constants. */
mrt_status mrt_fold_into_constants(graph *net, const step *s);

/* Whether `n` has no input but constants. */
bool mrt_has_only_constant_inputs(const node *n);

#endif
