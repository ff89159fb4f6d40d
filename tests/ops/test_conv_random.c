/* Seeded random shapes for each algorithm. check_conv says what each goes through. */
#include "tests/support/conv_problem.h"
#include "tests/support/testing.h"

static mrt_pair random_pair(int largest) {
    mrt_pair pair;
    pair.w = random_int(1, largest);
    pair.h = one_in(3) ? random_int(1, largest) : pair.w;
    return pair;
}

/* Plain strides and dilations are the commonest, as they are in networks and in the kernels' fast paths. */
static conv_geometry random_window(mrt_conv_algorithm algorithm, int largest_map) {
    conv_geometry geometry = {.options.algorithm = algorithm};
    geometry.w = random_length(largest_map);
    geometry.h = random_length(largest_map);
    int side = 2 * random_int(0, 2) + 1;
    geometry.kernel = one_in(3) ? random_pair(7) : (mrt_pair){side, side};
    if (one_in(2))
        geometry.options.stride = random_pair(one_in(4) ? 4 : 2);
    if (one_in(5))
        geometry.options.dilation = random_pair(3);
    choose_random_padding(&geometry, one_in(4) ? 8 : 2);
    return geometry;
}

static void set_groups(conv_geometry *geometry, int groups, int inputs_each, int outputs_each) {
    geometry->options.groups = groups;
    geometry->inputs = groups * inputs_each;
    geometry->outputs = groups * outputs_each;
}

static conv_geometry random_dense(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = random_window(algorithm, 22);
    geometry.inputs = random_length(36);
    geometry.outputs = random_length(72);
    return geometry;
}

static conv_geometry random_groups(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = random_window(algorithm, 16);
    int groups = random_int(2, 6), inputs = one_in(3) ? 4 << random_int(0, 2) : random_length(12);
    set_groups(&geometry, groups, inputs, one_in(3) ? inputs : random_length(20));
    return geometry;
}

static conv_geometry random_depthwise(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = random_window(algorithm, 36);
    if (one_in(2)) {
        int side = 2 * random_int(1, 3) + 1;
        geometry.kernel = (mrt_pair){side, side};
    }
    set_groups(&geometry, random_length(50), 1, 1);
    return geometry;
}

static conv_geometry random_narrow_groups(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = random_window(algorithm, 22);
    int width = 2 << random_int(0, one_in(3) ? 3 : 1);
    set_groups(&geometry, random_int(2, 48 / width), width, width);
    return geometry;
}

/* Padded so that the outputs line up with the inputs, which lets the kernel slide along each phase. */
static conv_geometry random_dilated_depthwise(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = random_depthwise(algorithm);
    int margin = random_int(1, 3), dilation = random_int(2, one_in(3) ? 20 : 4);
    geometry.kernel.w = 2 * margin + 1;
    geometry.w = random_length(one_in(8) ? 500 : 60);
    mrt_conv_options *options = &geometry.options;
    options->stride.w = 1;
    options->dilation.w = dilation;
    options->padding = MRT_PAD_EXPLICIT;
    options->pads.left = random_int(0, margin) * dilation;
    options->pads.right = random_int(0, margin * dilation);
    geometry.h = geometry.h % 8 + 1;
    return geometry;
}

static conv_geometry random_uneven_groups(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = random_window(algorithm, 20);
    if (one_in(10)) /* several bands */
        geometry.w = geometry.h = 75;
    int groups = random_int(1, geometry.w == 75 ? 3 : 14), inputs = one_in(2) ? 1 : random_int(2, 6);
    set_groups(&geometry, groups, inputs, random_int(1, 6));
    return geometry;
}

/* Each padding that the 3x3 kernel takes along a row, and any down the map, so that rows have 0 to 3 rows of
 * taps inside. */
