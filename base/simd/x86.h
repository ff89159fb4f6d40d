/* What the x86 instruction sets share. Each includes its intrinsics first. */
#ifndef MRT_BASE_SIMD_X86_H
#define MRT_BASE_SIMD_X86_H

/* The 8 bytes at each of two offsets. These are plain loads, because the gather instructions are slower on
 * AMD's cores and on Intel's patched ones. */
MRT_INLINE __m128 load_two_pairs(const uint8_t *base, const uint32_t *offsets) {
    return _mm_castsi128_ps(
        _mm_unpacklo_epi64(_mm_loadu_si64(base + offsets[0]), _mm_loadu_si64(base + offsets[1])));
}

MRT_INLINE int32_t load_quad(const uint8_t *from) {
    int32_t quad;
    memcpy(&quad, from, sizeof quad);
    return quad;
}

#endif
