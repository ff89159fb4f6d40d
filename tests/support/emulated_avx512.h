/* With -DMATRT_EMULATE_AVX512=ON this comes first in each AVX-512 kernel file, which is then compiled for
 * AVX2. SIMDe supplies the intrinsics. Those that SIMDe 0.7.4 lacks are made here from two AVX2 halves. */
#ifndef MRT_TESTS_EMULATED_AVX512_H
#define MRT_TESTS_EMULATED_AVX512_H
#pragma GCC system_header

#include <immintrin.h>

#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

typedef union emulated_vector {
    __m512 floats;
    __m512i ints;
    __m256 float_halves[2];
    __m256i int_halves[2];
    int lanes[16];
} emulated_vector;

typedef union emulated_half {
    __m256i whole;
    __m128i parts[2];
} emulated_half;

static inline __m512i emulated_cvtps_epi32(__m512 a) {
    emulated_vector v = {.floats = a};
    return (emulated_vector){
        .int_halves = {_mm256_cvtps_epi32(v.float_halves[0]), _mm256_cvtps_epi32(v.float_halves[1])}}
        .ints;
}

static inline __m512i emulated_cvtepu8_epi32(__m128i a) {
    return (emulated_vector){
        .int_halves = {_mm256_cvtepu8_epi32(a), _mm256_cvtepu8_epi32(_mm_srli_si128(a, 8))}}
        .ints;
}

static inline __m512i emulated_cvtepu16_epi32(__m256i a) {
    emulated_half h = {a};
    return (emulated_vector){
        .int_halves = {_mm256_cvtepu16_epi32(h.parts[0]), _mm256_cvtepu16_epi32(h.parts[1])}}
        .ints;
}

static inline __m128i emulated_cvtepi32_epi8(__m512i a) {
    unsigned char bytes[16];
    for (int i = 0; i < 16; i++)
        bytes[i] = (unsigned char)(emulated_vector){.ints = a}.lanes[i];
    return _mm_loadu_si128((const __m128i *)bytes);
}

static inline __m512 emulated_cvtph_ps(__m256i a) {
    emulated_half h = {a};
    return (emulated_vector){.float_halves = {_mm256_cvtph_ps(h.parts[0]), _mm256_cvtph_ps(h.parts[1])}}
        .floats;
}

/* These two touch only the lanes in the mask, so a guard page catches what the hardware would. */
static __attribute__((noinline, unused)) __m512 emulated_maskz_loadu_ps(__mmask16 mask, const void *from) {
    emulated_vector v = {.lanes = {0}};
    for (int i = 0; i < 16; i++)
        if (mask >> i & 1)
            __builtin_memcpy(&v.lanes[i], (const float *)from + i, sizeof(float));
    return v.floats;
}

static __attribute__((noinline, unused)) void emulated_mask_storeu_ps(void *to, __mmask16 mask, __m512 a) {
    emulated_vector v = {.floats = a};
    for (int i = 0; i < 16; i++)
        if (mask >> i & 1)
            __builtin_memcpy((float *)to + i, &v.lanes[i], sizeof(float));
}

/* Without optimisation, the compiler's own are macros. */
#undef _mm512_cvtps_ph
#undef _mm512_roundscale_ps

/* SIMDe's alias for this one has the wrong arguments. */
#undef _mm512_madd_epi16
#define _mm512_madd_epi16 simde_mm512_madd_epi16

#define _mm512_cvtps_epi32 emulated_cvtps_epi32
#define _mm512_cvtepu8_epi32 emulated_cvtepu8_epi32
#define _mm512_cvtepu16_epi32 emulated_cvtepu16_epi32
#define _mm512_cvtepi32_epi8 emulated_cvtepi32_epi8
#define _mm512_cvtph_ps emulated_cvtph_ps
#define _mm512_maskz_loadu_ps emulated_maskz_loadu_ps
#define _mm512_mask_storeu_ps emulated_mask_storeu_ps
#define _mm512_cvtps_ph(a, rounding)                                                                         \
    _mm256_setr_m128i(_mm256_cvtps_ph((emulated_vector){.floats = (a)}.float_halves[0], rounding),           \
                      _mm256_cvtps_ph((emulated_vector){.floats = (a)}.float_halves[1], rounding))
#define _mm512_roundscale_ps(a, rounding)                                                                    \
    ((emulated_vector){                                                                                      \
        .float_halves = {_mm256_round_ps((emulated_vector){.floats = (a)}.float_halves[0], rounding),        \
                         _mm256_round_ps((emulated_vector){.floats = (a)}.float_halves[1], rounding)}}       \
         .floats)

#endif
