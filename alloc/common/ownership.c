/* Which thread may allocate from a one-thread allocator. */
#include "alloc/interface.h"

/* An identity is used again, so it may stand for the owner only if the owner's exit will be counted. */
static void take_ownership(mrt_allocator *allocator) {
    bool exit_is_counted = mrt_thread_watch_exit();
    allocator->owner = (allocator_owner){.number = mrt_thread_number(),
                                         .identity = exit_is_counted ? os_thread_identity() : 0,
                                         .exits = thread_exits()};
}

mrt_status mrt_allocator_claim(mrt_allocator *allocator) {
    if (allocator->owner.number && allocator->owner.number != mrt_thread_number())
        return MRT_FAIL(MRT_ERR_THREAD, "%s: it belongs to another thread; swap it in or adopt it first",
                        allocator->name);
    take_ownership(allocator);
    return MRT_OK;
}

void mrt_allocator_adopt(mrt_allocator *allocator) {
    for (; allocator && !allocator->shared; allocator = allocator->upstream) {
        mrt_allocator_lock(allocator);
        take_ownership(allocator);
        mrt_allocator_unlock_and_keep(allocator);
    }
}
