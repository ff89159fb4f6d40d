#include "tests/reference/vision.h"
#include "tests/support/moving_trial.h"

#include <math.h>

static mrt_status resize(mrt_mat *output, const mrt_mat *inputs, const void *options,
                         const mrt_context *context) {
    return mrt_resize(output, inputs, options, context);
}

START_TEST(resize_matches_the_reference) {
    for (int round = 0; round < LARGE_ROUND; round++) {
        tensor input = tensor_random(3, random_extent(3, round), -2, 2);
        mrt_resize_options options = {(mrt_resize_mode)_i};
        if (round % 3 != 1)
            options.size = (mrt_pair){random_int(1, 24), random_int(1, 9)};
        if (round % 3 != 0) {
            options.scale.w = random_float(1.01F / (float)input.extent.at[2], 2);
            options.scale.h = random_float(1, 1.5F);
        }
        run_trial((trial){
            resize, &options, {input}, expected_resize(input, options), _i == MRT_RESIZE_NEAREST ? 0 : 5e-7});
    }
}
END_TEST

START_TEST(each_mode_places_its_samples_as_documented) {
    const double expected[3][4] = {{0, 0, 100, 100}, {0, 25, 75, 100}, {0, 100.0 / 3, 200.0 / 3, 100}};
    tensor input = tensor_of(3, (tensor_index){{1, 1, 2}}, (const double[]){0, 100});
    mrt_resize_options options = {(mrt_resize_mode)_i, {4, 1}};
    run_trial(
        (trial){resize, &options, {input}, tensor_of(3, (tensor_index){{1, 1, 4}}, expected[_i]), 1e-7});
}
END_TEST

/* Five cells halve to two, so the sizes alone would give a step of 2.5. */
START_TEST(a_scale_sets_the_step) {
    tensor input = tensor_of(3, (tensor_index){{1, 1, 5}}, (const double[]){0, 10, 20, 30, 40});
    mrt_resize_options options = {MRT_RESIZE_BILINEAR, .scale = {0.5, 1}};
    run_trial(
        (trial){resize, &options, {input}, tensor_of(3, (tensor_index){{1, 1, 2}}, (const double[]){5, 25})});
}
END_TEST

static void try_mapped(tensor_index extent, mrt_resize_options options) {
    tensor input = tensor_random(3, extent, -1, 1);
    trial test = {resize, &options, {input}, expected_mapped_resize(input, options)};
    if (options.mode == MRT_RESIZE_NEAREST) {
        run_moving_trial(test);
    } else {
        test.tolerance = 5e-7;
        run_trial(test);
    }
}

static const mrt_resize_mode mapped_modes[] = {MRT_RESIZE_NEAREST, MRT_RESIZE_BILINEAR, MRT_RESIZE_BICUBIC};

START_TEST(every_mode_takes_every_mapping) {
    for (int round = 0; round < 12; round++) {
        tensor_index extent = random_extent(3, round);
        mrt_resize_options options = {mapped_modes[_i % 3],
                                      {random_int(1, 40), round % 6 ? random_int(1, 9) : 1},
                                      .mapping = (mrt_resize_mapping)(MRT_MAP_ASYMMETRIC + _i / 3),
                                      .rounding = (mrt_resize_rounding)(round % 4)};
        if (options.mode == MRT_RESIZE_BICUBIC) {
            options.cubic_coefficient = round % 4 < 2 ? 0 : -0.5F;
            options.exclude_outside = round % 2;
        }
        if (round % 3 == 1) {
            options.scale = (mrt_resize_scale){random_int(8, 20) / 8.0, random_int(8, 20) / 8.0};
            options.size =
                (mrt_pair){(int)(extent.at[2] * options.scale.w), (int)(extent.at[1] * options.scale.h)};
        }
        try_mapped(extent, options);
    }
}
END_TEST

START_TEST(whole_factors_and_very_wide_rows_match_the_reference) {
    mrt_resize_options options = {mapped_modes[_i], .mapping = _i ? MRT_MAP_HALF_PIXEL : MRT_MAP_ASYMMETRIC};
    for (int factor = 1; factor <= 5; factor++) {
        options.size = (mrt_pair){19 * factor, 3 * (6 - factor)};
        try_mapped((tensor_index){{5, 3, 19}}, options);
    }
    options.size = (mrt_pair){1102, 10};
    try_mapped((tensor_index){{3, 5, 551}}, options);
}
END_TEST

