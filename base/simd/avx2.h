/* The words of the vector vocabulary that are particular to AVX2 with FMA and F16C. generic.h documents
 * them. */
#ifndef MRT_BASE_SIMD_AVX2_H
#define MRT_BASE_SIMD_AVX2_H

#include <immintrin.h>

#include "base/simd/x86.h"

#define MRT_ISA_SUFFIX avx2
#define LANES 8
#define VECTOR_REGISTERS 16

#if defined(__x86_64__)
#define REGISTER_PREFIX "xmm"
#define FMA_IN_PLACE(sum, a, b) __asm__("vfmadd231ps %2, %1, %0" : "+x"(sum) : "x"(a), "x"(b))

/* 4x3 leaves 3 registers for weights and 1 for the broadcast, and takes fewer loads than 6x2. */
#define TILE_ROWS 4
#define TILE_VECTORS 3
#else
/* 32-bit code has only 8 of the registers. The tile fits in them, and other kernels spill. */
#define TILE_ROWS 3
#define TILE_VECTORS 2
#endif
#define SCALARS_IN_REGISTER 0

typedef __m256 vf;
typedef __m256i vi;
typedef __m256 vmask;

MRT_INLINE vf vf_set(float value) { return _mm256_set1_ps(value); }
MRT_INLINE vf vf_load(const float *from) { return _mm256_loadu_ps(from); }
MRT_INLINE void vf_store(float *to, vf value) { _mm256_storeu_ps(to, value); }

MRT_INLINE vf vf_load_first(const float *from, size_t count) {
    vi lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    return _mm256_maskload_ps(from, _mm256_cmpgt_epi32(_mm256_set1_epi32((int)count), lanes));
}

/* In pieces, because a masked store is microcoded on AMD's cores before Zen 4. */
MRT_INLINE void vf_store_first(float *to, vf value, size_t count) {
    __m128 rest = _mm256_castps256_ps128(value);
    if (count & 8)
        vf_store(to, value);
    if (count & 4) {
        _mm_storeu_ps(to, rest);
        rest = _mm256_extractf128_ps(value, 1);
        to += 4;
    }
    if (count & 2) {
        _mm_storeu_si64(to, _mm_castps_si128(rest));
        rest = _mm_movehl_ps(rest, rest);
        to += 2;
    }
    if (count & 1)
        _mm_store_ss(to, rest);
}

MRT_INLINE vf vf_sqrt(vf a) { return _mm256_sqrt_ps(a); }
MRT_INLINE vf vf_min(vf a, vf b) { return _mm256_min_ps(a, b); }
MRT_INLINE vf vf_max(vf a, vf b) { return _mm256_max_ps(a, b); }
MRT_INLINE vf vf_fma(vf a, vf b, vf c) { return _mm256_fmadd_ps(a, b, c); }
MRT_INLINE vf vf_fnma(vf a, vf b, vf c) { return _mm256_fnmadd_ps(a, b, c); }

MRT_INLINE vmask vf_less(vf a, vf b) { return _mm256_cmp_ps(a, b, _CMP_LT_OQ); }
MRT_INLINE vmask vf_equal(vf a, vf b) { return _mm256_cmp_ps(a, b, _CMP_EQ_OQ); }
MRT_INLINE bool vf_any_nan(vf a, vf b) { return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_UNORD_Q)); }
MRT_INLINE vmask vf_less_equal(vf a, vf b) { return _mm256_cmp_ps(a, b, _CMP_LE_OQ); }
MRT_INLINE vmask vmask_and_not(vmask a, vmask b) { return _mm256_andnot_ps(b, a); }
MRT_INLINE unsigned vmask_bits(vmask mask) { return (unsigned)_mm256_movemask_ps(mask); }
MRT_INLINE vf vf_select(vmask mask, vf yes, vf no) { return _mm256_blendv_ps(no, yes, mask); }

MRT_INLINE vf vf_permute(vf a, vi lanes) { return _mm256_permutevar8x32_ps(a, lanes); }

MRT_INLINE vi vi_round(vf a) { return _mm256_cvtps_epi32(a); }
MRT_INLINE vi vi_min(vi a, vi b) { return _mm256_min_epi32(a, b); }
MRT_INLINE vi vi_max(vi a, vi b) { return _mm256_max_epi32(a, b); }
MRT_INLINE vi vi_dot_halves(vi a, vi b) { return _mm256_madd_epi16(a, b); }

MRT_INLINE vi vi_load_u8(const void *from) { return _mm256_cvtepu8_epi32(_mm_loadu_si64(from)); }
MRT_INLINE vi vi_load_u16(const void *from) { return _mm256_cvtepu16_epi32(_mm_loadu_si128(from)); }
MRT_INLINE void vi_store_u8(void *to, vi value) {
    __m128i halves = _mm_packs_epi32(_mm256_castsi256_si128(value), _mm256_extracti128_si256(value, 1));
    _mm_storeu_si64(to, _mm_packus_epi16(halves, halves));
}
MRT_INLINE void vi_store_high_halves(void *to, vi first, vi second) {
    vi by_block = _mm256_packus_epi32(_mm256_srli_epi32(first, 16), _mm256_srli_epi32(second, 16));
    _mm256_storeu_si256(to, _mm256_permute4x64_epi64(by_block, _MM_SHUFFLE(3, 1, 2, 0)));
}

