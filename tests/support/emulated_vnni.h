/* With -DMATRT_EMULATE_AVX512=ON this comes first in the kernels for AVX-VNNI and AVX-512 VNNI, and makes
 * their one instruction from AVX2's. It follows emulated_avx512.h where both are used. */
#ifndef MRT_TESTS_EMULATED_VNNI_H
#define MRT_TESTS_EMULATED_VNNI_H
#pragma GCC system_header

#include <immintrin.h>

/* Each lane gains the four products of its unsigned bytes in `a` and its signed bytes in `b`. */
static inline __m256i emulated_dpbusd_256(__m256i sum, __m256i a, __m256i b) {
    __m256i even = _mm256_madd_epi16(_mm256_and_si256(a, _mm256_set1_epi16(0xFF)),
                                     _mm256_srai_epi16(_mm256_slli_epi16(b, 8), 8));
    __m256i odd = _mm256_madd_epi16(_mm256_srli_epi16(a, 8), _mm256_srai_epi16(b, 8));
    return _mm256_add_epi32(sum, _mm256_add_epi32(even, odd));
}

#define __AVXVNNI__ 1
#undef _mm256_dpbusd_avx_epi32
#define _mm256_dpbusd_avx_epi32 emulated_dpbusd_256

#ifdef MRT_TESTS_EMULATED_AVX512_H
#include <simde/x86/avx512/dpbusd.h>
#define __AVX512VNNI__ 1
#endif

#endif
