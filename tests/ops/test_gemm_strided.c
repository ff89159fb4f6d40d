/* Products on plain arrays, under every algorithm. check_gemm says what each goes through. */
#include "tests/support/gemm_problem.h"
#include "tests/support/testing.h"

#define FOR_EACH_ALGORITHM(algorithm)                                                                        \
    for (mrt_gemm_algorithm algorithm = MRT_GEMM_AUTO; mrt_gemm_algorithm_name(algorithm); (algorithm)++)

static gemm_problem random_sized(mrt_gemm_algorithm algorithm, int most_m, int most_n, int most_k) {
    size_t m = random_length(most_m), n = random_length(most_n), k = random_length(most_k);
    return random_gemm(algorithm, m, n, k);
}

static void check_many(int count, int most_m, int most_n, int most_k, int most_batch) {
    FOR_EACH_ALGORITHM(algorithm) {
        for (int i = 0; i < count; i++) {
            gemm_problem problem = random_sized(algorithm, most_m, most_n, most_k);
            spread_out(&problem, random_int(most_batch > 1 ? 2 : 0, most_batch));
            check_gemm(problem);
        }
    }
}

START_TEST(small_products_match_the_reference) { check_many(120, 20, 70, 40, 1); }
END_TEST

START_TEST(medium_products_match_the_reference) { check_many(25, 130, 150, 200, 1); }
END_TEST

START_TEST(few_rows_and_few_columns_match_the_reference) {
    check_many(25, 5, 400, 400, 1);
    check_many(25, 400, 5, 400, 1);
}
END_TEST

START_TEST(batches_match_the_reference) {
    check_many(30, 40, 50, 60, 5);
    check_many(5, 8, 20, 20, 200);
}
END_TEST

START_TEST(each_axis_crosses_the_cache_blocking) {
    const size_t shapes[][3] = {{13, 35, 5003},  {4099, 19, 23}, {17, 4500, 29}, {1, 1003, 2050},
                                {1031, 1, 1100}, {1, 1, 70001},  {150, 290, 530}};
    FOR_EACH_ALGORITHM(algorithm) {
        for (size_t i = 0; i < sizeof shapes / sizeof shapes[0]; i++) {
            gemm_problem problem = random_gemm(algorithm, shapes[i][0], shapes[i][1], shapes[i][2]);
            /* Each of these changes the result if it is applied for every block of the sum. */
            problem.options.activation = (mrt_activation){MRT_LEAKY_RELU, 0.5F};
            problem.beta = i % 2 ? 0 : 0.5F;
            problem.has_bias = true;
            check_gemm(problem);
        }
    }
}
END_TEST

START_TEST(a_few_rows_read_a_large_b_in_place) {
    const size_t shapes[][2] = {{3, 1501}, {11, 768}, {37, 4003}, {20, 70}};
    for (size_t i = 0; i < sizeof shapes / sizeof shapes[0]; i++) {
        size_t n = shapes[i][1], k = mrt_cpu()->l2_bytes / sizeof(float) / n + 101;
        gemm_problem problem = random_gemm(MRT_GEMM_AUTO, shapes[i][0], n, k);
        problem.options.transpose_b = false;
        problem.options.activation = (mrt_activation){MRT_LEAKY_RELU, 0.5F};
        mrt_gemm_plan plan;
        ASSERT_OK(mrt_gemm_query(&plan, &problem.layout, &problem.options, NULL));
        ck_assert_int_eq(plan.algorithm, MRT_GEMM_DIRECT);
        check_gemm(problem);
    }
}
END_TEST

/* 16 MiB is more than any cache is trusted with. The sizes leave a remainder after each block of the kernel.
 */
START_TEST(a_few_rows_combine_the_rows_of_a_b_that_is_in_memory) {
    gemm_problem problem = random_gemm(MRT_GEMM_AUTO, 7, 4109, 1023);
    problem.options.transpose_b = false;
    check_gemm(problem);
}
END_TEST

/* Rows from none in a full tile to more than one job's, by each width of panel, with and without a tail. */
START_TEST(a_panel_that_the_first_tile_packs_serves_the_other_rows) {
    const size_t heights[] = {1, 4, 5, 7, 9, 14, 25, 97, 200}, depths[] = {1, 2, 5, 8, 19, 32};
    for (size_t i = 0; i < sizeof heights / sizeof heights[0]; i++) {
        for (size_t j = 0; j < sizeof depths / sizeof depths[0]; j++) {
            gemm_problem problem = random_gemm(MRT_GEMM_PACKED, heights[i], random_length(100), depths[j]);
            problem.options.transpose_b = false;
            spread_out(&problem, 1);
            check_gemm(problem);
        }
    }
}
END_TEST

