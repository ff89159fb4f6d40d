/* Products of Mats. test_gemm_strided.c goes deeper into the arithmetic. */
#include "tests/support/concurrency.h"
#include "tests/support/gemm_problem.h"
#include "tests/support/testing.h"

#include <matrt/openblas.h>
#include <stdio.h>
#include <stdlib.h>

static mrt_shape matrix_shape(size_t rows, size_t columns, bool transposed, size_t batch) {
    return (mrt_shape){batch ? 3 : 2, (int)(transposed ? rows : columns), (int)(transposed ? columns : rows),
                       1, batch ? (int)batch : 1};
}

static placed_mat place_anywhere(const float *values, mrt_shape shape) {
    int elempack = one_in(2) ? 1 : random_elempack();
    return place(values, shape, elempack, random_placement());
}

/* An operand with a stride is 3D. */
static void run_on_mats(const gemm_problem *problem, bool one_row) {
    const mrt_gemm_layout *l = &problem->layout;
    mrt_gemm_options options = problem->options;
    options.bias = &problem->bias.mat;
    mrt_shape c_shape =
        one_row ? (mrt_shape){1, (int)l->n, 1, 1, 1} : matrix_shape(l->m, l->n, false, l->batch);
    placed_mat a = place_anywhere(
        problem->a.data, one_row ? (mrt_shape){1, (int)l->k}
                                 : matrix_shape(l->m, l->k, options.transpose_a, l->stride_a ? l->batch : 0));
    placed_mat b = place_anywhere(problem->b.data,
                                  matrix_shape(l->k, l->n, options.transpose_b, l->stride_b ? l->batch : 0));
    placed_mat c =
        problem->beta == 0 && one_in(2) ? (placed_mat){0} : place_anywhere(problem->c.data, c_shape);
    test_workspace workspace = workspace_create_unlimited();
    mrt_context context = {.workspace_allocator = workspace.allocator,
                           .thread_pool = lasting_pool(random_int(1, 4))};
    context.pack_output = one_in(2);
    int c_pack = c.mat.data ? c.mat.elempack : 1;

    char description[200];
    snprintf(description, sizeof description,
             "%s m %zu n %zu k %zu, transposes %d %d, ranks %d %d, packs %d %d %d, beta %g",
             mrt_gemm_algorithm_name(options.algorithm), l->m, l->n, l->k, options.transpose_a,
             options.transpose_b, a.mat.dims, b.mat.dims, a.mat.elempack, b.mat.elempack, c_pack,
             problem->beta);
    if (mrt_gemm(&c.mat, problem->alpha, &a.mat, &b.mat, problem->beta, &options, &context) != MRT_OK)
        ck_abort_msg("%s: %s", description, mrt_last_error());
    if (c.mat.dims != c_shape.dims || c.mat.w != c_shape.w || c.mat.h != c_shape.h || c.mat.c != c_shape.c ||
        c.mat.elempack != c_pack)
        ck_abort_msg("%s: c is %dx%dx%d, packed by %d", description, c.mat.w, c.mat.h, c.mat.c,
                     c.mat.elempack);
    float *got = dense_copy(&c.mat);
    require_close(got, problem->expected, problem->count, description);
    free(got);
    workspace_destroy(&workspace);
    unplace(&a), unplace(&b), unplace(&c);
}

typedef enum ranks { MATRICES, BATCHES, ONE_ROW } ranks;

static void check_many(int count, ranks kind) {
    for (int i = 0; i < count; i++) {
        mrt_gemm_algorithm algorithm =
            (mrt_gemm_algorithm)(i % (MRT_GEMM_OPENBLAS + mrt_openblas().available));
        size_t m = kind == ONE_ROW ? 1 : random_length(50), n = random_length(70), k = random_length(70);
        gemm_problem problem = random_gemm(algorithm, m, n, k);
        problem.options.transpose_a &= kind != ONE_ROW;
        if (kind == BATCHES) {
            int repeated = random_int(0, 2);
            problem.layout = (mrt_gemm_layout){m,
                                               n,
                                               k,
                                               .batch = random_length(10),
                                               .stride_a = repeated == 1 ? 0 : m * k,
                                               .stride_b = repeated == 2 ? 0 : k * n,
                                               .stride_c = m * n};
        }
        gemm_problem_prepare(&problem);
        run_on_mats(&problem, kind == ONE_ROW);
        if (algorithm != MRT_GEMM_OPENBLAS)
            FOR_EACH_ISA (isa)
                run_on_mats(&problem, kind == ONE_ROW);
        gemm_problem_release(&problem);
    }
}

START_TEST(matrices_of_any_packing_match_the_reference) { check_many(200, MATRICES); }
END_TEST

START_TEST(a_channel_is_a_matrix_of_the_batch_and_a_2d_operand_serves_them_all) { check_many(120, BATCHES); }
END_TEST

START_TEST(a_1d_operand_is_one_row_and_gives_a_1d_result) { check_many(80, ONE_ROW); }
END_TEST

static float numbers[3][64] = {{1, 2, 3, 4, 5, 6}, {7, 8, 9, 10, 11, 12}};

/* Needs no release. */
static mrt_mat over(int array, mrt_shape shape, mrt_dtype dtype) {
    mrt_mat mat = {0};
    ASSERT_OK(mrt_mat_wrap(&mat, numbers[array], sizeof numbers[array], shape, dtype, NULL));
    return mat;
}

