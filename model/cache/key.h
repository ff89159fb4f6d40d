/* What packed weights depend on, as checksums. A cache fits if its settings are the model's, and so is either
 * its identity or its content. The identity is free; the content costs a reading of the model's files. */
#ifndef MRT_MODEL_CACHE_KEY_H
#define MRT_MODEL_CACHE_KEY_H

#include "model/graph/graph.h"

typedef struct cache_key {
    uint64_t settings; /* the library's build, the CPU, the options, and the graph as the passes left it */
    uint64_t identity; /* the numbers, sizes and times of the files; 0 if those could hide a change */
    uint64_t content;  /* 0 until it is needed */
} cache_key;

cache_key mrt_cache_key(const graph *net, const mrt_model_options *options);

bool mrt_cache_key_fits(cache_key *key, const graph *net, const cache_key *stored);

/* Makes it ready to be stored. */
void mrt_cache_key_complete(cache_key *key, const graph *net);

#endif