static conv_geometry random_3x3_depthwise(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = {random_length(16), random_length(9),
                              .kernel = {3, one_in(4) ? random_int(1, 2) : 3},
                              .options.algorithm = algorithm};
    mrt_conv_options *options = &geometry.options;
    options->stride.w = random_int(1, 2);
    options->stride.h = random_int(1, 3);
    options->dilation.h = one_in(4) ? 2 : 1;
    options->pads.left = random_int(0, 1);
    options->pads.right = random_int(0, 1);
    options->pads.top = random_int(0, 3);
    options->pads.bottom = random_int(0, 3);
    set_groups(&geometry, random_length(35), 1, 1);
    return geometry;
}

/* The outputs of a group fill whole planes on some instruction sets, or on all. */
static conv_geometry random_groups_of_whole_planes(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = {random_length(20), random_length(9), .kernel = {1, 1},
                              .options.algorithm = algorithm};
    int groups = random_int(2, 7), inputs = random_int(1, 8);
    set_groups(&geometry, groups, inputs, 4 << random_int(0, 3));
    return geometry;
}

/* Enough groups for several blocks, or enough outputs for several passes over one. */
static conv_geometry random_pointwise_groups(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = {random_length(20), random_length(9), .kernel = {1, 1},
                              .options.algorithm = algorithm};
    int groups = random_length(40), inputs = random_int(1, 9);
    set_groups(&geometry, groups, inputs, random_int(1, groups < 20 ? 19 : 5));
    return geometry;
}

/* Rows longer than a pixel block, or several rows to one. */
static conv_geometry random_shallow(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = random_window(algorithm, 8);
    geometry.w = one_in(2) ? random_int(290, 700) : random_int(30, 90);
    geometry.h = geometry.w < 100 ? random_int(30, 60) : random_int(3, 12);
    geometry.inputs = geometry.kernel.w * geometry.kernel.h > 1 ? random_int(1, 4) : random_length(40);
    geometry.outputs = random_length(30);
    return geometry;
}

static conv_geometry random_tiny_map(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = one_in(4) ? random_groups(algorithm) : random_dense(algorithm);
    int largest = one_in(3) ? 1 : 6;
    geometry.kernel = largest == 1 ? (mrt_pair){1, 1} : one_in(3) ? random_pair(3) : (mrt_pair){3, 3};
    geometry.w = random_int(1, largest);
    geometry.h = random_int(1, largest);
    geometry.options = (mrt_conv_options){.groups = geometry.options.groups, .algorithm = algorithm};
    geometry.options.stride = random_pair(largest == 1 ? 1 : 2);
    choose_random_padding(&geometry, 2);
    return geometry;
}

static conv_geometry random_stem(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = random_window(algorithm, 48);
    geometry.inputs = random_int(1, 4);
    geometry.outputs = random_length(40);
    return geometry;
}

/* These have a tile of their own. */
static conv_geometry random_3x3_stem(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = random_stem(algorithm);
    geometry.kernel = (mrt_pair){3, 3};
    geometry.options.dilation = (mrt_pair){1, 1};
    geometry.w += 3;
    geometry.h += 3;
    return geometry;
}

static conv_geometry random_pointwise(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = {.kernel = {1, 1}, .options.algorithm = algorithm};
    geometry.w = random_length(20);
    geometry.h = random_length(20);
    geometry.inputs = random_length(130);
    geometry.outputs = random_length(130);
    if (one_in(4))
        geometry.options.stride = random_pair(2);
    return geometry;
}

static conv_geometry random_padded_pointwise(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = random_pointwise(algorithm);
    geometry.inputs = random_length(40);
    choose_random_padding(&geometry, 3);
    return geometry;
}

static conv_geometry random_winograd(mrt_conv_algorithm algorithm) {
    int side = algorithm != MRT_CONV_WINOGRAD_F6 && one_in(4) ? 5 : 3;
    conv_geometry geometry = {.kernel = {side, side}, .options.algorithm = algorithm};
    if (side == 3 && one_in(4))
        geometry.options.dilation = random_pair(5);
    geometry.w = random_length(28);
    geometry.h = random_length(28);
    geometry.inputs = random_length(52);
    geometry.outputs = random_length(72);
    choose_random_padding(&geometry, 4);
    return geometry;
}

