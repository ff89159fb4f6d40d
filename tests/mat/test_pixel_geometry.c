/* Turns, mirrors and warps. */
#include "tests/mat/pixel_reference.h"

#include <math.h>
#include <sys/mman.h>
#include <unistd.h>

static mrt_pixel_format random_target_format(void) { return (mrt_pixel_format)random_int(MRT_RGB, MRT_GRAY); }

START_TEST(a_turn_is_clockwise_and_comes_before_the_mirror) {
    const uint8_t pixels[6] = {1, 2, 3, 4, 5, 6}; /* two rows */
    const struct {
        int turns;
        bool mirror;
        float expected[6];
    } cases[] = {{1, false, {4, 1, 5, 2, 6, 3}}, {2, false, {6, 5, 4, 3, 2, 1}},
                 {3, false, {3, 6, 2, 5, 1, 4}}, {-1, false, {3, 6, 2, 5, 1, 4}},
                 {0, true, {3, 2, 1, 6, 5, 4}},  {1, true, {1, 4, 2, 5, 3, 6}}};
    mrt_mat mat = {0}, plain = {0};
    ASSERT_OK(mrt_mat_from_pixels(&plain, pixels, &(mrt_image){MRT_GRAY, 3, 2}, NULL, NULL));
    for (size_t i = 0; i < COUNT(cases); i++) {
        mrt_pixel_options options = {.quarter_turns = cases[i].turns, .mirror = cases[i].mirror};
        ASSERT_OK(mrt_mat_from_pixels(&mat, pixels, &(mrt_image){MRT_GRAY, 3, 2}, &options, NULL));
        assert_shape(&mat, cases[i].turns % 2 ? shape_3d(2, 3, 1) : shape_3d(3, 2, 1));
        ASSERT_BYTES(mat.data, cases[i].expected, sizeof cases[i].expected);
        uint8_t out[6];
        ASSERT_OK(mrt_mat_to_pixels(&plain, out, &(mrt_image){MRT_GRAY, mat.w, mat.h}, &options));
        for (size_t at = 0; at < COUNT(out); at++)
            ck_assert(out[at] == cases[i].expected[at]);
    }
    mrt_mat_release(&mat);
    mrt_mat_release(&plain);
}
END_TEST

START_TEST(every_format_follows_the_definition_in_all_eight_orientations) {
    for (mrt_pixel_format from = MRT_RGB; from <= MRT_I420; from++)
        for (int orientation = 0; orientation < 8; orientation++) {
            mrt_pair region = {random_int(1, 40), random_int(1, 24)};
            mrt_pixel_options options = {.format = random_target_format(),
                                         .size = orientation % 2 ? (mrt_pair){region.h, region.w} : region,
                                         .quarter_turns = orientation % 4,
                                         .mirror = orientation / 4};
            check_pixels(from, region, options);
            options.size.h = random_int(1, 12);
            check_pixels(from, region, options);
            options.size.w = random_int(1, 40);
            check_pixels(from, region, options);
        }
}
END_TEST

START_TEST(a_turned_or_mirrored_row_may_span_many_strips) {
    check_pixels(MRT_NV21, (mrt_pair){3, 401}, (mrt_pixel_options){MRT_RGB, {401, 3}, .quarter_turns = 1});
    check_pixels(MRT_BGR, (mrt_pair){9, 700}, (mrt_pixel_options){MRT_RGB, {513, 4}, .quarter_turns = 3});
    check_pixels(MRT_YUYV, (mrt_pair){2000, 2}, (mrt_pixel_options){MRT_RGB, {1537, 2}, .mirror = true});
}
END_TEST

START_TEST(a_letterbox_has_the_proportions_of_the_turned_picture) {
    uint8_t white[8 * 2], out[400 * 4];
    memset(white, 255, sizeof white);
    mrt_pixel_options options = {.letterbox = true, .bar_level = 9, .quarter_turns = 1};
    ASSERT_OK(mrt_pixels_convert(out, &(mrt_image){MRT_GRAY, 400, 4}, white, &(mrt_image){MRT_GRAY, 8, 2},
                                 &options));
    for (size_t i = 0; i < sizeof out; i++)
        ck_assert_int_eq(out[i], i % 400 == 199 ? 255 : 9);
}
END_TEST

START_TEST(a_warp_takes_the_source_to_the_target) {
    const uint8_t pixels[2] = {100, 200};
    uint8_t out[6];
    mrt_image source = {MRT_GRAY, 2, 1}, target = {MRT_GRAY, 6, 1};
    mrt_pixel_options options = {.bar_level = 20, .warp = (double[]){2, 0, 2, 0, 1, 0}};
    FOR_EACH_ISA (isa) {
        options.repeat_edges = false;
        ASSERT_OK(mrt_pixels_convert(out, &target, pixels, &source, &options));
        ASSERT_BYTES(out, ((uint8_t[]){20, 60, 100, 150, 200, 110}), 6);
        options.repeat_edges = true;
        ASSERT_OK(mrt_pixels_convert(out, &target, pixels, &source, &options));
        ASSERT_BYTES(out, ((uint8_t[]){100, 100, 100, 150, 200, 200}), 6);
    }
}
END_TEST

