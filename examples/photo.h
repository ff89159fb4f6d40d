/* How the examples read a photo. */
#ifndef EXAMPLES_PHOTO_H
#define EXAMPLES_PHOTO_H

#include <errno.h>
#include <matrt/pixels.h>
#include <stb_image.h>
#include <stdlib.h>
#include <string.h>

/* stb_image is for trusted files. Its rarer decoders crash or hang on one that is merely cut short. */
static inline bool is_jpeg_or_png(FILE *file) {
    char start[2] = {0};
    return fread(start, 2, 1, file) == 1 && fseek(file, 0, SEEK_SET) == 0 &&
           (memcmp(start, "\xFF\xD8", 2) == 0 || memcmp(start, "\x89P", 2) == 0);
}

/* RGB pixels, to be freed with stbi_image_free. It exits on failure. */
static inline stbi_uc *read_photo(mrt_image *image, const char *path) {
    *image = (mrt_image){.format = MRT_RGB};
    FILE *file = fopen(path, "rb");
    if (!file) {
        fprintf(stderr, "%s: %s\n", path, strerror(errno));
        exit(EXIT_FAILURE);
    }
    stbi_uc *pixels = NULL;
    if (is_jpeg_or_png(file))
        pixels = stbi_load_from_file(file, &image->w, &image->h, NULL, 3);
    fclose(file);
    if (!pixels) {
        fprintf(stderr, "%s: not a whole JPEG or PNG image\n", path);
        exit(EXIT_FAILURE);
    }
    return pixels;
}

#endif
