#include "alloc/common/ranges.h"

#include "base/sizes.h"

#include <stdlib.h>

enum {
    IN_USE = 1, /* what a range has asked for until its user says more */
    LEAST_BATCH = 32
};

/* Ranges are handed out from the end of a batch, so the pages of a large one are touched only when needed. */
typedef struct range_batch {
    struct range_batch *older;
    size_t count;
    range ranges[];
} range_batch;

static void start_span(range *boundary) {
    *boundary = (range){.asked = IN_USE};
    list_init(&boundary->neighbours);
}

void mrt_ranges_init(range_set *set, size_t unit) {
    set->unit = unit;
    start_span(&set->open_span);
}

void mrt_ranges_shrink(range_set *set) {
    while (set->batches) {
        range_batch *batch = set->batches;
        set->batches = batch->older;
        free(batch);
    }
    set->spares = NULL;
    set->spare_count = set->unused_in_batch = 0;
}

/* A spare range is in no index, so its `twin` can link the list of spares. */
MRT_INLINE void keep_as_spare(range_set *set, range *spare) {
    spare->node.twin = (size_node *)set->spares;
    set->spares = spare;
    set->spare_count++;
}

bool mrt_ranges_add_batch(range_set *set, size_t count) {
    size_t grown_count = set->batches ? set->batches->count + set->batches->count / 2 : LEAST_BATCH;
    count = size_max(count, grown_count);
    range_batch *batch = malloc(size_add(sizeof *batch, size_mul(count, sizeof(range))));
    if (!batch)
        return false;
    while (set->batches && set->unused_in_batch)
        keep_as_spare(set, &set->batches->ranges[--set->unused_in_batch]);
    batch->older = set->batches;
    batch->count = set->unused_in_batch = count;
    set->batches = batch;
    return true;
}

MRT_INLINE range *add_above(range_set *set, range *below, uintptr_t start, size_t bytes) {
    range *added = set->spares;
    if (MRT_LIKELY(added)) {
        set->spares = (range *)added->node.twin;
        set->spare_count--;
    } else {
        added = &set->batches->ranges[--set->unused_in_batch];
    }
    added->node.size = bytes;
    added->start = start;
    added->asked = IN_USE;
    added->purged = 0;
    list_insert_after(&below->neighbours, &added->neighbours);
    return added;
}

MRT_INLINE void forget(range_set *set, range *gone) {
    list_remove(&gone->neighbours);
    keep_as_spare(set, gone);
}

MRT_INLINE void make_free(range_set *set, range *unused) {
    unused->asked = 0;
    size_index_insert(&set->free_by_size, &unused->node);
}

MRT_INLINE range *split(range_set *set, range *lower, size_t bytes) {
    range *upper = add_above(set, lower, lower->start + bytes, lower->node.size - bytes);
    lower->node.size = bytes;
    return upper;
}

range *mrt_ranges_split(range_set *set, range *lower, size_t bytes) { return split(set, lower, bytes); }

range *mrt_ranges_add_span(range_set *set, range *boundary, uintptr_t start, size_t bytes) {
    start_span(boundary);
    return add_above(set, boundary, start, bytes);
}

void mrt_ranges_remove_span(range_set *set, range *whole) {
    set->reclaimed += whole->purged;
    size_index_remove(&set->free_by_size, &whole->node);
    forget(set, whole);
}

static size_t padding_before(uintptr_t start, size_t alignment) { return -start & (alignment - 1); }

static MRT_NOINLINE range *free_the_padding(range_set *set, range *padded, size_t padding) {
    range *aligned = split(set, padded, padding);
    make_free(set, padded);
    return aligned;
}

static MRT_NOINLINE range *best_aligned_fit(range_set *set, size_t bytes, size_t alignment) {
    range *fit = (range *)size_index_best_fit(&set->free_by_size, bytes);
    if (!fit || padding_before(fit->start, alignment) + bytes <= fit->node.size)
        return fit;
    return (range *)size_index_best_fit(&set->free_by_size, bytes + alignment - set->unit);
}

range *mrt_ranges_take_free(range_set *set, size_t bytes, size_t alignment) {
    range *taken = MRT_LIKELY(alignment <= set->unit)
                       ? (range *)size_index_best_fit(&set->free_by_size, bytes)
                       : best_aligned_fit(set, bytes, alignment);
    if (!taken)
        return NULL;
    size_index_remove(&set->free_by_size, &taken->node);
    size_t purged = taken->purged;
    size_t padding = padding_before(taken->start, alignment);
    taken->purged = 0;
    taken->asked = IN_USE;
    if (MRT_UNLIKELY(padding))
        taken = free_the_padding(set, taken, padding);
    if (taken->node.size > bytes) {
        range *rest = split(set, taken, bytes);
        /* Which bytes were purged is not kept; assume that those now taken were among them. */
        rest->purged = purged - size_min(purged, padding + bytes);
        purged -= rest->purged;
        make_free(set, rest);
    }
    set->reclaimed += purged;
    return taken;
}

range *mrt_ranges_take_top(range_set *set, size_t bytes, size_t alignment) {
    size_t padding = padding_before(set->top, alignment);
    range *taken = add_above(set, range_below(&set->open_span), set->top, padding + bytes);
    set->top += padding + bytes;
    return MRT_UNLIKELY(padding) ? free_the_padding(set, taken, padding) : taken;
}

MRT_INLINE void absorb(range_set *set, range *lower, range *upper) {
    lower->node.size += upper->node.size;
    lower->purged += upper->purged;
    forget(set, upper);
}

range *mrt_ranges_release(range_set *set, range *used) {
    range *below = range_below(used);
    range *above = range_above(used);
    range *merged = used;
    if (!below->asked) {
        size_index_remove(&set->free_by_size, &below->node);
        absorb(set, below, used);
        merged = below;
    }
    if (above == &set->open_span) {
        set->top = merged->start;
        set->reclaimed += merged->purged;
        forget(set, merged);
        return NULL;
    }
    if (!above->asked) {
        size_index_remove(&set->free_by_size, &above->node);
        absorb(set, merged, above);
    }
    make_free(set, merged);
    return merged;
}
