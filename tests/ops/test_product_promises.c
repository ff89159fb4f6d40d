/* What conv, gemm and linear all promise about memory, threads and the floating-point mode. Each test runs
 * over every algorithm of the library's own. */
#include "base/float_mode.h"
#include "tests/support/concurrency.h"
#include "tests/support/expectation.h"
#include "tests/support/heap_calls.h"
#include "tests/support/placement.h"
#include "tests/support/testing.h"

#include <fenv.h>
#include <matrt/allocators.h>
#include <stdio.h>
#include <stdlib.h>

enum { CHANNELS = 36, SIDE = 14, ROWS = SIDE * SIDE };

typedef enum op_kind { CONV, GEMM, LINEAR } op_kind;

typedef struct subject {
    op_kind kind;
    int algorithm, elempack;
    char name[64];
    placed_mat weights, input;
    mrt_conv *conv;
    mrt_linear *linear;
    float *expected; /* from a serial run, which other programs compare with the reference */
} subject;

static int groups_of(const subject *s) {
    return s->algorithm == MRT_CONV_DEPTHWISE ? CHANNELS
           : s->algorithm == MRT_CONV_GROUPED ? CHANNELS / 4
                                              : 1;
}

static mrt_status create_op(subject *s, mrt_allocator *allocator) {
    if (s->kind == CONV)
        s->conv = mrt_conv_create(&(mrt_conv_options){.groups = groups_of(s),
                                                      .padding = MRT_PAD_SAME_UPPER,
                                                      .algorithm = s->algorithm,
                                                      .allocator = allocator},
                                  &s->weights.mat, NULL);
    if (s->kind == LINEAR)
        s->linear = mrt_linear_create(&(mrt_linear_options){.allocator = allocator}, &s->weights.mat, NULL);
    return s->kind == GEMM || s->conv || s->linear ? MRT_OK : mrt_last_status();
}

static void destroy_op(subject *s) {
    mrt_conv_destroy(s->conv);
    mrt_linear_destroy(s->linear);
    s->conv = NULL;
    s->linear = NULL;
}

static mrt_status run(const subject *s, mrt_mat *output, mrt_context context) {
    context.forbid_openblas = true;
    if (s->kind == CONV)
        return mrt_conv_run(s->conv, output, &s->input.mat, &context);
    if (s->kind == LINEAR)
        return mrt_linear_run(s->linear, output, &s->input.mat, &context);
    return mrt_gemm(output, 1, &s->input.mat, &s->weights.mat, 0,
                    &(mrt_gemm_options){.algorithm = s->algorithm}, &context);
}

static size_t workspace_bytes(const subject *s, mrt_context context) {
    context.forbid_openblas = true;
    mrt_conv_plan conv = {0};
    mrt_gemm_plan gemm = {0};
    mrt_shape shape = mrt_mat_shape(&s->input.mat);
    ASSERT_OK(s->kind == CONV     ? mrt_conv_query(s->conv, &conv, shape, s->elempack, &context)
              : s->kind == LINEAR ? mrt_linear_query(s->linear, &gemm, shape, s->elempack, &context)
                                  : mrt_gemm_query(&gemm, &(mrt_gemm_layout){ROWS, CHANNELS, CHANNELS},
                                                   &(mrt_gemm_options){.algorithm = s->algorithm}, &context));
    return conv.workspace_bytes + gemm.workspace_bytes;
}

/* Releases the output. */
static void require_expected(const subject *s, mrt_mat *output) {
    float *got = dense_copy(output);
    require_same_bits(got, s->expected, (size_t)ROWS * CHANNELS, s->name);
    free(got);
    mrt_mat_release(output);
}

static void run_and_require_expected(const subject *s, mrt_context context) {
    mrt_mat output = {0};
    ASSERT_OK(run(s, &output, context));
    require_expected(s, &output);
}

static placed_mat place_random(mrt_shape shape, int elempack, float scale) {
    float *values = random_floats(shape_elements(shape), -scale, scale);
    placed_mat placed = place(values, shape, elempack, OWNED);
    free(values);
    return placed;
}

