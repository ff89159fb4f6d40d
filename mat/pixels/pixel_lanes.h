/* Words for vectors that hold a pixel in each lane, for the kernels of this folder. */
#ifndef MRT_MAT_PIXELS_PIXEL_LANES_H
#define MRT_MAT_PIXELS_PIXEL_LANES_H

#include "base/simd.h"

MRT_INLINE vi masked(vi a, int32_t mask) { return vi_and(a, vi_set(mask)); }

MRT_INLINE vi byte_of(vi pixels, int index) {
    return masked(index ? vi_shift_right(pixels, 8 * index) : pixels, 0xFF);
}

MRT_INLINE vi difference(vi a, vi b) { return (vi)((unsigned_lanes)a - (unsigned_lanes)b); }

MRT_INLINE vi chosen(vmask mask, vi yes, vi no) {
    return vi_bits(vf_select(mask, vf_from_bits(yes), vf_from_bits(no)));
}

MRT_INLINE vi permuted(vi a, vi lanes) { return vi_bits(vf_permute(vf_from_bits(a), lanes)); }

#endif
