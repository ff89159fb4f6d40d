/* OpenBLAS behind gemm. extra.cmake runs this program once for each of Debian's flavours, and `.ci/run
 * openblas` for each of conda-forge's. */
#include "tests/support/concurrency.h"
#include "tests/support/gemm_problem.h"
#include "tests/support/testing.h"

#include <dlfcn.h>
#include <matrt/allocators.h>
#include <matrt/openblas.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

static mrt_status force_openblas(const mrt_context *context) {
    float a = 2, b = 3, c = 0;
    mrt_status status = mrt_gemm_strided(&c, 1, &a, &b, 0, &(mrt_gemm_layout){1, 1, 1},
                                         &(mrt_gemm_options){.algorithm = MRT_GEMM_OPENBLAS}, context);
    ck_assert(c == (status == MRT_OK ? 6 : 0));
    return status;
}

/* Without OpenBLAS, the tests that remain run on the library's own kernels. */
static mrt_gemm_algorithm algorithm_under_test(void) {
    return mrt_openblas().available ? MRT_GEMM_OPENBLAS : MRT_GEMM_PACKED;
}

START_TEST(the_description_matches_the_library_that_was_loaded) {
    mrt_openblas_info info = mrt_openblas();
    if (!info.available) {
        ck_assert(!*info.config && !*info.core && !*info.threading);
        ASSERT_FAILS(force_openblas(NULL), MRT_ERR_UNSUPPORTED, "OpenBLAS");
        return;
    }
    const char *flavour = getenv("EXPECTED_BLAS_THREADING");
    ck_assert_ptr_nonnull(strstr(flavour ? flavour : "serial pthread openmp", info.threading));
    ck_assert(strstr(info.config, "OpenBLAS") && *info.core && *info.threading && info.threads >= 1);
    if (strcmp(info.core, "Zen") == 0 || strcmp(info.core, "Haswell") == 0)
        ck_assert(info.narrower_than_cpu == mrt_isa_supported(MRT_ISA_AVX512));
    ASSERT_OK(force_openblas(NULL));
}
END_TEST

static mrt_gemm_algorithm automatic_choice(const mrt_context *context) {
    mrt_gemm_plan plan;
    ASSERT_OK(mrt_gemm_query(&plan, &(mrt_gemm_layout){2048, 2048, 2048}, NULL, context));
    return plan.algorithm;
}

START_TEST(a_context_or_a_forced_instruction_set_keeps_openblas_out) {
    for (int threads = 1; threads <= 4; threads++) {
        mrt_context context = {.thread_pool = lasting_pool(threads), .forbid_openblas = true};
        ASSERT_FAILS(force_openblas(&context), MRT_ERR_UNSUPPORTED, "OpenBLAS");
        ck_assert_int_ne(automatic_choice(&context), MRT_GEMM_OPENBLAS);
        context.forbid_openblas = false;
        FOR_EACH_ISA (isa) {
            ASSERT_FAILS(force_openblas(&context), MRT_ERR_UNSUPPORTED, "OpenBLAS");
            ck_assert_int_ne(automatic_choice(&context), MRT_GEMM_OPENBLAS);
        }
    }
}
END_TEST

START_TEST(openblas_is_not_chosen_where_it_would_use_threads_that_were_not_asked_for) {
    mrt_openblas_info info = mrt_openblas();
    for (int threads = 1; threads <= 4; threads++) {
        bool other_count =
            strcmp(info.threading, "pthread") == 0 && info.threads > 1 && info.threads != threads;
        if (other_count || info.narrower_than_cpu || strcmp(info.threading, "serial") == 0)
            ck_assert_int_ne(automatic_choice(&(mrt_context){.thread_pool = lasting_pool(threads)}),
                             MRT_GEMM_OPENBLAS);
    }
}
END_TEST

/* A count that OpenBLAS or OpenMP keeps, or 0 if that library is not loaded. */
static int setting(const char *getter) {
    int (*get)(void);
    *(void **)&get = dlsym(RTLD_DEFAULT, getter);
    return get ? get() : 0;
}

START_TEST(products_cut_over_a_pool_are_right_and_change_no_setting) {
    int blas_threads = setting("openblas_get_num_threads"), openmp_threads = setting("omp_get_max_threads");
    for (int i = 0; i < 24; i++) {
        size_t m = random_length(200), n = random_length(200);
        gemm_problem problem = random_gemm(algorithm_under_test(), m, n, 150);
        spread_out(&problem, 1);
        check_gemm(problem);
    }
    ck_assert_int_eq(setting("openblas_get_num_threads"), blas_threads);
    ck_assert_int_eq(setting("omp_get_max_threads"), openmp_threads);
}
END_TEST

