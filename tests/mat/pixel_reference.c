#include "tests/mat/pixel_reference.h"

#include <math.h>

enum { RED, GREEN, BLUE, ALPHA };

typedef struct import_case {
    const uint8_t *pixels;
    mrt_image image;
    mrt_pixel_options options;
    mrt_pair upright;
} import_case;

int bytes_of(mrt_pixel_format format) { return format <= MRT_BGR ? 3 : format <= MRT_BGRA ? 4 : 1; }

static double clamp(double value, double lowest, double highest) {
    return fmin(fmax(value, lowest), highest);
}

static double yuv_level(const import_case *c, size_t x, size_t y, int colour) {
    const mrt_image *image = &c->image;
    const uint8_t *row = c->pixels + y * image->stride;
    size_t pair = x / 2, chroma_row = y / 2 * image->chroma_stride;
    const uint8_t *chroma = (const uint8_t *)image->chroma + chroma_row;
    double luma = row[x], u, v;
    if (image->format == MRT_YUYV) {
        luma = row[2 * x];
        u = row[pair * 4 + 1];
        v = row[pair * 4 + 3];
    } else if (image->format == MRT_I420) {
        u = chroma[pair];
        v = ((const uint8_t *)image->chroma_v)[chroma_row + pair];
    } else {
        u = chroma[pair * 2 + (image->format == MRT_NV21)];
        v = chroma[pair * 2 + (image->format == MRT_NV12)];
    }
    u -= 128;
    v -= 128;
    double video[3] = {1.596 * v, -0.391 * u - 0.813 * v, 2.018 * u};
    double full[3] = {1.402 * v, -0.344136 * u - 0.714136 * v, 1.772 * u};
    return clamp(image->full_range ? luma + full[colour] : 1.164 * fmax(luma - 16, 0) + video[colour], 0,
                 255);
}

static double image_level(const import_case *c, size_t x, size_t y, int colour) {
    mrt_pixel_format format = c->image.format;
    if (format > MRT_GRAY)
        return colour == ALPHA ? 255 : yuv_level(c, x, y, colour);
    const uint8_t *pixel = c->pixels + y * c->image.stride + x * bytes_of(format);
    if (colour == ALPHA)
        return bytes_of(format) == 4 ? pixel[ALPHA] : 255;
    if (format == MRT_GRAY)
        return pixel[0];
    return pixel[format == MRT_BGR || format == MRT_BGRA ? BLUE - colour : colour];
}

/* Undoes the mirror, and then one quarter turn at a time. */
static double upright_level(const import_case *c, int x, int y, int colour) {
    mrt_pair size = c->upright;
    if (x < 0 || y < 0 || x >= size.w || y >= size.h)
        return colour == ALPHA ? 255 : c->options.bar_level;
    if (c->options.mirror)
        x = size.w - 1 - x;
    for (int turn = 0; turn < (c->options.quarter_turns + 4) % 4; turn++) {
        int from_right = size.w - 1 - x;
        x = y;
        y = from_right;
        size = (mrt_pair){size.h, size.w};
    }
    return image_level(c, c->image.region.x + x, c->image.region.y + y, colour);
}

static double sampled_level(const import_case *c, int x, int y, int colour) {
    const double *m = c->options.warp;
    mrt_pair size = c->options.size, upright = c->upright;
    double fx = (x + 0.5) * upright.w / size.w - 0.5, fy = (y + 0.5) * upright.h / size.h - 0.5;
    if (m) { /* Cramer's rule */
        double determinant = m[0] * m[4] - m[1] * m[3];
        fx = ((x - m[2]) * m[4] - (y - m[5]) * m[1]) / determinant;
        fy = ((y - m[5]) * m[0] - (x - m[2]) * m[3]) / determinant;
    }
    int margin = m && !c->options.repeat_edges ? 1 : 0;
    fx = clamp(fx, -margin, upright.w - 1 + margin);
    fy = clamp(fy, -margin, upright.h - 1 + margin);
    double sum = 0;
    for (int sy = (int)floor(fy); sy <= ceil(fy); sy++)
        for (int sx = (int)floor(fx); sx <= ceil(fx); sx++)
            sum += (1 - fabs(sx - fx)) * (1 - fabs(sy - fy)) * upright_level(c, sx, sy, colour);
    return sum;
}