static mrt_mat a, b, c;

static void wrap_operands(void) {
    a = over(0, (mrt_shape){2, 3, 2}, MRT_F32);
    b = over(1, (mrt_shape){2, 2, 3}, MRT_F32);
    c = (mrt_mat){0};
}

START_TEST(a_small_product_is_exact) {
    ASSERT_OK(mrt_gemm(&c, 1, &a, &b, 0, NULL, NULL));
    require_same_bits(c.data, (float[]){58, 64, 139, 154}, 4, "a b");
    ASSERT_OK(mrt_gemm(&c, 2, &a, &a, -1, &(mrt_gemm_options){.transpose_b = true}, NULL));
    require_same_bits(c.data, (float[]){2 * 14 - 58, 2 * 32 - 64, 2 * 32 - 139, 2 * 77 - 154}, 4,
                      "2 a a' - c");
    mrt_mat_release(&c);
}
END_TEST

START_TEST(bad_operands_are_named_and_leave_c_empty) {
    ASSERT_FAILS(mrt_gemm(NULL, 1, &a, &b, 0, NULL, NULL), MRT_ERR_ARGUMENT, "NULL");
    ASSERT_FAILS(mrt_gemm(&c, 1, NULL, &b, 0, NULL, NULL), MRT_ERR_ARGUMENT, "a is NULL");
    ASSERT_FAILS(mrt_gemm(&c, 1, &a, &(mrt_mat){0}, 0, NULL, NULL), MRT_ERR_ARGUMENT, "b is empty");
    ASSERT_FAILS(mrt_gemm(&c, 1, &a, &b, 1, NULL, NULL), MRT_ERR_ARGUMENT, "beta");
    ASSERT_FAILS(mrt_gemm(&c, 1, &a, &a, 0, NULL, NULL), MRT_ERR_SHAPE, "3");
    b = over(1, (mrt_shape){2, 2, 3}, MRT_I32);
    ASSERT_FAILS(mrt_gemm(&c, 1, &a, &b, 0, NULL, NULL), MRT_ERR_ARGUMENT, "f32");
    b = over(1, (mrt_shape){1, 3}, MRT_F32);
    ASSERT_FAILS(mrt_gemm(&c, 1, &a, &b, 0, NULL, NULL), MRT_ERR_SHAPE, "b is 1D");
    a = over(0, (mrt_shape){4, 3, 2, 1, 3}, MRT_F32);
    b = over(1, (mrt_shape){4, 2, 3, 2, 2}, MRT_F32);
    ASSERT_FAILS(mrt_gemm(&c, 1, &a, &b, 0, NULL, NULL), MRT_ERR_SHAPE,
                 "3, but b is a batch of 2 along axis -4");
    a = over(0, (mrt_shape){3, 3, 2, 1, 2}, MRT_F32);
    b = over(1, (mrt_shape){3, 2, 3, 1, 5}, MRT_F32);
    ASSERT_FAILS(mrt_gemm(&c, 1, &a, &b, 0, NULL, NULL), MRT_ERR_SHAPE, "5");
    ck_assert_ptr_null(c.data);
}
END_TEST

#define RUN_WITH(...) mrt_gemm(&c, 1, &a, &b, 0, &(mrt_gemm_options){__VA_ARGS__}, NULL)

START_TEST(bad_options_are_named_and_leave_c_empty) {
    mrt_mat bias = over(2, (mrt_shape){1, 3}, MRT_F32);
    ASSERT_FAILS(RUN_WITH(.bias = &bias), MRT_ERR_SHAPE, "bias");
    ASSERT_FAILS(RUN_WITH(.activation = {MRT_CLIP, 1, 0}), MRT_ERR_ARGUMENT, "activation");
    ASSERT_FAILS(RUN_WITH(.algorithm = (mrt_gemm_algorithm)9), MRT_ERR_ARGUMENT, "algorithm");
    ck_assert_ptr_null(c.data);
}
END_TEST

START_TEST(a_c_that_is_misshapen_or_overlaps_an_operand_is_refused) {
    c = over(2, (mrt_shape){2, 4, 1}, MRT_F32);
    ASSERT_FAILS(mrt_gemm(&c, 1, &a, &b, 0, NULL, NULL), MRT_ERR_SHAPE, "w=2 h=2");
    mrt_mat bias = over(2, (mrt_shape){1, 2}, MRT_F32);
    for (int array = 0; array < 3; array++) {
        c = over(array, (mrt_shape){2, 2, 2}, MRT_F32);
        ASSERT_FAILS(RUN_WITH(.bias = &bias), MRT_ERR_ARGUMENT, "overlap");
    }
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, wrap_operands, NULL);
    tcase_add_test(tests, matrices_of_any_packing_match_the_reference);
    tcase_add_test(tests, a_channel_is_a_matrix_of_the_batch_and_a_2d_operand_serves_them_all);
    tcase_add_test(tests, a_1d_operand_is_one_row_and_gives_a_1d_result);
    tcase_add_test(tests, a_small_product_is_exact);
    tcase_add_test(tests, bad_operands_are_named_and_leave_c_empty);
    tcase_add_test(tests, bad_options_are_named_and_leave_c_empty);
    tcase_add_test(tests, a_c_that_is_misshapen_or_overlaps_an_operand_is_refused);
}
