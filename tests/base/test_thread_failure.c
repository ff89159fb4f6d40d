/* The linker sends the pool's calls for threads, memory and the CPU quota here. */
#include "tests/support/concurrency.h"
#include "tests/support/testing.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>

int __real_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                          void *argument);
void *__real_mrt_os_aligned_malloc(size_t bytes, size_t alignment);

static int calls_until_failure = -1;
static atomic_int live_threads;
static atomic_bool held_at_start;
static void *(*run_worker)(void *);

static void *run_counted(void *argument) {
    while (held_at_start)
        sleep_milliseconds(1);
    run_worker(argument);
    live_threads--;
    return NULL;
}

int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                          void *argument) {
    if (calls_until_failure-- == 0)
        return EAGAIN;
    if (!run_worker)
        run_worker = run;
    live_threads++;
    return __real_pthread_create(thread, attributes, run_counted, argument);
}

void *__wrap_mrt_os_aligned_malloc(size_t bytes, size_t alignment) {
    return calls_until_failure-- == 0 ? NULL : __real_mrt_os_aligned_malloc(bytes, alignment);
}

int __wrap_mrt_os_cpu_quota(const char *root) {
    ck_assert_str_eq(root, "");
    return 1;
}

static void add_index(void *user, size_t index, int worker) {
    (void)worker;
    *(atomic_size_t *)user += index;
}

static bool sums_a_hundred_indices(mrt_thread_pool *pool) {
    atomic_size_t sum = 0;
    mrt_parallel_for(pool, 100, add_index, &sum);
    return sum == 4950;
}

START_TEST(each_failure_in_turn_gives_a_status_and_leaves_no_thread) {
    const char *const causes[] = {"no memory", "only 1 of 4", "only 2 of 4", "only 3 of 4"};
    for (int step = 0; step < 4; step++) {
        calls_until_failure = step;
        ck_assert_ptr_null(mrt_thread_pool_create(4));
        ASSERT_FAILS(mrt_last_status(), MRT_ERR_NO_MEMORY, causes[step]);
        ck_assert_int_eq(live_threads, 0);
    }
    mrt_thread_pool *pool = create_pool(4);
    ck_assert_int_eq(live_threads, 3);
    ck_assert(sums_a_hundred_indices(pool));
    mrt_thread_pool_destroy(pool);
    ck_assert_int_eq(live_threads, 0);
}
END_TEST

START_TEST(the_caller_does_not_wait_for_a_worker_that_never_starts) {
    held_at_start = true;
    mrt_thread_pool *pool = create_pool(4);
    ck_assert(sums_a_hundred_indices(pool));
    held_at_start = false;
    ck_assert(sums_a_hundred_indices(pool));
    mrt_thread_pool_destroy(pool);
}
END_TEST

START_TEST(a_pool_needs_a_thread_specific_key_and_can_be_made_once_one_is_free) {
    pthread_key_t last = 0;
    for (pthread_key_t key; pthread_key_create(&key, NULL) == 0;)
        last = key;
    ck_assert_ptr_null(mrt_thread_pool_create(2));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_NO_MEMORY, "key");
    pthread_key_delete(last);
    mrt_thread_pool_destroy(create_pool(2));
}
END_TEST

START_TEST(a_quota_of_one_cpu_gives_one_thread) {
    ck_assert_int_eq(mrt_default_thread_count(), 1);
    mrt_thread_pool *pool = create_pool(0);
    ck_assert(mrt_thread_pool_size(pool) == 1 && live_threads == 0);
    mrt_thread_pool_destroy(pool);
}
END_TEST

static void count_shortfalls(void *user, const char *message) {
    *(int *)user += strstr(message, "only 2 of 4") != NULL;
}

/* Only the child starts threads, so only there does the failure come due. */
static bool work_with_one_new_thread(void *pool) {
    int shortfalls = 0;
    mrt_set_diagnostic_callback(count_shortfalls, &shortfalls);
    calls_until_failure = 1;
    bool right = sums_a_hundred_indices(pool);
    mrt_set_diagnostic_callback(NULL, NULL);
    mrt_thread_pool_destroy(pool);
    return right && shortfalls == (calls_until_failure < 0);
}

START_TEST(a_child_that_cannot_start_every_thread_works_with_fewer) {
    run_on_both_sides_of_fork(work_with_one_new_thread, create_running_pool(4));
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, each_failure_in_turn_gives_a_status_and_leaves_no_thread);
    tcase_add_test(tests, the_caller_does_not_wait_for_a_worker_that_never_starts);
    tcase_add_test(tests, a_pool_needs_a_thread_specific_key_and_can_be_made_once_one_is_free);
    tcase_add_test(tests, a_quota_of_one_cpu_gives_one_thread);
    tcase_add_test(tests, a_child_that_cannot_start_every_thread_works_with_fewer);
}
