/* The arena. It may have no heap for a table, so each block's record sits just before it, in the second half
 * of the previous block's slack. A chunk's first block has its record in the chunk. */
#include "alloc/interface.h"

enum { LEAST_CHUNK_BYTES = 64 << 10 };

typedef struct arena_record {
    uintptr_t canary; /* canary_of(block) while the block is out, then 0 */
    char *previous_block;
    size_t size;
    uint64_t serial; /* allocations before this one */
} arena_record;

typedef struct arena_chunk {
    struct arena_chunk *next;
    char *start, *end;
    char *first_block; /* NULL in an empty chunk */
    arena_record first_record;
} arena_chunk;

typedef struct arena_allocator {
    mrt_allocator base;
    arena_chunk *chunks, *current; /* those after the current one are empty */
    char *top, *last_block;
    arena_chunk buffer;
} arena_allocator;

enum { CHUNK_HEADER_BYTES = MRT_ALIGNMENT, SLACK_BEFORE_RECORD = MRT_OVERREAD - sizeof(arena_record) };
_Static_assert(sizeof(arena_chunk) <= CHUNK_HEADER_BYTES, "a chunk's header fits before its first block");
_Static_assert(sizeof(arena_allocator) <= sizeof(mrt_arena_state), "an arena fits in its public state");

/* Never 0. It depends on the arena too, or one that lies inside another's block would pass for that. */
static uintptr_t canary_of(const arena_allocator *self, const char *block) {
    enum { ARENA_SHIFT = 7 }; /* so that the high bits of two nearby addresses do not cancel */
    uintptr_t key = (uintptr_t)block ^ ((uintptr_t)self << ARENA_SHIFT);
    return (key * (uintptr_t)GOLDEN_RATIO_64) | 1;
}

static arena_record *record_of(arena_chunk *chunk, char *block) {
    return block == chunk->first_block ? &chunk->first_record : (arena_record *)(void *)block - 1;
}

static bool chunk_holds(const arena_chunk *chunk, const char *address) {
    return (uintptr_t)address - (uintptr_t)chunk->start < (size_t)(chunk->end - chunk->start);
}

/* The chunk that holds `address`, or else the last. Chunks double in size, so there are few. */
static arena_chunk *chunk_of(const arena_allocator *self, const char *address) {
    if (chunk_holds(self->current, address))
        return self->current;
    arena_chunk *chunk = self->chunks;
    while (chunk->next && !chunk_holds(chunk, address))
        chunk = chunk->next;
    return chunk;
}

/* A wild pointer into the arena makes this read the arena's own memory, which may be forbidden. */
__attribute__((no_sanitize("address"))) static arena_record *find_out(const arena_allocator *self,
                                                                      char *block) {
    if (!self->last_block)
        return NULL;
    arena_chunk *chunk = chunk_of(self, block);
    if (!chunk_holds(chunk, block) || !chunk->first_block || (uintptr_t)block % MRT_MIN_ALIGNMENT)
        return NULL;
    if (chunk == self->current && block >= self->top)
        return NULL;
    if (block != chunk->first_block && block - chunk->first_block < MRT_OVERREAD)
        return NULL; /* its record would start before the chunk's first block */
    arena_record *record = record_of(chunk, block);
    return record->canary == canary_of(self, block) ? record : NULL;
}

/* Where a block would start, or NULL if it would pass `end`. */
static char *place(char *top, const char *end, size_t size, size_t alignment) {
    size_t padding = -(uintptr_t)top & (alignment - 1);
    return padding + size + MRT_OVERREAD <= (size_t)(end - top) ? top + padding : NULL;
}

static void start_over(arena_allocator *self) {
    self->current = self->chunks;
    self->top = self->chunks ? self->chunks->start : NULL;
}

static size_t bytes_of(const arena_chunk *chunk) { return (size_t)(chunk->end - (const char *)chunk); }

