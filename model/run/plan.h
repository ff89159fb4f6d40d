/* The steps that run a model on one set of input shapes.
 *
 * A plan is made in stages. A stage ends where a shape or a branch depends on elements that only a run
 * computes. The first stage follows from the inputs' shapes alone, and is kept; most models have no other.
 * The later ones are made afresh in each run. */
#ifndef MRT_MODEL_RUN_PLAN_H
#define MRT_MODEL_RUN_PLAN_H

#include "model/graph/call.h"
#include "model/run/model.h"

typedef struct stage {
    int first_step, end_step;
    const node *next_node; /* where the next stage starts; NULL after the last */
    size_t folded_bytes;   /* in the plan so far */
} stage;

typedef struct plan {
    store memory;
    bool is_valid;
    int elempack;    /* the machine's, when it was made */
    tensor *tensors; /* by each value's index, and so the inputs' first */
    int *made_by;    /* likewise: the number of the step, plus 1; 0 for none */
    step *steps;
    stage first_stage;
    store_mark after_first_stage;
} plan;

/* Whether `p` is for these inputs. */
bool mrt_plan_fits(const plan *p, const mrt_model *model, const tensor *inputs, int elempack);

/* Replaces `p` with a plan for these inputs, in the same memory. */
mrt_status mrt_plan_make(plan *p, const mrt_model *model, const tensor *inputs, step_frame *frame);

/* Makes `s` the stage that follows it, now that it has run in `frame`. */
mrt_status mrt_plan_next_stage(plan *p, const mrt_model *model, stage *s, step_frame *frame);

#endif
