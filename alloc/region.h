/* The region allocator, as the planned allocator sees it: that one is a region with a plan on top. */
#ifndef MRT_ALLOC_REGION_H
#define MRT_ALLOC_REGION_H

#include "alloc/common/ranges.h"
#include "alloc/common/rehearsal.h"

/* A run of memory from the upstream, or the caller's buffer. */
typedef struct region_span {
    range boundary;
    list_link spans;
    char *memory;
    size_t bytes;
    bool dedicated; /* to one block, with which it goes back */
} region_span;

typedef struct region_allocator {
    mrt_allocator base; /* its table holds the range of each block that is out */
    uintptr_t reserved_start, open_end, reserved_end; /* the pages up to open_end are usable */
    bool may_reserve;
    size_t dedicated_blocks; /* this many more get memory of their own, which goes back as they are freed */
    size_t promised_blocks;  /* bookkeeping is kept ready for this many, besides the next */
    list_link spans;
    region_span buffer; /* the caller's, if it has memory; the region then cannot grow */
    range_set ranges;
    rehearsal first_pass; /* not of a planned allocator */
} region_allocator;

void mrt_region_init(region_allocator *self, size_t unit);

/* A range of `bytes`, a multiple of the unit, that is not yet a block; or NULL with the error set. */
range *mrt_region_take(region_allocator *self, size_t bytes, size_t alignment);
void mrt_region_release(region_allocator *self, range *used);

/* Hands out a block, and returns its range. */
range *mrt_region_add_block(region_allocator *self, size_t size, size_t alignment);

/* Takes back the block of an entry of the table. */
void mrt_region_remove_block(region_allocator *self, block_entry *entry);

/* Gives the system back the pages of the free ranges that lie between blocks. */
void mrt_region_purge_holes(region_allocator *self);

size_t mrt_region_usable_size(mrt_allocator *base, const void *block);
size_t mrt_region_trim(mrt_allocator *base);
void mrt_region_finish(mrt_allocator *base);

extern const allocator_kind mrt_region_kind;

#endif
