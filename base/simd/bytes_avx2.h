/* The words for 8-bit arithmetic that are particular to AVX2 and AVX-VNNI. bytes_generic.h documents them. */
#ifndef MRT_BASE_SIMD_BYTES_AVX2_H
#define MRT_BASE_SIMD_BYTES_AVX2_H

#define BYTE_DOT_SIGNED 0
#define PAIR_DOT_COST 1.45
#define VECTOR_CONSTRAINT "x"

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

#define BYTE_NARROWING_SATURATES 1
MRT_INLINE vi vi_narrow_to_bytes(const vi values[4], int offset) {
    vi low = _mm256_packs_epi32(values[0], values[1]), high = _mm256_packs_epi32(values[2], values[3]);
    if (!__builtin_constant_p(offset) || offset != 0) {
        low = _mm256_adds_epi16(low, _mm256_set1_epi16((short)offset));
        high = _mm256_adds_epi16(high, _mm256_set1_epi16((short)offset));
    }
    vi by_block = _mm256_packus_epi16(low, high);
    return _mm256_permutevar8x32_epi32(by_block, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
}

#define CELL_PAIR_INSTRUCTIONS 1
MRT_INLINE vi vi_load_cell_pairs(const uint8_t *low, const uint8_t *high) {
    return _mm256_cvtepu8_epi16(_mm_unpacklo_epi8(_mm_loadu_si64(low), _mm_loadu_si64(high)));
}
MRT_INLINE vi vi_load_neighbour_pairs(const uint8_t *from) {
    const char zero = -1;
    vi order = _mm256_setr_epi8(0, zero, 8, zero, 1, zero, 9, zero, 2, zero, 10, zero, 3, zero, 11, zero, 4,
                                zero, 12, zero, 5, zero, 13, zero, 6, zero, 14, zero, 7, zero, 15, zero);
    return _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)from)), order);
}

MRT_INLINE vi vi_load_two_cells(const uint8_t *first, const uint8_t *second) {
    return _mm256_cvtepu8_epi16(_mm_unpacklo_epi64(_mm_loadu_si64(first), _mm_loadu_si64(second)));
}

MRT_INLINE vi vi_max_bytes(vi a, vi b) { return _mm256_max_epu8(a, b); }

#define BYTE_LOOKUP_INSTRUCTIONS 0
#define ROW_LOOKUP_INSTRUCTIONS 1
MRT_INLINE vi vi_broadcast_row(const uint8_t row[16]) {
    return _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)row));
}
MRT_INLINE vi vi_lookup_in_row(vi row, vi indices) { return _mm256_shuffle_epi8(row, indices); }

#endif
