/* The limit on the stack, for the calls that read pixels and files. */
#include "tests/mat/fixtures.h"
#include "tests/support/stack_depth.h"

START_TEST(pixel_calls_stay_within_the_limit) {
    enum { SIDE = 40 };
    static uint8_t pixels[SIDE * SIDE * 4], out[SIDE * SIDE * 3];
    const mrt_pixel_options ways[] = {{.format = MRT_RGB},
                                      {.format = MRT_RGB, .quarter_turns = 1},
                                      {.format = MRT_RGB, .warp = (double[]){1, 0.5, 0, 0, 1, 0}}};
    mrt_mat packed = guarded_mat(shape_3d(30, 30, 3), MRT_F16, 4), made = {0};
    FOR_EACH_ISA (isa)
        for (mrt_pixel_format format = MRT_RGB; format <= MRT_I420; format++)
            for (size_t i = 0; i < COUNT(ways); i++) {
                mrt_image image = {format, SIDE, SIDE}, target = {MRT_BGR, SIDE, SIDE};
                uintptr_t painted = paint_stack();
                bool failed = mrt_mat_from_pixels(&made, pixels, &image, &ways[i], NULL) ||
                              mrt_mat_copy_pixels(&packed, pixels, &image, &ways[i]) ||
                              mrt_mat_to_pixels(&packed, out, &target, &ways[i]) ||
                              mrt_pixels_convert(out, &target, pixels, &image, &ways[i]);
                require_small_stack(painted, "a pixel call");
                ck_assert_msg(!failed, "%s", mrt_last_error());
            }
    mrt_mat_release(&packed);
    mrt_mat_release(&made);
}
END_TEST

START_TEST(npy_calls_stay_within_the_limit) {
    mrt_mat mat = counting_mat(shape_3d(5, 5, 8), 4);
    const char *path = write_scratch_file("replaced.npy", "", 0);
    mrt_array_info info;
    uintptr_t painted = paint_stack();
    bool failed = mrt_npy_save(path, &mat) || mrt_npy_describe(&info, path) ||
                  mrt_npy_load(&mat, path, &(mrt_load_options){.convert = true, .dtype = MRT_F16}, NULL);
    mrt_status refusal = mrt_npy_decode(&mat, "GGUF", 4, NULL, NULL);
    require_small_stack(painted, "a .npy call");
    ck_assert(!failed && refusal == MRT_ERR_FORMAT);
    mrt_mat_release(&mat);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, pixel_calls_stay_within_the_limit);
    tcase_add_test(tests, npy_calls_stay_within_the_limit);
}