/* An impulse traces the cubic: 0.87890625, 0.26171875, -0.10546875 and -0.03515625 at 1/4, 3/4, 5/4 and 7/4
 * of a cell, and 0.59375 and -0.09375 at 1/2 and 3/2. */
START_TEST(bicubic_is_keys_cubic_in_both_corner_modes) {
    const double expected[2][10] = {{0, -9, -27, 67, 225, 225, 67, -27, -9, 0},
                                    {0, -24, 0, 152, 256, 152, 0, -24, 0}};
    mrt_resize_options options = {
        MRT_RESIZE_BICUBIC, {10 - _i, 1}, .mapping = _i ? MRT_MAP_ALIGN_CORNERS : MRT_MAP_BY_MODE};
    tensor input = tensor_of(3, (tensor_index){{1, 1, 5}}, (const double[]){0, 0, 256, 0, 0});
    run_trial(
        (trial){resize, &options, {input}, tensor_of(3, (tensor_index){{1, 1, 10 - _i}}, expected[_i])});
}
END_TEST

START_TEST(each_rounding_is_as_documented) {
    const double expected[4][5] = {{1, 1, 1, 1, 2}, {1, 2, 2, 2, 2}, {1, 1, 1, 2, 2}, {1, 1, 2, 2, 2}};
    mrt_resize_options options = {
        .size = {5, 1}, .mapping = MRT_MAP_ALIGN_CORNERS, .rounding = (mrt_resize_rounding)_i};
    tensor input = tensor_of(3, (tensor_index){{1, 1, 2}}, (const double[]){1, 2});
    run_moving_trial(
        (trial){resize, &options, {input}, tensor_of(3, (tensor_index){{1, 1, 5}}, expected[_i])});
}
END_TEST

START_TEST(bad_arguments_are_named) {
    mrt_mat input = zeros_mat(3, (tensor_index){{1, 2, 2}}), output = {0};
    const struct {
        mrt_resize_options options;
        const char *words;
    } cases[] = {
        {{.size = {2}}, "size.h is 0 and scale.h is 0"},
        {{.size = {-1, 2}}, "size.w is -1"},
        {{.scale = {0.25, 1}}, "scale.w is 0.25"},
        {{.scale = {1, 1e30}}, "scale.h is 1e+30"},
        {{.size = {2, 2}, .scale = {NAN}}, "scale.w is nan"},
        {{(mrt_resize_mode)4, {2, 2}}, "mode is 4"},
        {{.size = {2, 2}, .mapping = (mrt_resize_mapping)6}, "mapping is 6"},
        {{.size = {2, 2}, .rounding = (mrt_resize_rounding)4}, "rounding is 4"},
        {{.size = {2, 2}, .cubic_coefficient = INFINITY}, "cubic_coefficient is inf"},
        {{MRT_RESIZE_BILINEAR_ALIGN_CORNERS, {2, 2}, .mapping = MRT_MAP_HALF_PIXEL}, "mapping does not"}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        ASSERT_FAILS(mrt_resize(&output, &input, &cases[i].options, NULL), MRT_ERR_ARGUMENT, cases[i].words);
    ASSERT_FAILS(mrt_resize(&output, &input, NULL, NULL), MRT_ERR_ARGUMENT, "options is NULL");
    mrt_mat bytes = mat_of(tensor_zeros(3, (tensor_index){{1, 2, 2}}), MRT_U8, 1);
    ASSERT_FAILS(mrt_resize(&output, &bytes, &(mrt_resize_options){MRT_RESIZE_BICUBIC, {3, 3}}, NULL),
                 MRT_ERR_ARGUMENT, "f32");
    mrt_mat_release(&bytes);
    ck_assert_ptr_null(output.data);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, resize_matches_the_reference, 0, 3);
    tcase_add_loop_test(tests, each_mode_places_its_samples_as_documented, 0, 3);
    tcase_add_test(tests, a_scale_sets_the_step);
    tcase_add_loop_test(tests, every_mode_takes_every_mapping, 0, 15);
    tcase_add_loop_test(tests, whole_factors_and_very_wide_rows_match_the_reference, 0, 3);
    tcase_add_loop_test(tests, bicubic_is_keys_cubic_in_both_corner_modes, 0, 2);
    tcase_add_loop_test(tests, each_rounding_is_as_documented, 0, 4);
    tcase_add_test(tests, bad_arguments_are_named);
}
