/* The region allocator: where the ranges of ranges.h get their memory, and when it goes back. */
#include "alloc/region.h"

#include "base/os_memory.h"

#include <limits.h>
#include <stdatomic.h>
#include <stdlib.h>

enum { DEFAULT_ALIGNMENT = 256, LEAST_SPAN_BYTES = 64 << 10 };

/* It opens 1/N more pages than it has, beyond those that it needs, which keeps the system calls few. */
enum { OPEN_AHEAD_DIVISOR = 64 };

/* 47 bits of addresses have room for thousands of reservations. With 32, a few would starve the rest of the
 * process, so the regions after the first three take spans instead. */
#if SIZE_MAX > UINT32_MAX
#ifndef RESERVED_BYTES
#define RESERVED_BYTES ((size_t)16 << 30)
#endif
enum { MOST_RESERVATIONS = INT_MAX };
#else
#define RESERVED_BYTES ((size_t)256 << 20)
enum { MOST_RESERVATIONS = 3 };
#endif

static atomic_int reservations;

void mrt_region_init(region_allocator *self, size_t unit) {
    self->may_reserve = !self->base.upstream;
    list_init(&self->spans);
    mrt_ranges_init(&self->ranges, unit);
}

static void count_reclaimed(region_allocator *self) {
    if (MRT_UNLIKELY(self->ranges.reclaimed)) {
        count_held(&self->base, self->ranges.reclaimed);
        self->ranges.reclaimed = 0;
    }
}

static void reserve(region_allocator *self) {
    self->may_reserve = false;
    bool is_allowed = atomic_fetch_add(&reservations, 1) < MOST_RESERVATIONS;
    uintptr_t start = is_allowed ? (uintptr_t)mrt_os_reserve(RESERVED_BYTES) : 0;
    if (!start) {
        reservations--;
        return;
    }
    self->reserved_start = self->open_end = start;
    self->reserved_end = start + RESERVED_BYTES;
    self->ranges.top = size_align(start, self->ranges.unit);
}

static bool top_has_room(const region_allocator *self, size_t bytes, size_t alignment, uintptr_t end) {
    return size_add(size_align(self->ranges.top, alignment), bytes) <= end;
}

static bool open_more(region_allocator *self, size_t bytes, size_t alignment) {
    if (self->may_reserve)
        reserve(self);
    if (!top_has_room(self, bytes, alignment, self->reserved_end))
        return false;
    size_t ahead = (self->open_end - self->reserved_start) / OPEN_AHEAD_DIVISOR;
    uintptr_t end = size_align(size_align(self->ranges.top, alignment) + bytes + ahead, mrt_os_page_bytes());
    size_t more = size_min(end, self->reserved_end) - self->open_end;
    self->base.upstream_calls++;
    if (!mrt_os_open_pages((void *)self->open_end, more))
        return false;
    forbid_memory(&self->base, (void *)self->open_end, more);
    count_held(&self->base, more);
    self->open_end += more;
    return true;
}

static void close_above(region_allocator *self, uintptr_t address) {
    uintptr_t end = size_align(address, mrt_os_page_bytes());
    if (end >= self->open_end)
        return;
    self->base.upstream_calls++;
    if (!mrt_os_purge((void *)end, self->open_end - end))
        return;
    allow_memory(&self->base, (void *)end, self->open_end - end);
    mrt_os_close_pages((void *)end, self->open_end - end);
    self->base.held_bytes -= self->open_end - end;
    self->open_end = end;
}

static void remove_span(region_allocator *self, region_span *span) {
    mrt_ranges_remove_span(&self->ranges, range_above(&span->boundary));
    count_reclaimed(self);
    list_remove(&span->spans);
    mrt_upstream_give_back(&self->base, span->memory, span->bytes);
    free(span);
}

static void remove_free_spans(region_allocator *self) {
    for (list_link *link = self->spans.next; link != &self->spans;) {
        region_span *span = LIST_ITEM(link, region_span, spans);
        link = link->next;
        range *first = range_above(&span->boundary);
        if (!first->asked && range_is_alone(first))
            remove_span(self, span);
    }
}

