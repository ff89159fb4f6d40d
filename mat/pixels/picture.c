#include "mat/pixels/picture.h"

#include "mat/checks.h"

mrt_status mrt_check_pixel_format(const char *owner, mrt_pixel_format format, picture_role role) {
    static const char *const yuv_names[] = {
        [MRT_NV12] = "NV12", [MRT_NV21] = "NV21", [MRT_YUYV] = "YUYV", [MRT_I420] = "I420"};
    if (format < MRT_RGB || format > MRT_I420)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "pixels: %s format is %d, which is not a pixel format", owner,
                        (int)format);
    if (is_yuv(format) && role != PICTURE_SOURCE)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "pixels: %s format is %s, which only a source image can have",
                        owner, yuv_names[format]);
    return MRT_OK;
}

static mrt_status find_region(mrt_rect *found, const mrt_image *image) {
    if (image->w < 1 || image->h < 1 || image->w > MRT_MAX_EXTENT || image->h > MRT_MAX_EXTENT)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "pixels: the image is w=%d h=%d, but each must be from 1 to %d",
                        image->w, image->h, MRT_MAX_EXTENT);
    mrt_rect region = image->region;
    if (!region.x && !region.y && !region.w && !region.h)
        region = (mrt_rect){0, 0, image->w, image->h};
    if (region.x < 0 || region.y < 0 || region.w < 1 || region.h < 1 || region.w > image->w - region.x ||
        region.h > image->h - region.y)
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "pixels: region x=%d y=%d w=%d h=%d is empty or outside the %dx%d image", region.x,
                        region.y, region.w, region.h, image->w, image->h);
    *found = region;
    return MRT_OK;
}

/* The items of one axis of a plane that serve a run of pixels. */
typedef struct item_range {
    size_t first, count;
} item_range;

static item_range items_for(int first_pixel, int pixels, bool halved) {
    int first = first_pixel >> halved;
    int last = (first_pixel + pixels - 1) >> halved;
    return (item_range){(size_t)first, (size_t)last - (size_t)first + 1};
}

static mrt_status check_stride(const char *name, const pixel_plane *plane) {
    if (plane->stride < plane->row_bytes)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "pixels: %s is %zu, but a row takes %zu bytes", name, plane->stride,
                        plane->row_bytes);
    if (size_mul(plane->stride, plane->rows) > MRT_MAX_BYTES)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "pixels: %s is %zu, which is too large for %zu rows", name,
                        plane->stride, plane->rows);
    return MRT_OK;
}

/* The planes of the whole image. What it leaves open follows from the plane before. */
static mrt_status find_planes(pixel_plane planes[MAX_PLANES], const void *pixels, const mrt_image *image) {
    pixel_layout layout = layout_of_format(image->format);
    const void *given[MAX_PLANES] = {pixels, image->chroma, image->chroma_v};
    for (int i = 0; i < plane_count(layout); i++) {
        size_t item_bytes = (size_t)plane_item_bytes(layout, i);
        size_t items_across = items_for(0, image->w, plane_is_halved_across(layout, i)).count;
        pixel_plane plane = {.data = (uint8_t *)given[i],
                             .stride = i == 0 ? image->stride : image->chroma_stride,
                             .row_bytes = size_mul(items_across, item_bytes),
                             .rows = items_for(0, image->h, plane_is_halved_down(i)).count};
        if (!plane.stride)
            plane.stride = i == 0 ? plane.row_bytes : size_ceil_div(planes[0].stride, 2) * item_bytes;
        if (i > 0 && !plane.data)
            plane.data = planes[i - 1].data + planes[i - 1].stride * planes[i - 1].rows;
        MRT_TRY(check_stride(i == 0 ? "stride" : "chroma_stride", &plane));
        planes[i] = plane;
    }
    return MRT_OK;
}

static void crop_planes(pixel_plane planes[MAX_PLANES], pixel_layout layout, mrt_rect region) {
    for (int i = 0; i < plane_count(layout); i++) {
        size_t item_bytes = (size_t)plane_item_bytes(layout, i);
        item_range across = items_for(region.x, region.w, plane_is_halved_across(layout, i));
        item_range down = items_for(region.y, region.h, plane_is_halved_down(i));
        planes[i].data += down.first * planes[i].stride + across.first * item_bytes;
        planes[i].row_bytes = across.count * item_bytes;
        planes[i].rows = down.count;
    }
}

mrt_status mrt_picture_of_image(picture *out, const void *pixels, const mrt_image *image, picture_role role) {
    MRT_TRY(check_pointer("pixels", role == PICTURE_SOURCE ? "the source" : "the target", pixels));
    MRT_TRY(check_pointer("pixels", "image", image));
    MRT_TRY(mrt_check_pixel_format("the image's", image->format, role));
    mrt_rect region;
    MRT_TRY(find_region(&region, image));
    *out = (picture){.format = image->format,
                     .size = {region.w, region.h},
                     .odd_x = region.x % 2,
                     .odd_y = region.y % 2,
                     .full_range = image->full_range};
    MRT_TRY(find_planes(out->planes, pixels, image));
    crop_planes(out->planes, layout_of_format(image->format), region);
    return MRT_OK;
}

mrt_status mrt_picture_of_mat(picture *out, const mrt_mat *mat, mrt_pixel_format format) {
    if ((mat->dims != 2 && mat->dims != 3) || mat->c != format_channels(format))
        return MRT_FAIL(MRT_ERR_SHAPE, "pixels: the Mat is %s, but the format needs rows and %d channels",
                        mrt_shape_text(mrt_mat_shape(mat)).text, format_channels(format));
    *out = (picture){.format = format, .size = {mat->w, mat->h}, .mat = mat};
    return MRT_OK;
}

/* A Mat that covers the same bytes, with a channel for each row. */
static mrt_mat plane_as_mat(const picture *image, int index) {
    if (image->mat)
        return *image->mat;
    const pixel_plane *plane = &image->planes[index];
    int item_bytes = plane_item_bytes(layout_of_format(image->format), index);
    return (mrt_mat){.data = plane->data,
                     .dtype = MRT_U8,
                     .dims = 3,
                     .w = item_bytes,
                     .h = (int)(plane->row_bytes / (size_t)item_bytes),
                     .d = 1,
                     .c = (int)plane->rows,
                     .elempack = 1,
                     .elemsize = 1,
                     .cstep = plane->stride};
}

mrt_status mrt_check_pictures_apart(const picture *target, const picture *source) {
    mrt_mat written = plane_as_mat(target, 0);
    for (int i = 0; i < plane_count(layout_of_format(source->format)); i++) {
        mrt_mat read = plane_as_mat(source, i);
        if (mrt_mat_overlaps(&written, &read))
            return MRT_FAIL(MRT_ERR_ARGUMENT, "pixels: the target overlaps the source");
    }
    return MRT_OK;
}
