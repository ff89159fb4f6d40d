/* Gives back the pages of a region's holes, so that they stay given back.
 *
 * A huge page that holds both part of a hole and a block would be filled again by the kernel, so it is marked
 * for small pages. One that lies wholly in a hole is left alone by the kernel, and keeps its speed for the
 * next large block. Marking whole huge pages, not holes, also keeps the process's mappings few. */
#include "alloc/region.h"
#include "base/os_memory.h"

/* A mapping whose huge pages are being marked, in address order. */
typedef struct page_marker {
    uintptr_t next, end; /* the pages below `next` are done */
    bool wants_huge_pages;
} page_marker;

/* This also lifts the marks of earlier trims, whose holes may have gone. */
static void allow_huge_pages_below(page_marker *marker, uintptr_t end) {
    if (end <= marker->next)
        return;
    if (marker->wants_huge_pages)
        mrt_os_allow_huge_pages((void *)marker->next, end - marker->next, true);
    marker->next = end;
}

static void forbid_huge_page_across(page_marker *marker, uintptr_t edge) {
    size_t offset = edge % OS_HUGE_PAGE_BYTES;
    if (offset == 0 || edge < marker->next)
        return;
    allow_huge_pages_below(marker, edge - offset);
    uintptr_t end = size_min(size_align(edge, OS_HUGE_PAGE_BYTES), marker->end);
    mrt_os_allow_huge_pages((void *)marker->next, end - marker->next, false);
    marker->next = end;
}

static void purge_hole(mrt_allocator *base, page_marker *marker, range *hole, size_t page) {
    uintptr_t start = size_align(hole->start, page);
    uintptr_t end = range_end(hole) & ~(page - 1);
    if (start >= end)
        return;
    forbid_huge_page_across(marker, start);
    forbid_huge_page_across(marker, end);
    if (hole->purged >= end - start)
        return;
    base->upstream_calls++;
    if (!mrt_os_purge((void *)start, end - start))
        return;
    base->held_bytes -= end - start - hole->purged;
    hole->purged = end - start;
}

static void purge_span(mrt_allocator *base, const range *boundary, uintptr_t start, size_t bytes) {
    size_t page = mrt_os_page_bytes();
    page_marker marker = {start, start + size_align(bytes, page), bytes >= OS_HUGE_PAGE_BYTES};
    for (range *item = range_above(boundary); item != boundary; item = range_above(item))
        if (!item->asked)
            purge_hole(base, &marker, item, page);
    allow_huge_pages_below(&marker, marker.end);
}

void mrt_region_purge_holes(region_allocator *self) {
    purge_span(&self->base, &self->ranges.open_span, self->reserved_start,
               self->reserved_end - self->reserved_start);
    for (list_link *link = self->spans.next; link != &self->spans; link = link->next) {
        const region_span *span = LIST_ITEM(link, region_span, spans);
        if (mrt_upstream_maps(&self->base, span->bytes))
            purge_span(&self->base, &span->boundary, (uintptr_t)span->memory, span->bytes);
    }
}