static double expected_level(const import_case *c, int x, int y, int channel) {
    mrt_pixel_format format = c->options.format;
    if (format == MRT_GRAY)
        return 0.299 * sampled_level(c, x, y, RED) + 0.587 * sampled_level(c, x, y, GREEN) +
               0.114 * sampled_level(c, x, y, BLUE);
    bool reversed = channel != ALPHA && (format == MRT_BGR || format == MRT_BGRA);
    return sampled_level(c, x, y, reversed ? BLUE - channel : channel);
}

/* Its last row has no padding, and ends at a guard page. */
static mrt_mat random_plane(size_t row_bytes, size_t stride, int rows) {
    return guarded_mat(shape_1d((int)((rows - 1) * stride + row_bytes)), MRT_U8, 1);
}

/* The region is the bottom right of the image, whose planes are in `planes`. */
static import_case random_case(mrt_mat planes[3], mrt_pixel_format from, mrt_pair region,
                               mrt_pixel_options options) {
    int left = random_int(0, 3), top = random_int(0, 3);
    mrt_image image = {from, left + region.w, top + region.h, .region = {left, top, region.w, region.h},
                       .full_range = random_int(0, 1)};
    size_t pairs = (image.w + 1) / 2, chroma_row = from == MRT_I420 ? pairs : 2 * pairs;
    size_t row = from == MRT_YUYV ? 4 * pairs : (size_t)image.w * bytes_of(from);
    image.stride = row + random_int(0, 5);
    image.chroma_stride = chroma_row + random_int(0, 5);
    planes[0] = random_plane(row, image.stride, image.h);
    planes[1] = random_plane(chroma_row, image.chroma_stride, (image.h + 1) / 2);
    planes[2] = random_plane(chroma_row, image.chroma_stride, (image.h + 1) / 2);
    image.chroma = planes[1].data;
    image.chroma_v = planes[2].data;
    mrt_pair upright = options.quarter_turns % 2 ? (mrt_pair){region.h, region.w} : region;
    return (import_case){planes[0].data, image, options, upright};
}

void check_pixels(mrt_pixel_format from, mrt_pair region, mrt_pixel_options options) {
    mrt_pixel_format to = options.format;
    mrt_pair size = options.size;
    size_t area = (size_t)size.w * size.h, count = area * bytes_of(to);
    mrt_mat planes[3], first = {0}, mat = {0}, out = random_plane(count, count, 1);
    import_case c = random_case(planes, from, region, options);
    /* Each stage that rounds to 8 bits adds a half, and the 11-bit weights add a little. */
    double tolerance = 0.65 + (from > MRT_GRAY ? 0.5 : 0) + (to == MRT_GRAY ? 0.5 : 0);
    FOR_EACH_ISA (isa) {
        ASSERT_OK(mrt_mat_from_pixels(&mat, c.pixels, &c.image, &options, NULL));
        ASSERT_OK(
            mrt_pixels_convert(out.data, &(mrt_image){to, size.w, size.h}, c.pixels, &c.image, &options));
        if (!first.data)
            mrt_mat_share(&first, &mat);
        for (size_t i = 0; i < count; i++) {
            float got = *(float *)element(&mat, i);
            int x = (int)(i % size.w), y = (int)(i % area / size.w), channel = (int)(i / area);
            bool right = isa == MRT_ISA_GENERIC ? fabs(got - expected_level(&c, x, y, channel)) <= tolerance
                                                : got == *(float *)element(&first, i);
            int byte = ((uint8_t *)out.data)[i % area * mat.c + channel];
            if (!right || got != (float)byte)
                ck_abort_msg(
                    "%s: format %d %dx%d to %d %dx%d, %d turns, mirror %d: element %zu is %g, not %g",
                    mrt_isa_name(isa), from, region.w, region.h, to, size.w, size.h, options.quarter_turns,
                    options.mirror, i, got, expected_level(&c, x, y, channel));
        }
    }
    assert_shape(&mat, shape_3d(size.w, size.h, bytes_of(to)));
    mrt_mat *all[] = {&planes[0], &planes[1], &planes[2], &first, &mat, &out};
    for (size_t i = 0; i < COUNT(all); i++)
        mrt_mat_release(all[i]);
}
