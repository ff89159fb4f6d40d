/* The algorithms that save multiplications: their published bounds, and the layers that they take. */
#include "tests/support/conv_problem.h"
#include "tests/support/testing.h"

#include <stdio.h>
#include <stdlib.h>

static const struct {
    mrt_conv_algorithm algorithm;
    int most_taps;
} tiles[] = {{MRT_CONV_WINOGRAD_F2, 7},
             {MRT_CONV_WINOGRAD_F4, 5},
             {MRT_CONV_WINOGRAD_F5, 4},
             {MRT_CONV_WINOGRAD_F6, 3}};
enum { TILE_COUNT = sizeof tiles / sizeof tiles[0] };

/* Few channels are the worst case: the errors of many partly cancel. */
static void check_bound(mrt_conv_algorithm algorithm, mrt_pair kernel, int stride, int rounds) {
    const int channels[] = {1, 3, 8, 17};
    for (int round = 0; round < rounds; round++) {
        conv_problem problem = {
            {.kernel = kernel, .options = {.stride = {stride, stride}, .algorithm = algorithm}}};
        problem.geometry.w = kernel.w + random_int(0, 17);
        problem.geometry.h = kernel.h + random_int(0, 17);
        problem.geometry.inputs = channels[round % 4];
        problem.geometry.outputs = channels[random_int(0, 3)];
        problem.geometry.options.padding = one_in(2) ? MRT_PAD_SAME_UPPER : MRT_PAD_EXPLICIT;
        problem.input_offset = round / 4 % 2 ? 1000 : 0;
        ck_assert(check_conv(problem));
    }
}

static void report_worst(mrt_conv_algorithm algorithm, int taps, const char *kind) {
    printf("%s, %d taps, %s: worst error ratio %.2g, bound %.2g\n", mrt_conv_algorithm_name(algorithm), taps,
           kind, take_worst_winograd_ratio(), winograd_bound(algorithm, taps));
    fflush(stdout);
}

START_TEST(winograd_stays_within_its_bound_near_zero_and_near_a_thousand) {
    mrt_conv_algorithm algorithm = tiles[_i].algorithm;
    for (int taps = 2; taps <= tiles[_i].most_taps; taps++) {
        check_bound(algorithm, (mrt_pair){taps, taps}, 1, taps == 3 ? 96 : 24);
        check_bound(algorithm, (mrt_pair){taps, 1}, 1, 24);
        check_bound(algorithm, (mrt_pair){1, taps}, 1, 8);
        report_worst(algorithm, taps, "stride 1");
    }
}
END_TEST

START_TEST(winograd_stays_within_its_bound_at_stride_2) {
    mrt_conv_algorithm algorithm = tiles[_i].algorithm;
    for (int taps = 2; taps <= tiles[_i].most_taps; taps++) {
        for (int kernel = 2 * taps - 1; kernel <= 2 * taps; kernel++) {
            if (kernel <= 11)
                check_bound(algorithm, (mrt_pair){kernel, kernel}, 2, kernel <= 7 ? 16 : 8);
            check_bound(algorithm, (mrt_pair){kernel, 1}, 2, 8);
        }
        report_worst(algorithm, taps, "stride 2");
    }
}
END_TEST

/* Each output shares its products with one in the other half, which here is far larger or is all zeros. */
START_TEST(strassen_stays_within_each_channels_own_bound) {
    for (int round = 0; round < 60; round++) {
        int inputs = random_length(70), outputs = random_int(17, 70);
        conv_problem problem = {{7, 5, inputs, outputs, {1, 1}, {.algorithm = MRT_CONV_STRASSEN}}};
        problem.input_offset = round % 2 ? 1000 : 0;
        ck_assert(conv_problem_prepare(&problem));
        for (int output = 0; output < outputs; output++) {
            float factor = one_in(8) ? 0 : ldexpf(random_float(1, 2), random_int(-20, 20));
            for (int input = 0; input < inputs; input++)
                problem.weights[output * inputs + input] *= factor;
        }
        conv_geometry plain = problem.geometry;
        plain.options = (mrt_conv_options){.stride = {1, 1}, .dilation = {1, 1}, .groups = 1};
        reference_conv(problem.sums, &plain, problem.input, problem.weights);
        FOR_EACH_ISA (isa) {
            mrt_conv *conv = conv_problem_create_op(&problem, false);
            free(conv_problem_run(&problem, conv, (conv_setup){1, 1}));
            mrt_conv_destroy(conv);
        }
        conv_problem_release(&problem);
    }
    report_worst(MRT_CONV_STRASSEN, 1, "uneven channels");
}
END_TEST

