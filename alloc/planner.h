/* Gives the blocks of a pass offsets in one slab, so that no two that are live together overlap.
 *
 * A pass is the calls up to an mrt_allocator_end_pass. Its events are the allocations, and the frees of the
 * blocks that it allocated. An event is known by its position in the pass. */
#ifndef MRT_ALLOC_PLANNER_H
#define MRT_ALLOC_PLANNER_H

#include "base/sizes.h"

#include <matrt/allocator.h>

/* The death of a block that outlives its pass. */
#define NEVER_FREED UINT32_MAX

typedef struct planned_block {
    size_t size;
    size_t offset;         /* if it is in the slab */
    uint32_t birth, death; /* the events that allocate and free it */
    bool in_slab;          /* never for a block that outlives its pass */
    bool goes_low;         /* other packings must work around it, which is easiest at the slab's start */
} planned_block;

typedef struct pass_record {
    planned_block *blocks; /* in order of birth */
    size_t count, event_count;
} pass_record;

/* What a block of `size` takes of the slab. */
static inline size_t planned_bytes(size_t size) { return size_align(size + MRT_OVERREAD, MRT_ALIGNMENT); }

typedef struct packing_problem {
    pass_record pass;
    const uint32_t *block_at; /* the index of each event's block */
    size_t pinned_events;     /* a block born within this many events keeps the offset that it has */
    size_t enough_bytes;      /* nothing is gained by a smaller slab than this */
} packing_problem;

/* Sets the offsets of the blocks that are in the slab, and gives the slab's size. Fails only without memory.
 */
bool mrt_plan_offsets(const packing_problem *problem, size_t *slab_bytes);

#endif
