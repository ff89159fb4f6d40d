/* Allocators across threads and forks. ThreadSanitizer makes these much sharper. */
#include "base/os_memory.h"
#include "tests/alloc/fixtures.h"
#include "tests/support/concurrency.h"

#include <matrt/mat.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { MAILBOXES = 16 };

typedef struct scene {
    mrt_allocator *allocator;
    _Atomic(size_t *) mailboxes[MAILBOXES];
    atomic_bool done;
    int rounds;
    mrt_mat mat;
    mrt_status status;
    pthread_barrier_t barrier;
} scene;

/* A block holds its size in its first word and its last, which any overlap or early reuse would spoil. */
static size_t *new_block(mrt_allocator *allocator) {
    size_t words = (size_t)random_int(1, 1 << random_int(1, 14));
    size_t *block = mrt_alloc(allocator, words * sizeof *block);
    REQUIRE(block || mrt_last_status() == MRT_ERR_THREAD);
    if (block)
        block[0] = block[words - 1] = words;
    return block;
}

static void post(scene *shared, int mailbox, size_t *block) {
    size_t *old = atomic_exchange(&shared->mailboxes[mailbox], block);
    REQUIRE(!old || old[old[0] - 1] == old[0]);
    must_free(shared->allocator, old);
}

static void empty_mailboxes(scene *shared) {
    for (int i = 0; i < MAILBOXES; i++)
        post(shared, i, NULL);
}

/* On a one-thread allocator, the threads keep taking it from each other. */
static void trade_blocks(void *user, int index) {
    scene *shared = user;
    random_seed((uint64_t)index);
    for (int round = 0; round < shared->rounds; round++) {
        post(shared, random_int(0, MAILBOXES - 1), new_block(shared->allocator));
        switch (random_int(0, 400)) {
        case 0: mrt_allocator_trim(shared->allocator); break;
        case 1: REQUIRE(STATS(shared->allocator).live_blocks <= MAILBOXES + 8); break;
        case 2: mrt_allocator_end_pass(shared->allocator); break;
        case 3: mrt_swap_blob_allocator(shared->allocator); break;
        case 4: mrt_allocator_adopt(shared->allocator); break;
        default: break;
        }
    }
}

START_TEST(threads_free_each_others_blocks_while_they_trim_swap_and_exit) {
    scene shared = {create(_i, NULL), .rounds = _i == GUARD ? 300 : 4000};
    run_on_threads(4, trade_blocks, &shared);
    empty_mailboxes(&shared);
    mrt_allocator_stats stats = STATS(shared.allocator);
    ck_assert(stats.live_blocks == 0 && stats.live_bytes == 0 && stats.hits + stats.misses > 0);
    mrt_allocator_destroy(shared.allocator);
}
END_TEST

/* Visits come seldom enough that each finds the owner back on its fast path. */
static void own_or_visit(void *user, int index) {
    scene *shared = user;
    while (index == 0 && !shared->done)
        post(shared, random_int(0, MAILBOXES - 1), new_block(shared->allocator));
    for (int visit = 0; index == 1 && visit < 150; visit++) {
        usleep(200);
        empty_mailboxes(shared);
        mrt_allocator_trim(shared->allocator);
    }
    shared->done = true;
}

typedef struct bursts {
    mrt_allocator *pool;
    atomic_size_t rounds; /* relaxed, so that only the pool orders the two threads */
    atomic_bool finished;
    atomic_bool broken;
} bursts;

static void use_one_block(bursts *shared, uintptr_t mark) {
    volatile uintptr_t *block = mrt_alloc(shared->pool, 64);
    if (block)
        *block = mark;
    if (!block || *block != mark || mrt_free(shared->pool, (void *)block) != MRT_OK)
        shared->broken = true;
}

/* Each pause lets the other thread settle on its fast path. */
static void *interrupt_now_and_then(void *user) {
    bursts *shared = user;
    for (int i = 0; i < 200; i++) {
        size_t start = atomic_load_explicit(&shared->rounds, memory_order_relaxed);
        while (atomic_load_explicit(&shared->rounds, memory_order_relaxed) < start + 2200)
            nanosleep(&(struct timespec){.tv_nsec = 500000}, NULL);
        for (int call = 0; call < 50; call++)
            use_one_block(shared, 1);
    }
    shared->finished = true;
    return NULL;
}

