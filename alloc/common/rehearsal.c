#include "alloc/common/rehearsal.h"

#include <stdlib.h>

/* The record never grows, or a program that ends no pass would call malloc when it is warm. */
enum { MOST_EVENTS = 1 << 13, MOST_REHEARSALS = 8 };
_Static_assert(MOST_EVENTS <= UINT16_MAX, "the index of an event has 16 bits");

typedef struct pass_event {
    union {
        size_t size; /* of an allocation */
        void *block; /* of a free, during a rehearsal */
    };
    uint16_t death; /* where an allocation's free is; 0 if it has none */
    uint8_t alignment_bits;
    bool is_free;
} pass_event;

void mrt_rehearsal_begin(rehearsal *self, bool needed) {
    if (self->begun)
        return;
    pass_event *events = needed ? malloc(MOST_EVENTS * sizeof *events) : NULL;
    *self = (rehearsal){.recording = events != NULL, .begun = true, .events = events};
}

/* Returns the event's index. */
static uint16_t append(rehearsal *self, pass_event event) {
    uint16_t index = self->event_count;
    self->events[index] = event;
    self->event_count++;
    self->recording = self->event_count < MOST_EVENTS;
    return index;
}

uint16_t mrt_rehearsal_note_allocation(rehearsal *self, size_t size, size_t alignment) {
    return append(self, (pass_event){.size = size, .alignment_bits = (uint8_t)__builtin_ctzll(alignment)});
}

void mrt_rehearsal_note_free(rehearsal *self, uint16_t birth) {
    self->events[birth].death = append(self, (pass_event){.is_free = true});
}

/* Blocks that outlived the pass are left out: they may be weights, which are not asked for again. */
static void play(const rehearsal *self, mrt_allocator *allocator) {
    for (const pass_event *event = self->events; event != self->events + self->event_count; event++) {
        if (event->death)
            self->events[event->death].block =
                allocator->kind->allocate(allocator, event->size, (size_t)1 << event->alignment_bits);
        else if (event->is_free && event->block)
            allocator->kind->free(allocator, event->block);
    }
}

void mrt_rehearse(rehearsal *self, mrt_allocator *allocator) {
    if (!self->events)
        return;
    uint64_t allocations = allocator->allocations;
    uint64_t frees = allocator->frees;
    uint64_t misses = allocator->misses;
    size_t peak_live_bytes = allocator->peak_live_bytes;
    bool unsettled = self->recording; /* or else the pass was too long to record */
    self->recording = false;
    for (int i = 0; unsettled && i < MOST_REHEARSALS; i++) {
        play(self, allocator);
        unsettled = allocator->misses != misses && !allocator->worth_a_retry;
        allocator->allocations = allocations;
        allocator->frees = frees;
        allocator->misses = misses;
        allocator->peak_live_bytes = peak_live_bytes;
    }
    free(self->events);
    self->events = NULL;
}

void mrt_rehearsal_reset(rehearsal *self, const mrt_allocator *allocator) {
    free(self->events);
    *self = (rehearsal){.begun = live_blocks(allocator) != 0};
}
