/* Constant folding: a node whose inputs are known at load is run then, and its outputs become constants. */
#ifndef MRT_MODEL_GRAPH_FOLD_H
#define MRT_MODEL_GRAPH_FOLD_H

#include "model/graph/infer.h"

/* Makes `s` the step of `n` at the usual input size, which gives each output's sample its type and shape. It
 * sets `*is_inferred` unless an input has no sample, or lacks elements that the operator's `infer` reads. */
mrt_status mrt_infer_from_samples(graph *net, step *s, bool *is_inferred, const node *n, store *scratch);

/* By how many bytes the step's outputs are larger than the inputs that it reads; 0 if they are not. */
size_t mrt_fold_growth(const step *s);

/* For an inferred step that reads only constants. */
mrt_status mrt_fold_into_constants(graph *net, const step *s);

/* Whether `n` has no input but constants. */
bool mrt_has_only_constant_inputs(const node *n);

#endif
