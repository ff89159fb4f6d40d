/* A shared pool whose threads have shards of their own is still one pool. */
#include "alloc/pool.h"
#include "tests/alloc/fixtures.h"
#include "tests/alloc/model.h"
#include "tests/support/concurrency.h"

enum { BLOCK = 10000, HELD_PER_BLOCK = BLOCK + MRT_OVERREAD };

static void *use_one_block(void *pool) {
    must_free(pool, must_alloc(pool, 1));
    return NULL;
}

/* Stands in another thread's way, so that it gets a shard. Each later thread inherits its slot, and so that
 * shard, while this one stays with the first. Under an outside memory checker there are no shards. */
static mrt_allocator *create_with_two_shards(size_t max_held_bytes) {
    mrt_allocator *pool = mrt_pool_create(&(mrt_pool_options){.max_held_bytes = max_held_bytes});
    pool_allocator *inside = (pool_allocator *)pool;
    use_one_block(pool);
    mrt_allocator_end_pass(pool);
    if (allows_fast_paths(pool)) {
        REQUIRE(fast_lock_try(&inside->first_shard.lock));
        pthread_t other;
        REQUIRE(pthread_create(&other, NULL, use_one_block, pool) == 0);
        while (fast_lock_is_open(&inside->first_shard.lock))
            sleep_milliseconds(1);
        fast_lock_release(&inside->first_shard.lock);
        pthread_join(other, NULL);
        ck_assert_uint_eq(shard_count(inside), 2);
    }
    void *keeps_the_first_pass_over = must_alloc(pool, 1);
    mrt_allocator_trim(pool);
    must_free(pool, keeps_the_first_pass_over);
    return pool;
}

/* The one-byte block that making the shards left idle. */
enum { HELD_AT_FIRST = 1 + MRT_OVERREAD };

typedef struct request {
    mrt_allocator *pool;
    size_t size;
    void *block;
    mrt_status status;
} request;

static void *run_alloc(void *user) {
    request *call = user;
    call->block = must_alloc(call->pool, call->size);
    return NULL;
}

static void *run_free(void *user) {
    request *call = user;
    call->status = mrt_free(call->pool, call->block);
    return NULL;
}

static void *alloc_elsewhere(mrt_allocator *pool, size_t size) {
    request call = {pool, size};
    run_on_another_thread(run_alloc, &call);
    return call.block;
}

static mrt_status free_elsewhere(mrt_allocator *pool, void *block) {
    request call = {pool, .block = block};
    run_on_another_thread(run_free, &call);
    return call.status;
}

START_TEST(threads_that_never_meet_share_one_shard) {
    mrt_allocator *pool = create(POOL, NULL);
    for (int pass = 0; pass < 3; pass++) {
        use_one_block(pool);
        run_on_another_thread(use_one_block, pool);
        mrt_allocator_end_pass(pool);
    }
    ck_assert_uint_eq(shard_count((pool_allocator *)pool), 1);
    ck_assert_uint_eq(STATS(pool).misses, 1);
    mrt_allocator_destroy(pool);
}
END_TEST

START_TEST(an_idle_block_serves_any_thread_within_the_ratio) {
    mrt_allocator *pool = create_with_two_shards(0);
    ASSERT_OK(mrt_pool_set_size_compare_ratio(pool, 0.5F));
    void *block = must_alloc(pool, BLOCK);
    must_free(pool, block);
    ck_assert_ptr_eq(alloc_elsewhere(pool, BLOCK / 2), block);
    ASSERT_OK(free_elsewhere(pool, block));
    void *too_small = alloc_elsewhere(pool, BLOCK / 2 - 1);
    ck_assert_ptr_ne(too_small, block);
    ck_assert_ptr_eq(must_alloc(pool, BLOCK), block);
    must_free(pool, block);
    must_free(pool, too_small);
    mrt_allocator_destroy(pool);
}
END_TEST

START_TEST(the_peak_counts_only_blocks_that_were_out_together) {
    mrt_allocator *pool = create_with_two_shards(0);
    ASSERT_OK(mrt_pool_set_size_compare_ratio(pool, 1));
    for (int round = 0; round < 2; round++) {
        must_free(pool, must_alloc(pool, BLOCK));
        ASSERT_OK(free_elsewhere(pool, alloc_elsewhere(pool, BLOCK - 1)));
    }
    ck_assert_uint_eq(STATS(pool).peak_live_bytes, BLOCK);
    uint64_t misses = STATS(pool).misses;
    void *mine = must_alloc(pool, BLOCK);
    ASSERT_OK(free_elsewhere(pool, alloc_elsewhere(pool, BLOCK - 1)));
    must_free(pool, mine);
    ck_assert_uint_eq(STATS(pool).misses, misses);
    ck_assert_uint_eq(STATS(pool).peak_live_bytes, 2 * BLOCK - 1);
    mrt_allocator_destroy(pool);
}
END_TEST

