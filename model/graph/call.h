/* Calls one step: finds room for its outputs, and shows it each operand in the shape that it asked for.
 *
 * A value's Mat is packed in its layout, or is a plain array of any shape; only a model's input can be
 * anything else. A tensor whose `data` is known needs no Mat. */
#ifndef MRT_MODEL_GRAPH_CALL_H
#define MRT_MODEL_GRAPH_CALL_H

#include "model/graph/operator.h"

typedef struct step_frame {
    mrt_mat *mats;    /* by slot; NULL when a step is folded, so that every operand has `data` */
    mrt_mat *scratch; /* frame_scratch_count empty Mats, which a call leaves empty */
    mrt_context context;
    int elempack;
    const char **algorithm; /* as in step_call */
    /* Where ENDS_THE_GRAPH puts its results. */
    mrt_mat *results;
    mrt_allocator *result_allocator;
} step_frame;

/* For a step of `operands` inputs and outputs: a view and a copy of each. */
static inline size_t frame_scratch_count(size_t operands) { return 2 * operands; }

/* A failure's message does not yet name the layer. */
mrt_status mrt_step_call(const step *s, step_frame *frame);

/* Runs a step for which mrt_step_can_fold holds, outside any run of the model, into the arrays that its
 * outputs' `data` point at. */
mrt_status mrt_step_fold(const step *s, mrt_allocator *allocator);

/* Makes `mat` a plain array of its elements, if it is not one. */
mrt_status mrt_make_dense(mrt_mat *mat, const mrt_context *context);

#endif
