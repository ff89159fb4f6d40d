/* Joins neighbouring steps into chains, which run band by band. Whether that pays depends on the sizes, so it
 * is a pass over a plan and not over the graph. */
#ifndef MRT_MODEL_RUN_CHAINS_H
#define MRT_MODEL_RUN_CHAINS_H

#include "model/graph/operator.h"

enum {
    /* Each link widens the rows that two threads both make, so a longer chain loses more than it saves. */
    MOST_CHAINED_STEPS = 8,
    /* A scale and a bias for each link, the input and the output. */
    MOST_CHAIN_OPERANDS = 2 * MOST_CHAINED_STEPS + 2
};

/* Sets `chain` and `is_chained` in those of `count` consecutive steps that are better run as one. */
mrt_status mrt_join_chains(step *steps, int count, store *memory);

#endif
