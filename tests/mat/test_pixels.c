#include "tests/mat/pixel_reference.h"

#include <math.h>
#include <stdlib.h>

static mrt_mat random_bytes(size_t count) { return guarded_mat(shape_1d((int)count), MRT_U8, 1); }

static void check_import(mrt_pixel_format from, mrt_pixel_format to, mrt_pair region, mrt_pair size) {
    check_pixels(from, region, (mrt_pixel_options){.format = to, .size = size});
}

START_TEST(every_conversion_follows_the_definition_and_is_the_same_on_every_instruction_set) {
    for (mrt_pixel_format from = MRT_RGB; from <= MRT_I420; from++)
        for (mrt_pixel_format to = MRT_RGB; to <= MRT_GRAY; to++) {
            mrt_pair region = {random_int(1, 50), random_int(1, 6)};
            check_import(from, to, region, region);
            check_import(from, to, region, (mrt_pair){region.w, random_int(1, 9)});
            check_import(from, to, (mrt_pair){random_int(1, 3), 2}, (mrt_pair){random_int(1, 20), 3});
            check_import(from, to, (mrt_pair){random_int(1, 200), 7},
                         (mrt_pair){random_int(1, 50), random_int(1, 9)});
        }
}
END_TEST

START_TEST(a_row_may_be_thousands_of_pixels_wide) {
    check_import(MRT_BGR, MRT_RGB, (mrt_pair){3000, 2}, (mrt_pair){2049, 3});
    check_import(MRT_NV12, MRT_RGB, (mrt_pair){1025, 2}, (mrt_pair){1025, 2});
}
END_TEST

START_TEST(every_width_is_copied_to_its_last_pixel_and_no_further) {
    for (mrt_pixel_format from = MRT_RGB; from <= MRT_I420; from++)
        for (int w = 1; w <= 66; w++)
            check_import(from, MRT_RGBA, (mrt_pair){w, 1}, (mrt_pair){w, 1});
}
END_TEST

START_TEST(an_image_that_ends_at_a_guard_page_can_be_enlarged) {
    check_import(MRT_RGB, MRT_RGB, (mrt_pair){128, 128}, (mrt_pair){144, 144});
}
END_TEST

