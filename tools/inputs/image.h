/* Image files to 8-bit pixels. They are the very pixels that OpenCV and Pillow give, since models are trained
 * on those. */
#ifndef TOOLS_INPUTS_IMAGE_H
#define TOOLS_INPUTS_IMAGE_H

#include "tools/common/failure.h"

#include <matrt/pixels.h>

typedef struct image_file {
    const char *path; /* for messages */
    const uint8_t *bytes;
    size_t size;
    int most_pixels; /* a larger image is refused before it is decoded */
    bool keep_alpha;
} image_file;

typedef struct decoded_image {
    uint8_t *pixels;
    void (*free_pixels)(void *pixels);
    mrt_image layout;
    int orientation; /* EXIF's, from 1 to 8, which is still to be applied; 0 if the file gives none */
} decoded_image;

/* The content picks the decoder, whatever the name. `image` starts as {0}, and is released even after a
 * failure. */
bool image_decode(decoded_image *image, const image_file *file);
void image_release(decoded_image *image);

/* The decoders, which work as image_decode does. */
bool jpeg_decode(decoded_image *image, const image_file *file);
bool webp_decode(decoded_image *image, const image_file *file);
bool pnm_decode(decoded_image *image, const image_file *file);
bool png_decode(decoded_image *image, const image_file *file);
bool gif_decode(decoded_image *image, const image_file *file);
bool bmp_decode(decoded_image *image, const image_file *file);
bool psd_decode(decoded_image *image, const image_file *file);
bool tga_decode(decoded_image *image, const image_file *file);

#endif
