#include "mat/pixels/strip.h"

#include "mat/internal.h"

#include <string.h>

/* A Mat that is packed, or is not f32, passes through buffers of this many elements. */
enum { BATCH = 128 };

static float scale_of(const pixel_strip *strip, size_t channel) {
    return strip->options->scale[channel] != 0 ? strip->options->scale[channel] : 1;
}

/* The element under pixel `at` of the strip. */
static char *element_under(const pixel_strip *strip, size_t at, const mrt_mat *mat, size_t channel) {
    size_t offset = element_offset(mat, strip->x + at, strip->y, 0, channel);
    return (char *)mat->data + offset * scalar_bytes(mat->dtype);
}

static bool has_float_rows(const mrt_mat *mat) { return mat->dtype == MRT_F32 && mat->elempack == 1; }

static void read_channel(pixel_strip *strip, size_t byte, const mrt_mat *mat, size_t channel) {
    float floats[BATCH], unpacked[BATCH];
    size_t size = scalar_bytes(mat->dtype);
    size_t batch = has_float_rows(mat) ? STRIP_PIXELS : BATCH;
    for (size_t at = 0; at < strip->count; at += batch) {
        size_t count = size_min(strip->count - at, batch);
        const void *from = element_under(strip, at, mat, channel);
        if (mat->elempack > 1) {
            mrt_copy_spaced(unpacked, size, from, mat->elemsize, size, count);
            from = unpacked;
        }
        if (mat->dtype != MRT_F32) {
            mrt_cast_run(floats, MRT_F32, from, mat->dtype, count);
            from = floats;
        }
        strip->kernels->from_floats(strip->pixels + at, from, count, byte, strip->options->mean[channel],
                                    scale_of(strip, channel));
    }
}

void mrt_strip_read_mat(pixel_strip *strip, const mrt_mat *mat) {
    fill_words(strip->pixels, size_align(strip->count, STRIP_SLACK), mat->c == 4 ? 0 : (uint32_t)OPAQUE);
    for (size_t byte = 0; byte < size_max((size_t)mat->c, 3); byte++)
        read_channel(strip, byte, mat, mat->c == 1 ? 0 : byte);
}

static void write_float_rows(const pixel_strip *strip, const mrt_mat *mat) {
    float *row = (float *)mat->data + strip->y * (size_t)mat->w + strip->x;
    size_t to_next_row = strip->y + 1 < (size_t)mat->h ? (size_t)mat->w : 0;
    for (size_t channel = 0; channel < (size_t)mat->c; channel++) {
        float *to = row + channel * mat->cstep;
        strip->kernels->to_floats(to, strip->pixels, strip->count, channel, strip->options->mean[channel],
                                  scale_of(strip, channel), to + to_next_row);
    }
}

static void write_in_batches(const pixel_strip *strip, const mrt_mat *mat, size_t channel) {
    float floats[BATCH], narrowed[BATCH];
    size_t size = scalar_bytes(mat->dtype);
    bool casts = mat->dtype != MRT_F32;
    bool packs = mat->elempack > 1;
    for (size_t at = 0; at < strip->count; at += BATCH) {
        size_t count = size_min(strip->count - at, BATCH);
        void *to = element_under(strip, at, mat, channel);
        strip->kernels->to_floats(floats, strip->pixels + at, count, channel, strip->options->mean[channel],
                                  scale_of(strip, channel), floats);
        if (casts)
            mrt_cast_run(packs ? narrowed : to, mat->dtype, floats, MRT_F32, count);
        if (packs)
            mrt_copy_spaced(to, mat->elemsize, casts ? narrowed : floats, size, size, count);
    }
}

static void write_image(const pixel_strip *strip, const picture *target) {
    size_t bytes = (size_t)format_channels(target->format);
    size_t count = strip->count;
    uint8_t *to = target->planes[0].data + strip->y * target->planes[0].stride + strip->x * bytes;
    if (bytes == 4) {
        memcpy(to, strip->pixels, 4 * count);
    } else if (bytes == 1) {
        for (size_t i = 0; i < count; i++)
            to[i] = (uint8_t)strip->pixels[i];
    } else {
        /* Each pixel overwrites the spare byte of the one before. */
        mrt_copy_spaced(to, 3, strip->pixels, 4, 4, count - 1);
        memcpy(to + 3 * (count - 1), &strip->pixels[count - 1], 3);
    }
}

static void recolour(pixel_strip *strip, mrt_pixel_format to, mrt_pixel_format from) {
    if (from == MRT_GRAY)
        return;
    if (to == MRT_GRAY)
        strip->kernels->make_gray(strip->pixels, strip->count, is_blue_first(from));
    else if (is_blue_first(to) != is_blue_first(from))
        strip->kernels->swap_red_and_blue(strip->pixels, strip->count);
}

void mrt_strip_write(pixel_strip *strip, const picture *target, mrt_pixel_format source_format) {
    recolour(strip, target->format, source_format);
    if (!target->mat) {
        write_image(strip, target);
    } else if (has_float_rows(target->mat)) {
        write_float_rows(strip, target->mat);
    } else {
        for (size_t channel = 0; channel < (size_t)target->mat->c; channel++)
            write_in_batches(strip, target->mat, channel);
    }
}
