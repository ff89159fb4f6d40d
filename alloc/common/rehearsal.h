/* Best fit alone does not make a second pass hit: its early requests take memory that the first pass fetched
 * only later, and leave others with none. So an allocator records its first pass, and the end of that pass
 * plays it again, touching no memory, until it misses no more. Zero is a rehearsal with no record. */
#ifndef MRT_ALLOC_REHEARSAL_H
#define MRT_ALLOC_REHEARSAL_H

#include "alloc/interface.h"

typedef struct rehearsal {
    bool recording;
    bool begun; /* the first pass has started, and may be over */
    uint16_t event_count;
    struct pass_event *events;
} rehearsal;

/* For the first allocation; later calls do nothing. Without the memory for a record there is no rehearsal. */
void mrt_rehearsal_begin(rehearsal *self, bool needed);

/* For every call while `recording`. The first returns the `birth` that the second needs. */
uint16_t mrt_rehearsal_note_allocation(rehearsal *self, size_t size, size_t alignment);
void mrt_rehearsal_note_free(rehearsal *self, uint16_t birth);

/* For the end of every pass. Of the counters, only held bytes and upstream calls change. */
void mrt_rehearse(rehearsal *self, mrt_allocator *allocator);

/* For a trim. If no block is out, the next pass is a first pass again. */
void mrt_rehearsal_reset(rehearsal *self, const mrt_allocator *allocator);

#endif
