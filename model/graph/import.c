#include "model/graph/import.h"

#include "base/os_mapping.h"

static void unmap(void *mapping) { mrt_file_unmap(mapping); }

static mrt_status add_source(graph *net, const mapped_file *mapping, bool is_mapped) {
    source_file *source;
    STORE_NEW(&net->memory, source, 1);
    *source = (source_file){net->sources, *mapping, is_mapped};
    net->sources = source;
    return MRT_OK;
}

mrt_status mrt_graph_add_mapping(graph *net, const mapped_file *mapping) {
    mrt_status status = add_source(net, mapping, true);
    if (status == MRT_OK)
        return mrt_graph_defer(net, unmap, &net->sources->mapping);
    mrt_file_unmap(mapping);
    return status;
}

mrt_status mrt_graph_add_memory(graph *net, const model_file *file) {
    return add_source(net, &(mapped_file){.data = (const char *)file->bytes, .bytes = file->size}, false);
}

void mrt_graph_drop_source_pages(const graph *net) {
    for (const source_file *source = net->sources; source; source = source->next)
        if (source->is_mapped)
            mrt_os_drop_mapped_pages(source->mapping.data, source->mapping.bytes);
}

mrt_status mrt_graph_map_file(graph *net, model_file *file, const char *path) {
    mapped_file mapping;
    mrt_status status = mrt_file_map(&mapping, path);
    if (status != MRT_OK)
        return MRT_FAIL(status, "%s: %s", path, mrt_last_error());
    *file = (model_file){path, (const unsigned char *)mapping.data, mapping.bytes};
    return mrt_graph_add_mapping(net, &mapping);
}

void mrt_keep_first_failure(mrt_status *first, mrt_status status, const char *format, va_list arguments) {
    if (*first != MRT_OK)
        return;
    char cause[512];
    vsnprintf(cause, sizeof cause, format, arguments);
    *first = MRT_FAIL(status, "%s", cause);
}