START_TEST(tiny_products_match_the_reference_singly_and_in_long_batches) {
    for (int i = 0; i < 60; i++) {
        gemm_problem problem = random_sized(MRT_GEMM_AUTO, 9, 9, 9);
        spread_out(&problem, i % 10 ? 1 : 700);
        check_gemm(problem);
    }
}
END_TEST

START_TEST(a_long_activation_reaches_each_column_of_a_wide_c_once) {
    const size_t widths[] = {191, 192, 217, 601};
    for (size_t i = 0; i < sizeof widths / sizeof widths[0]; i++) {
        gemm_problem problem = random_gemm(MRT_GEMM_PACKED, i % 2 ? 9 : 101, widths[i], 7);
        problem.options.activation = (mrt_activation){MRT_SIGMOID};
        spread_out(&problem, 1);
        check_gemm(problem);
    }
}
END_TEST

START_TEST(every_activation_is_fused) {
    FOR_EACH_ALGORITHM(algorithm) {
        for (mrt_activation_kind kind = MRT_IDENTITY; kind <= MRT_GELU_TANH; kind++) {
            gemm_problem problem = random_gemm(algorithm, kind % 2 ? 1 : 13, 37, 21);
            problem.options.activation = random_activation_of(kind);
            check_gemm(problem);
        }
    }
}
END_TEST

START_TEST(with_alpha_zero_a_nan_in_an_operand_does_not_reach_c) {
    FOR_EACH_ALGORITHM(algorithm) {
        for (int i = 0; i < 10; i++) {
            gemm_problem problem = random_sized(algorithm, 30, 40, 30);
            problem.alpha = 0;
            check_gemm(problem);
        }
    }
}
END_TEST

START_TEST(an_empty_sum_still_scales_c_and_an_empty_c_is_left_alone) {
    FOR_EACH_ALGORITHM(algorithm) {
        for (int i = 0; i < 18; i++) {
            gemm_problem problem =
                random_gemm(algorithm, i % 6 == 0 ? 0 : 9, i % 6 == 1 ? 0 : 21, i % 6 > 1 ? 0 : 5);
            spread_out(&problem, random_int(1, 2));
            check_gemm(problem);
        }
    }
}
END_TEST

START_TEST(parts_of_one_matrix_may_be_multiplied_into_another_part) {
    /* Columns 0-1 times columns 2-3, into columns 4-5: the three interleave, but share nothing. */
    FOR_EACH_ISA (isa) {
        float whole[] = {1, 2, 5, 6, NAN, NAN, 3, 4, 7, 8, NAN, NAN};
        ASSERT_OK(mrt_gemm_strided(whole + 4, 1, whole, whole + 2, 0, &(mrt_gemm_layout){2, 2, 2, 6, 6, 6},
                                   NULL, NULL));
        require_same_bits(whole, (float[]){1, 2, 5, 6, 19, 22, 3, 4, 7, 8, 43, 50}, 12, "the matrix");
    }
}
END_TEST

static float a[64], b[64], c[64];

#define RUN_WITH(...) mrt_gemm_strided(c, 1, a, b, 0, &(mrt_gemm_layout){__VA_ARGS__}, NULL, NULL)

START_TEST(a_bad_layout_is_named) {
    ASSERT_FAILS(RUN_WITH(2, 3, 4, .lda = 3), MRT_ERR_ARGUMENT, "lda");
    ASSERT_FAILS(RUN_WITH(2, 3, 4, .ldb = 2), MRT_ERR_ARGUMENT, "ldb");
    ASSERT_FAILS(RUN_WITH(2, 3, 4, .ldc = 2), MRT_ERR_ARGUMENT, "ldc");
    ASSERT_FAILS(RUN_WITH(2, 3, 4, .batch = 2), MRT_ERR_ARGUMENT, "stride_c");
    ASSERT_FAILS(RUN_WITH(2, 3, 4, .batch = 2, .stride_c = 5), MRT_ERR_ARGUMENT, "stride_c");
    ASSERT_FAILS(RUN_WITH((size_t)MRT_MAX_EXTENT + 1, 1, 1), MRT_ERR_ARGUMENT, "1073741825");
    ASSERT_FAILS(RUN_WITH(1, 1, SIZE_MAX), MRT_ERR_ARGUMENT, "gemm");
    ASSERT_FAILS(RUN_WITH(3, 3, 4, .lda = SIZE_MAX / 2 + 9), MRT_ERR_ARGUMENT, "gemm");
    ASSERT_FAILS(RUN_WITH(2, 3, 4, .batch = SIZE_MAX, .stride_c = 6), MRT_ERR_ARGUMENT, "gemm");
    mrt_gemm_options transposed = {.transpose_a = true, .transpose_b = true};
    ASSERT_FAILS(mrt_gemm_strided(c, 1, a, b, 0, &(mrt_gemm_layout){4, 2, 3, .lda = 3}, &transposed, NULL),
                 MRT_ERR_ARGUMENT, "lda");
    ASSERT_FAILS(mrt_gemm_strided(c, 1, a, b, 0, &(mrt_gemm_layout){4, 2, 3, .ldb = 2}, &transposed, NULL),
                 MRT_ERR_ARGUMENT, "ldb");
}
END_TEST