/* Such a batch folds into one matrix whose rows overlap, which BLAS refuses by printing a line. */
START_TEST(rows_that_repeat_or_overlap_across_a_batch_are_multiplied) {
    const float a[] = {1, 2, 3}, b[] = {5, 6, 7, 8}, expected[2][4] = {{19, 22, 19, 22}, {19, 22, 31, 36}};
    for (size_t stride = 0; stride < 2; stride++) {
        float c[4] = {0};
        mrt_gemm_layout layout = {1, 2, 2, .batch = 2, .stride_a = stride, .stride_c = 2};
        mrt_gemm_algorithm algorithm = mrt_openblas().available ? MRT_GEMM_OPENBLAS : MRT_GEMM_AUTO;
        ASSERT_OK(
            mrt_gemm_strided(c, 1, a, b, 0, &layout, &(mrt_gemm_options){.algorithm = algorithm}, NULL));
        require_same_bits(c, expected[stride], 4, "the products");
    }
}
END_TEST

START_TEST(a_row_stride_beyond_32_bits_never_reaches_openblas) {
    const size_t strides[] = {200000000, ((size_t)1 << 32) + 2};
    for (int i = 0; i < 2; i++) {
        size_t far = strides[i], bytes = (far + 6) * sizeof(float);
        float *rows =
            mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        if (rows == MAP_FAILED) {
            printf("SKIPPED %s: %zu bytes of address space are not available\n", tcase_name(), bytes);
            continue;
        }
        memcpy(rows, (float[]){1, 2}, 2 * sizeof(float));
        memcpy(rows + far, (float[]){3, 4}, 2 * sizeof(float));
        const float b[] = {5, 6, 7, 8};
        float c[4];
        mrt_gemm_layout layout = {2, 2, 2, .lda = far};
        ASSERT_FAILS(mrt_gemm_strided(c, 1, rows, b, 0, &layout,
                                      &(mrt_gemm_options){.algorithm = MRT_GEMM_OPENBLAS}, NULL),
                     MRT_ERR_UNSUPPORTED, "OpenBLAS");
        ASSERT_OK(mrt_gemm_strided(c, 1, rows, b, 0, &layout, NULL, NULL));
        require_same_bits(c, (float[]){19, 22, 43, 50}, 4, "the product");
        munmap(rows, bytes);
    }
}
END_TEST

/* Callers alternate between two products, so that one's data in another's buffer shows. */
typedef struct crowd {
    gemm_problem problems[2];
    float *serial_results[2];
    mrt_context context;
    int rounds;
    pthread_barrier_t warm;
    atomic_bool done;
} crowd;

static void gather(crowd *callers, mrt_gemm_algorithm algorithm, size_t side, int rounds) {
    *callers = (crowd){.context.thread_pool = lasting_pool(2), .rounds = rounds};
    for (int i = 0; i < 2; i++) {
        callers->problems[i] = (gemm_problem){{side, side + i, side}, {.algorithm = algorithm}, .alpha = 1};
        gemm_problem_prepare(&callers->problems[i]);
        callers->serial_results[i] = gemm_problem_run(&callers->problems[i], &callers->context);
    }
}

static void disperse(crowd *callers) {
    for (int i = 0; i < 2; i++) {
        gemm_problem_release(&callers->problems[i]);
        free(callers->serial_results[i]);
    }
}

/* It asserts nothing, so that the child of a fork can run it. */
static bool repeats_serial_results(const crowd *callers, int first) {
    bool same = true;
    for (int round = first; round < first + callers->rounds; round++) {
        const gemm_problem *problem = &callers->problems[round % 2];
        float c[100 * 101];
        same &= mrt_gemm_strided(c, 1, problem->a.data, problem->b.data, 0, &problem->layout,
                                 &problem->options, &callers->context) == MRT_OK &&
                memcmp(c, callers->serial_results[round % 2], problem->count * sizeof(float)) == 0;
    }
    return same;
}

static void call_repeatedly(void *callers, int index) { ck_assert(repeats_serial_results(callers, index)); }

static void check_crowd(int threads, size_t side, int rounds) {
    const mrt_gemm_algorithm algorithms[] = {MRT_GEMM_AUTO, algorithm_under_test()};
    for (int i = 0; i < 2; i++) {
        crowd callers;
        gather(&callers, algorithms[i], side, rounds);
        run_on_threads(threads, call_repeatedly, &callers);
        disperse(&callers);
    }
}

START_TEST(eight_callers_at_once_get_the_results_of_serial_calls) {
    check_crowd(8, 32, 500);
    check_crowd(8, 100, 6);
}
END_TEST

START_TEST(two_hundred_callers_at_once_get_the_results_of_serial_calls) {
    check_crowd(200, 32, 10);
    check_crowd(200, 72, 1);
}
END_TEST

static bool multiply_and_allocate(void *user) {
    const crowd *callers = user;
    void *block = mrt_alloc(callers->context.workspace_allocator, 4096);
    return block && repeats_serial_results(callers, 0) &&
           mrt_free(callers->context.workspace_allocator, block) == MRT_OK;
}

/* The threads warm up first and assert last, because a sanitizer does not make malloc safe across a fork. */
static void fork_or_keep_multiplying(void *user, int index) {
    crowd *callers = user;
    bool same = repeats_serial_results(callers, index);
    pthread_barrier_wait(&callers->warm);
    if (index == 0) {
        for (int round = 0; round < 5; round++)
            run_on_both_sides_of_fork(multiply_and_allocate, callers);
        callers->done = true;
    }
    while (!callers->done)
        same &= repeats_serial_results(callers, index);
    ck_assert(same);
}