START_TEST(a_miss_evicts_the_longest_idle_block_of_any_thread) {
    mrt_allocator *pool = create_with_two_shards(0);
    ASSERT_OK(mrt_pool_set_size_compare_ratio(pool, 1));
    ASSERT_OK(free_elsewhere(pool, alloc_elsewhere(pool, 100000)));
    must_free(pool, must_alloc(pool, 90000));
    must_free(pool, must_alloc(pool, 80000));
    ck_assert_uint_eq(STATS(pool).held_bytes, 90064 + 80064);
    ASSERT_OK(free_elsewhere(pool, alloc_elsewhere(pool, 70000)));
    ck_assert_uint_eq(mrt_allocator_trim(pool), 80064 + 70064);
    mrt_allocator_destroy(pool);
}
END_TEST

START_TEST(the_drop_threshold_counts_the_idle_blocks_of_every_thread) {
    mrt_allocator *pool = create_with_two_shards(0);
    void *tiny = must_alloc(pool, 1), *mine = must_alloc(pool, BLOCK),
         *theirs = alloc_elsewhere(pool, BLOCK - 1);
    must_free(pool, mine);
    ASSERT_OK(free_elsewhere(pool, theirs));
    ASSERT_OK(mrt_pool_set_size_drop_threshold(pool, 2));
    must_free(pool, must_alloc(pool, BLOCK + 1));
    ck_assert_uint_eq(STATS(pool).held_bytes, HELD_AT_FIRST + HELD_PER_BLOCK + HELD_PER_BLOCK + 1);
    must_free(pool, tiny);
    mrt_allocator_destroy(pool);
}
END_TEST

START_TEST(a_cap_binds_the_idle_blocks_of_all_threads_together) {
    mrt_allocator *pool = create_with_two_shards((size_t)2 * HELD_PER_BLOCK);
    void *mine[] = {must_alloc(pool, BLOCK), must_alloc(pool, BLOCK)};
    void *theirs[] = {alloc_elsewhere(pool, BLOCK), alloc_elsewhere(pool, BLOCK)};
    for (int i = 0; i < 2; i++) {
        must_free(pool, mine[i]);
        ASSERT_OK(free_elsewhere(pool, theirs[i]));
    }
    ck_assert_uint_eq(STATS(pool).held_bytes, (size_t)2 * HELD_PER_BLOCK);
    mrt_allocator_destroy(pool);
}
END_TEST

START_TEST(a_block_of_another_shard_is_freed_once_and_listed_while_it_is_out) {
    mrt_allocator *pool = create_with_two_shards(0);
    char *block = alloc_elsewhere(pool, BLOCK), *kept = alloc_elsewhere(pool, 777);
    ck_assert_uint_eq(mrt_usable_size(pool, block), BLOCK);
    ASSERT_FAILS(mrt_free(pool, block + 64), MRT_ERR_ARGUMENT, "was not handed out");
    must_free(pool, block);
    ASSERT_FAILS(mrt_free(pool, block), MRT_ERR_ARGUMENT, "already freed");
    ck_assert_int_eq(free_elsewhere(pool, block), MRT_ERR_ARGUMENT);
    const char *diagnostics = collect_diagnostics();
    mrt_allocator_destroy(pool);
    ck_assert_ptr_nonnull(strstr(diagnostics, "of 777 bytes is still out"));
    must_free(pool, kept);
}
END_TEST

typedef struct model_steps {
    allocator_model model;
    uint64_t bits[40];
} model_steps;

static void *run_steps(void *user) {
    model_steps *steps = user;
    for (size_t i = 0; i < MRT_COUNT_OF(steps->bits); i++)
        REQUIRE(model_step(&steps->model, steps->bits[i]));
    return NULL;
}

