#include "tools/matrt/model_file.h"

#include "base/os_file.h"
#include "tools/common/json.h"
#include "tools/common/text.h"

#include <stdlib.h>

bool model_source_open(model_source *source, const char *path) {
    *source = (model_source){.path = path};
    file_facts facts;
    bool is_a_stream = mrt_file_describe(path, &facts) && facts.kind == PATH_IS_STREAM;
    return !is_a_stream || read_whole_file(path, INT32_MAX, &source->bytes, &source->size);
}

void model_source_close(model_source *source) { free(source->bytes); }

mrt_model *model_source_load(const model_source *source, mrt_model_options options) {
    options.name = source->path;
    mrt_model *model = source->bytes ? mrt_model_load_memory(source->bytes, source->size, &options)
                                     : mrt_model_load(source->path, &options);
    if (!model)
        record_failure("%s", mrt_last_error());
    return model;
}

mrt_port model_input(const mrt_model *model, int index) {
    mrt_port port = {.name = ""};
    mrt_model_get_input(model, &port, index);
    return port;
}

mrt_port model_output(const mrt_model *model, int index) {
    mrt_port port = {.name = ""};
    mrt_model_get_output(model, &port, index);
    return port;
}

mrt_layer_info model_layer(const mrt_model *model, int index) {
    mrt_layer_info layer = {.type = "", .name = ""};
    mrt_model_get_layer(model, &layer, index);
    return layer;
}

shape_text format_shape(const mrt_tensor_shape *shape) {
    if (shape->rank == MRT_UNKNOWN)
        return (shape_text){"any"};
    shape_text result = {"scalar"};
    int length = 0;
    for (int axis = 0; axis < shape->rank; axis++) {
        const char *separator = axis ? "x" : "";
        if (shape->extents[axis] == MRT_UNKNOWN)
            length += sprintf(result.text + length, "%s?", separator);
        else
            length += sprintf(result.text + length, "%s%d", separator, shape->extents[axis]);
    }
    return result;
}

json_t *shape_json(const mrt_tensor_shape *shape) {
    if (shape->rank == MRT_UNKNOWN)
        return json_null();
    json_t *extents = json_array();
    for (int axis = 0; axis < shape->rank; axis++) {
        int extent = shape->extents[axis];
        extents = json_appended(extents, extent == MRT_UNKNOWN ? json_null() : json_integer(extent));
    }
    return extents;
}
