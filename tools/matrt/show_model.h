/* `matrt show` for a model: its inputs, outputs, layers and size, and all that is not supported. */
#ifndef TOOLS_MATRT_SHOW_MODEL_H
#define TOOLS_MATRT_SHOW_MODEL_H

#include <stdbool.h>

/* By its first bytes, or by its name where those are damaged. */
bool is_a_model(const char *path);

bool show_model(const char *path, bool as_json);

#endif