static conv_geometry random_winograd_row(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = random_winograd(algorithm);
    int longest = algorithm == MRT_CONV_WINOGRAD_F2 ? 3 : algorithm == MRT_CONV_WINOGRAD_F4 ? 2 : 1;
    geometry.kernel = (mrt_pair){2 * random_int(1, longest) + 1, 1};
    return geometry;
}

static conv_geometry random_few_outputs(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = random_window(algorithm, 24);
    if (one_in(6)) /* several chunks of a line */
        geometry.w = random_int(90, 200);
    geometry.inputs = one_in(3) ? 16 : random_length(40);
    geometry.outputs = random_int(1, one_in(4) ? 10 : 4);
    return geometry;
}

static conv_geometry random_long_depthwise(mrt_conv_algorithm algorithm) {
    conv_geometry geometry = {random_length(90), random_int(1, 5), .options.algorithm = algorithm};
    geometry.kernel = (mrt_pair){random_int(3, 31), random_int(1, 3)};
    if (one_in(3))
        geometry.options.dilation = random_pair(3);
    choose_random_padding(&geometry, 31);
    set_groups(&geometry, random_length(20), 1, 1);
    return geometry;
}

/* With no hint, the true size, or one far from it. */
static conv_geometry random_anything(mrt_conv_algorithm algorithm) {
    conv_geometry (*const kinds[])(mrt_conv_algorithm) = {
        random_dense, random_groups,    random_depthwise, random_narrow_groups,
        random_stem,  random_pointwise, random_winograd,  random_winograd};
    conv_geometry geometry = kinds[random_int(0, 7)](algorithm);
    int hint = random_int(0, 2);
    if (hint)
        geometry.options.input_hint = hint == 1 ? (mrt_pair){geometry.w, geometry.h} : (mrt_pair){224, 160};
    geometry.options.forbid_winograd = one_in(5);
    return geometry;
}

static void check_many(int count, conv_geometry (*choose)(mrt_conv_algorithm), mrt_conv_algorithm algorithm) {
    while (count)
        count -= check_conv(with_random_store(choose(algorithm)));
}

START_TEST(direct_matches_the_reference) { check_many(150, random_dense, MRT_CONV_DIRECT); }
END_TEST

START_TEST(direct_reads_images_of_few_channels) {
    check_many(50, random_stem, MRT_CONV_DIRECT);
    check_many(30, random_3x3_stem, MRT_CONV_DIRECT);
}
END_TEST

START_TEST(direct_does_pointwise_layers) { check_many(60, random_pointwise, MRT_CONV_DIRECT); }
END_TEST

START_TEST(direct_does_maps_of_a_few_pixels) { check_many(200, random_tiny_map, MRT_CONV_DIRECT); }
END_TEST

START_TEST(direct_does_any_grouping) {
    check_many(80, random_groups, MRT_CONV_DIRECT);
    check_many(15, random_depthwise, MRT_CONV_DIRECT);
    check_many(15, random_narrow_groups, MRT_CONV_DIRECT);
}
END_TEST

START_TEST(depthwise_matches_the_reference) { check_many(200, random_depthwise, MRT_CONV_DEPTHWISE); }
END_TEST

START_TEST(depthwise_does_dilated_rows) { check_many(100, random_dilated_depthwise, MRT_CONV_DEPTHWISE); }
END_TEST

START_TEST(depthwise_does_3x3_at_every_edge) { check_many(120, random_3x3_depthwise, MRT_CONV_DEPTHWISE); }
END_TEST

START_TEST(spread_does_groups_of_whole_planes) {
    check_many(30, random_groups_of_whole_planes, MRT_CONV_SPREAD);
}
END_TEST

