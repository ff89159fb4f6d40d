/* The guard allocator. Each block has pages of its own:  [ NaN | block | NaN slack ][ closed page ]. */
#include "alloc/interface.h"
#include "base/os_memory.h"

#include <string.h>

enum {
    POISON = 0xFF, /* a NaN as f32, f16 and bf16 alike */
    QUARANTINE_BLOCKS = 64
};

typedef struct guarded_pages {
    unsigned char *start;
    size_t open_bytes; /* the closed page follows them */
} guarded_pages;

typedef struct guard_allocator {
    mrt_allocator base;
    size_t page_bytes;
    size_t calls_to_failure;
    guarded_pages quarantine[QUARANTINE_BLOCKS]; /* freed and closed: addresses with no memory behind them */
    size_t oldest;
} guard_allocator;

static guarded_pages pages_of(const guard_allocator *self, unsigned char *block, size_t size) {
    size_t before = (uintptr_t)block & (self->page_bytes - 1);
    return (guarded_pages){block - before, size_align(before + size + MRT_OVERREAD, self->page_bytes)};
}

static void replace_in_quarantine(guard_allocator *self, guarded_pages pages) {
    guarded_pages *slot = &self->quarantine[self->oldest];
    self->oldest = (self->oldest + 1) % QUARANTINE_BLOCKS;
    if (slot->start)
        mrt_os_unmap(slot->start, slot->open_bytes + self->page_bytes);
    *slot = pages;
}

static void give_pages_back(guard_allocator *self, guarded_pages pages) {
    mrt_allocator *base = &self->base;
    if (base->upstream) {
        mrt_os_open_pages(pages.start + pages.open_bytes, self->page_bytes);
        mrt_upstream_give_back(base, pages.start, pages.open_bytes + self->page_bytes);
        return;
    }
    base->upstream_calls++;
    base->held_bytes -= pages.open_bytes + self->page_bytes;
    mrt_os_purge(pages.start, pages.open_bytes);
    mrt_os_close_pages(pages.start, pages.open_bytes);
    replace_in_quarantine(self, pages);
}

static size_t guard_trim(mrt_allocator *base) {
    for (size_t i = 0; i < QUARANTINE_BLOCKS; i++)
        replace_in_quarantine((guard_allocator *)base, (guarded_pages){0});
    return 0;
}

/* Not from malloc even when they are few: a leak checker reads all of malloc's memory. */
static unsigned char *take_pages(mrt_allocator *base, size_t bytes, size_t alignment) {
    if (base->upstream)
        return mrt_upstream_take(base, bytes, alignment);
    base->upstream_calls++;
    unsigned char *start = mrt_os_map(bytes, alignment);
    if (!start) { /* the quarantine may be using up an address-space limit */
        guard_trim(base);
        start = mrt_os_map(bytes, alignment);
    }
    if (!start)
        return mrt_fail_upstream(base, bytes);
    count_held(base, bytes);
    return start;
}

/* Returns whether this call is the one to fail. */
static bool count_down_to_failure(guard_allocator *self) {
    if (!self->calls_to_failure)
        return false;
    self->calls_to_failure--;
    return self->calls_to_failure == 0;
}

static void *guard_allocate(mrt_allocator *base, size_t size, size_t alignment) {
    guard_allocator *self = (guard_allocator *)base;
    if (count_down_to_failure(self)) {
        mrt_set_error(MRT_ERR_NO_MEMORY, "guard: out of memory for %zu bytes, as fail_at asked", size);
        return NULL;
    }
    if (!block_table_reserve(&base->blocks, 1))
        return mrt_fail_bookkeeping(base);
    size_t span = size_align(size + MRT_OVERREAD, size_min(alignment, self->page_bytes));
    guarded_pages pages = {.open_bytes = size_align(span, self->page_bytes)};
    pages.start =
        take_pages(base, pages.open_bytes + self->page_bytes, size_max(alignment, self->page_bytes));
    if (!pages.start)
        return NULL;
    if (!mrt_os_close_pages(pages.start + pages.open_bytes, self->page_bytes)) {
        give_pages_back(self, pages);
        mrt_set_error(MRT_ERR_NO_MEMORY, "guard: the system refuses a guard page, with %zu blocks out",
                      live_blocks(base));
        return NULL;
    }
    allow_memory(base, pages.start, pages.open_bytes);
    memset(pages.start, POISON, pages.open_bytes);
    unsigned char *block = pages.start + pages.open_bytes - span;
    block_table_insert(&base->blocks, block, size);
    count_allocation(base, size);
    base->misses++;
    return block;
}

static const unsigned char *first_written(const unsigned char *start, const unsigned char *end) {
    for (; start < end; start++)
        if (*start != POISON)
            return start;
    return NULL;
}

static mrt_status guard_free(mrt_allocator *base, void *address) {
    guard_allocator *self = (guard_allocator *)base;
    unsigned char *block = address;
    size_t size = mrt_block_table_take(&base->blocks, block);
    if (!size)
        return mrt_fail_wild_pointer(base, block);
    guarded_pages pages = pages_of(self, block, size);
    const unsigned char *written = first_written(block + size, pages.start + pages.open_bytes);
    if (!written)
        written = first_written(pages.start, block);
    if (written) {
        mrt_set_error(MRT_ERR_CORRUPT, "guard: block %p of %zu bytes was written at offset %td", address,
                      size, written - block);
        mrt_diagnose("%s", mrt_last_error()); /* releasing a Mat returns no status */
    }
    give_pages_back(self, pages);
    count_free(base, size);
    return written ? MRT_ERR_CORRUPT : MRT_OK;
}

static const allocator_kind guard_kind = {.allocate = guard_allocate,
                                          .free = guard_free,
                                          .usable_size = mrt_size_in_table,

                                          .trim = guard_trim};

mrt_allocator *mrt_guard_create(const mrt_guard_options *options) {
    mrt_guard_options given = options ? *options : (mrt_guard_options){0};
    bool shared = !given.upstream || given.upstream->shared;
    guard_allocator *self = (guard_allocator *)mrt_allocator_new(
        (allocator_setup){&guard_kind, "guard", sizeof *self, given.upstream, shared});
    if (!self)
        return NULL;
    self->page_bytes = mrt_os_page_bytes();
    self->calls_to_failure = given.fail_at;
    return &self->base;
}

mrt_status mrt_guard_fail_at(mrt_allocator *guard, size_t nth) {
    MRT_TRY(mrt_allocator_lock_kind(guard, &guard_kind, "a guard"));
    ((guard_allocator *)guard)->calls_to_failure = nth;
    mrt_allocator_unlock(guard);
    return MRT_OK;
}
