/* What an importer is given. It fills in an empty graph: its nodes, its named values, its `layers`, and the
 * file's own inputs and outputs. A layer that is not supported becomes a refusal, and is no failure. */
#ifndef MRT_MODEL_GRAPH_IMPORT_H
#define MRT_MODEL_GRAPH_IMPORT_H

#include "base/os_file.h"
#include "model/graph/graph.h"

#include <stdarg.h>

typedef struct model_file {
    const char *path; /* NULL for memory */
    const unsigned char *bytes;
    size_t size;
} model_file;

/* All that a graph was read from, the latest first. */
typedef struct source_file {
    struct source_file *next;
    mapped_file mapping;
    bool is_mapped; /* or else it is the caller's memory, which goes after the load, and has no facts */
} source_file;

/* Adds a source. The graph takes over a mapping, even on failure. */
mrt_status mrt_graph_add_mapping(graph *net, const mapped_file *mapping);
mrt_status mrt_graph_add_memory(graph *net, const model_file *file);

/* Reading a file's structure brings in the pages around it, which count as memory in use until this. */
void mrt_graph_drop_source_pages(const graph *net);

/* Maps the file at `path`, which stays readable for as long as the graph lives. */
mrt_status mrt_graph_map_file(graph *net, model_file *file, const char *path);

/* Fails with this message, unless `*first` holds an earlier failure, whose message then stays. */
void mrt_keep_first_failure(mrt_status *first, mrt_status status, const char *format, va_list arguments);

/* The source of a constant at `offset` in `file`. */
static inline constant_source source_in_file(const model_file *file, size_t offset,
                                             constant_encoding encoding) {
    return (constant_source){file->bytes + offset, encoding, file->path != NULL};
}

#endif
