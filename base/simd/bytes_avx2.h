/* The words for 8-bit arithmetic that are particular to AVX2 and AVX-VNNI. bytes_generic.h documents them. */
#ifndef MRT_BASE_SIMD_BYTES_AVX2_H
#define MRT_BASE_SIMD_BYTES_AVX2_H

#define BYTE_DOT_SIGNED 0
#define PAIR_DOT_COST 1.45

#if defined(__AVXVNNI__)
#define BYTE_DOT_FORM BYTE_DOT_OWN
#define QUAD_DOT_COST 1.1
#define BYTE_TILE_ROWS 6
MRT_INLINE vi vi_dot_quads(vi sum, vi weights, const uint8_t *quads, size_t index) {
    return _mm256_dpbusd_avx_epi32(sum, vi_broadcast(quads + 4 * index), weights);
}
#else
#define BYTE_DOT_FORM BYTE_DOT_SATURATING
#define QUAD_DOT_COST 2.2
#define BYTE_TILE_ROWS 4
MRT_INLINE vi vi_multiply_byte_pairs(vi unsigned_bytes, vi signed_bytes) {
    return _mm256_maddubs_epi16(unsigned_bytes, signed_bytes);
}
MRT_INLINE vi vi_abs_bytes(vi a) { return _mm256_abs_epi8(a); }
MRT_INLINE uint64_t vi_byte_signs(vi a) { return (uint32_t)_mm256_movemask_epi8(a); }
#endif

/* Compilers are free to reorder integer sums, and would spill a tile's registers to do so. */
MRT_INLINE vi vi_dot_pairs(vi sum, vi a, vi b) {
    __asm__("vpaddd %1, %0, %0" : "+x"(sum) : "x"(_mm256_madd_epi16(a, b)));
    return sum;
}

MRT_INLINE vi vi_narrow_to_bytes(const vi values[4], int offset) {
    vi offsets = _mm256_set1_epi16((short)offset);
    vi by_block = _mm256_packus_epi16(_mm256_add_epi16(_mm256_packs_epi32(values[0], values[1]), offsets),
                                      _mm256_add_epi16(_mm256_packs_epi32(values[2], values[3]), offsets));
    return _mm256_permutevar8x32_epi32(by_block, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
}

MRT_INLINE vi vi_load_two_cells(const uint8_t *first, const uint8_t *second) {
    return _mm256_cvtepu8_epi16(_mm_unpacklo_epi64(_mm_loadu_si64(first), _mm_loadu_si64(second)));
}

MRT_INLINE vi vi_max_bytes(vi a, vi b) { return _mm256_max_epu8(a, b); }

/* A shuffle reads 16 entries, and gives zero for an index whose top bit is set. The saturating sum sets that
 * bit in all indices but those of the row in hand. */
#define BYTE_LOOKUP_INSTRUCTIONS 1
MRT_INLINE vi vi_lookup_bytes(const uint8_t table[256], vi indices) {
    vi found = vi_set(0);
    MRT_UNROLL
    for (size_t row = 0; row < 16; row++) {
        vi entries = _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)(table + 16 * row)));
        found |= _mm256_shuffle_epi8(entries, _mm256_adds_epu8(indices, vi_set_bytes(0x70)));
        indices = _mm256_sub_epi8(indices, vi_set_bytes(16));
        __asm__("" : "+x"(indices)); /* or each row gets a constant of its own */
    }
    return found;
}

#endif