START_TEST(a_pool_that_one_thread_has_had_to_itself_is_still_shared) {
    bursts shared = {create(POOL, NULL)};
    pthread_t other;
    REQUIRE(pthread_create(&other, NULL, interrupt_now_and_then, &shared) == 0);
    for (; !shared.finished; atomic_fetch_add_explicit(&shared.rounds, 1, memory_order_relaxed))
        use_one_block(&shared, 2);
    pthread_join(other, NULL);
    mrt_allocator_stats stats = STATS(shared.pool);
    ck_assert(!shared.broken && stats.live_blocks == 0 && stats.live_bytes == 0 && stats.misses <= 2);
    ck_assert_uint_eq(stats.hits + stats.misses, shared.rounds + 10000);
    mrt_allocator_destroy(shared.pool);
}
END_TEST

START_TEST(a_visitor_waits_for_the_owner_to_step_out) {
    scene shared = {create(_i, NULL)};
    run_on_threads(2, own_or_visit, &shared);
    empty_mailboxes(&shared);
    ck_assert_uint_eq(STATS(shared.allocator).live_bytes, 0);
    mrt_allocator_destroy(shared.allocator);
}
END_TEST

typedef struct cancelled_visit {
    mrt_allocator *allocator;
    pthread_t visitor;
    atomic_bool started, returned;
} cancelled_visit;

static void *visit_with_a_cancel_pending(void *user) {
    cancelled_visit *visit = user;
    pthread_cancel(pthread_self());
    visit->started = true;
    mrt_allocator_trim(visit->allocator);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &(int){0});
    visit->returned = true;
    return NULL;
}

static void *allocate_during_a_visit(void *user, size_t size, size_t alignment) {
    cancelled_visit *visit = user;
    REQUIRE(pthread_create(&visit->visitor, NULL, visit_with_a_cancel_pending, visit) == 0);
    do
        usleep(50000);
    while (!visit->started);
    return mrt_os_aligned_malloc(size, alignment);
}

static void free_plainly(void *user, void *block, size_t size) {
    (void)user;
    (void)size;
    mrt_os_aligned_free(block);
}

START_TEST(a_visitor_is_not_cancelled_while_it_holds_the_lock) {
    cancelled_visit visit = {0};
    visit.allocator = mrt_allocator_create(
        &(mrt_allocator_callbacks){allocate_during_a_visit, free_plainly, .one_thread = true}, &visit);
    mrt_allocator_adopt(visit.allocator);
    void *block = must_alloc(visit.allocator, 64);
    pthread_join(visit.visitor, NULL);
    ck_assert(visit.returned);
    must_free(visit.allocator, block);
    mrt_allocator_destroy(visit.allocator);
}
END_TEST

static void swap_in_then_work(void *user, int index) {
    scene *shared = user;
    if (index)
        mrt_swap_workspace_allocator(shared->allocator);
    pthread_barrier_wait(&shared->barrier);
    if (!index)
        mrt_allocator_destroy(shared->allocator);
    for (int round = 0; index && round < 300; round++) {
        size_t *block = new_block(mrt_current_workspace_allocator());
        if (block)
            post(shared, random_int(0, MAILBOXES - 1), block);
    }
}

static void empty_one_mailbox(void *shared, int index) { post(shared, index, NULL); }

START_TEST(an_allocator_destroyed_while_others_work_goes_with_its_last_block) {
    counted_source source = {0};
    mrt_allocator *upstream = create_counted(&source);
    scene shared = {create(_i, upstream)};
    pthread_barrier_init(&shared.barrier, NULL, 4);
    run_on_threads(4, swap_in_then_work, &shared);
    pthread_barrier_destroy(&shared.barrier);
    ck_assert_uint_gt(source.blocks, 0);
    run_on_threads(MAILBOXES, empty_one_mailbox, &shared);
    ck_assert_uint_eq(source.blocks, 0);
    mrt_allocator_destroy(upstream);
    ck_assert(source.destroyed);
}
END_TEST

static void *create_a_mat(void *user) {
    scene *shared = user;
    shared->status = mrt_mat_create_1d(&shared->mat, 100, MRT_F32, shared->allocator);
    return NULL;
}

static void *swap_in_and_create_a_mat(void *user) {
    mrt_swap_blob_allocator(((scene *)user)->allocator);
    return create_a_mat(user);
}

