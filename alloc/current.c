/* Each thread's current blob and workspace allocators. */
#include "alloc/interface.h"
#include "base/os_thread_local.h"

/* NULL stands for the system allocator, which needs no reference. */
OS_THREAD_LOCAL(mrt_allocator *, current_blob)
OS_THREAD_LOCAL(mrt_allocator *, current_workspace)

/* Drops a thread's reference, and returns the allocator if it may still be used. */
static mrt_allocator *release(mrt_allocator *previous) {
    if (!previous)
        return mrt_system_allocator();
    bool destroyed = mrt_allocator_release(previous);
    return destroyed ? mrt_system_allocator() : previous;
}

static mrt_allocator *exchange(mrt_allocator **current, mrt_allocator *next) {
    mrt_allocator *previous = *current;
    *current = next;
    return release(previous);
}

static void swap_both_out(void) {
    exchange(current_blob(), NULL);
    exchange(current_workspace(), NULL);
}

static mrt_allocator *swap(mrt_allocator **current, mrt_allocator *next) {
    if (!next || next == mrt_system_allocator())
        return exchange(current, NULL);
    mrt_thread_at_exit(swap_both_out);
    mrt_allocator_adopt(next);
    mrt_allocator_retain(next);
    return exchange(current, next);
}

mrt_allocator *mrt_swap_blob_allocator(mrt_allocator *next) { return swap(current_blob(), next); }

mrt_allocator *mrt_swap_workspace_allocator(mrt_allocator *next) { return swap(current_workspace(), next); }

mrt_allocator *mrt_current_blob_allocator(void) {
    return *current_blob() ? *current_blob() : mrt_system_allocator();
}

mrt_allocator *mrt_current_workspace_allocator(void) {
    return *current_workspace() ? *current_workspace() : mrt_system_allocator();
}