/* A square, a row or a column. Across a row or a column, any stride and dilation will do. */
static conv_geometry random_window(size_t tile, int most_stride) {
    int stride = random_int(1, most_stride), longest = tiles[tile].most_taps * stride;
    int length = random_int(stride + 1, one_in(2) ? 2 * stride + (stride == 1) : longest < 11 ? longest : 11);
    int dilation = stride == 1 && one_in(3) ? random_int(2, 3) : 1;
    conv_geometry geometry = {.kernel = {length, length},
                              .options = {.stride = {stride, stride},
                                          .dilation = {dilation, dilation},
                                          .algorithm = tiles[tile].algorithm}};
    if (one_in(5)) {
        geometry.kernel.h = 1;
        geometry.options.stride.h = random_int(1, 3);
        geometry.options.dilation.h = random_int(1, 2);
    } else if (one_in(5)) {
        geometry.kernel.w = 1;
        geometry.options.stride.w = random_int(1, 3);
        geometry.options.dilation.w = random_int(1, 2);
    }
    geometry.w = one_in(8) ? random_int(100, 130) : random_length(26); /* several strips */
    geometry.h = random_length(geometry.w > 26 ? 10 : 26);
    choose_random_padding(&geometry, one_in(4) ? 9 : 3);
    return geometry;
}

START_TEST(winograd_splits_a_stride_into_phases) {
    for (int left = 60; left;) {
        conv_geometry geometry = random_window(_i, one_in(3) ? 4 : 2);
        geometry.inputs = one_in(2) ? random_int(1, 4) : random_length(20);
        geometry.outputs = random_length(geometry.inputs > 4 ? 30 : 70);
        left -= check_conv(with_random_store(geometry));
    }
}
END_TEST

START_TEST(winograd_takes_groups) {
    for (int left = 30; left;) {
        conv_geometry geometry = random_window(_i, one_in(3) ? 2 : 1);
        int groups = random_int(2, 6);
        geometry.w = geometry.w % 16 + 1;
        geometry.options.groups = groups;
        geometry.inputs = groups * 4 * random_int(1, 4);
        geometry.outputs = one_in(2) ? geometry.inputs : groups * 4 * random_int(1, groups == 2 ? 10 : 3);
        left -= check_conv(with_random_store(geometry));
    }
}
END_TEST

static mrt_conv *create_with_ones(mrt_conv_options options, int kernel, int group_inputs, int outputs) {
    mrt_mat weights = {0};
    ASSERT_OK(mrt_mat_create_4d(&weights, kernel, kernel, group_inputs, outputs, MRT_F32, NULL));
    ASSERT_OK(mrt_mat_fill(&weights, 1));
    mrt_conv *conv = mrt_conv_create(&options, &weights, NULL);
    mrt_mat_release(&weights);
    ck_assert_msg(conv, "%s", mrt_last_error());
    return conv;
}

/* Groups of 4 share vectors on the wider instruction sets. */
START_TEST(a_nan_stays_in_its_own_group) {
    enum { GROUPS = 5, WIDTH = 4, SPOILED = 1 };
    FOR_EACH_ISA (isa) {
        mrt_conv *conv =
            create_with_ones((mrt_conv_options){.groups = GROUPS, .algorithm = MRT_CONV_WINOGRAD_F2}, 3,
                             WIDTH, GROUPS * WIDTH);
        mrt_mat input = {0}, output = {0};
        ASSERT_OK(mrt_mat_create_3d(&input, 3, 3, GROUPS * WIDTH, MRT_F32, NULL));
        ASSERT_OK(mrt_mat_fill(&input, 1));
        ASSERT_OK(mrt_mat_set(&input, NAN, 1, 1, 0, SPOILED * WIDTH));
        ASSERT_OK(mrt_conv_run(conv, &output, &input, NULL));
        for (int channel = 0; channel < GROUPS * WIDTH; channel++) {
            double got;
            ASSERT_OK(mrt_mat_get(&output, &got, 0, 0, 0, channel));
            ck_assert_msg(channel / WIDTH == SPOILED ? isnan(got) : got == 9 * WIDTH, "channel %d is %g",
                          channel, got);
        }
        mrt_conv_destroy(conv);
        mrt_mat_release(&input);
        mrt_mat_release(&output);
    }
}
END_TEST

