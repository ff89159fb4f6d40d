/* How long an allocator lives: until it has neither a reference nor a block out. */
#include "alloc/abandon.h"
#include "alloc/interface.h"

#include <stdlib.h>
#include <string.h>

/* An allocator that only its blocks keep alive is trimmed whenever this share of them, or of their bytes, has
 * come back. A trim may visit every block, so one at each free would take quadratic time. */
enum { TRIM_EVERY_NTH_PART = 64 };

mrt_allocator *mrt_allocator_new(allocator_setup setup) {
    if (setup.shared && setup.upstream && !setup.upstream->shared) {
        mrt_set_error(MRT_ERR_ARGUMENT, "%s: it is shared, but its upstream (%s) belongs to one thread",
                      setup.name, setup.upstream->name);
        return NULL;
    }
    size_t bytes = setup.bytes + (setup.memory ? 0 : BLOCK_TABLE_FIRST_SLOTS * sizeof(block_entry));
    mrt_allocator *allocator = setup.memory ? setup.memory : mrt_os_aligned_malloc(bytes, MRT_ALIGNMENT);
    if (!allocator) {
        mrt_set_error(MRT_ERR_NO_MEMORY, "%s: out of memory for the allocator itself", setup.name);
        return NULL;
    }
    memset(allocator, 0, bytes);
    *allocator = (mrt_allocator){.fast_path = setup.fast_path,
                                 .kind = setup.kind,
                                 .blocks.first_slots = (void *)((char *)allocator + setup.bytes),
                                 .checked = mrt_checker_present(),
                                 .shared = setup.shared,
                                 .in_callers_memory = setup.memory != NULL,
                                 .needs_end_pass = setup.kind->end_pass != NULL,
                                 .name = setup.name,
                                 .upstream = setup.upstream,
                                 .references = 1,
                                 .trim_at_blocks = SIZE_MAX,
                                 .mutex = OS_BRIEF_MUTEX_INIT};
    if (setup.upstream)
        mrt_allocator_retain(setup.upstream);
    if (!setup.memory)
        mrt_registry_add(allocator);
    return allocator;
}

static MRT_NOINLINE void delete_allocator(mrt_allocator *allocator) {
    mrt_allocator *upstream = allocator->upstream;
    if (!allocator->in_callers_memory)
        mrt_registry_remove(allocator);
    trim_idle_memory(allocator);
    if (allocator->kind->finish)
        allocator->kind->finish(allocator);
    mrt_os_destroy_mutex(&allocator->mutex);
    if (!allocator->in_callers_memory)
        mrt_os_aligned_free(allocator);
    if (upstream)
        mrt_allocator_release(upstream);
}

/* Nothing is left that could use idle memory again. */
static void trim_unreferenced(mrt_allocator *allocator) {
    size_t blocks = live_blocks(allocator);
    size_t bytes = allocator->live_bytes;
    if (blocks > allocator->trim_at_blocks && bytes > allocator->trim_at_bytes)
        return;
    trim_idle_memory(allocator);
    allocator->trim_at_blocks = blocks - size_ceil_div(blocks, TRIM_EVERY_NTH_PART);
    allocator->trim_at_bytes = bytes - size_ceil_div(bytes, TRIM_EVERY_NTH_PART);
}

void mrt_allocator_unlock(mrt_allocator *allocator) {
    bool unused = false;
    if (MRT_UNLIKELY(!allocator->references)) {
        stop_caches(allocator);
        unused = !live_blocks(allocator);
        if (!unused)
            trim_unreferenced(allocator);
    }
    mrt_allocator_unlock_and_keep(allocator);
    if (unused)
        delete_allocator(allocator);
}

void mrt_allocator_retain(mrt_allocator *allocator) {
    mrt_allocator_lock(allocator);
    allocator->references++;
    allocator->trim_at_blocks = SIZE_MAX;
    mrt_allocator_unlock(allocator);
}

bool mrt_allocator_release(mrt_allocator *allocator) {
    mrt_allocator_lock(allocator);
    bool destroyed = allocator->destroyed;
    allocator->references--;
    mrt_allocator_unlock(allocator);
    return destroyed;
}

static void report_blocks(mrt_allocator *allocator) {
    mrt_diagnose("%s: destroyed with %zu blocks (%zu bytes) still out", allocator->name,
                 live_blocks(allocator), allocator->live_bytes);
    mrt_report_table(allocator, &allocator->blocks);
    if (allocator->kind->report_blocks)
        allocator->kind->report_blocks(allocator);
}

static void end_ownership(mrt_allocator *allocator, bool reports_blocks) {
    if (!allocator || allocator->permanent)
        return;
    mrt_allocator_lock(allocator);
    if (!allocator->destroyed) {
        allocator->destroyed = true;
        allocator->references--;
        trim_idle_memory(allocator); /* which leaves no idle block in a table */
        if (reports_blocks && live_blocks(allocator))
            report_blocks(allocator);
    }
    mrt_allocator_unlock(allocator);
}

void mrt_allocator_destroy(mrt_allocator *allocator) { end_ownership(allocator, true); }
void mrt_allocator_abandon(mrt_allocator *allocator) { end_ownership(allocator, false); }
