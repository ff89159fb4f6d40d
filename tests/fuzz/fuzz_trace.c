/* Any text either is refused, or is a trace that an allocator can play to the end. */
#include "tools/common/replay.h"

#include <stdlib.h>

enum { MOST_PLAYED_BYTES = 16 << 20 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    text_reader text;
    allocation_trace trace = {0};
    bool parsed = text_from_memory(&text, "fuzz", data, size, MAX_TRACE_BYTES) && trace_parse(&trace, &text);
    text_close(&text);
    if (parsed && (trace.live_blocks || !trace.passes || trace.slot_count != trace.peak_live_blocks))
        abort();
    replay_heap heap;
    if (parsed && trace.peak_live_bytes < MOST_PLAYED_BYTES && open_allocator_heap(&heap, "planned")) {
        void **slots = calloc(trace.slot_count, sizeof *slots);
        for (int round = 0; round < 2 + trace_repeats(&trace); round++)
            if (!replay_events(&heap, trace.events, trace.count, slots))
                abort();
        free((void *)slots);
        mrt_allocator_destroy(heap.allocator);
    }
    trace_free(&trace);
    return 0;
}
