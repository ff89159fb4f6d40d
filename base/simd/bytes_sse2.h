/* The words for 8-bit arithmetic that are particular to SSE2. bytes_generic.h documents them. */
#ifndef MRT_BASE_SIMD_BYTES_SSE2_H
#define MRT_BASE_SIMD_BYTES_SSE2_H

#define BYTE_DOT_FORM BYTE_DOT_BY_HALVES
#define BYTE_DOT_SIGNED 0
#define QUAD_DOT_COST 3.0
#define PAIR_DOT_COST 1.1
#define BYTE_TILE_ROWS 4
#define BYTE_LOOKUP_INSTRUCTIONS 0

MRT_INLINE vi vi_dot_pairs(vi sum, vi a, vi b) { return _mm_add_epi32(sum, _mm_madd_epi16(a, b)); }

MRT_INLINE vi vi_narrow_to_bytes(const vi values[4], int offset) {
    vi offsets = _mm_set1_epi16((short)offset);
    return _mm_packus_epi16(_mm_add_epi16(_mm_packs_epi32(values[0], values[1]), offsets),
                            _mm_add_epi16(_mm_packs_epi32(values[2], values[3]), offsets));
}

#define CELL_PAIR_INSTRUCTIONS 1
MRT_INLINE vi vi_load_cell_pairs(const uint8_t *low, const uint8_t *high) {
    return _mm_unpacklo_epi8(_mm_unpacklo_epi8(_mm_loadu_si32(low), _mm_loadu_si32(high)), (vi){0});
}
MRT_INLINE vi vi_load_neighbour_pairs(const uint8_t *from) { return vi_load_cell_pairs(from, from + LANES); }

MRT_INLINE vi vi_load_two_cells(const uint8_t *first, const uint8_t *second) {
    return _mm_unpacklo_epi8(_mm_unpacklo_epi32(vi_broadcast(first), vi_broadcast(second)), (vi){0});
}

MRT_INLINE vi vi_max_bytes(vi a, vi b) { return _mm_max_epu8(a, b); }

#endif
