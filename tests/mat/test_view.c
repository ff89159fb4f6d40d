#include "tests/mat/fixtures.h"

START_TEST(a_view_outlives_its_parent) {
    mrt_mat mat = counting_mat(shape_3d(5, 5, 4), 1), view = {0};
    ASSERT_OK(mrt_mat_channel(&view, &mat, 2));
    mrt_mat_release(&mat);
    assert_shape(&view, shape_2d(5, 5));
    assert_counts_from(&view, 50);
    ASSERT_OK(mrt_mat_rows(&view, &view, 1, 2));
    assert_shape(&view, shape_2d(5, 2));
    assert_counts_from(&view, 55);
    ck_assert(view.cstep == 10 && mrt_mat_storage_bytes(&view) == 40);
    mrt_mat_release(&view);
}
END_TEST

START_TEST(a_channel_of_a_4d_mat_has_its_depths_as_channels) {
    mrt_mat mat = counting_mat(shape_4d(3, 1, 3, 2), 1);
    ASSERT_OK(mrt_mat_channel(&mat, &mat, 1));
    assert_shape(&mat, shape_3d(3, 1, 3));
    assert_counts_from(&mat, 9);
    mrt_mat_release(&mat);
}
END_TEST

/* `entry` is the elements in one step along the axis, which has `extent` of them. */
static void assert_is_range(const mrt_mat *view, const mrt_mat *mat, size_t entry, size_t extent,
                            size_t first, size_t count) {
    ck_assert_uint_eq(mrt_mat_element_count(view), mrt_mat_element_count(mat) / extent * count);
    for (size_t i = 0; i < mrt_mat_element_count(view); i++)
        if (element(view, i) !=
            element(mat, (i / (entry * count) * extent + first) * entry + i % (entry * count)))
            ck_abort_msg("element %zu of the view is not its parent's", i);
}

START_TEST(ranges_refer_to_their_parents_elements_at_every_packing) {
    for (size_t p = 0; p < COUNT(PACKINGS); p++) {
        int pack = PACKINGS[p];
        mrt_mat line = counting_mat(shape_1d(37), pack), table = counting_mat(shape_2d(3, 37), pack);
        mrt_mat cube = counting_mat(shape_3d(3, 5, 37), pack),
                stack = counting_mat(shape_4d(3, 2, 5, 37), pack), view = {0};
        ASSERT_OK(mrt_mat_range(&view, &line, 0, 16, 21));
        assert_is_range(&view, &line, 1, 37, 16, 21);
        ASSERT_OK(mrt_mat_rows(&view, &table, 16, 16));
        assert_is_range(&view, &table, 3, 37, 16, 16);
        ASSERT_OK(mrt_mat_channels(&view, &cube, 32, 5));
        assert_is_range(&view, &cube, 15, 37, 32, 5);
        ASSERT_OK(mrt_mat_rows(&view, &cube, 2, 1));
        assert_is_range(&view, &cube, 3, 5, 2, 1);
        mrt_mat columns = {0};
        ASSERT_OK(mrt_mat_range(&columns, &view, -1, 1, 2));
        assert_is_range(&columns, &view, 1, 3, 1, 2);
        ASSERT_OK(mrt_mat_depths(&view, &stack, 1, 3));
        assert_is_range(&view, &stack, 6, 5, 1, 3);
        ASSERT_OK(mrt_mat_rows(&view, &stack, 0, 2));
        assert_is_range(&view, &stack, 3, 2, 0, 2);
        mrt_mat *all[] = {&line, &table, &cube, &stack, &view, &columns};
        for (size_t i = 0; i < COUNT(all); i++)
            mrt_mat_release(all[i]);
    }
}
END_TEST

