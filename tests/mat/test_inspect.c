/* Printing, summaries and comparisons. The expected text is NumPy's. */
#include "tests/mat/fixtures.h"

#include <locale.h>
#include <math.h>
#include <stdlib.h>

static mrt_mat wrapped(const float *values, mrt_shape shape) {
    mrt_mat mat = {0};
    ASSERT_OK(mrt_mat_wrap_const(&mat, values, SIZE_MAX, shape, MRT_F32, NULL));
    return mat;
}

static void assert_prints(mrt_mat mat, const mrt_print_options *options, const char *expected) {
    char text[1024] = "";
    FILE *stream = fopen(scratch_path("printed"), "w+b");
    ASSERT_OK(mrt_mat_print(&mat, stream, options));
    rewind(stream);
    ck_assert_uint_gt(fread(text, 1, sizeof text - 1, stream), 0);
    fclose(stream);
    ck_assert_str_eq(text, expected);
    mrt_mat_release(&mat);
}

static void check_fractions(void) {
    assert_prints(wrapped((float[]){1.5F, -0.1F, NAN, 20}, shape_2d(2, 2)), NULL,
                  "[[ 1.5 -0.1]\n [ nan 20. ]]\n");
    assert_prints(wrapped((float[]){1.25e-5F, 1, -INFINITY}, shape_1d(3)), NULL,
                  "[1.25e-05 1.00e+00     -inf]\n");
    assert_prints(wrapped((float[]){1 / 3.0F, 0.5F}, shape_1d(2)), &(mrt_print_options){.precision = 3},
                  "[0.333 0.5  ]\n");
}

START_TEST(floats_get_the_fewest_digits_that_identify_them) { check_fractions(); }
END_TEST

START_TEST(a_decimal_comma_locale_changes_no_text) {
    /* musl accepts any name, and keeps its point. */
    if (!setlocale(LC_ALL, "de_DE") || strcmp(localeconv()->decimal_point, ",") != 0) {
        ck_assert_ptr_null(getenv("LOCPATH"));
        skip_test("there is no locale de_DE with a decimal comma");
    }
    check_fractions();
    setlocale(LC_ALL, "C");
}
END_TEST

START_TEST(a_large_mat_is_abbreviated_and_a_long_row_is_wrapped) {
    mrt_mat mat = counting_mat(shape_3d(4, 1, 5), 4);
    ASSERT_OK(mrt_mat_cast(&mat, &mat, MRT_I8, NULL));
    assert_prints(mat, &(mrt_print_options){.edge_items = 1, .threshold = 19},
                  "[[[ 0 ...  3]]\n\n ...\n\n [[16 ... 19]]]\n");
    assert_prints(counting_mat(shape_1d(1001), 1), NULL, "[   0.    1.    2. ...  998.  999. 1000.]\n");
    assert_prints(counting_mat(shape_1d(5), 1), &(mrt_print_options){.line_width = 10},
                  "[0. 1. 2.\n 3. 4.]\n");
}
END_TEST

START_TEST(print_reports_bad_options_and_a_stream_that_refuses) {
    mrt_mat mat = wrapped((float[]){1}, shape_1d(1));
    FILE *stream = fopen(write_scratch_file("read-only", "", 0), "rb");
    ASSERT_FAILS(mrt_mat_print(&mat, stream, &(mrt_print_options){.precision = 17}), MRT_ERR_ARGUMENT,
                 "precision is 17");
    ASSERT_FAILS(mrt_mat_print(&mat, stream, &(mrt_print_options){.edge_items = -1}), MRT_ERR_ARGUMENT,
                 "edge_items is -1");
    ASSERT_FAILS(mrt_mat_print(&mat, stream, NULL), MRT_ERR_IO, "refused");
    fclose(stream);
}
END_TEST

START_TEST(a_summary_counts_what_is_not_finite_and_ignores_spare_lanes) {
    mrt_mat mat = counting_mat(shape_3d(11, 11, 5), 8);
    mrt_mat_summary summary;
    *(float *)element(&mat, 0) = NAN;
    *(float *)element(&mat, 603) = INFINITY;
    *(float *)element(&mat, 604) = -INFINITY;
    ASSERT_OK(mrt_mat_summarize(&mat, &summary));
    ck_assert(summary.min == 1 && summary.max == 602 && summary.mean == 301.5);
    ck_assert(summary.nan_count == 1 && summary.infinity_count == 2);
    ASSERT_OK(mrt_mat_fill(&mat, NAN));
    ASSERT_OK(mrt_mat_summarize(&mat, &summary));
    ck_assert(isnan(summary.min) && isnan(summary.mean) && summary.nan_count == 605);
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(a_comparison_finds_the_worst_mismatch_across_types_and_packings) {
    mrt_mat got = counting_mat(shape_4d(7, 5, 3, 6), 4), expected = counting_mat(shape_4d(7, 5, 3, 6), 1);
    ASSERT_OK(mrt_mat_cast(&expected, &expected, MRT_I32, NULL));
    mrt_mat_difference found;
    ASSERT_OK(mrt_mat_compare(&found, &got, &expected, 0, 0));
    ck_assert(found.mismatches == 0 && found.largest == 0);
    *(float *)element(&got, 1) += 0.25F;
    *(float *)element(&got, 10) += 0.5F;
    *(float *)element(&got, 5 * 105 + 2 * 35 + 3 * 7 + 4) -= 2;
    ASSERT_OK(mrt_mat_compare(&found, &got, &expected, 2, 0));
    ck_assert(found.mismatches == 0 && found.largest == 2 && found.got == 618 && found.expected == 620);
    ck_assert(found.x == 4 && found.y == 3 && found.z == 2 && found.channel == 5);
    ASSERT_OK(mrt_mat_compare(&found, &got, &expected, 0, 0.01));
    ck_assert(found.mismatches == 2 && found.largest == 0.5 && found.x == 3 && found.y == 1);
    ASSERT_FAILS(mrt_mat_compare(&found, &got, &expected, NAN, 0), MRT_ERR_ARGUMENT, "absolute is nan");
    ASSERT_OK(mrt_mat_channels(&got, &got, 0, 4));
    ASSERT_FAILS(mrt_mat_compare(&found, &got, &expected, 0, 0), MRT_ERR_SHAPE, "d=3 c=4");
    mrt_mat_release(&got);
    mrt_mat_release(&expected);
}
END_TEST

START_TEST(nan_and_infinity_match_only_themselves_at_any_tolerance) {
    mrt_mat got = wrapped((float[]){NAN, INFINITY, 1, NAN, INFINITY}, shape_1d(5));
    mrt_mat expected = wrapped((float[]){NAN, INFINITY, INFINITY, 1, -INFINITY}, shape_1d(5));
    mrt_mat_difference found;
    ASSERT_OK(mrt_mat_compare(&found, &got, &expected, INFINITY, 1));
    ck_assert(found.mismatches == 3 && isinf(found.largest) && found.x == 2);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, floats_get_the_fewest_digits_that_identify_them);
    tcase_add_test(tests, a_decimal_comma_locale_changes_no_text);
    tcase_add_test(tests, a_large_mat_is_abbreviated_and_a_long_row_is_wrapped);
    tcase_add_test(tests, print_reports_bad_options_and_a_stream_that_refuses);
    tcase_add_test(tests, a_summary_counts_what_is_not_finite_and_ignores_spare_lanes);
    tcase_add_test(tests, a_comparison_finds_the_worst_mismatch_across_types_and_packings);
    tcase_add_test(tests, nan_and_infinity_match_only_themselves_at_any_tolerance);
}
