/* Shapes that cross the cache blocking, each along one axis so that the reference stays quick. */
#include "tests/support/conv_problem.h"
#include "tests/support/testing.h"

static void check_same_padded(mrt_conv_algorithm algorithm, conv_geometry geometry) {
    geometry.options.algorithm = algorithm;
    geometry.options.padding = MRT_PAD_SAME_UPPER;
    /* An activation that is applied before the last block of a sum changes the result. */
    geometry.options.activation = (mrt_activation){MRT_LEAKY_RELU, 0.5F};
    ck_assert(check_conv((conv_problem){geometry, .has_bias = true, .has_residual = one_in(2)}));
}

START_TEST(direct_takes_thousands_of_channels) {
    check_same_padded(MRT_CONV_DIRECT, (conv_geometry){7, 5, 2051, 150, {1, 1}});
    check_same_padded(MRT_CONV_DIRECT, (conv_geometry){7, 7, 130, 1100, {1, 1}});
    check_same_padded(MRT_CONV_DIRECT, (conv_geometry){1, 1, 1280, 1000, {1, 1}});
    check_same_padded(MRT_CONV_DIRECT, (conv_geometry){5, 4, 520, 140, {3, 3}});
    check_same_padded(MRT_CONV_DIRECT,
                      (conv_geometry){6, 6, 600, 80, {3, 3}, {.stride = {2, 2}, .groups = 2}});
}
END_TEST

/* The threads divide the pixels of a panel where the panels do not go round. A pixel that both made would get
 * the later part of its sum twice. */
START_TEST(threads_share_the_panels_of_a_small_map) {
    for (int outputs = 104; outputs <= 168; outputs += 32)
        check_same_padded(MRT_CONV_DIRECT, (conv_geometry){7, 7, 330, outputs, {1, 1}});
    check_same_padded(MRT_CONV_DIRECT, (conv_geometry){7, 6, 40, 56, {3, 3}});
}
END_TEST

START_TEST(direct_takes_groups_that_share_planes_of_the_output) {
    check_same_padded(MRT_CONV_DIRECT, (conv_geometry){5, 4, 3 * 700, 3 * 75, {1, 1}, {.groups = 3}});
    check_same_padded(MRT_CONV_DIRECT, (conv_geometry){6, 6, 5 * 90, 5 * 3, {3, 3}, {.groups = 5}});
    check_same_padded(MRT_CONV_DIRECT, (conv_geometry){61, 47, 35 * 2, 35 * 3, {1, 1}, {.groups = 35}});
}
END_TEST

START_TEST(direct_takes_large_maps) {
    check_same_padded(MRT_CONV_DIRECT, (conv_geometry){227, 131, 3, 17, {7, 7}, {.stride = {2, 2}}});
    check_same_padded(MRT_CONV_DIRECT, (conv_geometry){150, 113, 33, 9, {1, 1}});
    check_same_padded(MRT_CONV_DIRECT, (conv_geometry){301, 260, 5, 3, {3, 3}});
    check_same_padded(MRT_CONV_DIRECT, (conv_geometry){20011, 1, 9, 5, {9, 1}});
    check_same_padded(MRT_CONV_DIRECT, (conv_geometry){1, 5003, 9, 5, {1, 5}});
    check_same_padded(MRT_CONV_DIRECT, (conv_geometry){64, 64, 3, 70, {16, 16}, {.stride = {16, 16}}});
}
END_TEST

START_TEST(depthwise_and_grouped_take_large_maps_and_many_channels) {
    check_same_padded(MRT_CONV_DEPTHWISE, (conv_geometry){161, 115, 9, 9, {3, 3}, {.groups = 9}});
    check_same_padded(MRT_CONV_DEPTHWISE,
                      (conv_geometry){4001, 9, 5, 5, {5, 5}, {.stride = {2, 2}, .groups = 5}});
    check_same_padded(MRT_CONV_DEPTHWISE, (conv_geometry){7, 7, 1153, 1153, {7, 7}, {.groups = 1153}});
    check_same_padded(MRT_CONV_DEPTHWISE, (conv_geometry){33, 20, 6, 6, {31, 31}, {.groups = 6}});
    check_same_padded(MRT_CONV_GROUPED, (conv_geometry){120, 90, 12, 12, {3, 3}, {.groups = 3}});
    check_same_padded(MRT_CONV_GROUPED, (conv_geometry){7, 7, 1026, 1026, {3, 3}, {.groups = 513}});
}
END_TEST

START_TEST(winograd_takes_many_channels_and_many_tiles) {
    for (mrt_conv_algorithm algorithm = MRT_CONV_WINOGRAD_F2; algorithm <= MRT_CONV_WINOGRAD_F6;
         algorithm++) {
        check_same_padded(algorithm, (conv_geometry){7, 7, 530, 40, {3, 3}});
        check_same_padded(algorithm, (conv_geometry){7, 6, 40, 530, {3, 3}});
        check_same_padded(algorithm, (conv_geometry){45, 31, 130, 9, {3, 3}});
        check_same_padded(algorithm, (conv_geometry){157, 101, 5, 7, {3, 3}});
    }
}
END_TEST

START_TEST(im2col_takes_more_columns_than_its_workspace_holds) {
    check_same_padded(MRT_CONV_IM2COL, (conv_geometry){131, 97, 24, 5, {3, 3}});
    check_same_padded(MRT_CONV_IM2COL, (conv_geometry){9, 9, 300, 70, {3, 3}});
}
END_TEST

START_TEST(one_op_serves_every_size_around_its_hint) {
    const mrt_pair sizes[] = {{14, 14}, {1, 1}, {2, 41}, {47, 33}};
    for (size_t i = 0; i < sizeof sizes / sizeof sizes[0]; i++)
        check_same_padded(MRT_CONV_AUTO,
                          (conv_geometry){sizes[i].w, sizes[i].h, 48, 40, {3, 3}, {.input_hint = {14, 14}}});
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, direct_takes_thousands_of_channels);
    tcase_add_test(tests, threads_share_the_panels_of_a_small_map);
    tcase_add_test(tests, direct_takes_groups_that_share_planes_of_the_output);
    tcase_add_test(tests, direct_takes_large_maps);
    tcase_add_test(tests, depthwise_and_grouped_take_large_maps_and_many_channels);
    tcase_add_test(tests, winograd_takes_many_channels_and_many_tiles);
    tcase_add_test(tests, im2col_takes_more_columns_than_its_workspace_holds);
    tcase_add_test(tests, one_op_serves_every_size_around_its_hint);
}
