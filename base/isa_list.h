/* The instruction sets that kernels are compiled for, chosen by what the compiler targets. The build reads
 * this list too (cmake/isas.cmake), so it is the only one.
 *
 * A row is X(table, name, isa, lanes, compiler flags), and the set's vector operations are base/simd/NAME.h.
 * MRT_VECTOR_ISAS has the narrowest set first. MRT_BYTE_DOT_ISAS has the sets that may have the instructions
 * of base/byte_dot.h, with the flags that add those. */
#ifndef MRT_BASE_ISA_LIST_H
#define MRT_BASE_ISA_LIST_H

#if defined(MRT_WITHOUT_SIMD)
#define MRT_VECTOR_ISAS(X, table)

#elif defined(__x86_64__) && defined(MRT_ONLY_AVX2) /* a build for tests, which takes half the time */
#define MRT_VECTOR_ISAS(X, table) X(table, avx2, MRT_ISA_AVX2, 8, "-mavx2 -mfma -mf16c")
#define MRT_BYTE_DOT_ISAS(X, table) X(table, avx2_dot, MRT_ISA_AVX2, 8, "-mavxvnni")

#elif defined(__x86_64__)
#define MRT_VECTOR_ISAS(X, table)                                                                            \
    X(table, sse2, MRT_ISA_SSE2, 4, "")                                                                      \
    X(table, avx2, MRT_ISA_AVX2, 8, "-mavx2 -mfma -mf16c")                                                   \
    X(table, avx512, MRT_ISA_AVX512, 16, "-mavx2 -mfma -mf16c -mavx512f -mavx512bw -mavx512dq -mavx512vl")
#define MRT_BYTE_DOT_ISAS(X, table)                                                                          \
    X(table, avx2_dot, MRT_ISA_AVX2, 8, "-mavxvnni")                                                         \
    X(table, avx512_dot, MRT_ISA_AVX512, 16, "-mavx512vnni")

#elif defined(__i386__) /* whose 8 registers are too few for the tiles of AVX-512 */
#define MRT_VECTOR_ISAS(X, table)                                                                            \
    X(table, sse2, MRT_ISA_SSE2, 4, "")                                                                      \
    X(table, avx2, MRT_ISA_AVX2, 8, "-mavx2 -mfma -mf16c")

#elif defined(__aarch64__)
#define MRT_VECTOR_ISAS(X, table) X(table, neon, MRT_ISA_NEON, 4, "")
#define MRT_BYTE_DOT_ISAS(X, table) X(table, neon_dot, MRT_ISA_NEON, 4, "-march=armv8.2-a+dotprod")

#elif defined(__arm__) && defined(__ARM_NEON)
#define MRT_VECTOR_ISAS(X, table) X(table, neon, MRT_ISA_NEON, 4, "")

#elif defined(__arm__) && defined(__ARM_FP) && __ARM_ARCH >= 7 && __ARM_ARCH_PROFILE == 'A'
#define MRT_VECTOR_ISAS(X, table) X(table, neon, MRT_ISA_NEON, 4, "-mfpu=neon")

#elif defined(__wasm__)
#define MRT_VECTOR_ISAS(X, table) X(table, simd128, MRT_ISA_SIMD128, 4, "-msimd128")

#else
#define MRT_VECTOR_ISAS(X, table)
#endif

#ifndef MRT_BYTE_DOT_ISAS
#define MRT_BYTE_DOT_ISAS(X, table)
#endif

#define MRT_COMPILED_ISAS(X, table) X(table, generic, MRT_ISA_GENERIC, 4, "") MRT_VECTOR_ISAS(X, table)

#endif
