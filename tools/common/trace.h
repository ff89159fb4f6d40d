/* Allocation traces. One event a line: `a ID BYTES` allocates, `f ID` frees, `i` ends a pass, and a line that
 * starts with # is a comment. An ID is a whole number, and may be used again after its free. */
#ifndef TOOLS_COMMON_TRACE_H
#define TOOLS_COMMON_TRACE_H

#include "tools/common/text.h"

#include <stdint.h>

enum { MAX_TRACE_BYTES = 256 << 20 };

typedef enum trace_action { TRACE_ALLOCATE, TRACE_FREE, TRACE_END_PASS } trace_action;

/* In memory a block has a "slot" in place of its ID: a small index, which a later block may use again. */
typedef struct trace_event {
    size_t bytes;  /* of the block, for a free too */
    uint32_t slot; /* below slot_count, and unique among the blocks that are live */
    trace_action action;
} trace_event;

/* Zero is an empty trace. A loaded one ends its last pass and frees every block, so it can be replayed. */
typedef struct allocation_trace {
    trace_event *events;
    size_t count, capacity, slot_count;
    size_t allocations, passes, largest_bytes;
    size_t live_blocks, peak_live_blocks, live_bytes, peak_live_bytes;
} allocation_trace;

/* All three fail as failure.h describes. Free the trace either way. */
bool trace_load(allocation_trace *trace, const char *path);
bool trace_parse(allocation_trace *trace, text_reader *text);
bool trace_append(allocation_trace *trace, trace_event event);
void trace_free(allocation_trace *trace);

/* Whether every pass makes the same requests in the same order. */
bool trace_repeats(const allocation_trace *trace);

#endif