START_TEST(a_range_that_no_layout_can_express_is_refused) {
    mrt_mat mat = counting_mat(shape_4d(3, 2, 2, 10), 4), table = counting_mat(shape_2d(3, 2), 1), view = {0};
    ASSERT_FAILS(mrt_mat_channels(&view, &mat, 2, 4), MRT_ERR_ARGUMENT, "splits a plane");
    ASSERT_FAILS(mrt_mat_channels(&view, &mat, 4, 5), MRT_ERR_ARGUMENT, "splits a plane");
    ASSERT_FAILS(mrt_mat_channels(&view, &mat, 8, 3), MRT_ERR_ARGUMENT, "c has 10 entries");
    ASSERT_FAILS(mrt_mat_channels(&view, &mat, 4, INT32_MAX), MRT_ERR_ARGUMENT, "has 10 entries");
    ASSERT_FAILS(mrt_mat_channels(&view, &mat, -4, 4), MRT_ERR_ARGUMENT,
                 "first is -4, but must be 0 or more");
    ASSERT_FAILS(mrt_mat_depths(&view, &mat, 0, 0), MRT_ERR_ARGUMENT, "count is 0, but must be at least 1");
    ASSERT_FAILS(mrt_mat_rows(&view, &table, 1, 0), MRT_ERR_ARGUMENT, "count is 0, but must be at least 1");
    ASSERT_FAILS(mrt_mat_rows(&view, &table, 1, 2), MRT_ERR_ARGUMENT, "but h has 2 entries");
    ASSERT_FAILS(mrt_mat_range(&view, &mat, -3, 1, 2), MRT_ERR_ARGUMENT, "but d has 2 entries");
    ASSERT_FAILS(mrt_mat_channel(&view, &mat, 0), MRT_ERR_ARGUMENT, "packed by 4");
    ASSERT_FAILS(mrt_mat_rows(&view, &mat, 0, 1), MRT_ERR_ARGUMENT, "not contiguous");
    ASSERT_FAILS(mrt_mat_range(&view, &table, 1, 0, 2), MRT_ERR_ARGUMENT,
                 "along w of w=3 h=2 is not contiguous");
    ASSERT_FAILS(mrt_mat_range(&view, &table, 2, 0, 1), MRT_ERR_ARGUMENT, "axis is 2");
    ASSERT_FAILS(mrt_mat_channels(&view, &table, 0, 1), MRT_ERR_ARGUMENT, "mat is 2D");
    ck_assert_ptr_null(view.data);
    mrt_mat_release(&mat);
    mrt_mat_release(&table);
}
END_TEST

START_TEST(row_ranges_interleave_without_overlapping) {
    mrt_mat mat = counting_mat(shape_3d(2, 4, 3), 1), top = {0}, bottom = {0}, middle = {0};
    ASSERT_OK(mrt_mat_rows(&top, &mat, 0, 2));
    ASSERT_OK(mrt_mat_rows(&middle, &mat, 1, 2));
    ASSERT_OK(mrt_mat_rows(&bottom, &mat, 2, 2));
    ck_assert(!mrt_mat_overlaps(&top, &bottom) && mrt_mat_overlaps(&bottom, &middle));
    ASSERT_FAILS(mrt_mat_copy(&top, &middle), MRT_ERR_ARGUMENT, "overlaps");
    ASSERT_OK(mrt_mat_copy(&top, &top));
    assert_counts_from(&mat, 0);
    ASSERT_OK(mrt_mat_copy(&top, &bottom));
    ck_assert(*(float *)element(&mat, 17) == 21 && *(float *)element(&mat, 21) == 21);
    mrt_mat *all[] = {&mat, &top, &middle, &bottom};
    for (size_t i = 0; i < COUNT(all); i++)
        mrt_mat_release(all[i]);
}
END_TEST

