/* The slow path's way in and out: the mutex, and with it the fast locks. */
#include "alloc/interface.h"

void mrt_allocator_lock(mrt_allocator *allocator) {
    mrt_os_lock(&allocator->mutex);
    fast_lock_close(&allocator->fast_lock);
    if (allocator->kind->close_fast_paths)
        allocator->kind->close_fast_paths(allocator);
}

mrt_status mrt_allocator_lock_kind(mrt_allocator *allocator, const allocator_kind *kind,
                                   const char *expected) {
    if (!allocator || allocator->kind != kind)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "allocator is %s, but this call needs %s",
                        allocator ? allocator->name : "NULL", expected);
    mrt_allocator_lock(allocator);
    return MRT_OK;
}

void mrt_allocator_unlock_and_keep(mrt_allocator *allocator) {
    if (allows_fast_paths(allocator)) {
        if (!allocator->shared)
            fast_lock_open(&allocator->fast_lock);
        else if (allocator->kind->open_fast_paths)
            allocator->kind->open_fast_paths(allocator);
    }
    mrt_os_unlock(&allocator->mutex);
}
