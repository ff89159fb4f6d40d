/* One thread's state: its inputs and outputs, its plans, and the memory that it keeps between runs. */
#ifndef MRT_MODEL_RUN_RUNNER_H
#define MRT_MODEL_RUN_RUNNER_H

#include "model/run/plan.h"

/* Enough for a pyramid of sizes, or for portrait and landscape frames. A miss costs microseconds. */
enum { KEPT_PLANS = 4 };

typedef struct runner_input {
    bool is_set;
    mrt_mat mat;
} runner_input;

struct mrt_runner {
    mrt_model *model;
    mrt_runner_options options;
    store memory;

    runner_input *inputs;
    tensor *input_tensors;
    bool has_outputs;
    mrt_mat *outputs;
    mrt_tensor_shape *output_shapes;

    plan plans[KEPT_PLANS];  /* the latest used comes first */
    mrt_mat *mats, *scratch; /* as in step_frame; all empty between runs */

    /* In place of the system allocator; made at their first use. The outputs are kept apart because they
     * outlive a run, and would break up the region. */
    mrt_allocator *own_region, *own_output_pool;

    mrt_call_profile *calls; /* NULL without the option */
    int call_count;
};

#endif