static void release_empty_chunks(arena_allocator *self) {
    for (arena_chunk **link = &self->chunks; *link;) {
        arena_chunk *chunk = *link;
        if (chunk->first_block) {
            link = &chunk->next;
        } else {
            *link = chunk->next;
            mrt_upstream_give_back(&self->base, chunk, bytes_of(chunk));
        }
    }
    if (!self->last_block)
        start_over(self);
}

static arena_chunk *append_chunk(arena_allocator *self, size_t room, size_t preferred_bytes) {
    size_t needed = size_add(CHUNK_HEADER_BYTES, room);
    size_t bytes = size_max(needed, preferred_bytes);
    arena_chunk *chunk = mrt_upstream_take_up_to(&self->base, needed, &bytes, MRT_ALIGNMENT);
    if (!chunk)
        return NULL;
    allow_memory(&self->base, chunk, sizeof *chunk);
    *chunk = (arena_chunk){.start = (char *)chunk + CHUNK_HEADER_BYTES, .end = (char *)chunk + bytes};
    arena_chunk **link = &self->chunks;
    while (*link)
        link = &(*link)->next;
    *link = chunk;
    return chunk;
}

/* Chunks stay in their order, so a repeated pass finds the ones that it found before. */
static MRT_NOINLINE char *place_in_later_chunk(arena_allocator *self, size_t size, size_t alignment) {
    if (self->chunks == &self->buffer) {
        mrt_set_error(MRT_ERR_NO_MEMORY, "arena: %zu bytes and %d of slack do not fit in the %td left of %zu",
                      size, MRT_OVERREAD, self->buffer.end - self->top, self->base.held_bytes);
        return NULL;
    }
    arena_chunk *chunk = self->current ? self->current->next : NULL;
    while (chunk && !place(chunk->start, chunk->end, size, alignment))
        chunk = chunk->next;
    if (!chunk) {
        size_t preferred_bytes = size_max(LEAST_CHUNK_BYTES, self->base.held_bytes);
        if (!self->last_block)
            release_empty_chunks(self);
        size_t padding = size_max(alignment, MRT_ALIGNMENT) - MRT_ALIGNMENT;
        chunk = append_chunk(self, padding + size + MRT_OVERREAD, preferred_bytes);
        if (!chunk)
            return NULL;
        self->base.misses++;
    }
    self->current = chunk;
    return place(chunk->start, chunk->end, size, alignment);
}

static void *arena_allocate(mrt_allocator *base, size_t size, size_t alignment) {
    arena_allocator *self = (arena_allocator *)base;
    char *block = self->current ? place(self->top, self->current->end, size, alignment) : NULL;
    if (MRT_UNLIKELY(!block))
        block = place_in_later_chunk(self, size, alignment);
    if (MRT_UNLIKELY(!block))
        return NULL;
    if (!self->current->first_block)
        self->current->first_block = block;
    arena_record *record = record_of(self->current, block);
    allow_memory(base, record, sizeof *record);
    *record = (arena_record){canary_of(self, block), self->last_block, size, base->allocations};
    self->last_block = block;
    self->top = block + size + MRT_OVERREAD;
    return hand_out(base, block, size);
}

static void mark_freed(arena_allocator *self, char *block, arena_record *record) {
    record->canary = 0;
    count_free(&self->base, record->size);
    forbid_memory(&self->base, block, record->size + SLACK_BEFORE_RECORD);
}

/* Lowers the top past every block that is freed, and frees those from serial `mark` on. */
static void unwind(arena_allocator *self, uint64_t mark) {
    while (self->last_block) {
        char *block = self->last_block;
        arena_chunk *chunk = chunk_of(self, block);
        self->current = chunk;
        arena_record *record = record_of(chunk, block);
        if (record->canary && record->serial < mark) {
            self->top = block + record->size + MRT_OVERREAD;
            return;
        }
        if (record->canary)
            mark_freed(self, block, record);
        self->last_block = record->previous_block;
        if (block == chunk->first_block)
            chunk->first_block = NULL;
    }
    start_over(self);
}

