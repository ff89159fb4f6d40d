#include "alloc/common/threads.h"

#include "alloc/interface.h"
#include "base/os_thread_local.h"

typedef struct thread_state {
    uint64_t number;
    size_t slot;
    void (*cleanup)(void);
    bool has_asked_for_slot, is_watched, is_exiting;
} thread_state;

thread_table mrt_threads;

OS_THREAD_LOCAL(thread_state, this_thread)

uint64_t mrt_thread_number(void) {
    static atomic_uint_fast64_t threads_seen;
    if (!this_thread()->number)
        this_thread()->number = atomic_fetch_add(&threads_seen, 1) + 1;
    return this_thread()->number;
}

/* Destructors that run later may still use allocators, through their slow paths. If one sets a cleanup, this
 * runs again. */
static void on_thread_exit(void) {
    thread_state state = *this_thread();
    *this_thread() = (thread_state){.number = state.number, .has_asked_for_slot = true, .is_exiting = true};
    atomic_fetch_add(&mrt_threads.exits, 1);
    if (state.slot != NO_SLOT) {
        mrt_registry_release_slot(state.slot);
        atomic_store(&mrt_threads.slot_identities[state.slot], 0);
    }
    if (state.cleanup)
        state.cleanup();
}

static os_exit_hook exit_hook = {.run = on_thread_exit};

__attribute__((destructor)) static void remove_exit_hook(void) { mrt_os_remove_exit_hook(&exit_hook); }

static void install_exit_hook(void) { mrt_os_install_exit_hook(&exit_hook); }

bool mrt_thread_watch_exit(void) {
    static os_once once = OS_ONCE_INIT;
    if (!this_thread()->is_watched) {
        mrt_os_once(&once, install_exit_hook);
        this_thread()->is_watched = mrt_os_arm_exit_hook(&exit_hook, true);
    }
    return this_thread()->is_watched && !this_thread()->is_exiting;
}

void mrt_thread_at_exit(void (*cleanup)(void)) {
    this_thread()->cleanup = cleanup;
    mrt_thread_watch_exit();
}

static size_t take_free_slot(void) {
    uintptr_t identity = os_thread_identity();
    for (size_t slot = NO_SLOT + 1; slot < THREAD_SLOTS; slot++) {
        uintptr_t nobody = 0;
        if (atomic_compare_exchange_strong(&mrt_threads.slot_identities[slot], &nobody, identity)) {
            atomic_store(&mrt_threads.slot_hints[hash_slot(identity, SLOT_HINTS)], (unsigned char)slot);
            return slot;
        }
    }
    return NO_SLOT;
}

size_t mrt_thread_slot(void) {
    if (MRT_UNLIKELY(!this_thread()->has_asked_for_slot)) {
        this_thread()->has_asked_for_slot = true;
        if (mrt_thread_watch_exit())
            this_thread()->slot = take_free_slot();
    }
    return this_thread()->slot;
}

/* In the child of a fork, every other thread has gone without exiting. */
static void forget_other_threads(void) {
    atomic_fetch_add(&mrt_threads.exits, 1);
    for (size_t slot = 0; slot < THREAD_SLOTS; slot++)
        if (slot != this_thread()->slot && atomic_load(&mrt_threads.slot_identities[slot]))
            atomic_store(&mrt_threads.slot_identities[slot], 0);
}

__attribute__((constructor)) static void watch_forks(void) {
    mrt_os_at_fork(NULL, NULL, forget_other_threads);
}