/* Returns a range of `bytes` at the start of a new span, whose rest is free. */
static range *add_span(region_allocator *self, size_t bytes, size_t preferred_bytes, size_t alignment) {
    region_span *span = malloc(sizeof *span);
    if (!span)
        return mrt_fail_bookkeeping(&self->base);
    span->bytes = size_max(bytes, size_align(preferred_bytes, self->ranges.unit));
    span->memory = mrt_upstream_take_up_to(&self->base, bytes, &span->bytes,
                                           size_max(size_max(alignment, MRT_ALIGNMENT), self->ranges.unit));
    if (!span->memory) {
        free(span);
        return NULL;
    }
    span->dedicated = self->dedicated_blocks > 0;
    list_insert_after(&self->spans, &span->spans);
    range *taken = mrt_ranges_add_span(&self->ranges, &span->boundary, (uintptr_t)span->memory, span->bytes);
    if (span->bytes > bytes)
        mrt_ranges_release(&self->ranges, mrt_ranges_split(&self->ranges, taken, bytes));
    return taken;
}

static MRT_NOINLINE range *grow(region_allocator *self, size_t bytes, size_t alignment) {
    if (self->buffer.memory) {
        const size_node *largest = mrt_size_index_largest(&self->ranges.free_by_size);
        mrt_set_error(MRT_ERR_NO_MEMORY,
                      "region: needs %zu bytes, but the buffer's largest free block has %zu", bytes,
                      largest ? largest->size : 0);
        return NULL;
    }
    if (self->dedicated_blocks) {
        range *taken = add_span(self, bytes, 0, alignment);
        self->dedicated_blocks--;
        return taken;
    }
    if (open_more(self, bytes, alignment))
        return mrt_ranges_take_top(&self->ranges, bytes, alignment);
    /* Free spans are too small to be of use; one that is as large as all of them will do more. */
    size_t held_bytes = self->base.held_bytes;
    remove_free_spans(self);
    size_t preferred_bytes = held_bytes - self->base.held_bytes / 2;
    return add_span(self, bytes, size_max(LEAST_SPAN_BYTES, preferred_bytes), alignment);
}

MRT_INLINE range *take(region_allocator *self, size_t bytes, size_t alignment, uint64_t *misses) {
    size_t blocks = self->promised_blocks + 1;
    if (!ranges_reserve(&self->ranges, 2 * blocks))
        return mrt_fail_bookkeeping(&self->base);
    if (!block_table_reserve(&self->base.blocks, blocks))
        return mrt_fail_bookkeeping(&self->base);
    range *taken = mrt_ranges_take_free(&self->ranges, bytes, alignment);
    if (taken) {
        count_reclaimed(self);
        return taken;
    }
    if (MRT_LIKELY(top_has_room(self, bytes, alignment, self->open_end)))
        return mrt_ranges_take_top(&self->ranges, bytes, alignment);
    taken = grow(self, bytes, alignment);
    *misses += taken != NULL;
    return taken;
}

range *mrt_region_take(region_allocator *self, size_t bytes, size_t alignment) {
    return take(self, bytes, alignment, &(uint64_t){0});
}

void mrt_region_release(region_allocator *self, range *used) {
    range *merged = mrt_ranges_release(&self->ranges, used);
    count_reclaimed(self);
    if (MRT_UNLIKELY(merged && range_is_alone(merged) && ((region_span *)range_below(merged))->dedicated))
        remove_span(self, (region_span *)range_below(merged));
}

range *mrt_region_add_block(region_allocator *self, size_t size, size_t alignment) {
    range *taken =
        take(self, size_align(size + MRT_OVERREAD, self->ranges.unit), alignment, &self->base.misses);
    if (MRT_UNLIKELY(!taken))
        return NULL;
    taken->asked = size;
    void *block = hand_out(&self->base, (void *)taken->start, size);
    block_table_insert(&self->base.blocks, block, (uintptr_t)taken);
    return taken;
}

void mrt_region_remove_block(region_allocator *self, block_entry *entry) {
    range *used = (range *)entry->value;
    block_table_remove(&self->base.blocks, entry);
    take_back(&self->base, (void *)used->start, used->asked);
    mrt_region_release(self, used);
}

static void *region_allocate(mrt_allocator *base, size_t size, size_t alignment) {
    region_allocator *self = (region_allocator *)base;
    range *taken = mrt_region_add_block(self, size, alignment);
    if (MRT_UNLIKELY(!taken))
        return NULL;
    if (MRT_UNLIKELY(!self->first_pass.begun)) /* in one range of addresses, every pass lands alike */
        mrt_rehearsal_begin(&self->first_pass, !self->reserved_start && !self->buffer.memory);
    if (MRT_UNLIKELY(self->first_pass.recording))
        taken->tag = mrt_rehearsal_note_allocation(&self->first_pass, size, alignment);
    return (void *)taken->start;
}