START_TEST(only_the_owner_allocates_but_any_thread_releases) {
    scene shared = {create(_i, NULL)};
    run_on_another_thread(create_a_mat, &shared);
    ASSERT_OK(shared.status);
    run_on_another_thread(create_a_mat, &shared); /* which is likely to get the first one's stack */
    ck_assert_int_eq(shared.status, MRT_ERR_THREAD);
    ck_assert_ptr_null(mrt_alloc(shared.allocator, 1));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_THREAD, "belongs to another thread");
    mrt_mat_release(&shared.mat);
    ck_assert_uint_eq(STATS(shared.allocator).live_blocks, 0);

    run_on_another_thread(swap_in_and_create_a_mat, &shared);
    ASSERT_OK(shared.status);
    ck_assert_ptr_eq(mrt_current_blob_allocator(), mrt_system_allocator());
    mrt_allocator_adopt(shared.allocator);
    must_free(shared.allocator, must_alloc(shared.allocator, 1));
    mrt_allocator_destroy(shared.allocator);
    mrt_mat_release(&shared.mat);
}
END_TEST

START_TEST(handing_over_takes_the_upstream_along) {
    mrt_allocator *upstream = create(REGION, NULL);
    scene shared = {create(UNLOCKED_POOL, upstream)};
    must_free(shared.allocator, must_alloc(shared.allocator, 1));
    run_on_another_thread(swap_in_and_create_a_mat, &shared);
    ASSERT_OK(shared.status);
    ck_assert_uint_eq(STATS(upstream).live_blocks, 2);
    mrt_allocator_destroy(upstream);
    mrt_allocator_destroy(shared.allocator);
    mrt_mat_release(&shared.mat);
}
END_TEST

static void allocate_in_a_crowd(void *user, int index) {
    scene *shared = user;
    int *block = must_alloc(shared->allocator, 100);
    *block = index;
    pthread_barrier_wait(&shared->barrier);
    REQUIRE(*block == index);
    must_free(shared->allocator, block);
}

START_TEST(more_threads_than_slots_share_an_allocator) {
    enum { CROWD = 300 };
    scene shared = {create(_i, NULL)};
    pthread_barrier_init(&shared.barrier, NULL, CROWD);
    run_on_threads(CROWD, allocate_in_a_crowd, &shared);
    pthread_barrier_destroy(&shared.barrier);
    mrt_allocator_stats stats = STATS(shared.allocator);
    ck_assert(stats.hits + stats.misses == CROWD && stats.live_blocks == 0);
    mrt_allocator_destroy(shared.allocator);
}
END_TEST

/* Once warm the busy thread needs no malloc, which a sanitizer does not make safe across a fork. */
static void work_or_fork(void *user, int index) {
    scene *shared = user;
    if (index == 0)
        must_free(shared->allocator, must_alloc(shared->allocator, 100));
    pthread_barrier_wait(&shared->barrier);
    while (index == 0 && !shared->done)
        must_free(shared->allocator, must_alloc(shared->allocator, 100));
    for (int round = 0; index == 1 && round < 20; round++) {
        usleep(200);
        pid_t child = fork();
        if (child == 0) {
            mrt_allocator_adopt(shared->allocator);
            void *block = mrt_alloc(shared->allocator, 100);
            _exit(!block || mrt_free(shared->allocator, block) != MRT_OK ||
                  STATS(shared->allocator).live_blocks > 1);
        }
        int status;
        REQUIRE(waitpid(child, &status, 0) == child && status == 0);
    }
    shared->done = true;
}

START_TEST(a_child_can_use_an_allocator_that_was_busy_at_the_fork) {
    scene shared = {create(_i, NULL)};
    pthread_barrier_init(&shared.barrier, NULL, 2);
    run_on_threads(2, work_or_fork, &shared);
    pthread_barrier_destroy(&shared.barrier);
    ck_assert_uint_eq(STATS(shared.allocator).live_blocks, 0);
    mrt_allocator_destroy(shared.allocator);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, a_pool_that_one_thread_has_had_to_itself_is_still_shared);
    tcase_add_loop_test(tests, threads_free_each_others_blocks_while_they_trim_swap_and_exit, 0,
                        ALLOCATOR_COUNT);
    tcase_add_loop_test(tests, a_visitor_waits_for_the_owner_to_step_out, 0, POOLING_COUNT);
    tcase_add_loop_test(tests, an_allocator_destroyed_while_others_work_goes_with_its_last_block, 0,
                        ALLOCATOR_COUNT);
    tcase_add_loop_test(tests, only_the_owner_allocates_but_any_thread_releases, UNLOCKED_POOL,
                        POOLING_COUNT);
    tcase_add_loop_test(tests, a_child_can_use_an_allocator_that_was_busy_at_the_fork, 0, PLANNED);
    tcase_add_test(tests, a_visitor_is_not_cancelled_while_it_holds_the_lock);
    tcase_add_test(tests, handing_over_takes_the_upstream_along);
    tcase_add_loop_test(tests, more_threads_than_slots_share_an_allocator, POOL, UNLOCKED_POOL);
}
