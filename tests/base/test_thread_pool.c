#include "base/compiler.h"
#include "base/float_mode.h"
#include "tests/support/concurrency.h"
#include "tests/support/testing.h"

#include <fenv.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>

enum { MOST_THREADS = 5, MOST_INDICES = 300 };

/* Plain fields, so that ThreadSanitizer sees two tasks sharing an index or a worker number. */
typedef struct tally {
    int visits[MOST_INDICES];
    size_t tasks_of[MOST_THREADS];
} tally;

static void visit(void *user, size_t index, int worker) {
    tally *counts = user;
    counts->visits[index]++;
    counts->tasks_of[worker]++;
    if (index % 61 == 0)
        sched_yield();
}

static bool visits_each_index_once(mrt_thread_pool *pool, size_t count) {
    tally counts = {0};
    mrt_parallel_for(pool, count, visit, &counts);
    for (size_t i = 0; i < MOST_INDICES; i++)
        if (counts.visits[i] != (i < count))
            return false;
    size_t total = 0;
    for (size_t worker = 0; worker < count && worker < (size_t)mrt_thread_pool_size(pool); worker++)
        total += counts.tasks_of[worker];
    return total == count;
}

START_TEST(every_index_runs_exactly_once) {
    for (int threads = 0; threads <= MOST_THREADS; threads++) {
        mrt_thread_pool *pool = threads ? create_pool(threads) : NULL;
        ck_assert_int_eq(mrt_thread_pool_size(pool), threads ? threads : 1);
        for (int round = 0; round < 600; round++) {
            size_t count = (size_t)random_int(0, round % 2 ? 8 : MOST_INDICES);
            if (!visits_each_index_once(pool, count))
                ck_abort_msg("%zu indices on %d threads", count, threads);
            if (round % 100 == 0)
                sleep_milliseconds(2); /* long enough for the workers to fall asleep */
        }
        mrt_parallel_for(pool, 3, NULL, NULL);
        mrt_thread_pool_destroy(pool);
    }
}
END_TEST

enum { SUM_SPACING = 32 };

static void add_index(void *user, size_t index, int worker) {
    ((uint64_t *)user)[(size_t)worker * SUM_SPACING] += index;
}

START_TEST(a_loop_of_many_millions_loses_no_index) {
    const uint64_t count = (1 << 24) + 1001;
    uint64_t sums[2 * SUM_SPACING] = {0};
    mrt_thread_pool *pool = create_pool(2);
    mrt_parallel_for(pool, count, add_index, sums);
    ck_assert_uint_eq(sums[0] + sums[SUM_SPACING], count * (count - 1) / 2);
    mrt_thread_pool_destroy(pool);
}
END_TEST

typedef struct lockstep {
    pthread_barrier_t step;
    size_t order[3][4], taken[3];
} lockstep;

static void record_in_lockstep(void *user, size_t index, int worker) {
    lockstep *log = user;
    log->order[worker][log->taken[worker]++] = index;
    pthread_barrier_wait(&log->step);
}

START_TEST(workers_of_equal_speed_keep_to_their_own_shares_in_order) {
    mrt_thread_pool *pool = create_pool(3);
    lockstep log = {0};
    pthread_barrier_init(&log.step, NULL, 3);
    mrt_parallel_for(pool, 12, record_in_lockstep, &log);
    for (size_t index = 0; index < 12; index++)
        ck_assert_uint_eq(log.order[index / 4][index % 4], index);
    pthread_barrier_destroy(&log.step);
    mrt_thread_pool_destroy(pool);
}
END_TEST

typedef struct hold_up {
    atomic_int done;
    size_t first_stolen;
} hold_up;

static void stall_the_caller(void *user, size_t index, int worker) {
    hold_up *state = user;
    while (worker == 0 && state->done < 19)
        sched_yield();
    if (worker == 1 && state->done == 10)
        state->first_stolen = index;
    state->done++;
}

START_TEST(a_slow_threads_share_is_stolen_from_the_back) {
    mrt_thread_pool *pool = create_pool(2);
    hold_up state = {0};
    mrt_parallel_for(pool, 20, stall_the_caller, &state);
    ck_assert_int_eq(state.done, 20);
    ck_assert(state.first_stolen >= 5 && state.first_stolen < 10);
    mrt_thread_pool_destroy(pool);
}
END_TEST

static void finish_late(void *user, size_t index, int worker) {
    sleep_milliseconds(5 * worker);
    ((int *)user)[index] = worker + 1;
}

START_TEST(sleeping_workers_wake_and_so_does_a_sleeping_caller) {
    mrt_thread_pool *pool = create_pool(3);
    for (int round = 0; round < 3; round++) {
        sleep_milliseconds(5);
        int marks[3] = {0};
        run_on_every_worker(pool, finish_late, marks);
        ck_assert(marks[0] == 1 && marks[1] == 2 && marks[2] == 3);
    }
    mrt_thread_pool_destroy(pool);
}
END_TEST

