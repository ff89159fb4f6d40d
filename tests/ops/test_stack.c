/* The limit on the stack, for the calls that run_trial does not reach. Each test is a new process, so it also
 * pays for whatever a first call sets up. */
#include "tests/support/concurrency.h"
#include "tests/support/stack_depth.h"
#include "tests/support/testing.h"

#include <matrt/matrt.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

/* The call must succeed, within the limit. */
#define ASSERT_SHALLOW(call)                                                                                 \
    do {                                                                                                     \
        uintptr_t painted = paint_stack();                                                                   \
        mrt_status status = (call);                                                                          \
        require_small_stack(painted, #call);                                                                 \
        ASSERT_OK(status);                                                                                   \
    } while (0)

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

static mrt_mat ones(mrt_shape shape) {
    mrt_mat mat = {0};
    ASSERT_OK(mrt_mat_create(&mat, shape, MRT_F32, 1, NULL));
    ASSERT_OK(mrt_mat_fill(&mat, 1));
    return mat;
}

static mrt_context own_kernels_on(int threads) {
    return (mrt_context){.thread_pool = lasting_pool(threads), .forbid_openblas = true};
}

static __attribute__((noinline)) void use_as_much_as_the_limit(void) {
    volatile char frame[STACK_LIMIT_BYTES];
    for (size_t i = 0; i < sizeof frame; i++)
        frame[i] = 0;
}

START_TEST(the_paint_shows_a_frame_of_a_known_size) {
    uintptr_t painted = paint_stack();
    use_as_much_as_the_limit();
    size_t depth = stack_depth(painted);
    double expected = stack_is_measured() ? STACK_LIMIT_BYTES : 0;
    ck_assert_double_eq_tol((double)depth, expected, 256);
}
END_TEST

typedef struct conv_case {
    int channels, side, kernel, groups;
} conv_case;

/* Returns false if the algorithm cannot run this convolution. */
static bool measure_conv(conv_case shape, mrt_conv_algorithm algorithm) {
    mrt_mat weights =
        ones((mrt_shape){4, shape.kernel, shape.kernel, shape.channels / shape.groups, shape.channels});
    mrt_conv_options options = {.groups = shape.groups,
                                .padding = MRT_PAD_SAME_UPPER,
                                .activation = {MRT_GELU},
                                .algorithm = algorithm};
    uintptr_t before_create = paint_stack();
    mrt_conv *conv = mrt_conv_create(&options, &weights, NULL);
    require_small_stack(before_create, "mrt_conv_create");
    mrt_mat_release(&weights);
    if (!conv)
        return false;
    mrt_mat input = ones((mrt_shape){3, shape.side, shape.side, 1, shape.channels}), output = {0};
    for (int threads = 1; threads <= 2; threads++) {
        mrt_context context = own_kernels_on(threads);
        ASSERT_SHALLOW(mrt_conv_run_add(conv, &output, &input, &input, &context));
    }
    mrt_mat_release(&input);
    mrt_mat_release(&output);
    mrt_conv_destroy(conv);
    return true;
}

START_TEST(every_way_to_convolve_keeps_to_the_limit) {
    static const conv_case cases[] = {{40, 30, 1, 1}, {40, 1, 1, 1},  {40, 3, 3, 1},   {40, 30, 3, 1},
                                      {130, 9, 3, 1}, {24, 14, 5, 1}, {3, 30, 7, 1},   {8, 20, 13, 1},
                                      {32, 30, 3, 8}, {30, 30, 3, 6}, {32, 30, 3, 32}, {32, 20, 7, 32}};
    FOR_EACH_ISA (isa)
        for (mrt_conv_algorithm algorithm = 0; mrt_conv_algorithm_name(algorithm); algorithm++) {
            int measured = 0;
            for (size_t i = 0; i < COUNT_OF(cases); i++)
                measured += measure_conv(cases[i], algorithm);
            ck_assert_msg(measured, "no case suits %s", mrt_conv_algorithm_name(algorithm));
        }
}
END_TEST

static void measure_product(int m, int n, int k, const mrt_context *context) {
    for (int variant = 0; variant < 4 * MRT_GEMM_OPENBLAS; variant++) {
        mrt_gemm_options options = {.transpose_a = variant & 1,
                                    .transpose_b = variant & 2,
                                    .activation = {MRT_GELU},
                                    .algorithm = (mrt_gemm_algorithm)(variant / 4)};
        mrt_mat a = ones(options.transpose_a ? (mrt_shape){2, m, k} : (mrt_shape){2, k, m});
        mrt_mat b = ones(options.transpose_b ? (mrt_shape){2, k, n} : (mrt_shape){2, n, k}), c = {0};
        ASSERT_SHALLOW(mrt_gemm(&c, 1, &a, &b, 0, &options, context));
        if (variant == 0) {
            uintptr_t before_create = paint_stack();
            mrt_linear *linear =
                mrt_linear_create(&(mrt_linear_options){.weights_are_k_by_n = true}, &b, NULL);
            require_small_stack(before_create, "mrt_linear_create");
            ASSERT_SHALLOW(mrt_linear_run(linear, &c, &a, context));
            mrt_linear_destroy(linear);
        }
        mrt_mat_release(&a);
        mrt_mat_release(&b);
        mrt_mat_release(&c);
    }
}

START_TEST(every_way_to_multiply_keeps_to_the_limit) {
    static const int shapes[][3] = {{1, 5000, 40}, {8, 700, 500}, {600, 2, 90},   {64, 63, 32},
                                    {64, 63, 64},  {5, 31, 64},   {130, 101, 400}};
    FOR_EACH_ISA (isa)
        for (size_t i = 0; i < COUNT_OF(shapes); i++)
            for (int threads = 1; threads <= 2; threads++) {
                mrt_context context = own_kernels_on(threads);
                measure_product(shapes[i][0], shapes[i][1], shapes[i][2], &context);
            }
}
END_TEST

START_TEST(calls_on_mats_keep_to_the_limit) {
    mrt_mat mat = ones((mrt_shape){3, 33, 20, 1, 19}), other = {0};
    FOR_EACH_ISA (isa) {
        ASSERT_SHALLOW(mrt_mat_pack(&other, &mat, 16, NULL));
        ASSERT_SHALLOW(mrt_mat_cast(&other, &other, MRT_F16, NULL));
        ASSERT_SHALLOW(mrt_mat_cast(&other, &other, MRT_I8, NULL));
        ASSERT_SHALLOW(mrt_mat_compare(&(mrt_mat_difference){0}, &other, &mat, 0, 0));
        ASSERT_SHALLOW(mrt_mat_summarize(&other, &(mrt_mat_summary){0}));
        ASSERT_SHALLOW(mrt_mat_reshape(&other, &other, (mrt_shape){2, 19, -1}, NULL));
    }
    mrt_mat_release(&mat);
    mrt_mat_release(&other);
}
END_TEST

START_TEST(files_and_printing_keep_to_the_limit) {
    char path[] = "/tmp/matrt-XXXXXX";
    FILE *file = fdopen(mkstemp(path), "w");
    ck_assert_ptr_nonnull(file);
    mrt_mat mat = ones((mrt_shape){3, 33, 20, 1, 19});
    ASSERT_OK(mrt_mat_pack(&mat, &mat, 8, NULL));
    ASSERT_SHALLOW(mrt_mat_print(&mat, file, NULL));
    fclose(file);
    ASSERT_SHALLOW(mrt_npy_save(path, &mat));
    ASSERT_SHALLOW(mrt_npy_load(&mat, path, &(mrt_load_options){.convert = true, .dtype = MRT_F16}, NULL));
    unlink(path);
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(pixels_keep_to_the_limit) {
    enum { SIDE = 200 };
    static uint8_t pixels[SIDE * SIDE * 4], converted[SIDE * SIDE * 4];
    const mrt_image rgb = {.format = MRT_RGB, .w = SIDE, .h = SIDE};
    mrt_mat mat = {0};
    FOR_EACH_ISA (isa)
        for (mrt_pixel_format format = MRT_RGB; format <= MRT_NV21; format++) {
            mrt_image image = {.format = format, .w = SIDE, .h = SIDE};
            mrt_pixel_options resized = {.format = MRT_RGB, .size = {77, 90}, .letterbox = true};
            ASSERT_SHALLOW(mrt_mat_from_pixels(&mat, pixels, &image, &resized, NULL));
            ASSERT_SHALLOW(mrt_mat_to_pixels(&mat, converted, &rgb, NULL));
            ASSERT_SHALLOW(mrt_pixels_convert(converted, &rgb, pixels, &image, NULL));
        }
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(asking_about_the_machine_keeps_to_the_limit) {
    uintptr_t painted = paint_stack();
    size_t cache_bytes = mrt_cpu()->l2_bytes;
    mrt_thread_pool *pool = mrt_thread_pool_create(0);
    require_small_stack(painted, "mrt_cpu or mrt_thread_pool_create");
    ck_assert(cache_bytes && pool);
    mrt_thread_pool_destroy(pool);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, the_paint_shows_a_frame_of_a_known_size);
    if (!stack_is_measured()) {
        puts("SKIPPED the limit on the stack: this build's frames are not those of a release");
        fflush(stdout);
        return;
    }
    tcase_add_test(tests, every_way_to_convolve_keeps_to_the_limit);
    tcase_add_test(tests, every_way_to_multiply_keeps_to_the_limit);
    tcase_add_test(tests, calls_on_mats_keep_to_the_limit);
    tcase_add_test(tests, files_and_printing_keep_to_the_limit);
    tcase_add_test(tests, pixels_keep_to_the_limit);
    tcase_add_test(tests, asking_about_the_machine_keeps_to_the_limit);
}
