/* A picture is the source or the target of a pixel call: a region of an image, or a Mat. */
#ifndef MRT_MAT_PIXELS_PICTURE_H
#define MRT_MAT_PIXELS_PICTURE_H

#include "base/compiler.h"

#include <matrt/pixels.h>

/* How a format's bytes lie, whatever the order of its colours. */
typedef enum pixel_layout {
    LAYOUT_GRAY,
    LAYOUT_COLOUR,
    LAYOUT_ALPHA,
    LAYOUT_YUYV,        /* one plane, of Y, U, Y, V for each pair of pixels */
    LAYOUT_SEMI_PLANAR, /* a plane of Y, and one with two bytes of chroma for each block of 2x2 */
    LAYOUT_PLANAR       /* planes of Y, U and V */
} pixel_layout;

enum { MAX_PLANES = 3 };

static inline pixel_layout layout_of_format(mrt_pixel_format format) {
    switch (format) {
    case MRT_RGB:
    case MRT_BGR: return LAYOUT_COLOUR;
    case MRT_RGBA:
    case MRT_BGRA: return LAYOUT_ALPHA;
    case MRT_YUYV: return LAYOUT_YUYV;
    case MRT_NV12:
    case MRT_NV21: return LAYOUT_SEMI_PLANAR;
    case MRT_I420: return LAYOUT_PLANAR;
    default: return LAYOUT_GRAY;
    }
}

MRT_INLINE bool layout_is_yuv(pixel_layout layout) { return layout >= LAYOUT_YUYV; }

/* Once YUV has become RGB. */
MRT_INLINE int layout_channels(pixel_layout layout) {
    if (layout == LAYOUT_GRAY)
        return 1;
    return layout == LAYOUT_ALPHA ? 4 : 3;
}

MRT_INLINE int plane_count(pixel_layout layout) {
    if (layout == LAYOUT_PLANAR)
        return 3;
    return layout == LAYOUT_SEMI_PLANAR ? 2 : 1;
}

/* An item of a plane serves one pixel, or two across, or also two down. */
MRT_INLINE bool plane_is_halved_across(pixel_layout layout, int plane) {
    return plane > 0 || layout == LAYOUT_YUYV;
}

MRT_INLINE bool plane_is_halved_down(int plane) { return plane > 0; }

MRT_INLINE int plane_item_bytes(pixel_layout layout, int plane) {
    switch (layout) {
    case LAYOUT_YUYV: return 4;
    case LAYOUT_SEMI_PLANAR: return plane == 0 ? 1 : 2;
    case LAYOUT_PLANAR: return 1;
    default: return layout_channels(layout);
    }
}

static inline bool is_yuv(mrt_pixel_format format) { return layout_is_yuv(layout_of_format(format)); }
static inline bool is_blue_first(mrt_pixel_format format) { return format == MRT_BGR || format == MRT_BGRA; }
static inline int format_channels(mrt_pixel_format format) {
    return layout_channels(layout_of_format(format));
}

/* The items that serve a region. Nothing outside them is touched. */
typedef struct pixel_plane {
    uint8_t *data;
    size_t stride, row_bytes, rows;
} pixel_plane;

typedef struct picture {
    mrt_pixel_format format;
    mrt_pair size;
    const mrt_mat *mat; /* NULL for an image, which the other fields describe */
    pixel_plane planes[MAX_PLANES];
    bool odd_x, odd_y; /* whether the region starts inside a block of pixels that share their chroma */
    bool full_range;
} picture;

typedef enum picture_role { PICTURE_SOURCE, PICTURE_TARGET } picture_role;

/* `owner` is for the message, such as "the image's". */
mrt_status mrt_check_pixel_format(const char *owner, mrt_pixel_format format, picture_role role);

mrt_status mrt_picture_of_image(picture *out, const void *pixels, const mrt_image *image, picture_role role);
mrt_status mrt_picture_of_mat(picture *out, const mrt_mat *mat, mrt_pixel_format format);

mrt_status mrt_check_pictures_apart(const picture *target, const picture *source);

#endif
