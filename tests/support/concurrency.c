#include "tests/support/concurrency.h"

#include "tests/support/testing.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

/* By default ThreadSanitizer ends a child that starts a thread. */
const char *__tsan_default_options(void) { return "die_after_fork=0"; }

/* With AVX-512, OpenBLAS's own threads clear the output with memset. ThreadSanitizer sees that call, but not
 * the flags by which OpenBLAS waits for those threads. */
const char *__tsan_default_suppressions(void) { return "race:^sgemm_beta_\n"; }

mrt_thread_pool *create_pool(int threads) {
    mrt_thread_pool *pool = mrt_thread_pool_create(threads);
    ck_assert_msg(pool, "%s", mrt_last_error());
    return pool;
}

/* Each task waits for all the others, so the loop ends only if every thread of the pool takes one. */
typedef struct rendezvous {
    pthread_barrier_t everyone;
    mrt_task task;
    void *user;
} rendezvous;

static void meet_then_run(void *user, size_t index, int worker) {
    rendezvous *place = user;
    pthread_barrier_wait(&place->everyone);
    if (place->task)
        place->task(place->user, index, worker);
}

void run_on_every_worker(mrt_thread_pool *pool, mrt_task task, void *user) {
    rendezvous place = {.task = task, .user = user};
    pthread_barrier_init(&place.everyone, NULL, (unsigned)mrt_thread_pool_size(pool));
    mrt_parallel_for(pool, (size_t)mrt_thread_pool_size(pool), meet_then_run, &place);
    pthread_barrier_destroy(&place.everyone);
}

mrt_thread_pool *create_running_pool(int threads) {
    mrt_thread_pool *pool = create_pool(threads);
    run_on_every_worker(pool, NULL, NULL);
    return pool;
}

static mrt_thread_pool *lasting_pools[4]; /* of 1 to 4 threads */

static void destroy_lasting_pools(void) {
    for (size_t i = 0; i < sizeof lasting_pools / sizeof lasting_pools[0]; i++) {
        mrt_thread_pool_destroy(lasting_pools[i]);
        lasting_pools[i] = NULL;
    }
}

mrt_thread_pool *lasting_pool(int threads) {
    if (!lasting_pools[threads - 1]) {
        lasting_pools[threads - 1] = create_running_pool(threads);
        atexit(destroy_lasting_pools);
    }
    return lasting_pools[threads - 1];
}

mrt_thread_pool *random_pool(void) { return lasting_pool(random_int(2, 4)); }

typedef struct runner {
    pthread_t thread;
    pthread_barrier_t *start;
    void (*body)(void *user, int index);
    void *user;
    int index;
} runner;

static void *run(void *argument) {
    const runner *self = argument;
    pthread_barrier_wait(self->start);
    self->body(self->user, self->index);
    return NULL;
}

void run_on_threads(int count, void (*body)(void *user, int index), void *user) {
    pthread_barrier_t start;
    ck_assert_int_eq(pthread_barrier_init(&start, NULL, (unsigned)count), 0);
    runner *runners = calloc((size_t)count, sizeof *runners);
    ck_assert_ptr_nonnull(runners);
    for (int i = 0; i < count; i++) {
        runners[i] = (runner){.start = &start, .body = body, .user = user, .index = i};
        ck_assert_int_eq(pthread_create(&runners[i].thread, NULL, run, &runners[i]), 0);
    }
    for (int i = 0; i < count; i++)
        pthread_join(runners[i].thread, NULL);
    pthread_barrier_destroy(&start);
    free(runners);
}

/* ThreadSanitizer also gives up when a new thread reuses the stack of one that stayed in the parent. */
static void outgrow_inherited_stacks(void) {
#if defined(__GLIBC__)
    pthread_attr_t attributes;
    size_t bytes;
    pthread_getattr_default_np(&attributes);
    pthread_attr_getstacksize(&attributes, &bytes);
    pthread_attr_setstacksize(&attributes, 2 * bytes);
    pthread_setattr_default_np(&attributes);
    pthread_attr_destroy(&attributes);
#endif
}

void run_on_both_sides_of_fork(bool (*body)(void *user), void *user) {
#if defined(UNDER_EMULATOR) && defined(__linux__)
    printf("SKIPPED %s: qemu aborts when the child of a threaded process starts a thread\n", tcase_name());
    fflush(stdout);
    ck_assert(body(user));
    return;
#endif
    pid_t child = fork();
    if (child == 0) {
        outgrow_inherited_stacks();
        _exit(body(user) ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    ck_assert_int_gt(child, 0);
    ck_assert_msg(body(user), "the parent failed");
    int status;
    ck_assert_int_eq(waitpid(child, &status, 0), child);
    ck_assert_msg(status == 0, "the child ended with status %#x", (unsigned)status);
}

void sleep_milliseconds(int milliseconds) {
    struct timespec time = {.tv_sec = milliseconds / 1000, .tv_nsec = milliseconds % 1000 * 1000000L};
    nanosleep(&time, NULL);
}
