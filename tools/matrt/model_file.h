/* What the commands need around the library's loader: pipes, and its answers as plain values. */
#ifndef TOOLS_MATRT_MODEL_FILE_H
#define TOOLS_MATRT_MODEL_FILE_H

#include "tools/common/library_status.h"

#include <jansson.h>
#include <matrt/model.h>

/* The library maps a regular file. Anything else, such as a pipe, is read into memory, once. */
typedef struct model_source {
    const char *path;
    void *bytes; /* NULL for a regular file */
    size_t size;
} model_source;

/* Close it even on failure. */
bool model_source_open(model_source *source, const char *path);
void model_source_close(model_source *source);

/* NULL, with the failure recorded. */
mrt_model *model_source_load(const model_source *source, mrt_model_options options);

/* Each takes an index that is in range. */
mrt_port model_input(const mrt_model *model, int index);
mrt_port model_output(const mrt_model *model, int index);
mrt_layer_info model_layer(const mrt_model *model, int index);

/* Such as "3x224x224", with "?" for what is unknown. Use it within one expression. */
typedef struct shape_text {
    char text[MRT_MAX_RANK * sizeof "x2147483647"];
} shape_text;

shape_text format_shape(const mrt_tensor_shape *shape);

/* An array with null for each unknown extent, or null for an unknown rank. */
json_t *shape_json(const mrt_tensor_shape *shape);

#endif
