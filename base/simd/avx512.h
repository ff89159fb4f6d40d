/* The words of the vector vocabulary that are particular to AVX-512 (F, BW, DQ and VL). generic.h documents
 * them. */
#ifndef MRT_BASE_SIMD_AVX512_H
#define MRT_BASE_SIMD_AVX512_H

#include <immintrin.h>

#include "base/simd/x86.h"

#define MRT_ISA_SUFFIX avx512
#define LANES 16
#define VECTOR_REGISTERS 32
#ifdef __AVX512F__ /* not when the tests emulate it */
#define REGISTER_PREFIX "xmm"
#define FMA_IN_PLACE(sum, a, b) __asm__("vfmadd231ps %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b))
#endif

/* 6x4 leaves 4 registers for weights and the rest for broadcasts. */
#define TILE_ROWS 6
#define TILE_VECTORS 4
#define SCALARS_IN_REGISTER 0

typedef __m512 vf;
typedef __m512i vi;
typedef __mmask16 vmask;

MRT_INLINE vf vf_set(float value) { return _mm512_set1_ps(value); }
MRT_INLINE vf vf_load(const float *from) { return _mm512_loadu_ps(from); }
MRT_INLINE void vf_store(float *to, vf value) { _mm512_storeu_ps(to, value); }

MRT_INLINE vmask first_lanes(size_t count) { return (vmask)((1U << count) - 1); }
MRT_INLINE vf vf_load_first(const float *from, size_t count) {
    return _mm512_maskz_loadu_ps(first_lanes(count), from);
}
MRT_INLINE void vf_store_first(float *to, vf value, size_t count) {
    _mm512_mask_storeu_ps(to, first_lanes(count), value);
}

MRT_INLINE vf vf_sqrt(vf a) { return _mm512_sqrt_ps(a); }
MRT_INLINE vf vf_min(vf a, vf b) { return _mm512_min_ps(a, b); }
MRT_INLINE vf vf_max(vf a, vf b) { return _mm512_max_ps(a, b); }
MRT_INLINE vf vf_fma(vf a, vf b, vf c) { return _mm512_fmadd_ps(a, b, c); }
MRT_INLINE vf vf_fnma(vf a, vf b, vf c) { return _mm512_fnmadd_ps(a, b, c); }

MRT_INLINE vmask vf_less(vf a, vf b) { return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ); }
MRT_INLINE vmask vf_equal(vf a, vf b) { return _mm512_cmp_ps_mask(a, b, _CMP_EQ_OQ); }
MRT_INLINE bool vf_any_nan(vf a, vf b) { return _mm512_cmp_ps_mask(a, b, _CMP_UNORD_Q); }
MRT_INLINE vmask vf_less_equal(vf a, vf b) { return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ); }
MRT_INLINE vmask vmask_and_not(vmask a, vmask b) { return (vmask)(a & ~b); }
MRT_INLINE unsigned vmask_bits(vmask mask) { return mask; }
MRT_INLINE vf vf_select(vmask mask, vf yes, vf no) { return _mm512_mask_blend_ps(mask, no, yes); }

MRT_INLINE vf vf_permute(vf a, vi lanes) { return _mm512_permutexvar_ps(lanes, a); }

MRT_INLINE vi vi_round(vf a) { return _mm512_cvtps_epi32(a); }
MRT_INLINE vi vi_min(vi a, vi b) { return _mm512_min_epi32(a, b); }
MRT_INLINE vi vi_max(vi a, vi b) { return _mm512_max_epi32(a, b); }
MRT_INLINE vi vi_dot_halves(vi a, vi b) { return _mm512_madd_epi16(a, b); }

MRT_INLINE vi vi_load_u8(const void *from) { return _mm512_cvtepu8_epi32(_mm_loadu_si128(from)); }
MRT_INLINE vi vi_load_u16(const void *from) { return _mm512_cvtepu16_epi32(_mm256_loadu_si256(from)); }
MRT_INLINE void vi_store_u8(void *to, vi value) { _mm_storeu_si128(to, _mm512_cvtepi32_epi8(value)); }
MRT_INLINE void vi_store_high_halves(void *to, vi first, vi second) {
    vi by_block = _mm512_packus_epi32(_mm512_srli_epi32(first, 16), _mm512_srli_epi32(second, 16));
    _mm512_storeu_si512(to, _mm512_permutexvar_epi64(_mm512_set_epi64(7, 5, 3, 1, 6, 4, 2, 0), by_block));
}