START_TEST(a_padded_mat_survives_export_reshape_and_packing) {
    mrt_mat mat = counting_mat(shape_3d(5, 5, 4), 1);
    ck_assert_uint_eq(mat.cstep, 28);
    float plain[100];
    ASSERT_OK(mrt_mat_export(&mat, plain, sizeof plain, MRT_CHW));
    ASSERT_OK(mrt_mat_reshape(&mat, &mat, shape_1d(100), NULL));
    for (int i = 0; i < 100; i++)
        ck_assert(plain[i] == i && ((float *)mat.data)[i] == i);
    ASSERT_OK(mrt_mat_reshape(&mat, &mat, shape_3d(5, -1, 4), NULL));
    ck_assert_uint_eq(mat.cstep, 28);
    ASSERT_OK(mrt_mat_pack(&mat, &mat, 4, NULL));
    ck_assert(((float *)mat.data)[1] == 25 && ((float *)mat.data)[4] == 1);
    ASSERT_OK(mrt_mat_pack(&mat, &mat, 1, NULL));
    assert_counts_from(&mat, 0);
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(reshape_keeps_the_logical_order_between_any_shapes_and_packings) {
    const mrt_shape shapes[] = {shape_1d(180),         shape_2d(1, 180),    shape_2d(9, 20),
                                shape_2d(180, 1),      shape_3d(3, 3, 20),  shape_3d(1, 1, 180),
                                shape_3d(2, 10, 9),    shape_3d(5, 6, 6),   shape_3d(12, 15, 1),
                                shape_4d(3, 1, 3, 20), shape_4d(3, 5, 3, 4)};
    for (size_t p = 0; p < COUNT(PACKINGS); p++)
        for (size_t from = 0; from < COUNT(shapes); from++)
            for (size_t to = 0; to < COUNT(shapes); to++) {
                mrt_mat mat = counting_mat(shapes[from], PACKINGS[p]);
                ASSERT_OK(mrt_mat_reshape(&mat, &mat, shapes[to], NULL));
                assert_shape(&mat, shapes[to]);
                assert_counts_from(&mat, 0);
                mrt_mat_release(&mat);
            }
}
END_TEST

START_TEST(reshape_shares_storage_unless_gaps_or_packing_forbid_it) {
    const struct {
        mrt_shape from, to;
        int from_pack, to_pack;
        bool shares;
    } cases[] = {
        {shape_3d(4, 4, 3), shape_1d(48), 1, 1, true},
        {shape_1d(48), shape_3d(2, 2, 12), 1, 1, true},
        {shape_3d(5, 5, 4), shape_3d(25, 1, 4), 1, 1, true},
        {shape_3d(5, 5, 4), shape_2d(25, 4), 1, 1, false},
        {shape_3d(5, 5, 6), shape_2d(25, 6), 4, 4, true},
        {shape_3d(1, 1, 10), shape_1d(10), 8, 8, true},
        {shape_1d(10), shape_2d(5, 2), 8, 1, true},
        {shape_3d(4, 4, 8), shape_1d(128), 4, 1, false},
        {shape_1d(25), shape_3d(5, 5, 1), 1, 1, true},
        {shape_1d(50), shape_3d(5, 5, 2), 1, 1, false},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        mrt_mat mat = counting_mat(cases[i].from, cases[i].from_pack), reshaped = {0};
        ASSERT_OK(mrt_mat_reshape(&reshaped, &mat, cases[i].to, NULL));
        ck_assert_msg((reshaped.data == mat.data) == cases[i].shares && reshaped.elempack == cases[i].to_pack,
                      "case %zu", i);
        mrt_mat_release(&mat);
        mrt_mat_release(&reshaped);
    }
}
END_TEST

START_TEST(reshape_refuses_another_count_of_elements) {
    mrt_mat mat = counting_mat(shape_1d(12), 1);
    ASSERT_FAILS(mrt_mat_reshape(&mat, &mat, shape_2d(5, 2), NULL), MRT_ERR_SHAPE, "w=5 h=2 has 10");
    ASSERT_FAILS(mrt_mat_reshape(&mat, &mat, shape_2d(5, -1), NULL), MRT_ERR_SHAPE, "hold 12");
    ASSERT_FAILS(mrt_mat_reshape(&mat, &mat, shape_2d(-1, -1), NULL), MRT_ERR_ARGUMENT, "more than one");
    ASSERT_FAILS(mrt_mat_reshape(&mat, &mat, shape_2d(0, -1), NULL), MRT_ERR_ARGUMENT, "w is 0");
    ASSERT_FAILS(mrt_mat_reshape(&mat, &mat, (mrt_shape){9, 12}, NULL), MRT_ERR_ARGUMENT, "dims is 9");
    assert_counts_from(&mat, 0);
    mrt_mat_release(&mat);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, a_view_outlives_its_parent);
    tcase_add_test(tests, a_channel_of_a_4d_mat_has_its_depths_as_channels);
    tcase_add_test(tests, ranges_refer_to_their_parents_elements_at_every_packing);
    tcase_add_test(tests, a_range_that_no_layout_can_express_is_refused);
    tcase_add_test(tests, row_ranges_interleave_without_overlapping);
    tcase_add_test(tests, a_padded_mat_survives_export_reshape_and_packing);
    tcase_add_test(tests, reshape_keeps_the_logical_order_between_any_shapes_and_packings);
    tcase_add_test(tests, reshape_shares_storage_unless_gaps_or_packing_forbid_it);
    tcase_add_test(tests, reshape_refuses_another_count_of_elements);
}
