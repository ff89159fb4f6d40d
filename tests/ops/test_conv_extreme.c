/* Geometry that no network has, but that the API accepts. */
#include "tests/support/conv_problem.h"
#include "tests/support/testing.h"

#include <stdlib.h>

static const mrt_conv_algorithm algorithms[] = {
    MRT_CONV_DIRECT,      MRT_CONV_DEPTHWISE,   MRT_CONV_GROUPED,     MRT_CONV_WINOGRAD_F2,
    MRT_CONV_WINOGRAD_F4, MRT_CONV_WINOGRAD_F6, MRT_CONV_IM2COL,      MRT_CONV_AUTO,
    MRT_CONV_DOT,         MRT_CONV_PAIRED,      MRT_CONV_WINOGRAD_F5, MRT_CONV_STRASSEN};
enum { ALGORITHM_COUNT = sizeof algorithms / sizeof algorithms[0] };

static bool is_winograd(mrt_conv_algorithm algorithm) {
    return algorithm != MRT_CONV_STRASSEN && winograd_bound(algorithm, 3) != 0;
}

/* A 3x3 layer that the algorithm can run. */
static conv_geometry layer_for(mrt_conv_algorithm algorithm, int w, int h, int channels) {
    int groups = algorithm == MRT_CONV_DEPTHWISE ? channels
                 : algorithm == MRT_CONV_GROUPED ? channels / 2
                                                 : 1;
    return (conv_geometry){w, h, channels, channels, {3, 3}, {.groups = groups, .algorithm = algorithm}};
}

static int near_a_large_power_of_two(void) {
    int power = one_in(2) ? 30 : random_int(14, 29);
    return (1 << power) - (one_in(2) ? 0 : random_int(1, 3));
}

/* The pads make up for the stride or the dilation, so that there are few outputs and some of them see data.
 */
static void stretch_axis(int *stride, int *dilation, int *before, int *after, bool may_stride) {
    int huge = near_a_large_power_of_two(), choice = may_stride ? random_int(0, 2) : 0;
    *stride = choice ? huge - random_int(0, 1) : 1;
    *dilation = choice == 1 ? 1 : huge;
    *before = huge - random_int(0, 2);
    *after = huge - random_int(0, 2);
}

START_TEST(strides_dilations_and_pads_reach_their_limit) {
    int checked = 0;
    for (int round = 0; round < 30; round++) {
        conv_geometry g = layer_for(algorithms[_i], random_int(1, 9), random_int(1, 9), 2 * random_int(1, 9));
        mrt_conv_options *o = &g.options;
        bool may_stride = !is_winograd(o->algorithm);
        if (round % 3 != 0)
            stretch_axis(&o->stride.w, &o->dilation.w, &o->pads.left, &o->pads.right, may_stride);
        if (round % 3 != 1)
            stretch_axis(&o->stride.h, &o->dilation.h, &o->pads.top, &o->pads.bottom, may_stride);
        if (one_in(4)) {
            o->pads = (mrt_pads){0};
            o->padding = one_in(2) ? MRT_PAD_SAME_UPPER : MRT_PAD_SAME_LOWER;
        }
        checked += check_conv(with_random_store(g));
    }
    ck_assert_int_ge(checked, 15);
}
END_TEST

/* Kernels with more taps than one list of runs holds, and edges with more kinds of pixel than one chunk. */
START_TEST(a_kernel_may_have_hundreds_of_taps_along_an_axis) {
    const mrt_pair kernels[] = {{300, 1}, {1, 300}, {257, 2}, {17, 16}, {8, 8}};
    for (size_t i = 0; i < sizeof kernels / sizeof kernels[0]; i++) {
        mrt_pair kernel = kernels[i];
        conv_geometry g = layer_for(algorithms[_i], kernel.w + 2, kernel.h + 1, i % 2 ? 2 : 6);
        g.kernel = kernel;
        g.options.pads = (mrt_pads){kernel.w, kernel.w / 2, kernel.h / 2, kernel.h};
        if (!is_winograd(g.options.algorithm))
            ck_assert(check_conv(with_random_store(g)));
    }
}
END_TEST

/* A Mat of another packing is staged a band of rows at a time. Rows this wide make the bands short, so that
 * some lie wholly in the padding and the others start inside it. */
START_TEST(bands_of_wide_rows_join_up_through_the_padding) {
    conv_geometry g = layer_for(algorithms[_i], 4099, 7, 4);
    bool may_stride = !is_winograd(g.options.algorithm);
    g.options.pads = (mrt_pads){1, 0, may_stride ? 19 : 27, 15};
    g.options.stride = (mrt_pair){may_stride ? 9 : 1, may_stride ? 2 : 1};
    g.options.dilation = (mrt_pair){1, 1 + _i % 2};
    conv_problem problem = {g, .has_bias = true, .has_residual = true};
    ck_assert(conv_problem_prepare(&problem));
    FOR_EACH_ISA (isa) {
        mrt_conv *conv = conv_problem_create_op(&problem, false);
        int foreign = mrt_native_elempack() == 16 ? 8 : 16;
        free(conv_problem_run(&problem, conv, (conv_setup){foreign, 1, 1, .awkward = true}));
        mrt_conv_destroy(conv);
    }
    conv_problem_release(&problem);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, strides_dilations_and_pads_reach_their_limit, 0, ALGORITHM_COUNT);
    tcase_add_loop_test(tests, a_kernel_may_have_hundreds_of_taps_along_an_axis, 0, ALGORITHM_COUNT);
    tcase_add_loop_test(tests, bands_of_wide_rows_join_up_through_the_padding, 0, ALGORITHM_COUNT);
}