static mrt_status arena_free(mrt_allocator *base, void *block) {
    arena_allocator *self = (arena_allocator *)base;
    arena_record *record = find_out(self, block);
    if (MRT_UNLIKELY(!record))
        return mrt_fail_wild_pointer(base, block);
    mark_freed(self, block, record);
    if (block == self->last_block)
        unwind(self, UINT64_MAX);
    return MRT_OK;
}

static size_t arena_usable_size(mrt_allocator *base, const void *block) {
    const arena_record *record = find_out((arena_allocator *)base, (char *)block);
    return record ? record->size : 0;
}

static void arena_report_blocks(mrt_allocator *base) {
    arena_allocator *self = (arena_allocator *)base;
    for (char *block = self->last_block; block;) {
        const arena_record *record = record_of(chunk_of(self, block), block);
        if (record->canary)
            mrt_report_block(base, block, record->size);
        block = record->previous_block;
    }
}

static size_t arena_trim(mrt_allocator *base) {
    arena_allocator *self = (arena_allocator *)base;
    if (self->chunks == &self->buffer)
        return 0;
    size_t before = base->held_bytes;
    release_empty_chunks(self);
    char *memory = (char *)self->current;
    if (memory) {
        size_t used_bytes = (size_t)(self->top - memory);
        self->current->end = memory + mrt_upstream_shrink(base, memory, bytes_of(self->current), used_bytes);
    }
    return before - base->held_bytes;
}

static void arena_finish(mrt_allocator *base) {
    allow_memory(base, ((arena_allocator *)base)->buffer.start, base->held_bytes);
}

static const allocator_kind arena_kind = {.allocate = arena_allocate,
                                          .free = arena_free,
                                          .usable_size = arena_usable_size,
                                          .report_blocks = arena_report_blocks,
                                          .trim = arena_trim,
                                          .finish = arena_finish};

mrt_allocator *mrt_arena_create(const mrt_arena_options *options) {
    mrt_arena_options given = options ? *options : (mrt_arena_options){0};
    if (mrt_check_buffer("arena", given.buffer, given.buffer_bytes, given.upstream, given.initial_bytes))
        return NULL;
    arena_allocator *self = (arena_allocator *)mrt_allocator_new(
        (allocator_setup){&arena_kind, "arena", sizeof *self, given.upstream, .memory = given.state});
    if (!self)
        return NULL;
    if (given.buffer) {
        self->buffer = (arena_chunk){.start = given.buffer, .end = (char *)given.buffer + given.buffer_bytes};
        self->chunks = &self->buffer;
        count_held(&self->base, given.buffer_bytes);
        forbid_memory(&self->base, given.buffer, given.buffer_bytes);
    } else if (given.initial_bytes && !append_chunk(self, given.initial_bytes, 0)) {
        mrt_allocator_destroy(&self->base);
        return NULL;
    }
    start_over(self);
    return &self->base;
}

uint64_t mrt_arena_mark(mrt_allocator *arena) {
    if (mrt_allocator_lock_kind(arena, &arena_kind, "an arena") != MRT_OK)
        return 0;
    uint64_t mark = arena->allocations;
    mrt_allocator_unlock(arena);
    return mark;
}

mrt_status mrt_arena_rewind(mrt_allocator *arena, uint64_t mark) {
    MRT_TRY(mrt_allocator_lock_kind(arena, &arena_kind, "an arena"));
    mrt_status status = MRT_OK;
    if (mark > arena->allocations)
        status = MRT_FAIL(MRT_ERR_ARGUMENT, "arena: mark %llu is not one of this arena's",
                          (unsigned long long)mark);
    else
        unwind((arena_allocator *)arena, mark);
    mrt_allocator_unlock(arena);
    return status;
}
