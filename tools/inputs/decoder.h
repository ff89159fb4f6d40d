/* What the image decoders share. */
#ifndef TOOLS_INPUTS_DECODER_H
#define TOOLS_INPUTS_DECODER_H

#include "tools/inputs/image.h"

#include <stdlib.h>

static inline bool fail_cut_short(const image_file *file) { return FAIL("%s is cut short", file->path); }

static inline bool fail_out_of_memory(const image_file *file) {
    return FAIL("out of memory for %s", file->path);
}

static inline bool fail_damaged(const image_file *file, const char *cause) {
    return FAIL("%s is damaged, or an image of a kind that cannot be read: %s", file->path, cause);
}

static inline bool fail_without_decoder(const decoded_image *image, const image_file *file,
                                        const char *format, const char *library) {
    (void)image;
    return FAIL("%s is a %s image, and this program was built without %s; convert it to PPM or .npy",
                file->path, format, library);
}

static inline bool check_image_size(const image_file *file, int w, int h) {
    if (w < 1 || h < 1)
        return fail_damaged(file, "it has no pixels");
    if ((int64_t)w * h > file->most_pixels)
        return FAIL("%s is %d by %d, past the limit of %d pixels", file->path, w, h, file->most_pixels);
    return true;
}

/* For gray, RGB or RGBA. The rows have no gaps, and start as zeros. */
static inline bool allocate_pixels(decoded_image *image, const image_file *file, int w, int h, int channels) {
    if (!check_image_size(file, w, h))
        return false;
    static const mrt_pixel_format formats[] = {[1] = MRT_GRAY, [3] = MRT_RGB, [4] = MRT_RGBA};
    mrt_pixel_format format = formats[channels];
    image->layout = (mrt_image){.format = format, .w = w, .h = h, .stride = (size_t)w * (size_t)channels};
    image->pixels = calloc((size_t)h, image->layout.stride);
    image->free_pixels = free;
    return image->pixels || fail_out_of_memory(file);
}

#endif
