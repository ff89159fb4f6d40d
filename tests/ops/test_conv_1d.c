/* Convolutions of [channels, length] Mats with 3D weights. check_conv says what each goes through. */
#include "tests/support/conv_problem.h"
#include "tests/support/testing.h"

static bool check_1d(conv_geometry geometry) {
    geometry.h = geometry.kernel.h = 1;
    geometry.options.pads.top = geometry.options.pads.bottom = 0;
    conv_problem problem = with_random_store(geometry);
    problem.is_1d = true;
    return check_conv(problem);
}

START_TEST(any_layer_matches_the_reference) {
    for (int left = 120; left;) {
        conv_geometry geometry = {random_length(150), .kernel.w = random_length(31)};
        int groups = one_in(2) ? 1 : random_length(12), most = one_in(3) ? 1 : 40 / groups;
        geometry.inputs = groups * random_length(most);
        geometry.outputs = groups * random_length(most);
        geometry.options.groups = groups;
        geometry.options.stride.w = one_in(3) ? random_int(2, 5) : 1;
        geometry.options.dilation.w = one_in(3) ? random_int(2, 12) : 1;
        choose_random_padding(&geometry, 30);
        left -= check_1d(geometry);
    }
}
END_TEST

/* The pads are longer than a band, so that some bands lie wholly in them and others start or end inside. */
START_TEST(the_bands_of_a_long_row_join_up) {
    mrt_conv_algorithm algorithm = (mrt_conv_algorithm)_i;
    enum { CHANNELS = 20 };
    int groups = algorithm == MRT_CONV_DEPTHWISE ? CHANNELS
                 : algorithm == MRT_CONV_GROUPED ? CHANNELS / 2
                 : algorithm == MRT_CONV_SPREAD  ? 4
                                                 : 1;
    conv_geometry geometry = {2503,     1,      CHANNELS,
                              CHANNELS, {3, 1}, {.groups = groups, .algorithm = algorithm}};
    geometry.options.dilation.w = 1 + _i % 3;
    geometry.options.pads = (mrt_pads){.left = 1901, .right = 1850};
    ck_assert(check_1d(geometry));
}
END_TEST

START_TEST(a_long_row_takes_strides_and_long_kernels) {
    ck_assert(check_1d((conv_geometry){16001, 1, 1, 70, {10}, {.stride.w = 5}}));
    ck_assert(check_1d((conv_geometry){6007, 1, 33, 5, {4}, {.stride.w = 2, .padding = MRT_PAD_SAME_LOWER}}));
    ck_assert(check_1d((conv_geometry){4001, 1, 19, 19, {31}, {.groups = 19, .pads.left = 30}}));
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, any_layer_matches_the_reference);
    tcase_add_loop_test(tests, the_bands_of_a_long_row_join_up, MRT_CONV_DIRECT, MRT_CONV_STRASSEN + 1);
    tcase_add_test(tests, a_long_row_takes_strides_and_long_kernels);
}