START_TEST(missing_and_overlapping_arrays_are_refused) {
    const mrt_gemm_layout layout = {2, 3, 4};
    ASSERT_FAILS(mrt_gemm_strided(NULL, 1, a, b, 0, &layout, NULL, NULL), MRT_ERR_ARGUMENT, "NULL");
    ASSERT_FAILS(mrt_gemm_strided(c, 1, NULL, b, 0, &layout, NULL, NULL), MRT_ERR_ARGUMENT, "NULL");
    ASSERT_FAILS(mrt_gemm_strided(c, 1, a, NULL, 0, &layout, NULL, NULL), MRT_ERR_ARGUMENT, "NULL");
    ASSERT_FAILS(mrt_gemm_strided(c, 1, a, b, 0, NULL, NULL, NULL), MRT_ERR_ARGUMENT, "layout");
    ASSERT_FAILS(mrt_gemm_query(NULL, &layout, NULL, NULL), MRT_ERR_ARGUMENT, "plan");
    ASSERT_FAILS(mrt_gemm_query(&(mrt_gemm_plan){0}, NULL, NULL, NULL), MRT_ERR_ARGUMENT, "layout");
    ASSERT_FAILS(mrt_gemm_strided(a + 7, 1, a, b, 0, &layout, NULL, NULL), MRT_ERR_ARGUMENT, "overlap");
    ASSERT_FAILS(mrt_gemm_strided(b, 1, a, b + 5, 0, &layout, NULL, NULL), MRT_ERR_ARGUMENT, "overlap");
    ASSERT_OK(mrt_gemm_strided(a + 8, 1, a, b, 0, &layout, NULL, NULL));
    ASSERT_OK(mrt_gemm_strided(b, 1, a, b + 6, 0, &layout, NULL, NULL));
}
END_TEST

START_TEST(the_algorithms_can_be_listed) {
    const char *const names[] = {"auto", "direct", "packed", "openblas"};
    FOR_EACH_ALGORITHM(algorithm) { ck_assert_str_eq(mrt_gemm_algorithm_name(algorithm), names[algorithm]); }
    ck_assert_ptr_nonnull(mrt_gemm_algorithm_name(MRT_GEMM_OPENBLAS));
    ck_assert_ptr_null(mrt_gemm_algorithm_name((mrt_gemm_algorithm)-1));
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, small_products_match_the_reference);
    tcase_add_test(tests, medium_products_match_the_reference);
    tcase_add_test(tests, few_rows_and_few_columns_match_the_reference);
    tcase_add_test(tests, batches_match_the_reference);
    tcase_add_test(tests, each_axis_crosses_the_cache_blocking);
    tcase_add_test(tests, a_few_rows_read_a_large_b_in_place);
    tcase_add_test(tests, a_few_rows_combine_the_rows_of_a_b_that_is_in_memory);
    tcase_add_test(tests, a_panel_that_the_first_tile_packs_serves_the_other_rows);
    tcase_add_test(tests, tiny_products_match_the_reference_singly_and_in_long_batches);
    tcase_add_test(tests, a_long_activation_reaches_each_column_of_a_wide_c_once);
    tcase_add_test(tests, every_activation_is_fused);
    tcase_add_test(tests, with_alpha_zero_a_nan_in_an_operand_does_not_reach_c);
    tcase_add_test(tests, an_empty_sum_still_scales_c_and_an_empty_c_is_left_alone);
    tcase_add_test(tests, parts_of_one_matrix_may_be_multiplied_into_another_part);
    tcase_add_test(tests, a_bad_layout_is_named);
    tcase_add_test(tests, missing_and_overlapping_arrays_are_refused);
    tcase_add_test(tests, the_algorithms_can_be_listed);
}
