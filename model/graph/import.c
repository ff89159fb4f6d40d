#include "model/graph/import.h"

#include "base/os_file.h"

static void unmap(void *mapping) { mrt_file_unmap(mapping); }

mrt_status mrt_graph_map_file(graph *net, model_file *file, const char *path) {
    mapped_file *mapping;
    STORE_NEW(&net->memory, mapping, 1);
    mrt_status status = mrt_file_map(mapping, path);
    if (status != MRT_OK)
        return MRT_FAIL(status, "%s: %s", path, mrt_last_error());
    *file = (model_file){path, (const unsigned char *)mapping->data, mapping->bytes};
    return mrt_graph_defer(net, unmap, mapping);
}

void mrt_keep_first_failure(mrt_status *first, mrt_status status, const char *format, va_list arguments) {
    if (*first != MRT_OK)
        return;
    char cause[512];
    vsnprintf(cause, sizeof cause, format, arguments);
    *first = MRT_FAIL(status, "%s", cause);
}