static const struct {
    int side, inputs, outputs, kernel, stride, groups;
} layers_that_save[] = {{224, 3, 64, 7, 2, 1},
                        {56, 128, 128, 3, 2, 1},
                        {28, 256, 256, 3, 1, 4},
                        {28, 64, 64, 3, 1, 1},
                        {28, 512, 512, 1, 1, 1}};

START_TEST(forbid_winograd_keeps_out_what_would_be_chosen) {
    int side = layers_that_save[_i].side, inputs = layers_that_save[_i].inputs;
    int stride = layers_that_save[_i].stride, groups = layers_that_save[_i].groups;
    for (int forbids = 0; forbids < 2; forbids++) {
        mrt_conv_options options = {.stride = {stride, stride},
                                    .groups = groups,
                                    .padding = MRT_PAD_SAME_UPPER,
                                    .input_hint = {side, side},
                                    .forbid_winograd = forbids};
        mrt_conv *conv = create_with_ones(options, layers_that_save[_i].kernel, inputs / groups,
                                          layers_that_save[_i].outputs);
        mrt_conv_plan plan;
        ASSERT_OK(mrt_conv_query(conv, &plan, (mrt_shape){3, side, side, 1, inputs}, 1, NULL));
        ck_assert_int_eq(winograd_bound(plan.algorithm, 3) == 0, forbids);
        mrt_conv_destroy(conv);
    }
}
END_TEST

/* Staging cuts the map into bands. */
static void require_bands_to_round_as_the_whole(conv_problem problem) {
    ck_assert(conv_problem_prepare(&problem));
    mrt_conv *conv = conv_problem_create_op(&problem, false);
    int native = mrt_native_elempack();
    float *whole = conv_problem_run(&problem, conv, (conv_setup){native, native});
    float *banded = conv_problem_run(&problem, conv, (conv_setup){1, 1});
    require_same_bits(banded, whole, shape_elements(problem.output_shape), "the bands");
    free(whole);
    free(banded);
    mrt_conv_destroy(conv);
    conv_problem_release(&problem);
}

/* The last row of this input is one that no output reads. */
START_TEST(the_bands_of_a_strided_map_round_as_the_whole_does) {
    mrt_conv_options options = {.stride = {2, 2}, .algorithm = tiles[_i].algorithm};
    require_bands_to_round_as_the_whole((conv_problem){{1500, 2 * 17 + 2, 8, 4, {3, 3}, options}});
}
END_TEST

/* The rows are of odd length, and the first that reads the input is odd too. */
START_TEST(the_bands_of_a_padded_map_keep_its_pairs) {
    mrt_conv_options options = {.pads.top = 1, .algorithm = MRT_CONV_STRASSEN};
    require_bands_to_round_as_the_whole((conv_problem){{701, 16, 20, 20, {1, 1}, options}});
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, winograd_stays_within_its_bound_near_zero_and_near_a_thousand, 0, TILE_COUNT);
    tcase_add_loop_test(tests, winograd_stays_within_its_bound_at_stride_2, 0, TILE_COUNT);
    tcase_add_loop_test(tests, winograd_splits_a_stride_into_phases, 0, TILE_COUNT);
    tcase_add_loop_test(tests, winograd_takes_groups, 0, TILE_COUNT);
    tcase_add_test(tests, strassen_stays_within_each_channels_own_bound);
    tcase_add_test(tests, the_bands_of_a_padded_map_keep_its_pairs);
    tcase_add_test(tests, a_nan_stays_in_its_own_group);
    tcase_add_loop_test(tests, forbid_winograd_keeps_out_what_would_be_chosen, 0,
                        sizeof layers_that_save / sizeof layers_that_save[0]);
    tcase_add_loop_test(tests, the_bands_of_a_strided_map_round_as_the_whole_does, 0, TILE_COUNT);
}
