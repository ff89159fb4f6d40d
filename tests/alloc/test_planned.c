#include "tests/alloc/fixtures.h"
#include "tests/alloc/model.h"

enum { LAYERS = 60, SLOTS = 6, OUTPUT_SLOT = SLOTS };

static mrt_planned_stats plan_stats(mrt_allocator *planned) {
    mrt_planned_stats stats;
    ASSERT_OK(mrt_planned_get_stats(planned, &stats));
    return stats;
}

/* The same calls for the same `shape`. At layer `odd_layer` it makes one call more, chosen by `odd_call`. */
static void run_layers(allocator_model *model, uint64_t shape, int odd_layer, uint64_t odd_call) {
    random_seed(shape);
    for (int layer = 0; layer < LAYERS; layer++) {
        size_t size = (size_t)random_int(1, 200000);
        REQUIRE(model_allocate(model, (size_t)random_int(0, SLOTS - 1), size, 0));
        if (layer == odd_layer)
            REQUIRE(model_step(model, odd_call));
    }
    for (size_t slot = 0; slot < SLOTS; slot++)
        model_free(model, slot);
}

static void run_passes(allocator_model *model, uint64_t shape, int passes) {
    while (passes--) {
        run_layers(model, shape, -1, 0);
        mrt_allocator_end_pass(model->allocator);
    }
}

static void finish(allocator_model *model) {
    model_free_all(model);
    ck_assert_pstr_eq(model->problem, NULL);
    mrt_allocator_destroy(model->allocator);
}

START_TEST(the_plan_and_the_watched_pass_stay_near_the_peak_of_live_bytes) {
    for (uint64_t shape = 1; shape <= 300; shape++) {
        allocator_model model = {mrt_planned_create(NULL)};
        run_passes(&model, shape, 1);
        uint64_t calls = STATS(model.allocator).upstream_calls;
        mrt_allocator_end_pass(model.allocator);
        run_passes(&model, shape, 3);
        mrt_planned_stats stats = plan_stats(model.allocator);
        ck_assert(stats.plans == 1 && stats.planned_passes == 3 && stats.unplanned_passes == 1);
        ck_assert_uint_eq(STATS(model.allocator).upstream_calls, calls);
        ck_assert_uint_ge(stats.slab_bytes, model.peak_live_bytes);
        ck_assert_uint_le(STATS(model.allocator).peak_held_bytes, model.peak_live_bytes * 110 / 100);
        finish(&model);
    }
}
END_TEST

START_TEST(a_pass_may_depart_anywhere_in_any_way) {
    allocator_model model = {mrt_planned_create(NULL)};
    for (int round = 0; round < 500; round++) {
        random_seed((uint64_t)round + 100);
        uint64_t call = random_bits() & ~(uint64_t)0xF800; /* on the pass's own slots, or just past them */
        run_layers(&model, 1, round % LAYERS, call);
        if (round % 3 == 0)
            model_free_all(&model);
        mrt_allocator_end_pass(model.allocator);
        run_passes(&model, 1, round % 3);
    }
    ck_assert_uint_gt(plan_stats(model.allocator).planned_passes, 400);
    finish(&model);
}
END_TEST

START_TEST(one_odd_pass_keeps_the_plan_and_a_lasting_change_replaces_it) {
    allocator_model model = {mrt_planned_create(NULL)};
    run_passes(&model, 1, 2);
    run_passes(&model, 2, 1);
    run_passes(&model, 1, 2);
    mrt_planned_stats stats = plan_stats(model.allocator);
    ck_assert(stats.plans == 1 && stats.planned_passes == 3);
    run_passes(&model, 2, 5);
    stats = plan_stats(model.allocator);
    ck_assert(stats.plans == 2 && stats.planned_passes == 6);
    ck_assert_uint_lt(STATS(model.allocator).held_bytes, stats.slab_bytes + 65536 + 1);
    finish(&model);
}
END_TEST

START_TEST(plans_that_do_not_pay_become_rare) {
    allocator_model model = {mrt_planned_create(NULL)};
    for (uint64_t shape = 1; shape <= 50; shape++)
        run_passes(&model, shape, 2);
    ck_assert_uint_le(plan_stats(model.allocator).plans, 4);
    finish(&model);
}
END_TEST