static void require_same_thread(void *user, size_t index, int worker) {
    (void)index;
    ck_assert(worker == 0 && pthread_equal(*(pthread_t *)user, pthread_self()));
}

static void nest(void *pool, size_t index, int worker) {
    (void)index, (void)worker;
    pthread_t self = pthread_self();
    mrt_parallel_for(pool, 7, require_same_thread, &self);
    ck_assert(visits_each_index_once(pool, 50));
}

START_TEST(a_nested_loop_runs_on_its_caller_alone) {
    mrt_thread_pool *pool = create_pool(3);
    run_on_every_worker(pool, nest, pool);
    mrt_thread_pool_destroy(pool);
}
END_TEST

static void run_many_loops(void *pool, int index) {
    bool right = true;
    for (size_t round = 0; round < 300; round++)
        right &= visits_each_index_once(pool, (round + (size_t)index) % 40);
    ck_assert(right);
}

START_TEST(many_threads_share_one_pool) {
    mrt_thread_pool *pool = create_pool(3);
    run_on_threads(8, run_many_loops, pool);
    mrt_thread_pool_destroy(pool);
}
END_TEST

static void require_mode(void *user, size_t index, int worker) {
    (void)index, (void)worker;
    volatile float tiny = 1e-30F, one = 1;
    bool changed = *(bool *)user, flushes = changed && FLOAT_MODE_FLUSH_DENORMALS;
    ck_assert((tiny * 1e-10F == 0) == flushes);
    ck_assert((one + tiny > 1) == changed);
}

START_TEST(tasks_run_in_the_callers_floating_point_mode) {
    mrt_thread_pool *pool = create_pool(3);
    float_mode original = float_mode_get();
    fesetround(FE_UPWARD);
    float_mode_set(float_mode_get() | FLOAT_MODE_FLUSH_DENORMALS);
    run_on_every_worker(pool, require_mode, &(bool){true});
    fesetround(FE_TONEAREST);
    float_mode_set(original);
    run_on_every_worker(pool, require_mode, &(bool){false});
    mrt_thread_pool_destroy(pool);
}
END_TEST

static void require_signal_mask(void *user, size_t index, int worker) {
    (void)user, (void)index;
    sigset_t blocked;
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    const int signals[] = {SIGINT, SIGTERM, SIGCHLD, SIGUSR1};
    for (size_t i = 0; i < MRT_COUNT_OF(signals); i++)
        ck_assert_int_eq(sigismember(&blocked, signals[i]), worker != 0);
    ck_assert(!sigismember(&blocked, SIGSEGV));
}

START_TEST(workers_block_the_programs_signals_but_not_faults) {
    sigset_t none;
    sigemptyset(&none);
    pthread_sigmask(SIG_SETMASK, &none, NULL);
    mrt_thread_pool *pool = create_pool(3);
    run_on_every_worker(pool, require_signal_mask, NULL);
    mrt_thread_pool_destroy(pool);
}
END_TEST

START_TEST(a_bad_thread_count_is_refused) {
    ck_assert_ptr_null(mrt_thread_pool_create(-1));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_ARGUMENT, "threads is -1");
    ck_assert_ptr_null(mrt_thread_pool_create(MRT_MAX_THREADS + 1));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_ARGUMENT, "threads is 1025");
}
END_TEST

/* A key's destructor runs as its thread exits, which shows when a pool has really gone. */
static pthread_key_t exit_key;
static atomic_int exited_workers;

static void count_exit(void *value) {
    (void)value;
    exited_workers++;
}

static void watch_exit(void *user, size_t index, int worker) {
    (void)index;
    if (worker)
        pthread_setspecific(exit_key, user);
}

static mrt_thread_pool *create_watched_pool(void) {
    mrt_thread_pool *pool = create_pool(3);
    exited_workers = 0;
    ck_assert_int_eq(pthread_key_create(&exit_key, count_exit), 0);
    run_on_every_worker(pool, watch_exit, pool);
    return pool;
}

START_TEST(a_swap_returns_the_previous_pool) {
    mrt_thread_pool *first = create_pool(1), *second = create_pool(2);
    ck_assert_ptr_null(mrt_swap_thread_pool(NULL));
    ck_assert_ptr_null(mrt_swap_thread_pool(first));
    ck_assert_ptr_eq(mrt_swap_thread_pool(second), first);
    ck_assert_ptr_eq(mrt_swap_thread_pool(second), second);
    ck_assert_ptr_eq(mrt_current_thread_pool(), second);
    ck_assert_ptr_eq(mrt_swap_thread_pool(NULL), second);
    mrt_thread_pool_destroy(first);
    mrt_thread_pool_destroy(second);
}
END_TEST

