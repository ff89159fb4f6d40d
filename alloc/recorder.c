/* The recorder. IDs are used again after their free, so that they stay as small as the live count. */
#include "alloc/interface.h"
#include "base/os_file.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { FIRST_ID_COUNT = 64 };

typedef union id_entry {
    size_t size;           /* while a block has the ID */
    size_t next_unused_id; /* otherwise */
} id_entry;

typedef struct recorder_allocator {
    mrt_allocator base; /* its table holds each block's ID */
    FILE *file;
    int first_errno;
    id_entry *by_id;
    size_t id_count, unused_id;
} recorder_allocator;

static void note_write(recorder_allocator *self, int result) {
    if (result < 0 && !self->first_errno)
        self->first_errno = errno ? errno : EIO;
}

/* MinGW's fprintf leaves a failure in the stream, and not in its result. */
static void flush_trace(recorder_allocator *self) {
    int result = fflush(self->file);
    note_write(self, ferror(self->file) ? EOF : result);
}

static bool reserve_id(recorder_allocator *self) {
    if (self->unused_id < self->id_count)
        return true;
    size_t count = size_max(FIRST_ID_COUNT, 2 * self->id_count);
    id_entry *by_id = realloc(self->by_id, size_mul(count, sizeof *by_id));
    if (!by_id)
        return false;
    for (size_t id = self->id_count; id < count; id++)
        by_id[id].next_unused_id = id + 1;
    self->by_id = by_id;
    self->id_count = count;
    return true;
}

static void *recorder_allocate(mrt_allocator *base, size_t size, size_t alignment) {
    recorder_allocator *self = (recorder_allocator *)base;
    if (!reserve_id(self) || !block_table_reserve(&base->blocks, 1))
        return mrt_fail_bookkeeping(base);
    base->upstream_calls++;
    void *block = mrt_alloc_aligned(base->upstream, size, alignment);
    if (!block)
        return NULL;
    size_t id = self->unused_id;
    self->unused_id = self->by_id[id].next_unused_id;
    self->by_id[id].size = size;
    block_table_insert(&base->blocks, block, id);
    count_allocation(base, size);
    count_held(base, size + MRT_OVERREAD);
    base->misses++;
    note_write(self, fprintf(self->file, "a %zu %zu\n", id, size));
    return block;
}

static mrt_status recorder_free(mrt_allocator *base, void *block) {
    recorder_allocator *self = (recorder_allocator *)base;
    block_entry *entry = block_table_find(&base->blocks, block);
    if (!entry)
        return mrt_fail_wild_pointer(base, block);
    size_t id = entry->value;
    size_t size = self->by_id[id].size;
    block_table_remove(&base->blocks, entry);
    self->by_id[id].next_unused_id = self->unused_id;
    self->unused_id = id;
    count_free(base, size);
    base->held_bytes -= size + MRT_OVERREAD;
    base->upstream_calls++;
    note_write(self, fprintf(self->file, "f %zu\n", id));
    return mrt_free(base->upstream, block);
}

static size_t recorder_usable_size(mrt_allocator *base, const void *block) {
    const recorder_allocator *self = (recorder_allocator *)base;
    const block_entry *entry = block_table_find(&base->blocks, block);
    return entry ? self->by_id[entry->value].size : 0;
}

static void recorder_end_pass(mrt_allocator *base) {
    recorder_allocator *self = (recorder_allocator *)base;
    note_write(self, fputs("i\n", self->file));
    mrt_allocator_end_pass(base->upstream);
}

/* Destroying trims, so the file is complete even while blocks keep the recorder alive. */
static size_t recorder_trim(mrt_allocator *base) {
    recorder_allocator *self = (recorder_allocator *)base;
    if (self->file)
        flush_trace(self);
    return base->destroyed ? 0 : mrt_allocator_trim(base->upstream);
}

static void recorder_finish(mrt_allocator *base) {
    recorder_allocator *self = (recorder_allocator *)base;
    if (self->file) {
        flush_trace(self);
        note_write(self, fclose(self->file));
    }
    if (self->first_errno)
        mrt_diagnose("recorder: the trace is incomplete: %s", strerror(self->first_errno));
    free(self->by_id);
}

static const allocator_kind recorder_kind = {.allocate = recorder_allocate,
                                             .free = recorder_free,
                                             .usable_size = recorder_usable_size,

                                             .end_pass = recorder_end_pass,
                                             .trim = recorder_trim,
                                             .finish = recorder_finish};

mrt_allocator *mrt_recorder_create(const char *path, const mrt_recorder_options *options) {
    if (!path) {
        mrt_set_error(MRT_ERR_ARGUMENT, "recorder: path is NULL");
        return NULL;
    }
    mrt_allocator *upstream = options && options->upstream ? options->upstream : mrt_system_allocator();
    recorder_allocator *self = (recorder_allocator *)mrt_allocator_new(
        (allocator_setup){&recorder_kind, "recorder", sizeof *self, upstream, upstream->shared});
    if (!self)
        return NULL;
    self->file = mrt_file_stream(path, STREAM_WRITE);
    if (!self->file) {
        mrt_set_error(errno == ENOMEM ? MRT_ERR_NO_MEMORY : MRT_ERR_IO, "recorder: cannot create %s: %s",
                      path, strerror(errno));
        mrt_allocator_destroy(&self->base);
        return NULL;
    }
    return &self->base;
}

mrt_status mrt_recorder_flush(mrt_allocator *recorder) {
    MRT_TRY(mrt_allocator_lock_kind(recorder, &recorder_kind, "a recorder"));
    recorder_allocator *self = (recorder_allocator *)recorder;
    flush_trace(self);
    int error = self->first_errno;
    mrt_allocator_unlock(recorder);
    return error ? MRT_FAIL(MRT_ERR_IO, "recorder: cannot write the trace: %s", strerror(error)) : MRT_OK;
}