START_TEST(both_sides_of_a_fork_finish_even_if_products_were_in_flight) {
    crowd callers;
    gather(&callers, algorithm_under_test(), 100, 2);
    callers.context.workspace_allocator = mrt_pool_create(NULL);
    run_on_both_sides_of_fork(multiply_and_allocate, &callers);
    pthread_barrier_init(&callers.warm, NULL, 3);
    run_on_threads(3, fork_or_keep_multiplying, &callers);
    pthread_barrier_destroy(&callers.warm);
    mrt_allocator_destroy(callers.context.workspace_allocator);
    disperse(&callers);
}
END_TEST

/* Calls a setter of OpenBLAS or OpenMP, if the library that has it is loaded. */
static void change_setting(const char *setter, int count) {
    void (*set)(int);
    *(void **)&set = dlsym(RTLD_DEFAULT, setter);
    if (set)
        set(count);
}

/* A product of ones that is large enough for OpenBLAS's threads, and for the automatic choice. It asserts
 * nothing, so that the child of a fork can run it. */
static bool multiplies_ones(void *context) {
    enum { SIDE = 256, DEPTH = 2048 };
    static float ones[SIDE * DEPTH], c[SIDE * SIDE];
    for (int i = 0; i < SIDE * DEPTH; i++)
        ones[i] = 1;
    const mrt_gemm_algorithm algorithms[] = {MRT_GEMM_AUTO, algorithm_under_test()};
    const size_t depths[] = {DEPTH, DEPTH / 16}; /* an emulator is slow */
    bool right = true;
    for (int i = 0; i < 2; i++) {
        memset(c, 0, sizeof c);
        right &= mrt_gemm_strided(c, 1, ones, ones, 0, &(mrt_gemm_layout){SIDE, SIDE, depths[i]},
                                  &(mrt_gemm_options){.algorithm = algorithms[i]}, context) == MRT_OK;
        for (int at = 0; at < SIDE * SIDE; at++)
            right &= c[at] == (float)depths[i];
    }
    return right;
}

START_TEST(products_finish_on_both_sides_of_a_fork_whatever_count_the_program_sets) {
    mrt_context context = {.thread_pool = lasting_pool(2)};
    for (int count = 2; count >= 1; count--) {
        change_setting("openblas_set_num_threads", count);
        ck_assert(multiplies_ones(NULL));
        run_on_both_sides_of_fork(multiplies_ones, &context);
    }
}
END_TEST

START_TEST(products_are_right_when_openblas_and_openmp_are_given_different_counts) {
    change_setting("openblas_set_num_threads", 3);
    change_setting("omp_set_num_threads", 1);
    for (int i = 0; i < 8; i++) {
        size_t m = random_length(130), n = random_length(130);
        gemm_problem problem = random_gemm(algorithm_under_test(), m, n, 250);
        spread_out(&problem, 1);
        check_gemm(problem);
    }
}
END_TEST

static void multiply_in_region(void *right) {
    if (setting("omp_get_thread_num") == 0)
        *(bool *)right = multiplies_ones(NULL);
}

/* There a second team would have only one thread. */
START_TEST(a_product_finishes_inside_a_parallel_region_of_the_program) {
    void (*parallel)(void (*body)(void *), void *user, unsigned threads, unsigned flags);
    *(void **)&parallel = dlsym(RTLD_DEFAULT, "GOMP_parallel"); /* what `#pragma omp parallel` calls */
    if (!parallel)
        return;
    change_setting("openblas_set_num_threads_local", 2);
    bool right = false;
    parallel(multiply_in_region, &right, 2, 0);
    ck_assert(right);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, the_description_matches_the_library_that_was_loaded);
    tcase_add_test(tests, a_context_or_a_forced_instruction_set_keeps_openblas_out);
    tcase_add_test(tests, openblas_is_not_chosen_where_it_would_use_threads_that_were_not_asked_for);
    tcase_add_test(tests, products_cut_over_a_pool_are_right_and_change_no_setting);
    tcase_add_test(tests, rows_that_repeat_or_overlap_across_a_batch_are_multiplied);
    tcase_add_test(tests, a_row_stride_beyond_32_bits_never_reaches_openblas);
    tcase_add_test(tests, eight_callers_at_once_get_the_results_of_serial_calls);
    tcase_add_test(tests, two_hundred_callers_at_once_get_the_results_of_serial_calls);
    tcase_add_test(tests, both_sides_of_a_fork_finish_even_if_products_were_in_flight);
    tcase_add_test(tests, products_finish_on_both_sides_of_a_fork_whatever_count_the_program_sets);
    tcase_add_test(tests, products_are_right_when_openblas_and_openmp_are_given_different_counts);
    tcase_add_test(tests, a_product_finishes_inside_a_parallel_region_of_the_program);
}
