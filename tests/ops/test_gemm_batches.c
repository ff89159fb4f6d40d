/* Products of Mats whose outer axes broadcast. */
#include "tests/support/concurrency.h"
#include "tests/support/expectation.h"
#include "tests/support/placement.h"
#include "tests/support/testing.h"

#include <math.h>
#include <matrt/openblas.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct batch {
    int outer, inner, rows, columns;
    float *values;
} batch;

static size_t matrix_floats(batch operand) { return (size_t)operand.rows * (size_t)operand.columns; }
static size_t batch_floats(batch operand) {
    return (size_t)(operand.outer * operand.inner) * matrix_floats(operand);
}

static batch random_batch(int outer, int inner, size_t rows, size_t columns, bool transposed) {
    batch made = {outer, inner, (int)(transposed ? columns : rows), (int)(transposed ? rows : columns)};
    made.values = random_floats(batch_floats(made), -1, 1);
    return made;
}

static const float *matrix_at(batch operand, int outer, int inner) {
    int index = outer % operand.outer * operand.inner + inner % operand.inner;
    return operand.values + (size_t)index * matrix_floats(operand);
}

static int random_rank(batch operand) {
    return random_int(operand.outer > 1 ? 4 : operand.inner > 1 ? 3 : 2, 4);
}

static placed_mat place_batch(batch operand, int dims) {
    mrt_shape shape = {dims, operand.columns, operand.rows, dims == 4 ? operand.inner : 1,
                       dims == 4 ? operand.outer : operand.inner};
    int elempack = one_in(3) ? random_elempack() : 1;
    return place(operand.values, shape, elempack, random_placement());
}

static expected_value *expect(batch c, batch a, batch b, float beta, const mrt_gemm_layout *layout,
                              const mrt_gemm_options *options) {
    size_t each = matrix_floats(c);
    expected_value *expected = calloc(batch_floats(c), sizeof *expected);
    exact_sum *sums = calloc(each, sizeof *sums);
    for (int matrix = 0; matrix < c.outer * c.inner; matrix++) {
        int outer = matrix / c.inner, inner = matrix % c.inner;
        reference_gemm(sums, matrix_at(a, outer, inner), matrix_at(b, outer, inner), layout, options);
        for (size_t i = 0; i < each; i++) {
            add_term(&sums[i], (double)beta * matrix_at(c, outer, inner)[i]);
            expected[(size_t)matrix * each + i] =
                expect_activated_sum(sums[i], layout->k, 0, options->activation);
        }
    }
    free(sums);
    return expected;
}

/* Each of the low four bits of `stretched` makes one outer axis of a or b an extent of 1. */
static void check_broadcast(int stretched, mrt_gemm_algorithm algorithm) {
    mrt_gemm_options options = {.transpose_a = one_in(4),
                                .transpose_b = one_in(2),
                                .activation = random_fused_activation(),
                                .algorithm = algorithm};
    mrt_gemm_layout layout = {random_length(30), random_length(50), random_length(50)};
    int outer = random_int(2, 5), inner = random_int(2, 3);
    batch a = random_batch(stretched & 1 ? 1 : outer, stretched & 2 ? 1 : inner, layout.m, layout.k,
                           options.transpose_a);
    batch b = random_batch(stretched & 4 ? 1 : outer, stretched & 8 ? 1 : inner, layout.k, layout.n,
                           options.transpose_b);
    batch c =
        random_batch((int)fmax(a.outer, b.outer), (int)fmax(a.inner, b.inner), layout.m, layout.n, false);
    layout.lda = (size_t)a.columns;
    layout.ldb = (size_t)b.columns;
    float beta = one_in(2) ? 0 : random_float(-2, 2);
    expected_value *expected = expect(c, a, b, beta, &layout, &options);

    placed_mat left = place_batch(a, random_rank(a)), right = place_batch(b, random_rank(b));
    char description[100];
    snprintf(description, sizeof description, "%s, [%d, %d] by [%d, %d] of m %zu n %zu k %zu",
             mrt_gemm_algorithm_name(algorithm), a.outer, a.inner, b.outer, b.inner, layout.m, layout.n,
             layout.k);
    placed_mat result = place_batch(c, (int)fmax(left.mat.dims, right.mat.dims));
    mrt_mat threaded = {0};
    ASSERT_OK(mrt_mat_clone(&threaded, &result.mat, NULL));
    ASSERT_OK(mrt_gemm(&result.mat, 1, &left.mat, &right.mat, beta, &options, NULL));
    float *got = dense_copy(&result.mat);
    require_close(got, expected, batch_floats(c), description);

    ASSERT_OK(mrt_gemm(&threaded, 1, &left.mat, &right.mat, beta, &options,
                       &(mrt_context){.thread_pool = lasting_pool(3)}));
    float *got_threaded = dense_copy(&threaded);
    require_close(got_threaded, expected, batch_floats(c), description);
    /* Gaps between the matrices of c can change the algorithm, and with it the bits. */
    if (algorithm != MRT_GEMM_OPENBLAS && threaded.cstep == result.mat.cstep)
        require_same_bits(got_threaded, got, batch_floats(c), description);

    mrt_mat_release(&threaded);
    unplace(&left);
    unplace(&right);
    unplace(&result);
    void *arrays[] = {got, got_threaded, expected, a.values, b.values, c.values};
    for (size_t i = 0; i < sizeof arrays / sizeof(void *); i++)
        free(arrays[i]);
}

START_TEST(each_outer_axis_of_each_operand_may_stretch) {
    for (int round = 0; round < 3; round++) {
        if (mrt_openblas().available)
            check_broadcast(_i, MRT_GEMM_OPENBLAS);
        FOR_EACH_ISA (isa)
            for (mrt_gemm_algorithm algorithm = MRT_GEMM_AUTO; algorithm < MRT_GEMM_OPENBLAS; algorithm++)
                check_broadcast(_i, algorithm);
    }
}
END_TEST

/* [2, 1, 1, 2] by [3, 2, 1]. */
START_TEST(the_axis_of_a_3d_operand_lines_up_with_the_inner_one) {
    static const float rows[] = {1, 2, 3, 4}, columns[] = {1, 0, 0, 1, 10, 100};
    mrt_mat a = {0}, b = {0}, c = {0};
    ASSERT_OK(mrt_mat_wrap_const(&a, rows, sizeof rows, (mrt_shape){4, 2, 1, 1, 2}, MRT_F32, NULL));
    ASSERT_OK(mrt_mat_wrap_const(&b, columns, sizeof columns, (mrt_shape){3, 1, 2, 1, 3}, MRT_F32, NULL));
    ASSERT_OK(mrt_gemm(&c, 1, &a, &b, 0, NULL, NULL));
    ck_assert(c.dims == 4 && c.c == 2 && c.d == 3 && c.h == 1 && c.w == 1);
    float *got = dense_copy(&c);
    require_same_bits(got, (float[]){1, 2, 210, 3, 4, 430}, 6, "a b");
    free(got);
    mrt_mat_release(&c);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, each_outer_axis_of_each_operand_may_stretch, 0, 16);
    tcase_add_test(tests, the_axis_of_a_3d_operand_lines_up_with_the_inner_one);
}
