/* The words for 8-bit arithmetic that are particular to AVX-512, with and without VNNI. bytes_generic.h
 * documents them. */
#ifndef MRT_BASE_SIMD_BYTES_AVX512_H
#define MRT_BASE_SIMD_BYTES_AVX512_H

#define BYTE_DOT_SIGNED 0
#define PAIR_DOT_COST 2.0
#if defined(__AVX512F__) /* which an emulation lacks */
#define VECTOR_CONSTRAINT "v"
#endif

#if defined(__AVX512VNNI__)
#define BYTE_DOT_FORM BYTE_DOT_OWN
#define QUAD_DOT_COST 1.0
#define BYTE_TILE_ROWS 12
MRT_INLINE vi vi_dot_quads(vi sum, vi weights, const uint8_t *quads, size_t index) {
    return _mm512_dpbusd_epi32(sum, vi_broadcast(quads + 4 * index), weights);
}
#else
#define BYTE_DOT_FORM BYTE_DOT_SATURATING
#define QUAD_DOT_COST 3.0
#define BYTE_TILE_ROWS 6
MRT_INLINE vi vi_multiply_byte_pairs(vi unsigned_bytes, vi signed_bytes) {
    return _mm512_maddubs_epi16(unsigned_bytes, signed_bytes);
}
MRT_INLINE vi vi_abs_bytes(vi a) { return _mm512_abs_epi8(a); }
MRT_INLINE uint64_t vi_byte_signs(vi a) { return _mm512_movepi8_mask(a); }
#endif

MRT_INLINE vi vi_dot_pairs(vi sum, vi a, vi b) {
    sum = _mm512_add_epi32(sum, _mm512_madd_epi16(a, b));
#ifdef VECTOR_CONSTRAINT /* as in vi_opaque */
    __asm__("" : "+v"(sum));
#endif
    return sum;
}

#define BYTE_NARROWING_SATURATES 1
MRT_INLINE vi vi_narrow_to_bytes(const vi values[4], int offset) {
    static const int32_t order[] = {0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15};
    vi offsets = _mm512_set1_epi16((short)offset);
    vi by_block = _mm512_packus_epi16(_mm512_adds_epi16(_mm512_packs_epi32(values[0], values[1]), offsets),
                                      _mm512_adds_epi16(_mm512_packs_epi32(values[2], values[3]), offsets));
    return _mm512_permutexvar_epi32(vi_load(order), by_block);
}

MRT_INLINE vi vi_load_two_cells(const uint8_t *first, const uint8_t *second) {
    __m256i low = _mm256_cvtepu8_epi16(_mm_loadu_si128((const void *)first));
    __m256i high = _mm256_cvtepu8_epi16(_mm_loadu_si128((const void *)second));
    return _mm512_inserti64x4(_mm512_castsi256_si512(low), high, 1);
}

MRT_INLINE vi vi_max_bytes(vi a, vi b) { return _mm512_max_epu8(a, b); }

#define BYTE_LOOKUP_INSTRUCTIONS 0
#define ROW_LOOKUP_INSTRUCTIONS 1
MRT_INLINE vi vi_broadcast_row(const uint8_t row[16]) {
    return _mm512_broadcast_i32x4(_mm_loadu_si128((const void *)row));
}
MRT_INLINE vi vi_lookup_in_row(vi row, vi indices) { return _mm512_shuffle_epi8(row, indices); }

#endif
