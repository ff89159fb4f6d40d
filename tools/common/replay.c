#include "tools/common/replay.h"

#include "tools/common/allocator_names.h"

/* Inlined once for allocators and once for mallocs, so that neither pays for the choice. */
static inline __attribute__((always_inline)) bool play(replay_heap heap, const trace_event *event,
                                                       const trace_event *end, void **slots) {
    for (; event != end; event++) {
        void **slot = &slots[event->slot];
        if (event->action == TRACE_ALLOCATE) {
            *slot = heap.allocator ? mrt_alloc(heap.allocator, event->bytes)
                                   : heap.memalign(MRT_ALIGNMENT, event->bytes + MRT_OVERREAD);
            if (!*slot)
                return FAIL("%s", heap.allocator ? mrt_last_error() : "out of memory");
        } else if (event->action == TRACE_FREE) {
            void *block = *slot;
            *slot = NULL;
            if (!heap.allocator)
                heap.free(block);
            else if (mrt_free(heap.allocator, block) != MRT_OK)
                return FAIL("%s", mrt_last_error());
        } else {
            mrt_allocator_end_pass(heap.allocator);
        }
    }
    return true;
}

bool replay_events(const replay_heap *heap, const trace_event *events, size_t count, void **slots) {
    if (heap->allocator)
        return play((replay_heap){.allocator = heap->allocator}, events, events + count, slots);
    return play((replay_heap){.memalign = heap->memalign, .free = heap->free}, events, events + count, slots);
}

void replay_release(const replay_heap *heap, void **slots, size_t slot_count) {
    for (uint32_t slot = 0; slots && slot < slot_count; slot++)
        if (slots[slot])
            replay_events(heap, &(trace_event){.slot = slot, .action = TRACE_FREE}, 1, slots);
}

bool open_allocator_heap(replay_heap *heap, const char *name) {
    *heap = (replay_heap){.allocator = create_named_allocator(name)};
    return heap->allocator != NULL;
}