START_TEST(an_output_held_across_passes_does_not_break_the_plan) {
    allocator_model model = {mrt_planned_create(NULL)};
    uint64_t calls = 0;
    for (size_t pass = 0; pass < 10; pass++) {
        calls = pass == 4 ? STATS(model.allocator).upstream_calls : calls;
        run_layers(&model, 1, -1, 0);
        REQUIRE(model_allocate(&model, OUTPUT_SLOT + pass % 2, 4000, 0));
        model_free(&model, OUTPUT_SLOT + (pass + 1) % 2);
        mrt_allocator_end_pass(model.allocator);
    }
    ck_assert_uint_eq(plan_stats(model.allocator).planned_passes, 9);
    ck_assert_uint_eq(STATS(model.allocator).upstream_calls, calls);
    finish(&model);
}
END_TEST

START_TEST(a_planned_block_knows_its_size_and_may_stay_past_its_pass) {
    mrt_allocator *planned = mrt_planned_create(NULL);
    must_free(planned, must_alloc(planned, 5000));
    mrt_allocator_end_pass(planned);
    char *kept = must_alloc(planned, 5000);
    ck_assert(mrt_usable_size(planned, kept) == 5000 && mrt_usable_size(planned, kept + 64) == 0);
    mrt_allocator_end_pass(planned);
    char *next = must_alloc(planned, 5000);
    ck_assert(next >= kept + 5000 || kept >= next + 5000);
    must_free(planned, next);
    ck_assert_uint_eq(mrt_usable_size(planned, next), 0);
    must_free(planned, kept);
    ASSERT_FAILS(mrt_planned_get_stats(planned, NULL), MRT_ERR_ARGUMENT, "stats is NULL");
    mrt_allocator_destroy(planned);
}
END_TEST

START_TEST(a_pass_with_very_many_live_blocks_is_planned_too) {
    enum { COUNT = 20000 };
    static int *blocks[COUNT];
    mrt_allocator *planned = mrt_planned_create(NULL);
    for (int pass = 0; pass < 2; pass++) {
        for (int i = 0; i < COUNT; i++)
            *(blocks[i] = must_alloc(planned, 64)) = i;
        for (int i = 0; i < COUNT; i++) {
            REQUIRE(*blocks[i] == i);
            must_free(planned, blocks[i]);
        }
        mrt_allocator_end_pass(planned);
    }
    ck_assert(plan_stats(planned).planned_passes == 1 &&
              plan_stats(planned).slab_bytes == (size_t)COUNT * 128);
    mrt_allocator_destroy(planned);
}
END_TEST

START_TEST(a_pass_too_long_to_record_runs_in_the_region) {
    mrt_allocator *planned = mrt_planned_create(NULL);
    for (int i = 0; i < 530000; i++)
        must_free(planned, must_alloc(planned, 64));
    mrt_allocator_end_pass(planned);
    ck_assert(plan_stats(planned).plans == 0 && STATS(planned).misses < 10000);
    mrt_allocator_destroy(planned);
}
END_TEST

/* ---- Several plans ---- */

/* A pass of `layers`, of which the first `shared_layers` are the same for every `shape`. With `keeps_output`
 * its last block outlives it, and goes at the end of the next such pass. */
typedef struct pass_kind {
    uint64_t shape;
    int shared_layers, layers;
    bool keeps_output;
} pass_kind;

static void run_kind(allocator_model *model, pass_kind kind) {
    size_t slot = 0;
    random_seed(1000);
    for (int layer = 0; layer < kind.layers; layer++) {
        if (layer == kind.shared_layers)
            random_seed(kind.shape);
        size_t size = (size_t)random_int(1, 200000);
        slot = (size_t)random_int(0, SLOTS - 1);
        REQUIRE(model_allocate(model, slot, size, 0));
    }
    if (kind.keeps_output) {
        model_free(model, OUTPUT_SLOT);
        model->blocks[OUTPUT_SLOT] = model->blocks[slot];
        model->blocks[slot].start = NULL;
    }
    for (slot = 0; slot < SLOTS; slot++)
        model_free(model, slot);
    mrt_allocator_end_pass(model->allocator);
}

static void run_in_random_order(allocator_model *model, const pass_kind *kinds, int count, int passes) {
    for (int pass = 0; pass < passes; pass++) {
        random_seed(model->allocations);
        run_kind(model, kinds[random_int(0, count - 1)]);
    }
}