static void try_subject(subject s, float weight_scale, void (*check)(subject *)) {
    snprintf(s.name, sizeof s.name, "%s %s, packed by %d", (const char *[]){"conv", "gemm", "linear"}[s.kind],
             s.kind == CONV ? mrt_conv_algorithm_name(s.algorithm) : mrt_gemm_algorithm_name(s.algorithm),
             s.elempack);
    s.weights = place_random(s.kind == CONV ? (mrt_shape){4, 3, 3, CHANNELS / groups_of(&s), CHANNELS}
                                            : (mrt_shape){2, CHANNELS, CHANNELS},
                             s.elempack, weight_scale);
    s.input = place_random(s.kind == CONV ? (mrt_shape){3, SIDE, SIDE, 1, CHANNELS}
                                          : (mrt_shape){2, CHANNELS, ROWS},
                           s.elempack, 1);
    ASSERT_OK(create_op(&s, NULL));
    mrt_mat output = {0};
    ASSERT_OK(run(&s, &output, (mrt_context){0}));
    s.expected = dense_copy(&output);
    mrt_mat_release(&output);
    check(&s);
    destroy_op(&s);
    free(s.expected);
    unplace(&s.weights), unplace(&s.input);
}

static void for_each_subject(float weight_scale, void (*check)(subject *)) {
    for (int elempack = 1; elempack <= 16; elempack *= 4) {
        for (int algorithm = MRT_CONV_AUTO; mrt_conv_algorithm_name(algorithm); algorithm++)
            try_subject((subject){CONV, algorithm, elempack}, weight_scale, check);
        for (int algorithm = MRT_GEMM_AUTO; algorithm < MRT_GEMM_OPENBLAS; algorithm++)
            try_subject((subject){GEMM, algorithm, elempack}, weight_scale, check);
        try_subject((subject){LINEAR, MRT_GEMM_AUTO, elempack}, weight_scale, check);
    }
}

static void run_on_each_thread_count(subject *s) {
    for (int threads = 1; threads <= 4; threads++) {
        mrt_allocator *unlocked = mrt_unlocked_pool_create(NULL);
        run_and_require_expected(s, (mrt_context){unlocked, unlocked, lasting_pool(threads)});
        mrt_allocator_destroy(unlocked);
    }
}

START_TEST(one_to_four_threads_over_an_unlocked_pool_give_the_same_bits) {
    FOR_EACH_ISA (isa)
        for_each_subject(1, run_on_each_thread_count);
}
END_TEST

static mrt_thread_pool *contested_pool;

static void run_with_own_allocator(void *s, int index) {
    mrt_allocator *unlocked = mrt_unlocked_pool_create(NULL);
    mrt_swap_workspace_allocator(unlocked);
    mrt_swap_thread_pool(index % 2 ? contested_pool : NULL);
    mrt_allocator_destroy(unlocked);
    run_and_require_expected(s, (mrt_context){0});
}

static void run_from_sixteen_threads(subject *s) { run_on_threads(16, run_with_own_allocator, s); }

START_TEST(one_op_runs_from_sixteen_threads_at_once) {
    contested_pool = lasting_pool(3);
    for_each_subject(1, run_from_sixteen_threads);
}
END_TEST

static void require_clean_failure(const subject *s, mrt_status status, mrt_allocator *guard,
                                  size_t blocks_before) {
    ck_assert_msg(status == MRT_ERR_NO_MEMORY, "%s: %s", s->name, mrt_last_error());
    ck_assert_msg(mrt_allocator_get_stats(guard).live_blocks == blocks_before, "%s leaks", s->name);
}

static void fail_each_allocation(subject *s) {
    mrt_allocator *guard = mrt_guard_create(NULL);
    destroy_op(s);
    size_t nth = 1;
    for (mrt_status status; mrt_guard_fail_at(guard, nth), (status = create_op(s, guard)) != MRT_OK; nth++)
        require_clean_failure(s, status, guard, 0);
    ck_assert(nth > 1 || s->kind == GEMM);

    size_t op_blocks = mrt_allocator_get_stats(guard).live_blocks;
    mrt_context context = {guard, guard, lasting_pool(2)};
    for (int supplied = 0; supplied < 2; supplied++) {
        placed_mat output = supplied ? place(NULL, mrt_mat_shape(&s->input.mat), 8, OWNED) : (placed_mat){0};
        nth = 1;
        for (mrt_status status;
             mrt_guard_fail_at(guard, nth), (status = run(s, &output.mat, context)) != MRT_OK; nth++) {
            require_clean_failure(s, status, guard, op_blocks);
            ck_assert_msg(supplied ? is_untouched(output.mat.data) : !output.mat.data,
                          "%s changed its output", s->name);
        }
        ck_assert(nth > 1 || supplied);
        require_expected(s, &output.mat);
    }
    destroy_op(s);
    ck_assert_uint_eq(mrt_allocator_get_stats(guard).live_blocks, 0);
    mrt_allocator_destroy(guard);
}

START_TEST(each_allocation_may_fail_and_the_next_call_works) { for_each_subject(1, fail_each_allocation); }
END_TEST

static int short_workspaces;

