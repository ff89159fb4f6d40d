/* A loaded model: its graph, with the ops made, and what every runner needs to know of it. */
#ifndef MRT_MODEL_RUN_MODEL_H
#define MRT_MODEL_RUN_MODEL_H

#include "model/graph/graph.h"

#include <stdatomic.h>

struct mrt_model {
    atomic_size_t references; /* its creator's, and one for each runner */
    graph net;
    bool can_run;
    bool joins_chains;
    int value_count, node_count;
    int most_operands; /* the inputs and outputs of one step */
    size_t weight_count;
    bool is_from_cache;
    const char *cache_failure;
};

/* With an empty graph; NULL on failure. mrt_model_destroy drops a reference. */
mrt_model *mrt_model_new(mrt_allocator *allocator);

/* Once the passes are over: packs the weights, and works out how long each value lives. */
mrt_status mrt_model_prepare(mrt_model *model, const mrt_model_options *options);

/* The first of those two. */
mrt_status mrt_model_create_ops(mrt_model *model, const mrt_model_options *options);

#endif