START_TEST(bilinear_resizing_uses_half_pixel_centres) {
    const float expected[] = {0, 25, 75, 100};
    mrt_mat mat = {0};
    FOR_EACH_ISA (isa) {
        ASSERT_OK(mrt_mat_from_pixels(&mat, (uint8_t[]){0, 100}, &(mrt_image){MRT_GRAY, 2, 1},
                                      &(mrt_pixel_options){.size = {4, 1}}, NULL));
        ASSERT_BYTES(mat.data, expected, sizeof expected);
    }
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(a_region_makes_an_exact_round_trip_and_spares_the_bytes_between_rows) {
    mrt_mat in = random_bytes(105), mat = {0};
    uint8_t out[48];
    memset(out, 0xAB, sizeof out);
    ASSERT_OK(mrt_mat_from_pixels(&mat, in.data, &(mrt_image){MRT_RGB, 7, 5, 21, {1, 2, 5, 3}}, NULL, NULL));
    ASSERT_OK(mrt_mat_to_pixels(&mat, out, &(mrt_image){MRT_RGB, 5, 3, 16}, NULL));
    for (size_t y = 0; y < 3; y++) {
        ASSERT_BYTES(out + 16 * y, (uint8_t *)in.data + 21 * (y + 2) + 3, 15);
        ck_assert_int_eq(out[16 * y + 15], 0xAB);
    }
    ASSERT_FAILS(mrt_mat_to_pixels(&mat, out, &(mrt_image){MRT_RGB, 5, 3, 14}, NULL), MRT_ERR_ARGUMENT,
                 "stride is 14");
    mrt_mat_release(&in);
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(mean_and_scale_apply_in_the_mats_channel_order_and_are_undone_on_the_way_out) {
    const uint8_t pixel[3] = {10, 20, 30};
    uint8_t back[4];
    mrt_pixel_options options = {.format = MRT_BGR, .mean = {1, 2, 3}, .scale = {2, 0, -0.5F}};
    mrt_mat mat = {0};
    ASSERT_OK(mrt_mat_from_pixels(&mat, pixel, &(mrt_image){MRT_RGB, 1, 1}, &options, NULL));
    ck_assert(*(float *)element(&mat, 0) == 58 && *(float *)element(&mat, 1) == 18 &&
              *(float *)element(&mat, 2) == -3.5F);
    ASSERT_OK(mrt_mat_to_pixels(&mat, back, &(mrt_image){MRT_RGBA, 1, 1}, &options));
    ASSERT_BYTES(back, ((uint8_t[]){10, 20, 30, 255}), 4);
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(mats_of_every_type_and_packing_take_and_give_pixels) {
    FOR_EACH_ISA (isa)
        for (mrt_dtype dtype = MRT_F32; dtype <= MRT_I32; dtype++)
            for (size_t p = 0; p < COUNT(PACKINGS); p++) {
                mrt_image image = {(mrt_pixel_format)random_int(MRT_RGB, MRT_GRAY), random_int(1, 300), 5};
                int channels = bytes_of(image.format), count = image.w * image.h * channels;
                mrt_mat in = random_bytes(count), out = random_bytes(count);
                mrt_mat mat =
                    guarded_mat(channels == 1 ? shape_2d(image.w, 5) : shape_3d(image.w, 5, channels), dtype,
                                PACKINGS[p]);
                mrt_pixel_options centred = {.mean = {128, 128, 128, 128}},
                                  *options = dtype == MRT_U8 ? NULL : &centred;
                double last;
                ASSERT_OK(mrt_mat_copy_pixels(&mat, in.data, &image, options));
                ASSERT_OK(mrt_mat_get(&mat, &last, image.w - 1, 4, 0, channels - 1));
                ck_assert(last == ((uint8_t *)in.data)[count - 1] - (options ? 128 : 0));
                ASSERT_OK(mrt_mat_to_pixels(&mat, out.data, &image, options));
                ck_assert(memcmp(in.data, out.data, count) == 0);
                mrt_mat_release(&in);
                mrt_mat_release(&out);
                mrt_mat_release(&mat);
            }
}
END_TEST

START_TEST(pixels_out_are_rounded_saturated_and_resized) {
    float values[6] = {-5, 0.5F, 1.5F, 300, NAN, INFINITY}, ends[2] = {0, 100};
    uint8_t out[12];
    mrt_mat mat = {0};
    FOR_EACH_ISA (isa) {
        ASSERT_OK(mrt_mat_wrap(&mat, values, sizeof values, shape_2d(6, 1), MRT_F32, NULL));
        ASSERT_OK(mrt_mat_to_pixels(&mat, out, &(mrt_image){MRT_GRAY, 6, 1}, NULL));
        ASSERT_BYTES(out, ((uint8_t[]){0, 0, 2, 255, 0, 255}), 6);
        ASSERT_OK(mrt_mat_wrap(&mat, ends, sizeof ends, shape_2d(2, 1), MRT_F32, NULL));
        ASSERT_OK(mrt_mat_to_pixels(&mat, out, &(mrt_image){MRT_BGR, 4, 1}, NULL));
        ASSERT_BYTES(out, ((uint8_t[]){0, 0, 0, 25, 25, 25, 75, 75, 75, 100, 100, 100}), 12);
    }
}
END_TEST

START_TEST(a_letterbox_centres_the_resized_picture_between_bars) {
    const struct {
        mrt_pair frame;
        mrt_rect place;
    } cases[] = {{{64, 64}, {0, 14, 64, 36}},
                 {{41, 9}, {12, 0, 16, 9}},
                 {{3100, 18}, {1534, 0, 32, 18}},
                 {{2050, 9}, {1017, 0, 16, 9}}};
    mrt_image image = {MRT_RGB, 48, 27};
    mrt_mat pixels = random_bytes((size_t)48 * 27 * 3), boxed = {0}, plain = {0};
    for (size_t i = 0; i < COUNT(cases); i++) {
        mrt_rect place = mrt_letterbox_rect((mrt_pair){48, 27}, cases[i].frame);
        ASSERT_BYTES(&place, &cases[i].place, sizeof place);
        mrt_pixel_options options = {
            .format = MRT_GRAY, .size = cases[i].frame, .letterbox = true, .bar_level = 114, .mean = {100}};
        ASSERT_OK(mrt_mat_from_pixels(&boxed, pixels.data, &image, &options, NULL));
        options.size = (mrt_pair){place.w, place.h};
        options.letterbox = false;
        ASSERT_OK(mrt_mat_from_pixels(&plain, pixels.data, &image, &options, NULL));
        for (int at = 0; at < boxed.w * boxed.h; at++) {
            int x = at % boxed.w - place.x, y = at / boxed.w - place.y;
            bool inside = x >= 0 && x < place.w && y >= 0 && y < place.h;
            if (((float *)boxed.data)[at] != (inside ? ((float *)plain.data)[y * place.w + x] : 14))
                ck_abort_msg("case %zu: pixel %d is wrong", i, at);
        }
    }
    ck_assert_int_eq(mrt_letterbox_rect((mrt_pair){1000, 1}, (mrt_pair){10, 10}).h, 1);
    ck_assert_int_eq(mrt_letterbox_rect((mrt_pair){0, 1}, (mrt_pair){10, 10}).w, 0);
    mrt_mat_release(&pixels);
    mrt_mat_release(&boxed);
    mrt_mat_release(&plain);
}
END_TEST

START_TEST(chroma_follows_the_luma_by_default) {
    const uint8_t red[6] = {81, 81, 81, 81, 90, 240};
    uint8_t out[3];
    ASSERT_OK(mrt_pixels_convert(out, &(mrt_image){MRT_RGB, 1, 1}, red, &(mrt_image){MRT_NV12, 2, 2}, NULL));
    ck_assert(out[0] >= 254 && out[1] == 0 && out[2] == 0);

    /* 3x3 with a stride of 5, so each chroma plane has two rows of 3 bytes. Only the last pixel is red. */
    uint8_t planar[15 + 6 + 6] = {[12] = 81, [15 + 4] = 90, [21 + 4] = 240};
    mrt_image corner = {MRT_I420, 3, 3, .stride = 5, .region = {2, 2, 1, 1}};
    memset(out, 7, sizeof out);
    ASSERT_OK(mrt_pixels_convert(out, &(mrt_image){MRT_RGB, 1, 1}, planar, &corner, NULL));
    ck_assert(out[0] >= 254 && out[1] == 0 && out[2] == 0);
}
END_TEST

START_TEST(regions_of_one_image_may_be_copied_unless_they_overlap) {
    uint8_t pixels[8] = {1, 2, 0, 0, 3, 4, 0, 0};
    mrt_image left = {MRT_GRAY, 4, 2, 0, {0, 0, 2, 2}}, other = {MRT_GRAY, 4, 2, 0, {1, 0, 2, 2}};
    ASSERT_FAILS(mrt_pixels_convert(pixels, &other, pixels, &left, NULL), MRT_ERR_ARGUMENT, "overlaps");
    other.region.x = 2;
    ASSERT_OK(mrt_pixels_convert(pixels, &other, pixels, &left, NULL));
    ASSERT_BYTES(pixels, ((uint8_t[]){1, 2, 1, 2, 3, 4, 3, 4}), 8);
    mrt_image dot = {MRT_GRAY, 1, 1}, planar = {MRT_I420, 2, 2};
    ASSERT_FAILS(mrt_pixels_convert(pixels + 5, &dot, pixels, &planar, NULL), MRT_ERR_ARGUMENT, "overlaps");
    ASSERT_OK(mrt_pixels_convert(pixels + 6, &dot, pixels, &planar, NULL));
}
END_TEST

START_TEST(a_bad_image_or_option_is_named) {
    uint8_t pixels[64] = {0};
    const struct {
        mrt_image image;
        mrt_pixel_options options;
        const char *words;
    } cases[] = {
        {{0, 2, 2}, {0}, "format is 0"},
        {{MRT_RGB, 0, 2}, {0}, "w=0"},
        {{MRT_RGB, 2, 2, SIZE_MAX / 2}, {0}, "too large"},
        {{MRT_RGB, 2, 2, 0, {1, 0, 2, 2}}, {0}, "region x=1"},
        {{MRT_RGB, 2, 2, 0, {0, 1, 1, INT32_MAX}}, {0}, "region"},
        {{MRT_RGB, 2, 2, 0, {1, 1, 0, 0}}, {0}, "region"},
        {{MRT_NV12, 3, 2, .chroma_stride = 3}, {0}, "chroma_stride is 3"},
        {{MRT_RGB, 2, 2}, {.size = {4, 0}}, "h is 0"},
        {{MRT_RGB, 2, 2}, {.scale = {1, NAN}}, "scale[1] is nan"},
        {{MRT_YUYV, 3, 2, .stride = 6}, {0}, "a row takes 8 bytes"},
        {{MRT_I420, 3, 2, .chroma_stride = 1}, {0}, "chroma_stride is 1"},
        {{MRT_RGB, 2, 2}, {.quarter_turns = 90}, "quarter_turns is 90"},
        {{MRT_RGB, 2, 2}, {.warp = (double[]){1, 0, NAN, 0, 1, 0}}, "warp[2] is nan"},
        {{MRT_RGB, 2, 2}, {.warp = (double[]){1, 2, 0, 2, 4, 0}}, "determinant is 0"},
        {{MRT_RGB, 2, 2}, {.warp = (double[]){1, 0, 0, 0, 1, 0}, .letterbox = true}, "set only one"},
    };
    mrt_mat mat = counting_mat(shape_3d(2, 2, 3), 1);
    for (size_t i = 0; i < COUNT(cases); i++)
        ASSERT_FAILS(mrt_mat_from_pixels(&mat, pixels, &cases[i].image, &cases[i].options, NULL),
                     MRT_ERR_ARGUMENT, cases[i].words);
    ASSERT_FAILS(mrt_mat_to_pixels(&mat, pixels, &(mrt_image){MRT_NV21, 2, 2}, NULL), MRT_ERR_UNSUPPORTED,
                 "NV21");
    ASSERT_FAILS(mrt_mat_copy_pixels(&mat, pixels, &(mrt_image){MRT_RGBA, 2, 2}, NULL), MRT_ERR_SHAPE,
                 "4 channels");
    ASSERT_FAILS(
        mrt_mat_copy_pixels(&mat, pixels, &(mrt_image){MRT_RGB, 2, 2}, &(mrt_pixel_options){.size = {3, 3}}),
        MRT_ERR_SHAPE, "size is w=3");
    assert_counts_from(&mat, 0);
    mrt_mat_release(&mat);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, every_conversion_follows_the_definition_and_is_the_same_on_every_instruction_set);
    tcase_add_test(tests, a_row_may_be_thousands_of_pixels_wide);
    tcase_add_test(tests, every_width_is_copied_to_its_last_pixel_and_no_further);
    tcase_add_test(tests, an_image_that_ends_at_a_guard_page_can_be_enlarged);
    tcase_add_test(tests, bilinear_resizing_uses_half_pixel_centres);
    tcase_add_test(tests, a_region_makes_an_exact_round_trip_and_spares_the_bytes_between_rows);
    tcase_add_test(tests, mean_and_scale_apply_in_the_mats_channel_order_and_are_undone_on_the_way_out);
    tcase_add_test(tests, mats_of_every_type_and_packing_take_and_give_pixels);
    tcase_add_test(tests, pixels_out_are_rounded_saturated_and_resized);
    tcase_add_test(tests, a_letterbox_centres_the_resized_picture_between_bars);
    tcase_add_test(tests, chroma_follows_the_luma_by_default);
    tcase_add_test(tests, regions_of_one_image_may_be_copied_unless_they_overlap);
    tcase_add_test(tests, a_bad_image_or_option_is_named);
}
