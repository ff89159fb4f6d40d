/* The picture of `matrt trace --svg`. */
#ifndef TOOLS_MATRT_TRACE_PICTURE_H
#define TOOLS_MATRT_TRACE_PICTURE_H

#include "tools/common/options.h"
#include "tools/common/trace.h"

#include <stdio.h>

/* Writes an SVG of address against time, with a panel for each allocator, for the pass with the most live
 * bytes. Fails as failure.h describes. */
bool draw_trace(FILE *out, const allocation_trace *trace, const char *title, const word_list *allocators);

#endif