MRT_INLINE void vi_gather_pairs(vi *low, vi *high, const uint8_t *base, const uint32_t *offsets) {
    vf first = _mm256_setr_m128(load_two_pairs(base, offsets), load_two_pairs(base, offsets + 4));
    vf second = _mm256_setr_m128(load_two_pairs(base, offsets + 2), load_two_pairs(base, offsets + 6));
    *low = (vi)_mm256_shuffle_ps(first, second, _MM_SHUFFLE(2, 0, 2, 0));
    *high = (vi)_mm256_shuffle_ps(first, second, _MM_SHUFFLE(3, 1, 3, 1));
}

MRT_INLINE void vi_zip(vi out[2], vi a, vi b, size_t size) {
    switch (size) {
    case 1: out[0] = _mm256_unpacklo_epi8(a, b), out[1] = _mm256_unpackhi_epi8(a, b); break;
    case 2: out[0] = _mm256_unpacklo_epi16(a, b), out[1] = _mm256_unpackhi_epi16(a, b); break;
    case 4: out[0] = _mm256_unpacklo_epi32(a, b), out[1] = _mm256_unpackhi_epi32(a, b); break;
    case 8: out[0] = _mm256_unpacklo_epi64(a, b), out[1] = _mm256_unpackhi_epi64(a, b); break;
    default: out[0] = _mm256_permute2x128_si256(a, b, 0x20), out[1] = _mm256_permute2x128_si256(a, b, 0x31);
    }
}

#define ROUNDING_INSTRUCTIONS 1
MRT_INLINE vf vf_trunc(vf a) { return _mm256_round_ps(a, _MM_FROUND_TO_ZERO); }
MRT_INLINE vf vf_floor(vf a) { return _mm256_round_ps(a, _MM_FROUND_TO_NEG_INF); }
MRT_INLINE vf vf_ceil(vf a) { return _mm256_round_ps(a, _MM_FROUND_TO_POS_INF); }
MRT_INLINE vf vf_nearest(vf a) { return _mm256_round_ps(a, _MM_FROUND_TO_NEAREST_INT); }

#define F16_INSTRUCTIONS 1
MRT_INLINE vf vf_load_f16(const void *from) { return _mm256_cvtph_ps(_mm_loadu_si128(from)); }
MRT_INLINE void vf_store_f16(void *to, vf value) {
    _mm_storeu_si128(to, _mm256_cvtps_ph(value, _MM_FROUND_TO_NEAREST_INT));
}

/* 8-bit arithmetic, with and without AVX-VNNI. bytes_generic.h documents these. */
#define BYTE_DOT_SIGNED 0
#define PAIR_DOT_COST 1.45
#define VECTOR_CONSTRAINT "x"

#if defined(__AVXVNNI__)
#define BYTE_DOT_FORM BYTE_DOT_OWN
#define QUAD_DOT_COST 1.1
#define BYTE_TILE_ROWS 6
MRT_INLINE vi vi_dot_quads(vi sum, vi weights, const uint8_t *quads, size_t index) {
    return _mm256_dpbusd_avx_epi32(sum, _mm256_set1_epi32(load_quad(quads + 4 * index)), weights);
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

/* The addition is in assembly because compilers are free to reorder integer sums, and would spill a tile's
 * registers to do so. */
MRT_INLINE vi vi_dot_pairs(vi sum, vi a, vi b) {
    __asm__("vpaddd %1, %0, %0" : "+x"(sum) : "x"(_mm256_madd_epi16(a, b)));
    return sum;
}

#define BYTE_NARROWING_SATURATES 1
MRT_INLINE vi vi_narrow_to_bytes(const vi values[4], int offset) {
    vi low = _mm256_packs_epi32(values[0], values[1]);
    vi high = _mm256_packs_epi32(values[2], values[3]);
    if (!__builtin_constant_p(offset) || offset != 0) {
        low = _mm256_adds_epi16(low, _mm256_set1_epi16((short)offset));
        high = _mm256_adds_epi16(high, _mm256_set1_epi16((short)offset));
    }
    vi by_block = _mm256_packus_epi16(low, high);
    return _mm256_permutevar8x32_epi32(by_block, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
}

/* Each 128-bit half of `cells` holds two cells, one after the other. Lane i of the result takes bytes i and 8
 * + i, as 16-bit halves. So its shuffle indices are i, 0x80, 8 + i and 0x80, where 0x80 gives a zero. */
MRT_INLINE vi pair_up_cells(vi cells) {
    vi first_pair = _mm256_set1_epi32((int)0x80088000);
    vi lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    return _mm256_shuffle_epi8(cells, first_pair | lanes | _mm256_slli_epi32(lanes, 16));
}

#define CELL_PAIR_INSTRUCTIONS 1
MRT_INLINE vi vi_load_cell_pairs(const uint8_t *low, const uint8_t *high) {
    vi first = _mm256_broadcastq_epi64(_mm_loadu_si64(low));
    vi second = _mm256_broadcastq_epi64(_mm_loadu_si64(high));
    return pair_up_cells(_mm256_blend_epi32(first, second, 0xCC));
}
MRT_INLINE vi vi_load_neighbour_pairs(const uint8_t *from) {
    return pair_up_cells(_mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)from)));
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