enum { ALTERNATIONS = 4, KINDS = 8 };
static const pass_kind alternations[ALTERNATIONS][KINDS] = {
    /* Nothing in common. */
    {{1, 0, 30}, {2, 0, 30}, {3, 0, 30}, {4, 0, 30}, {5, 0, 30}, {6, 0, 30}, {7, 0, 30}, {8, 0, 30}},
    /* The same first requests. */
    {{1, 1, 30}, {2, 1, 30}, {3, 5, 30}, {4, 5, 30}, {5, 12, 30}, {6, 12, 20}, {7, 29, 30}, {8, 20, 40}},
    /* Each is the start of the next, apart from its last frees. */
    {{1, 99, 2}, {1, 99, 3}, {1, 99, 8}, {1, 99, 9}, {1, 99, 20}, {1, 99, 21}, {1, 99, 35}, {1, 99, 40}},
    /* The same, where one pass keeps a block that a longer one frees. */
    {{1, 99, 2, true},
     {1, 99, 3, true},
     {1, 99, 8, true},
     {1, 99, 8},
     {1, 99, 20, true},
     {2, 4, 21, true},
     {1, 99, 35},
     {1, 99, 40, true}}};

START_TEST(passes_that_alternate_in_any_order_are_all_planned_in_one_slab) {
    allocator_model model = {mrt_planned_create(NULL)};
    run_in_random_order(&model, alternations[_i], KINDS, 120);
    mrt_planned_stats warm = plan_stats(model.allocator);
    uint64_t calls = STATS(model.allocator).upstream_calls;
    run_in_random_order(&model, alternations[_i], KINDS, 200);
    mrt_planned_stats stats = plan_stats(model.allocator);
    ck_assert_uint_eq(stats.plans, warm.plans);
    ck_assert_uint_eq(stats.unplanned_passes, warm.unplanned_passes);
    ck_assert_uint_eq(stats.planned_passes, warm.planned_passes + 200);
    ck_assert_uint_le(stats.slab_bytes, model.peak_live_bytes * 110 / 100);
    if (!alternations[_i][0].keeps_output) {
        ck_assert_uint_eq(STATS(model.allocator).upstream_calls, calls);
        ck_assert_uint_le(STATS(model.allocator).held_bytes, model.peak_live_bytes * 115 / 100);
    }
    finish(&model);
}
END_TEST

/* Packed by size alone, the larger pass has the frame in the middle, and the other's block fits on no side.
 */
START_TEST(a_block_that_all_passes_keep_does_not_split_the_slab) {
    allocator_model model = {mrt_planned_create(NULL)};
    for (int pass = 0; pass < 8; pass++) {
        REQUIRE(model_allocate(&model, 0, 150000, 0)); /* the frame */
        if (pass % 2 == 0) {
            REQUIRE(model_allocate(&model, 1, 100000, 0));
            REQUIRE(model_allocate(&model, 2, 10000, 0));
            REQUIRE(model_allocate(&model, 1, 200000, 0));
            REQUIRE(model_allocate(&model, 3, 140000, 0));
        } else {
            REQUIRE(model_allocate(&model, 1, 340000, 0));
        }
        for (size_t slot = 4; slot > 0; slot--)
            model_free(&model, slot - 1);
        mrt_allocator_end_pass(model.allocator);
    }
    ck_assert_uint_eq(plan_stats(model.allocator).plans, 2);
    ck_assert_uint_le(plan_stats(model.allocator).slab_bytes, 501000);
    finish(&model);
}
END_TEST

START_TEST(a_pass_may_end_where_a_longer_one_goes_on) {
    mrt_allocator *planned = mrt_planned_create(NULL);
    for (size_t pass = 0; pass < 30; pass++) {
        for (size_t block = 0; block <= pass % 3; block++)
            must_free(planned, must_alloc(planned, 1000 * (block + 1)));
        mrt_allocator_end_pass(planned);
    }
    mrt_planned_stats stats = plan_stats(planned);
    ck_assert_uint_eq(stats.plans, 3);
    ck_assert_uint_le(stats.unplanned_passes, 9);
    ck_assert_uint_eq(stats.slab_bytes, 3072); /* 3000 and the slack, rounded up to 64 */
    mrt_allocator_destroy(planned);
}
END_TEST