static mrt_status region_free(mrt_allocator *base, void *block) {
    region_allocator *self = (region_allocator *)base;
    block_entry *entry = block_table_find(&self->base.blocks, block);
    if (MRT_UNLIKELY(!entry))
        return mrt_fail_wild_pointer(base, block);
    if (MRT_UNLIKELY(self->first_pass.recording))
        mrt_rehearsal_note_free(&self->first_pass, (uint16_t)((range *)entry->value)->tag);
    mrt_region_remove_block(self, entry);
    return MRT_OK;
}

static void region_end_pass(mrt_allocator *base) {
    mrt_rehearse(&((region_allocator *)base)->first_pass, base);
}

size_t mrt_region_usable_size(mrt_allocator *base, const void *block) {
    const block_entry *entry = block_table_find(&base->blocks, block);
    return entry ? ((range *)entry->value)->asked : 0;
}

size_t mrt_region_trim(mrt_allocator *base) {
    region_allocator *self = (region_allocator *)base;
    if (self->buffer.memory)
        return 0;
    size_t before = base->held_bytes;
    mrt_rehearsal_reset(&self->first_pass, base);
    remove_free_spans(self);
    bool reserve_is_free = list_is_empty(&self->ranges.open_span.neighbours);
    close_above(self, reserve_is_free ? self->reserved_start : self->ranges.top);
    mrt_region_purge_holes(self);
    if (reserve_is_free && list_is_empty(&self->spans))
        mrt_ranges_shrink(&self->ranges);
    return before - base->held_bytes;
}

void mrt_region_finish(mrt_allocator *base) {
    region_allocator *self = (region_allocator *)base;
    allow_memory(base, self->buffer.memory, self->buffer.bytes);
    allow_memory(base, (void *)self->reserved_start, self->open_end - self->reserved_start);
    mrt_os_unmap((void *)self->reserved_start, self->reserved_end - self->reserved_start);
    if (self->reserved_start)
        reservations--;
    mrt_ranges_shrink(&self->ranges);
}

const allocator_kind mrt_region_kind = {.allocate = region_allocate,
                                        .free = region_free,
                                        .usable_size = mrt_region_usable_size,

                                        .end_pass = region_end_pass,
                                        .trim = mrt_region_trim,
                                        .finish = mrt_region_finish};

static mrt_status use_buffer(region_allocator *self, char *buffer, size_t buffer_bytes) {
    size_t unit = self->ranges.unit, padding = -(uintptr_t)buffer & (unit - 1);
    if (buffer_bytes < padding + unit)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "region: buffer_bytes is %zu, too few for one aligned unit of %zu",
                        buffer_bytes, unit);
    if (!ranges_reserve(&self->ranges, 1)) {
        mrt_fail_bookkeeping(&self->base);
        return MRT_ERR_NO_MEMORY;
    }
    region_span *span = &self->buffer;
    *span = (region_span){.memory = buffer + padding, .bytes = (buffer_bytes - padding) & ~(unit - 1)};
    list_insert_after(&self->spans, &span->spans);
    mrt_ranges_release(&self->ranges, mrt_ranges_add_span(&self->ranges, &span->boundary,
                                                          (uintptr_t)span->memory, span->bytes));
    count_held(&self->base, span->bytes);
    forbid_memory(&self->base, span->memory, span->bytes);
    return MRT_OK;
}

static mrt_status take_initial(region_allocator *self, size_t bytes) {
    range *initial = mrt_region_take(self, size_align(bytes, self->ranges.unit), self->ranges.unit);
    if (!initial)
        return mrt_last_status();
    mrt_region_release(self, initial);
    return MRT_OK;
}

mrt_allocator *mrt_region_create(const mrt_region_options *options) {
    mrt_region_options given = options ? *options : (mrt_region_options){0};
    size_t alignment = given.alignment ? given.alignment : DEFAULT_ALIGNMENT;
    if (mrt_check_alignment("region", alignment) ||
        mrt_check_buffer("region", given.buffer, given.buffer_bytes, given.upstream, given.initial_bytes))
        return NULL;
    region_allocator *self = (region_allocator *)mrt_allocator_new(
        (allocator_setup){&mrt_region_kind, "region", sizeof *self, given.upstream});
    if (!self)
        return NULL;
    mrt_region_init(self, size_max(alignment, MRT_MIN_ALIGNMENT));
    mrt_status status = MRT_OK;
    if (given.buffer)
        status = use_buffer(self, given.buffer, given.buffer_bytes);
    else if (given.initial_bytes)
        status = take_initial(self, given.initial_bytes);
    if (status != MRT_OK) {
        mrt_allocator_destroy(&self->base);
        return NULL;
    }
    return &self->base;
}
