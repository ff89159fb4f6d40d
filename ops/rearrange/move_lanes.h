/* For kernels: moving four-byte items between the lanes of vectors. */
#ifndef MRT_OPS_REARRANGE_MOVE_LANES_H
#define MRT_OPS_REARRANGE_MOVE_LANES_H

#include "base/simd.h"

enum {
    ZIP_BYTES = 16,                    /* the span within which vi_zip moves small items */
    ZIP_SPANS = sizeof(vi) / ZIP_BYTES /* in a vector */
};

/* Makes 2 or 4 vectors hold the first lane of each, then the second lane of each, and so on. */
MRT_INLINE void interleave_lanes(vi *vectors, size_t count) {
    vi_zip_rounds(vectors, 1, count, sizeof(float), __builtin_ctzl(count));
    if (ZIP_SPANS > 1)
        vi_zip_rounds(vectors, 1, count, ZIP_BYTES, __builtin_ctzl(count));
}

/* Undoes interleave_lanes. */
MRT_INLINE void separate_lanes(vi *vectors, size_t count) {
    vi_zip_rounds(vectors, 1, count, ZIP_BYTES, __builtin_ctz(ZIP_SPANS));
    vi_zip_rounds(vectors, 1, count, sizeof(float), __builtin_ctz(ZIP_BYTES / sizeof(float)));
}

/* The bits of an f32 or an i32. */
MRT_INLINE float load_word(const void *from) {
    float word;
    memcpy(&word, from, sizeof word);
    return word;
}

/* Lane i takes from[indices[i]]. */
MRT_INLINE vf gather_scalars(const float *from, const int32_t *indices) {
    vf values = vf_zero();
    MRT_UNROLL
    for (size_t lane = 0; lane < LANES; lane++)
        values[lane] = load_word(from + indices[lane]);
    return values;
}

#endif
