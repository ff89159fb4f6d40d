/* Turns one node into a step. The planner does it for each input size, and the passes for the usual one. */
#ifndef MRT_MODEL_GRAPH_INFER_H
#define MRT_MODEL_GRAPH_INFER_H

#include "model/graph/operator.h"

/* Starts a step of `n`. The caller then points each operand at its tensor. */
mrt_status mrt_step_begin(step *s, const node *n, store *memory);

/* Fills in the step and the tensors of its outputs. A failure's message does not yet name the layer. */
mrt_status mrt_step_infer(step *s, store *memory);

/* Whether `run` needs the elements of input `index`. */
static inline bool reads_elements(const node *n, int index) {
    return n->inputs[index] && !has_input(n->op->shape_only | n->op->weights, index);
}

/* Whether its one output is an input under another shape. */
static inline bool step_is_alias(const step *s) { return s->selects >= 0 && !s->run; }

/* Whether the step could run now: it may be folded, and all that it reads is known. */
bool mrt_step_can_fold(const step *s);

/* The bytes of all its outputs. */
size_t mrt_step_output_bytes(const step *s);

#endif
