/* 8-bit pixels into and out of Mats. Cropping, colour conversion, turning, resizing or warping, letterboxing
 * and normalising happen in one pass, and no byte outside the region's rows is touched. Any thread may call
 * these.
 *
 *     mrt_mat_from_pixels(&input, frame, &(mrt_image){.format = MRT_RGB, .w = 1920, .h = 1080},
 *                         &(mrt_pixel_options){.format = MRT_BGR, .size = {.w = 227, .h = 227},
 *                                              .mean = {104, 117, 123}}, NULL);
 *
 * Resizing is bilinear with half-pixel centres, and rounds to 8 bits: within 1 of OpenCV's INTER_LINEAR, as
 * a warp is, and the same on every instruction set. Gray is BT.601 luma. A missing alpha is 255. */
#ifndef MATRT_PIXELS_H
#define MATRT_PIXELS_H

#include "mat.h"

MRT_BEGIN_DECLS

typedef enum mrt_pixel_format {
    MRT_RGB = 1,
    MRT_BGR,
    MRT_RGBA,
    MRT_BGRA,
    MRT_GRAY,
    MRT_NV12, /* a source only: a plane of Y, then one of U, V pairs at half the width and height,
               * both rounded up */
    MRT_NV21, /* the same with V, U pairs */
    MRT_YUYV, /* a source only: Y, U, Y, V for each pair of pixels, a last odd pixel too. Also called YUY2 */
    MRT_I420  /* a source only: a plane of Y, then one of U and one of V at half the width and height, rounded
                 up */
} mrt_pixel_format;

typedef struct mrt_rect {
    int x, y, w, h;
} mrt_rect;

/* How the caller's pixels lie in memory. */
typedef struct mrt_image {
    mrt_pixel_format format;
    int w, h;
    size_t stride;   /* bytes from one row to the next; 0: no gap */
    mrt_rect region; /* the part to read or write; all zero: the whole image */
    /* For YUV. A region may start and end anywhere, and a pair of pixels that it cuts is read whole. */
    const void *chroma;   /* the second plane; NULL: straight after the last row of Y */
    size_t chroma_stride; /* 0: the stride of Y, rounded up to even, and for I420 half of that */
    bool full_range;      /* BT.601 with Y from 0 to 255, as in JPEG; otherwise from 16 to 235, as in video */
    const void *chroma_v; /* I420's plane of V; NULL: straight after the last row of U */
    size_t reserved[3];
} mrt_image;

typedef struct mrt_pixel_options {
    mrt_pixel_format format; /* the Mat's channels; 0: as the image's, and RGB for YUV */
    mrt_pair size;           /* of a new Mat; zero: the region's, once it is turned */
    bool letterbox;          /* keep the aspect ratio, and centre the picture between bars */
    uint8_t bar_level;       /* the gray of bars and borders, before normalising */
    /* For each of the Mat's channels, element = (pixel - mean) * scale. A scale of 0 means 1. */
    float mean[4], scale[4];
    /* These two apply to the source, in this order, before it is resized or warped. */
    int quarter_turns; /* clockwise, from -3 to 3 */
    bool mirror;       /* swaps left and right */
    bool repeat_edges; /* a warp extends the source with its edge pixels; otherwise with `bar_level` */
    /* In place of resizing: six numbers {a, b, c, d, e, f}, which take pixel (x, y) of the source's region to
     * (a x + b y + c, d x + e y + f) in the target. It is the matrix of OpenCV's warpAffine. NULL: no warp.
     */
    const double *warp;
    size_t reserved[2];
} mrt_pixel_options;

/* Makes an unpacked f32 Mat of w x h x channels. */
MRT_API mrt_status mrt_mat_from_pixels(mrt_mat *mat, const void *pixels, const mrt_image *image,
                                       const mrt_pixel_options *options, mrt_allocator *allocator);

/* The same into an existing 2D or 3D Mat of any type and packing, at its size. It allocates nothing. */
MRT_API mrt_status mrt_mat_copy_pixels(mrt_mat *target, const void *pixels, const mrt_image *image,
                                       const mrt_pixel_options *options);

/* The way back, from a 2D or 3D Mat of any type and packing: pixel = element / scale + mean, rounded and
 * saturated. With no format in the options, a Mat of 1, 3 or 4 channels is gray, or colour in the image's
 * order. A region of another size than the Mat is resized to. That, a turn, a mirror and a warp
 * all go from the Mat to the image, through this thread's workspace allocator. */
MRT_API mrt_status mrt_mat_to_pixels(const mrt_mat *mat, void *pixels, const mrt_image *image,
                                     const mrt_pixel_options *options);

/* From one image's region to another's, which must be apart. The options' format, size, mean and scale
 * do not apply. */
MRT_API mrt_status mrt_pixels_convert(void *target, const mrt_image *target_image, const void *source,
                                      const mrt_image *source_image, const mrt_pixel_options *options);

/* Where letterboxing puts a picture within a frame, for mapping results back. All zero if a size is not
 * positive. */
MRT_API mrt_rect mrt_letterbox_rect(mrt_pair content, mrt_pair frame);

MRT_END_DECLS

#endif