START_TEST(spread_matches_the_reference) { check_many(120, random_uneven_groups, MRT_CONV_SPREAD); }
END_TEST

START_TEST(spread_does_pointwise_groups) { check_many(80, random_pointwise_groups, MRT_CONV_SPREAD); }
END_TEST

START_TEST(direct_does_short_sums_on_large_maps) { check_many(25, random_shallow, MRT_CONV_DIRECT); }
END_TEST

START_TEST(grouped_matches_the_reference) { check_many(120, random_narrow_groups, MRT_CONV_GROUPED); }
END_TEST

START_TEST(winograd_f2_matches_the_reference) { check_many(70, random_winograd, MRT_CONV_WINOGRAD_F2); }
END_TEST

START_TEST(winograd_f4_matches_the_reference) { check_many(70, random_winograd, MRT_CONV_WINOGRAD_F4); }
END_TEST

START_TEST(winograd_f6_matches_the_reference) { check_many(70, random_winograd, MRT_CONV_WINOGRAD_F6); }
END_TEST

START_TEST(winograd_does_kernels_of_one_row) {
    check_many(30, random_winograd_row, MRT_CONV_WINOGRAD_F2);
    check_many(20, random_winograd_row, MRT_CONV_WINOGRAD_F4);
    check_many(10, random_winograd_row, MRT_CONV_WINOGRAD_F6);
}
END_TEST

START_TEST(strassen_matches_the_reference) {
    check_many(60, random_pointwise, MRT_CONV_STRASSEN);
    check_many(40, random_dense, MRT_CONV_STRASSEN);
    check_many(40, random_padded_pointwise, MRT_CONV_STRASSEN);
}
END_TEST

START_TEST(dot_matches_the_reference) { check_many(150, random_few_outputs, MRT_CONV_DOT); }
END_TEST

START_TEST(paired_matches_the_reference) { check_many(150, random_few_outputs, MRT_CONV_PAIRED); }
END_TEST

START_TEST(depthwise_does_long_kernels) { check_many(60, random_long_depthwise, MRT_CONV_DEPTHWISE); }
END_TEST

START_TEST(im2col_matches_the_reference) { check_many(100, random_anything, MRT_CONV_IM2COL); }
END_TEST

START_TEST(the_automatic_choice_is_right_whatever_the_hint) {
    check_many(150, random_anything, MRT_CONV_AUTO);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, direct_matches_the_reference);
    tcase_add_test(tests, direct_reads_images_of_few_channels);
    tcase_add_test(tests, direct_does_pointwise_layers);
    tcase_add_test(tests, direct_does_maps_of_a_few_pixels);
    tcase_add_test(tests, direct_does_any_grouping);
    tcase_add_test(tests, depthwise_matches_the_reference);
    tcase_add_test(tests, depthwise_does_dilated_rows);
    tcase_add_test(tests, depthwise_does_3x3_at_every_edge);
    tcase_add_test(tests, spread_does_groups_of_whole_planes);
    tcase_add_test(tests, spread_matches_the_reference);
    tcase_add_test(tests, spread_does_pointwise_groups);
    tcase_add_test(tests, direct_does_short_sums_on_large_maps);
    tcase_add_test(tests, grouped_matches_the_reference);
    tcase_add_test(tests, winograd_f2_matches_the_reference);
    tcase_add_test(tests, winograd_f4_matches_the_reference);
    tcase_add_test(tests, winograd_f6_matches_the_reference);
    tcase_add_test(tests, winograd_does_kernels_of_one_row);
    tcase_add_test(tests, strassen_matches_the_reference);
    tcase_add_test(tests, dot_matches_the_reference);
    tcase_add_test(tests, paired_matches_the_reference);
    tcase_add_test(tests, depthwise_does_long_kernels);
    tcase_add_test(tests, im2col_matches_the_reference);
    tcase_add_test(tests, the_automatic_choice_is_right_whatever_the_hint);
}
