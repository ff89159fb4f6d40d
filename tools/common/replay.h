/* Plays a trace on an allocator or on a malloc. Everything here fails as failure.h describes. */
#ifndef TOOLS_COMMON_REPLAY_H
#define TOOLS_COMMON_REPLAY_H

#include "tools/common/trace.h"

#include <matrt/allocator.h>

/* What a trace is played on: one of matrt's allocators or, if that is NULL, a malloc. A malloc is asked for
 * the alignment and the slack that an allocator gives, so that the two do the same job. */
typedef struct replay_heap {
    mrt_allocator *allocator;
    void *(*memalign)(size_t alignment, size_t size);
    void (*free)(void *block);
} replay_heap;

/* `slots` has an entry for each of the trace's slots: its live block, or NULL. It carries them from one call
 * to the next. No block's memory is touched. */
bool replay_events(const replay_heap *heap, const trace_event *events, size_t count, void **slots);

/* Frees whatever is live, as after a failure. */
void replay_release(const replay_heap *heap, void **slots, size_t slot_count);

typedef bool (*heap_opener)(replay_heap *heap, const char *name);

/* A built-in allocator by its name. The caller destroys heap->allocator. */
bool open_allocator_heap(replay_heap *heap, const char *name);

/* The most that resident memory grows while the trace plays once with every page touched. The heap is opened
 * in a new process, so that nothing that ran before can lend it memory. Only Linux measures it: elsewhere it
 * is UNKNOWN_FOOTPRINT. */
#define UNKNOWN_FOOTPRINT SIZE_MAX
bool measure_footprint(const allocation_trace *trace, heap_opener open, const char *name, size_t *bytes);

#endif