START_TEST(a_destroyed_pool_lasts_until_it_is_swapped_out) {
    mrt_thread_pool *pool = create_watched_pool();
    mrt_swap_thread_pool(pool);
    mrt_thread_pool_destroy(pool);
    ck_assert(visits_each_index_once(mrt_current_thread_pool(), 100));
    ck_assert_int_eq(exited_workers, 0);
    ck_assert_ptr_null(mrt_swap_thread_pool(NULL));
    ck_assert_int_eq(exited_workers, 2);
}
END_TEST

static pthread_barrier_t all_swapped_in;

static void use_while_destroyed(void *pool, int index) {
    ck_assert_ptr_null(mrt_swap_thread_pool(pool));
    pthread_barrier_wait(&all_swapped_in);
    if (index == 0)
        mrt_thread_pool_destroy(pool);
    run_many_loops(mrt_current_thread_pool(), index);
}

START_TEST(a_destroyed_pool_goes_with_the_last_thread_that_exits) {
    pthread_barrier_init(&all_swapped_in, NULL, 4);
    run_on_threads(4, use_while_destroyed, create_watched_pool());
#if defined(_WIN32) /* where a thread that is exiting cannot wait for the very end of another */
    while (exited_workers < 2)
        sleep_milliseconds(1);
#endif
    ck_assert_int_eq(exited_workers, 2);
}
END_TEST

static void swap_in_and_destroy(void *pool, size_t index, int worker) {
    (void)index;
    if (worker)
        mrt_swap_thread_pool(pool);
    if (worker == 1)
        mrt_thread_pool_destroy(pool);
}

START_TEST(a_task_may_swap_in_or_destroy_its_own_pool) {
    mrt_thread_pool *pool = create_watched_pool();
    run_on_every_worker(pool, swap_in_and_destroy, pool);
    ck_assert_int_eq(exited_workers, 2);
}
END_TEST

static bool use_every_worker_and_destroy(void *pool) {
    tally counts = {0};
    run_on_every_worker(pool, visit, &counts);
    bool right = counts.tasks_of[2] == 1 && visits_each_index_once(pool, 100);
    mrt_thread_pool_destroy(pool);
    return right;
}

static bool only_destroy(void *pool) {
    mrt_thread_pool_destroy(pool);
    return true;
}

START_TEST(a_pool_has_all_its_workers_on_both_sides_of_a_fork) {
    run_on_both_sides_of_fork(only_destroy, create_running_pool(3));
    mrt_thread_pool *pool = create_running_pool(3);
    ck_assert(visits_each_index_once(pool, 100));
    run_on_both_sides_of_fork(use_every_worker_and_destroy, pool);
}
END_TEST

static bool run_one_loop(void *pool) { return visits_each_index_once(pool, MOST_INDICES); }

static atomic_bool forks_are_over;

static void fork_or_keep_busy(void *pool, int index) {
    if (index == 0) {
        for (int round = 0; round < 10; round++)
            run_on_both_sides_of_fork(run_one_loop, pool);
        forks_are_over = true;
    }
    while (!forks_are_over)
        run_one_loop(pool);
}

START_TEST(a_fork_during_another_threads_loop_leaves_the_child_a_working_pool) {
    mrt_thread_pool *pool = create_running_pool(3);
    run_on_threads(2, fork_or_keep_busy, pool);
    mrt_thread_pool_destroy(pool);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, every_index_runs_exactly_once);
    tcase_add_test(tests, a_loop_of_many_millions_loses_no_index);
    tcase_add_test(tests, workers_of_equal_speed_keep_to_their_own_shares_in_order);
    tcase_add_test(tests, a_slow_threads_share_is_stolen_from_the_back);
    tcase_add_test(tests, sleeping_workers_wake_and_so_does_a_sleeping_caller);
    tcase_add_test(tests, a_nested_loop_runs_on_its_caller_alone);
    tcase_add_test(tests, many_threads_share_one_pool);
    tcase_add_test(tests, tasks_run_in_the_callers_floating_point_mode);
    tcase_add_test(tests, workers_block_the_programs_signals_but_not_faults);
    tcase_add_test(tests, a_bad_thread_count_is_refused);
    tcase_add_test(tests, a_swap_returns_the_previous_pool);
    tcase_add_test(tests, a_destroyed_pool_lasts_until_it_is_swapped_out);
    tcase_add_test(tests, a_destroyed_pool_goes_with_the_last_thread_that_exits);
    tcase_add_test(tests, a_task_may_swap_in_or_destroy_its_own_pool);
    tcase_add_test(tests, a_pool_has_all_its_workers_on_both_sides_of_a_fork);
    tcase_add_test(tests, a_fork_during_another_threads_loop_leaves_the_child_a_working_pool);
}
