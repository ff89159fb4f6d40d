/* The words of the vector vocabulary that are particular to SSE2. generic.h documents them. */
#ifndef MRT_BASE_SIMD_SSE2_H
#define MRT_BASE_SIMD_SSE2_H

#include <emmintrin.h>

#include "base/simd/x86.h"

#define MRT_ISA_SUFFIX sse2
#define LANES 4
#define VECTOR_REGISTERS 16

/* A broadcast costs a shuffle here, so the tile is wide. 3x3 leaves room for the unfused products. */
#define TILE_ROWS 3
#define TILE_VECTORS 3
#define SCALARS_IN_REGISTER 0

typedef __m128 vf;
typedef __m128i vi;
typedef __m128 vmask;

MRT_INLINE vf vf_set(float value) { return _mm_set1_ps(value); }
MRT_INLINE vf vf_load(const float *from) { return _mm_loadu_ps(from); }
MRT_INLINE void vf_store(float *to, vf value) { _mm_storeu_ps(to, value); }

MRT_INLINE vf vf_sqrt(vf a) { return _mm_sqrt_ps(a); }
MRT_INLINE vf vf_min(vf a, vf b) { return _mm_min_ps(a, b); }
MRT_INLINE vf vf_max(vf a, vf b) { return _mm_max_ps(a, b); }
MRT_INLINE vf vf_fma(vf a, vf b, vf c) { return a * b + c; }
MRT_INLINE vf vf_fnma(vf a, vf b, vf c) { return c - a * b; }

MRT_INLINE vmask vf_less(vf a, vf b) { return _mm_cmplt_ps(a, b); }
MRT_INLINE vmask vf_equal(vf a, vf b) { return _mm_cmpeq_ps(a, b); }
MRT_INLINE bool vf_any_nan(vf a, vf b) { return _mm_movemask_ps(_mm_cmpunord_ps(a, b)); }
MRT_INLINE vmask vf_less_equal(vf a, vf b) { return _mm_cmple_ps(a, b); }
MRT_INLINE vmask vmask_and_not(vmask a, vmask b) { return _mm_andnot_ps(b, a); }
MRT_INLINE unsigned vmask_bits(vmask mask) { return (unsigned)_mm_movemask_ps(mask); }
MRT_INLINE vf vf_select(vmask mask, vf yes, vf no) {
    return _mm_or_ps(_mm_and_ps(mask, yes), _mm_andnot_ps(mask, no));
}

MRT_INLINE vf vf_permute(vf a, vi lanes) {
    __v4si picks = (__v4si)lanes;
    return (vf){a[picks[0]], a[picks[1]], a[picks[2]], a[picks[3]]};
}

MRT_INLINE vi vi_round(vf a) { return _mm_cvtps_epi32(a); }
MRT_INLINE vi select_by_order(vi a, vi b, vi if_greater, vi otherwise) {
    vi greater = _mm_cmpgt_epi32(a, b);
    return (greater & if_greater) | (~greater & otherwise);
}
MRT_INLINE vi vi_min(vi a, vi b) { return select_by_order(a, b, b, a); }
MRT_INLINE vi vi_max(vi a, vi b) { return select_by_order(a, b, a, b); }
MRT_INLINE vi vi_dot_halves(vi a, vi b) { return _mm_madd_epi16(a, b); }

MRT_INLINE vi vi_load_u8(const void *from) {
    int32_t bytes;
    memcpy(&bytes, from, sizeof bytes);
    return _mm_unpacklo_epi16(_mm_unpacklo_epi8(_mm_cvtsi32_si128(bytes), (vi){0}), (vi){0});
}
MRT_INLINE vi vi_load_u16(const void *from) { return _mm_unpacklo_epi16(_mm_loadu_si64(from), (vi){0}); }
MRT_INLINE void vi_store_u8(void *to, vi value) {
    vi halves = _mm_packs_epi32(value, value);
    int32_t bytes = _mm_cvtsi128_si32(_mm_packus_epi16(halves, halves));
    memcpy(to, &bytes, sizeof bytes);
}
MRT_INLINE void vi_store_high_halves(void *to, vi first, vi second) {
    _mm_storeu_si128(to, _mm_packs_epi32(_mm_srai_epi32(first, 16), _mm_srai_epi32(second, 16)));
}

MRT_INLINE void vi_gather_pairs(vi *low, vi *high, const uint8_t *base, const uint32_t *offsets) {
    vf first = load_two_pairs(base, offsets);
    vf second = load_two_pairs(base, offsets + 2);
    *low = (vi)_mm_shuffle_ps(first, second, _MM_SHUFFLE(2, 0, 2, 0));
    *high = (vi)_mm_shuffle_ps(first, second, _MM_SHUFFLE(3, 1, 3, 1));
}

MRT_INLINE void vi_zip(vi out[2], vi a, vi b, size_t size) {
    switch (size) {
    case 1: out[0] = _mm_unpacklo_epi8(a, b), out[1] = _mm_unpackhi_epi8(a, b); break;
    case 2: out[0] = _mm_unpacklo_epi16(a, b), out[1] = _mm_unpackhi_epi16(a, b); break;
    case 4: out[0] = _mm_unpacklo_epi32(a, b), out[1] = _mm_unpackhi_epi32(a, b); break;
    default: out[0] = _mm_unpacklo_epi64(a, b), out[1] = _mm_unpackhi_epi64(a, b); break;
    }
}

#define ROUNDING_INSTRUCTIONS 0
#define F16_INSTRUCTIONS 0

/* 8-bit arithmetic. bytes_generic.h documents these. */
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

MRT_INLINE vi load_cell(const uint8_t *from) { return _mm_cvtsi32_si128(load_quad(from)); }

#define CELL_PAIR_INSTRUCTIONS 1
MRT_INLINE vi vi_load_cell_pairs(const uint8_t *low, const uint8_t *high) {
    return _mm_unpacklo_epi8(_mm_unpacklo_epi8(load_cell(low), load_cell(high)), (vi){0});
}
MRT_INLINE vi vi_load_neighbour_pairs(const uint8_t *from) { return vi_load_cell_pairs(from, from + LANES); }

MRT_INLINE vi vi_load_two_cells(const uint8_t *first, const uint8_t *second) {
    return _mm_unpacklo_epi8(_mm_unpacklo_epi32(load_cell(first), load_cell(second)), (vi){0});
}

MRT_INLINE vi vi_max_bytes(vi a, vi b) { return _mm_max_epu8(a, b); }

#endif