static void run_in_exact_and_half_workspace(subject *s) {
    if (s->kind == GEMM && s->elempack > 1) /* the query does not cover the unpacked copies */
        return;
    mrt_context context = {.thread_pool = lasting_pool(2)};
    size_t bytes = workspace_bytes(s, context);
    test_workspace exact = workspace_create(bytes), half = workspace_create(bytes / 2);
    placed_mat output = place(NULL, mrt_mat_shape(&s->input.mat), 1, OWNED);
    if (bytes) {
        char needed[32];
        snprintf(needed, sizeof needed, " %zu bytes", bytes);
        context.workspace_allocator = half.allocator;
        ASSERT_FAILS(run(s, &output.mat, context), MRT_ERR_NO_MEMORY, needed);
        short_workspaces++;
    }
    context.workspace_allocator = exact.allocator;
    size_t before = heap_calls();
    ASSERT_OK(run(s, &output.mat, context));
    size_t calls = heap_calls() - before;
    ck_assert_msg(calls == 0, "%s made %zu heap calls", s->name, calls);
    require_expected(s, &output.mat);
    workspace_destroy(&exact), workspace_destroy(&half);
}

START_TEST(the_reported_workspace_is_enough_and_half_of_it_gives_the_bytes_needed) {
    for_each_subject(1, run_in_exact_and_half_workspace);
    ck_assert_int_gt(short_workspaces, 0);
}
END_TEST

static void run_warm(subject *s) {
    size_t calls[3];
    mrt_allocator *blobs = mrt_pool_create(NULL), *scratch = mrt_unlocked_pool_create(NULL);
    mrt_context context = {blobs, scratch, lasting_pool(3)};
    for (int pass = 0; pass < 3; pass++) {
        size_t before = heap_calls();
        mrt_mat output = {0};
        ASSERT_OK(run(s, &output, context));
        mrt_mat_release(&output);
        calls[pass] = heap_calls() - before;
    }
    ck_assert_msg(calls[0] > 0, "the first pass must show that heap calls are counted");
    ck_assert_msg(calls[1] + calls[2] == 0, "%s made %zu heap calls", s->name, calls[1] + calls[2]);
    mrt_allocator_destroy(blobs);
    mrt_allocator_destroy(scratch);
}

START_TEST(a_warm_run_on_pools_makes_no_heap_call) { for_each_subject(1, run_warm); }
END_TEST

static void run_with_denormal_weights(subject *s) {
    for (size_t i = 0; FLOAT_MODE_FLUSH_DENORMALS && i < (size_t)ROWS * CHANNELS; i++)
        if (s->expected[i] != 0)
            ck_abort_msg("%s: value %zu is %g", s->name, i, s->expected[i]);
    run_and_require_expected(s, (mrt_context){.thread_pool = lasting_pool(4)});
    ck_assert_int_ne(run(s, NULL, (mrt_context){0}), MRT_OK);
    volatile float tiny = 1e-30F;
    ck_assert_msg(tiny * 1e-10F != 0, "%s left denormals flushed", s->name);
}

START_TEST(denormals_are_flushed_on_every_thread_and_only_during_the_call) {
    for_each_subject(1e-40F, run_with_denormal_weights);
}
END_TEST

static void require_unusual_mode(subject *s) {
    float_mode flush = float_mode_get() & FLOAT_MODE_FLUSH_DENORMALS;
    ck_assert_msg(flush == FLOAT_MODE_FLUSH_DENORMALS && fegetround() == FE_TOWARDZERO, "%s changed the mode",
                  s->name);
    run_and_require_expected(s, (mrt_context){.thread_pool = lasting_pool(2)});
}

START_TEST(a_callers_own_mode_is_put_back) {
    if (!FLOAT_MODE_ROUNDING)
        skip_test("this CPU has no floating-point modes");
    float_mode original = float_mode_get();
    fesetround(FE_TOWARDZERO);
    float_mode_set(float_mode_get() | FLOAT_MODE_FLUSH_DENORMALS);
    for_each_subject(1, require_unusual_mode);
    fesetround(FE_TONEAREST);
    float_mode_set(original);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, one_to_four_threads_over_an_unlocked_pool_give_the_same_bits);
    tcase_add_test(tests, one_op_runs_from_sixteen_threads_at_once);
    tcase_add_test(tests, each_allocation_may_fail_and_the_next_call_works);
    tcase_add_test(tests, the_reported_workspace_is_enough_and_half_of_it_gives_the_bytes_needed);
    tcase_add_test(tests, a_warm_run_on_pools_makes_no_heap_call);
    tcase_add_test(tests, denormals_are_flushed_on_every_thread_and_only_during_the_call);
    tcase_add_test(tests, a_callers_own_mode_is_put_back);
}
