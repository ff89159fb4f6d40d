/* The list of allocators, for what concerns them all: a fork, and the exit of a thread.
 *
 * It is ordered newest first. That is also the order in which their locks nest, since an upstream is older
 * than its users. */
#include "alloc/interface.h"

static os_mutex registry_lock = OS_MUTEX_INIT;
static uintptr_t newest;

/* Links are negated, or a leak checker would count them as references. */
static uintptr_t link_to(const mrt_allocator *allocator) { return -(uintptr_t)allocator; }
static mrt_allocator *follow(uintptr_t link) { return (mrt_allocator *)-link; }

void mrt_registry_add(mrt_allocator *allocator) {
    mrt_os_lock(&registry_lock);
    allocator->older = newest;
    if (newest)
        follow(newest)->newer = link_to(allocator);
    newest = link_to(allocator);
    mrt_os_unlock(&registry_lock);
}

void mrt_registry_add_as_oldest(mrt_allocator *allocator) {
    mrt_os_lock(&registry_lock);
    uintptr_t *end = &newest;
    while (*end) {
        allocator->newer = *end;
        end = &follow(*end)->older;
    }
    *end = link_to(allocator);
    mrt_os_unlock(&registry_lock);
}

void mrt_registry_remove(mrt_allocator *allocator) {
    mrt_os_lock(&registry_lock);
    if (allocator->newer)
        follow(allocator->newer)->older = allocator->older;
    else
        newest = allocator->older;
    if (allocator->older)
        follow(allocator->older)->newer = allocator->newer;
    mrt_os_unlock(&registry_lock);
}

void mrt_registry_release_slot(size_t slot) {
    mrt_os_lock(&registry_lock);
    for (mrt_allocator *allocator = follow(newest); allocator; allocator = follow(allocator->older)) {
        if (allocator->kind->release_slot) {
            mrt_os_lock(&allocator->mutex);
            allocator->kind->release_slot(allocator, slot);
            mrt_os_unlock(&allocator->mutex);
        }
    }
    mrt_os_unlock(&registry_lock);
}

/* The child has only the forking thread, so no other may be inside an allocator at that moment. */
static void before_fork(void) {
    mrt_os_lock(&registry_lock);
    for (mrt_allocator *allocator = follow(newest); allocator; allocator = follow(allocator->older)) {
        mrt_allocator_lock(allocator);
        stop_caches(allocator);
    }
}

/* The fast locks stay closed until each allocator's next call. */
static void after_fork(void) {
    for (mrt_allocator *allocator = follow(newest); allocator; allocator = follow(allocator->older))
        mrt_os_unlock(&allocator->mutex);
    mrt_os_unlock(&registry_lock);
}

__attribute__((constructor)) static void watch_forks(void) {
    mrt_os_at_fork(before_fork, after_fork, after_fork);
}