/* It turns, scales and shears about the centres, so that the target holds both picture and border. */
static void random_warp(double warp[6], mrt_pair source, mrt_pair target) {
    double angle = random_float(-4, 4), scale = exp2f(random_float(-2, 2));
    warp[0] = scale * cos(angle);
    warp[1] = scale * (random_float(-0.3F, 0.3F) - sin(angle));
    warp[3] = scale * sin(angle);
    warp[4] = scale * cos(angle) * random_float(0.7F, 1.3F);
    warp[2] = (target.w - warp[0] * source.w - warp[1] * source.h) / 2;
    warp[5] = (target.h - warp[3] * source.w - warp[4] * source.h) / 2;
}

START_TEST(every_format_follows_the_definition_when_it_is_warped) {
    for (mrt_pixel_format from = MRT_RGB; from <= MRT_I420; from++)
        for (int trial = 0; trial < 16; trial++) {
            double warp[6];
            mrt_pair region = {random_int(1, trial < 4 ? 3 : 70), random_int(1, 70)};
            mrt_pixel_options options = {.format = random_target_format(),
                                         .size = {random_int(1, trial == 15 ? 300 : 40), random_int(1, 12)},
                                         .bar_level = (uint8_t)random_int(0, 255),
                                         .quarter_turns = trial % 4,
                                         .mirror = trial / 4 % 2,
                                         .repeat_edges = trial / 8,
                                         .warp = warp};
            random_warp(warp, trial % 2 ? (mrt_pair){region.h, region.w} : region, options.size);
            check_pixels(from, region, options);
        }
}
END_TEST

START_TEST(a_warp_keeps_its_precision_far_from_the_origin_and_survives_any_distance) {
    const double warps[][6] = {{0.9, 0.01, -89000.3, 0, 1, 0.2},
                               {1, 0, 1e15, 0, 1, -1e15},
                               {1, 0, -3e9, 0, 1, 3e9},
                               {1e-12, 0, 0, 0, 1e-12, 0},
                               {1e12, 0, 0, 0, 1e12, 0}};
    for (size_t i = 0; i < 2 * COUNT(warps); i++)
        check_pixels(MRT_GRAY, (mrt_pair){100000, 3},
                     (mrt_pixel_options){MRT_GRAY, {200, 3}, .repeat_edges = i % 2, .warp = warps[i / 2]});
}
END_TEST

/* Rows that are `stride` bytes apart, with nothing readable between them but the rest of their own pages. */
static void check_rows_among_guard_pages(size_t stride, bool at_page_end) {
    enum { W = 20, H = 3 };
    size_t page = (size_t)sysconf(_SC_PAGESIZE), span = H * stride + page;
    uint8_t *area = mmap(NULL, span, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    ck_assert(area != MAP_FAILED);
    uint8_t *pixels = area + page + (at_page_end ? page - W : 0), out[W * H];
    for (size_t y = 0; y < H; y++) {
        ck_assert_int_eq(mprotect(area + page + y * stride, page, PROT_READ | PROT_WRITE), 0);
        for (size_t x = 0; x < W; x++)
            pixels[y * stride + x] = (uint8_t)(x * H + y);
    }
    const mrt_pixel_options transposes[] = {{.quarter_turns = 1, .mirror = true},
                                            {.warp = (double[]){0, 1, 0, 1, 0, 0}}};
    FOR_EACH_ISA (isa)
        for (size_t i = 0; i < COUNT(transposes); i++) {
            memset(out, 0xFF, sizeof out);
            ASSERT_OK(mrt_pixels_convert(out, &(mrt_image){MRT_GRAY, H, W}, pixels,
                                         &(mrt_image){MRT_GRAY, W, H, stride}, &transposes[i]));
            for (size_t at = 0; at < sizeof out; at++)
                ck_assert_int_eq(out[at], at);
        }
    munmap(area, span);
}

START_TEST(no_byte_between_the_rows_is_read_even_when_they_span_more_than_4_gib) {
    check_rows_among_guard_pages(1 << 17, false);
    check_rows_among_guard_pages(1 << 17, true);
    if (SIZE_MAX > UINT32_MAX)
        check_rows_among_guard_pages((size_t)3 << 30, true);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, a_turn_is_clockwise_and_comes_before_the_mirror);
    tcase_add_test(tests, every_format_follows_the_definition_in_all_eight_orientations);
    tcase_add_test(tests, a_turned_or_mirrored_row_may_span_many_strips);
    tcase_add_test(tests, a_letterbox_has_the_proportions_of_the_turned_picture);
    tcase_add_test(tests, a_warp_takes_the_source_to_the_target);
    tcase_add_test(tests, every_format_follows_the_definition_when_it_is_warped);
    tcase_add_test(tests, a_warp_keeps_its_precision_far_from_the_origin_and_survives_any_distance);
    tcase_add_test(tests, no_byte_between_the_rows_is_read_even_when_they_span_more_than_4_gib);
}