START_TEST(random_calls_from_two_shards_agree_with_the_model) {
    model_steps steps = {{create_with_two_shards(0), .peak_live_bytes = 1}};
    mrt_allocator_stats start = STATS(steps.model.allocator);
    steps.model.allocations = (size_t)(start.hits + start.misses);
    for (int round = 0; round < 200; round++) {
        for (size_t i = 0; i < MRT_COUNT_OF(steps.bits); i++)
            steps.bits[i] = random_bits();
        if (round % 2)
            run_on_another_thread(run_steps, &steps);
        else
            run_steps(&steps);
    }
    model_free_all(&steps.model);
    ck_assert_pstr_eq(steps.model.problem, NULL);
    mrt_allocator_destroy(steps.model.allocator);
}
END_TEST

static void *run_a_pass(void *pool) {
    void *previous = NULL;
    for (size_t layer = 0; layer < 30; layer++) {
        void *next = must_alloc(pool, (size_t)BLOCK << layer % 3);
        must_free(pool, previous);
        previous = next;
    }
    must_free(pool, previous);
    mrt_allocator_end_pass(pool);
    return NULL;
}

/* What lets them run side by side. The pool's clock counts its slow paths. */
START_TEST(threads_that_each_have_their_blocks_take_no_slow_path) {
    mrt_allocator *pool = create_with_two_shards(0);
    void *mine[] = {must_alloc(pool, BLOCK), must_alloc(pool, (size_t)2 * BLOCK),
                    must_alloc(pool, (size_t)4 * BLOCK)};
    run_on_another_thread(run_a_pass, pool);
    for (size_t i = 0; i < MRT_COUNT_OF(mine); i++)
        must_free(pool, mine[i]);
    uint32_t before = ((pool_allocator *)pool)->clock;
    run_a_pass(pool);
    run_on_another_thread(run_a_pass, pool);
    ck_assert(((pool_allocator *)pool)->clock == before || !allows_fast_paths(pool));
    mrt_allocator_destroy(pool);
}
END_TEST

enum { WORKERS = 4, CALLS_EACH = 20000, BLOCKS_EACH = 4, LARGEST = 64 * KIB };

static void replace_blocks_at_random(void *pool, int index) {
    random_seed((uint64_t)index);
    int *blocks[BLOCKS_EACH] = {0};
    for (int call = 0; call < CALLS_EACH; call++) {
        int **block = &blocks[random_int(0, BLOCKS_EACH - 1)];
        REQUIRE(!*block || **block == index);
        must_free(pool, *block);
        *block = must_alloc(pool, (size_t)LARGEST >> random_int(0, 6));
        **block = index;
    }
    for (int i = 0; i < BLOCKS_EACH; i++)
        must_free(pool, blocks[i]);
}

START_TEST(busy_threads_keep_the_counters_and_the_bound) {
    mrt_allocator *pool = create_with_two_shards(0);
    ASSERT_OK(mrt_pool_set_size_compare_ratio(pool, 0.5F)); /* so the blocks that are out fit the bound */
    mrt_allocator_stats start = STATS(pool);
    run_on_threads(WORKERS, replace_blocks_at_random, pool);
    mrt_allocator_stats end = STATS(pool);
    ck_assert(end.live_blocks == 0 && end.live_bytes == 0);
    ck_assert_uint_eq(end.hits + end.misses - start.hits - start.misses, (size_t)WORKERS * CALLS_EACH);
    ck_assert_uint_le(end.peak_live_bytes, (size_t)WORKERS * BLOCKS_EACH * LARGEST);
    ck_assert_double_le((double)end.peak_held_bytes, 2.05 * (double)end.peak_live_bytes);
    mrt_allocator_destroy(pool);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, threads_that_never_meet_share_one_shard);
    tcase_add_test(tests, an_idle_block_serves_any_thread_within_the_ratio);
    tcase_add_test(tests, the_peak_counts_only_blocks_that_were_out_together);
    tcase_add_test(tests, a_miss_evicts_the_longest_idle_block_of_any_thread);
    tcase_add_test(tests, the_drop_threshold_counts_the_idle_blocks_of_every_thread);
    tcase_add_test(tests, a_cap_binds_the_idle_blocks_of_all_threads_together);
    tcase_add_test(tests, a_block_of_another_shard_is_freed_once_and_listed_while_it_is_out);
    tcase_add_test(tests, random_calls_from_two_shards_agree_with_the_model);
    tcase_add_test(tests, threads_that_each_have_their_blocks_take_no_slow_path);
    tcase_add_test(tests, busy_threads_keep_the_counters_and_the_bound);
}
