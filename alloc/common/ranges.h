/* Best fit with splitting and merging, over bare addresses: no memory is touched, taken or given back here.
 *
 * Ranges tile spans, and never merge from one span into another. One span has an open end, `top`, which is
 * not a range: using it last makes a pass land at the same addresses however far earlier ones reached. */
#ifndef MRT_ALLOC_RANGES_H
#define MRT_ALLOC_RANGES_H

#include "alloc/common/list.h"
#include "alloc/common/size_index.h"

typedef struct range {
    size_node node;
    list_link neighbours; /* in address order. The list's head is its span's boundary, which is never free */
    uintptr_t start;
    size_t asked;  /* 0 while free */
    size_t purged; /* bytes of a free range that have no memory behind them */
    uint64_t tag;  /* its user's */
} range;

typedef struct range_set {
    size_t unit; /* every start and size is a multiple of this power of two */
    uintptr_t top;
    range open_span;
    size_t reclaimed; /* purged bytes that have come back into use, for the user to count and clear */
    range *spares;
    size_t spare_count;
    struct range_batch *batches;
    size_t unused_in_batch;
    size_index free_by_size;
} range_set;

static inline range *range_above(const range *of) {
    return LIST_ITEM(of->neighbours.next, range, neighbours);
}

static inline range *range_below(const range *of) {
    return LIST_ITEM(of->neighbours.previous, range, neighbours);
}

static inline uintptr_t range_end(const range *of) { return of->start + of->node.size; }

/* Whether it is all of its span. */
static inline bool range_is_alone(const range *of) { return of->neighbours.next == of->neighbours.previous; }

/* `set` starts zeroed. */
void mrt_ranges_init(range_set *set, size_t unit);

/* Frees the bookkeeping of a set that has no ranges. It may be used again. */
void mrt_ranges_shrink(range_set *set);

bool mrt_ranges_add_batch(range_set *set, size_t count);

/* No call below can fail for want of memory: each makes up to two ranges, for which this makes room. */
static inline bool ranges_reserve(range_set *set, size_t count) {
    if (MRT_LIKELY(set->spare_count + set->unused_in_batch >= count))
        return true;
    return mrt_ranges_add_batch(set, count);
}

/* Starts a span behind `boundary`, and returns its one range, which is in use. */
range *mrt_ranges_add_span(range_set *set, range *boundary, uintptr_t start, size_t bytes);

/* Forgets a free range that is alone in its span. */
void mrt_ranges_remove_span(range_set *set, range *whole);

/* A range in use, from the smallest free one that fits; or NULL. */
range *mrt_ranges_take_free(range_set *set, size_t bytes, size_t alignment);

/* A range in use from the open end, which moves up to its end. */
range *mrt_ranges_take_top(range_set *set, size_t bytes, size_t alignment);

/* Cuts a range in use after `bytes`, and returns the upper part, also in use. */
range *mrt_ranges_split(range_set *set, range *lower, size_t bytes);

/* Returns the free range that it has become part of, or NULL if that is the open end. */
range *mrt_ranges_release(range_set *set, range *used);

#endif