START_TEST(a_pass_may_depart_from_any_of_several_plans) {
    allocator_model model = {mrt_planned_create(NULL)};
    for (int round = 0; round < 100; round++) {
        run_in_random_order(&model, alternations[_i], KINDS, 6);
        run_kind(&model, (pass_kind){100 + (uint64_t)round, round % 40, 1 + round % 41, round % 3 == 0});
        model_check(&model, OUTPUT_SLOT);
    }
    ck_assert_uint_gt(plan_stats(model.allocator).planned_passes, 500);
    finish(&model);
}
END_TEST

START_TEST(more_sizes_than_plans_do_not_displace_each_other) {
    allocator_model model = {mrt_planned_create(NULL)};
    for (uint64_t pass = 0; pass < 600; pass++)
        run_kind(&model, (pass_kind){1 + pass % 12, 0, 10});
    mrt_planned_stats stats = plan_stats(model.allocator);
    ck_assert_uint_eq(stats.plans, 8);
    ck_assert_uint_gt(stats.planned_passes, 300);

    /* Once those have stopped coming, others take their places. */
    for (uint64_t pass = 0; pass < 300; pass++)
        run_kind(&model, (pass_kind){21 + pass % 3, 0, 10});
    ck_assert_uint_gt(plan_stats(model.allocator).planned_passes, stats.planned_passes + 150);
    finish(&model);
}
END_TEST

static void run_one_block(mrt_allocator *planned, size_t size, int passes) {
    for (int pass = 0; pass < passes; pass++) {
        must_free(planned, must_alloc(planned, size));
        mrt_allocator_end_pass(planned);
    }
}

START_TEST(the_slab_shrinks_when_the_largest_pass_stops_coming) {
    mrt_allocator *planned = mrt_planned_create(NULL);
    run_one_block(planned, MIB, 3);
    run_one_block(planned, KIB, 127);
    ck_assert_uint_eq(plan_stats(planned).slab_bytes, MIB + MRT_OVERREAD);
    run_one_block(planned, KIB, 2);
    ck_assert_uint_eq(plan_stats(planned).slab_bytes, KIB + MRT_OVERREAD);
    ck_assert_uint_lt(STATS(planned).held_bytes, MIB / 4);
    ck_assert_uint_eq(plan_stats(planned).unplanned_passes, 3);
    mrt_allocator_destroy(planned);
}
END_TEST

START_TEST(a_first_pass_that_never_comes_again_keeps_no_memory) {
    mrt_allocator *planned = mrt_planned_create(NULL);
    run_one_block(planned, MIB, 1);
    run_one_block(planned, KIB, 2);
    ck_assert_uint_eq(plan_stats(planned).slab_bytes, KIB + MRT_OVERREAD);
    mrt_allocator_destroy(planned);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, the_plan_and_the_watched_pass_stay_near_the_peak_of_live_bytes);
    tcase_add_test(tests, a_pass_may_depart_anywhere_in_any_way);
    tcase_add_test(tests, one_odd_pass_keeps_the_plan_and_a_lasting_change_replaces_it);
    tcase_add_test(tests, plans_that_do_not_pay_become_rare);
    tcase_add_test(tests, an_output_held_across_passes_does_not_break_the_plan);
    tcase_add_test(tests, a_planned_block_knows_its_size_and_may_stay_past_its_pass);
    tcase_add_test(tests, a_pass_with_very_many_live_blocks_is_planned_too);
    tcase_add_test(tests, a_pass_too_long_to_record_runs_in_the_region);
    tcase_add_loop_test(tests, passes_that_alternate_in_any_order_are_all_planned_in_one_slab, 0,
                        ALTERNATIONS);
    tcase_add_test(tests, a_block_that_all_passes_keep_does_not_split_the_slab);
    tcase_add_test(tests, a_pass_may_end_where_a_longer_one_goes_on);
    tcase_add_loop_test(tests, a_pass_may_depart_from_any_of_several_plans, 0, ALTERNATIONS);
    tcase_add_test(tests, more_sizes_than_plans_do_not_displace_each_other);
    tcase_add_test(tests, the_slab_shrinks_when_the_largest_pass_stops_coming);
    tcase_add_test(tests, a_first_pass_that_never_comes_again_keeps_no_memory);
}
