/* The file that holds a model's packed weights. Only the build that wrote it can use it. */
#ifndef MRT_MODEL_CACHE_FILE_H
#define MRT_MODEL_CACHE_FILE_H

#include "base/os_file.h"
#include "model/cache/key.h"

/* The packed weights of one op. A node has a list of them, in the order in which it made its ops. */
typedef struct packed_block {
    struct packed_block *next;
    const void *data;
    size_t bytes;
    uint64_t checksum;
} packed_block;

typedef struct cache_file {
    const char *path;
    cache_key key;
    packed_block **lists; /* one for each node that is created */
    size_t list_count;
    mapped_file *mapping; /* which the graph keeps; NULL unless the lists point into it */
} cache_file;

/* If the file is a whole cache that fits the key, maps it and fills the lists, which start empty. The caller
 * checks each block against its checksum. It fails if the path holds anything but a cache or nothing. */
mrt_status mrt_cache_open(cache_file *cache, graph *net);

/* Unmaps it, and empties the lists. */
void mrt_cache_discard(cache_file *cache);

/* Replaces the file with the lists, in one step. If it cannot, that is no failure, and `*failure` says why.
 */
mrt_status mrt_cache_write(cache_file *cache, graph *net, const char **failure);

#endif
