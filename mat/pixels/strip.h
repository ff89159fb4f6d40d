/* A strip on its way from a source to a target; strip_kernels.h describes its pixels. */
#ifndef MRT_MAT_PIXELS_STRIP_H
#define MRT_MAT_PIXELS_STRIP_H

#include "mat/pixels/picture.h"
#include "mat/pixels/strip_kernels.h"

typedef struct pixel_strip {
    _Alignas(MRT_ALIGNMENT) uint32_t pixels[STRIP_PIXELS + STRIP_SLACK];
    size_t x, y, count; /* where it lies in the target */
    const strip_kernels *kernels;
    const mrt_pixel_options *options;
} pixel_strip;

static inline void fill_words(uint32_t *words, size_t count, uint32_t value) {
    for (size_t i = 0; i < count; i++)
        words[i] = value;
}

/* Takes the pixels at the strip's own place, undoing the mean and the scale. */
void mrt_strip_read_mat(pixel_strip *strip, const mrt_mat *mat);

/* Converts from the colours of `source_format` on the way, which changes the strip. */
void mrt_strip_write(pixel_strip *strip, const picture *target, mrt_pixel_format source_format);

#endif
