#include "mat/pixels/strip_kernels.h"

#include "mat/pixels/pixel_lanes.h"

static void swap_red_and_blue(uint32_t *strip, size_t count) {
    for (size_t at = 0; at < count; at += LANES) {
        vi pixels = vi_load(strip + at);
        vi ends = masked(pixels, EVEN_BYTES);
        vi swapped = vi_or(vi_shift_left(ends, 16), vi_shift_right(ends, 16));
        vi_store(strip + at, vi_or(swapped, masked(pixels, ~EVEN_BYTES)));
    }
}

static void make_gray(uint32_t *strip, size_t count, bool blue_first) {
    enum { BITS = 15, RED = 9798, GREEN = 19235, BLUE = 3735 }; /* 0.299, 0.587 and 0.114 */
    vi end_weights = vi_set(blue_first ? RED << 16 | BLUE : BLUE << 16 | RED);
    for (size_t at = 0; at < count; at += LANES) {
        vi pixels = vi_load(strip + at);
        vi sum = vi_add(vi_dot_halves(masked(pixels, EVEN_BYTES), end_weights),
                        vi_dot_halves(byte_of(pixels, 1), vi_set(GREEN)));
        vi_store(strip + at, vi_shift_right(vi_add(sum, vi_set(1 << (BITS - 1))), BITS));
    }
}

MRT_INLINE vf normalised(const uint32_t *pixels, size_t channel, float mean, float scale) {
    vf level = vf_from_int(masked(vi_shift_right(vi_load(pixels), 8 * (int)channel), 0xFF));
    return vf_mul(vf_sub(level, vf_set(mean)), vf_set(scale));
}

static void to_floats(float *to, const uint32_t *strip, size_t count, size_t channel, float mean, float scale,
                      const float *next) {
    enum { LINE_FLOATS = 16 };
    size_t at = 0;
    for (; at + LINE_FLOATS <= count; at += LINE_FLOATS) {
        MRT_PREFETCH(next + at);
        MRT_UNROLL
        for (size_t i = 0; i < LINE_FLOATS; i += LANES)
            vf_store(to + at + i, normalised(strip + at + i, channel, mean, scale));
    }
    for (; at < count; at += LANES)
        vf_store_up_to(to + at, normalised(strip + at, channel, mean, scale), count - at);
}

static void from_floats(uint32_t *strip, const float *from, size_t count, size_t channel, float mean,
                        float scale) {
    vi place = vi_set(1 << (8 * channel));
    for (size_t at = 0; at < count; at += LANES) {
        vf level = vf_add(vf_div(vf_load_up_to(from + at, count - at), vf_set(scale)), vf_set(mean));
        level = vf_select(vf_less(vf_zero(), level), vf_min(level, vf_set(255)), vf_zero());
        vi_store(strip + at, vi_or(vi_load(strip + at), vi_mul(vi_round(level), place)));
    }
}

MRT_DEFINE_KERNELS(strip_kernels) = {.swap_red_and_blue = swap_red_and_blue,
                                     .make_gray = make_gray,
                                     .to_floats = to_floats,
                                     .from_floats = from_floats};