/* Block b holds the pairs at offsets 4b and 4b + 1. */
MRT_INLINE vf load_eight_pairs(const uint8_t *base, const uint32_t *offsets) {
    __m256 bottom = _mm256_setr_m128(load_two_pairs(base, offsets), load_two_pairs(base, offsets + 4));
    __m256 top = _mm256_setr_m128(load_two_pairs(base, offsets + 8), load_two_pairs(base, offsets + 12));
    return _mm512_insertf32x8(_mm512_castps256_ps512(bottom), top, 1);
}
MRT_INLINE void vi_gather_pairs(vi *low, vi *high, const uint8_t *base, const uint32_t *offsets) {
    vf first = load_eight_pairs(base, offsets);
    vf second = load_eight_pairs(base, offsets + 2);
    *low = (vi)_mm512_shuffle_ps(first, second, _MM_SHUFFLE(2, 0, 2, 0));
    *high = (vi)_mm512_shuffle_ps(first, second, _MM_SHUFFLE(3, 1, 3, 1));
}

MRT_INLINE void vi_zip(vi out[2], vi a, vi b, size_t size) {
    switch (size) {
    case 1: out[0] = _mm512_unpacklo_epi8(a, b), out[1] = _mm512_unpackhi_epi8(a, b); break;
    case 2: out[0] = _mm512_unpacklo_epi16(a, b), out[1] = _mm512_unpackhi_epi16(a, b); break;
    case 4: out[0] = _mm512_unpacklo_epi32(a, b), out[1] = _mm512_unpackhi_epi32(a, b); break;
    case 8: out[0] = _mm512_unpacklo_epi64(a, b), out[1] = _mm512_unpackhi_epi64(a, b); break;
    case 32: out[0] = _mm512_shuffle_i32x4(a, b, 0x44), out[1] = _mm512_shuffle_i32x4(a, b, 0xEE); break;
    default:
        out[0] = _mm512_permutex2var_epi64(a, _mm512_set_epi64(11, 10, 3, 2, 9, 8, 1, 0), b);
        out[1] = _mm512_permutex2var_epi64(a, _mm512_set_epi64(15, 14, 7, 6, 13, 12, 5, 4), b);
    }
}

#define F16_INSTRUCTIONS 1
MRT_INLINE vf vf_load_f16(const void *from) { return _mm512_cvtph_ps(_mm256_loadu_si256(from)); }

/* Unoptimised, gcc makes these intrinsics macros that pass -1 as a mask. */
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wsign-conversion"
MRT_INLINE void vf_store_f16(void *to, vf value) {
    _mm256_storeu_si256(to, _mm512_cvtps_ph(value, _MM_FROUND_TO_NEAREST_INT));
}

#define ROUNDING_INSTRUCTIONS 1
MRT_INLINE vf vf_trunc(vf a) { return _mm512_roundscale_ps(a, _MM_FROUND_TO_ZERO); }
MRT_INLINE vf vf_floor(vf a) { return _mm512_roundscale_ps(a, _MM_FROUND_TO_NEG_INF); }
MRT_INLINE vf vf_ceil(vf a) { return _mm512_roundscale_ps(a, _MM_FROUND_TO_POS_INF); }
MRT_INLINE vf vf_nearest(vf a) { return _mm512_roundscale_ps(a, _MM_FROUND_TO_NEAREST_INT); }
#pragma GCC diagnostic pop

/* 8-bit arithmetic, with and without VNNI. bytes_generic.h documents these. */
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
    return _mm512_dpbusd_epi32(sum, _mm512_set1_epi32(load_quad(quads + 4 * index)), weights);
}
#else
#define BYTE_DOT_FORM BYTE_DOT_SATURATING
#define QUAD_DOT_COST 3.0
#define BYTE_TILE_ROWS 4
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
    return _mm512_permutexvar_epi32(_mm512_loadu_si512(order), by_block);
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
