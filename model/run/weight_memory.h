/* The memory of a model's packed weights. In place of the system allocator it takes a few large mappings,
 * since filling those costs a page fault for each huge page, and filling malloc's one for each small page. */
#ifndef MRT_MODEL_RUN_WEIGHT_MEMORY_H
#define MRT_MODEL_RUN_WEIGHT_MEMORY_H

#include "model/cache/file.h"

/* It lives as long as the graph. */
typedef struct weight_memory weight_memory;

mrt_status mrt_weight_memory_create(weight_memory **memory, graph *net);

/* Whether it would use mappings for about so many bytes. */
bool mrt_weight_memory_maps(const graph *net, size_t bytes);

/* A block whose data is as mrt_alloc gives it; or NULL. `bytes_to_come` is about what will be asked for after
 * it. Threads may call it at once, while nothing else adds to the graph. */
packed_block *mrt_weight_memory_take(weight_memory *memory, size_t bytes, size_t bytes_to_come);

#endif
