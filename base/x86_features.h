/* Which x86 kernels a CPU and its OS can run. The compilers' __builtin_cpu_supports will not do: gcc 12's
 * finds no feature on a CPU from any vendor but Intel and AMD. */
#ifndef MRT_BASE_X86_FEATURES_H
#define MRT_BASE_X86_FEATURES_H

#include <cpuid.h>
#include <matrt/cpu.h>

typedef struct x86_features {
    unsigned leaf1_ecx, leaf7_ebx;
    unsigned xcr0; /* the registers that the OS saves */
    unsigned leaf7_ecx, leaf7_1_eax;
} x86_features;

static inline x86_features read_x86_features(void) {
    x86_features features = {0};
    unsigned unused, last_subleaf = 0;
    /* These write nothing for a leaf past the CPU's last, for which CPUID would give another leaf's bits. */
    __get_cpuid(1, &unused, &unused, &features.leaf1_ecx, &unused);
    __get_cpuid_count(7, 0, &last_subleaf, &features.leaf7_ebx, &features.leaf7_ecx, &unused);
    if (last_subleaf >= 1)
        __get_cpuid_count(7, 1, &features.leaf7_1_eax, &unused, &unused, &unused);
    if (features.leaf1_ecx & bit_OSXSAVE) /* without it, XGETBV faults */
        __asm__ volatile("xgetbv" : "=a"(features.xcr0), "=d"(unused) : "c"(0));
    return features;
}

static inline bool has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

/* A virtual machine can hide any one feature, so none is inferred from another. macOS leaves AVX-512 out of
 * XCR0 until a thread first uses it, and so gets AVX2: before 12.2 it could also lose the mask registers. */
static inline mrt_isa widest_x86_isa(x86_features features) {
    enum { XMM_AND_YMM = 0x06, MASKS_AND_ZMM = 0xE0 };
    if (!has_all(features.xcr0, XMM_AND_YMM) || !has_all(features.leaf1_ecx, bit_AVX | bit_FMA | bit_F16C) ||
        !has_all(features.leaf7_ebx, bit_AVX2))
        return MRT_ISA_SSE2;
    if (!has_all(features.xcr0, MASKS_AND_ZMM) ||
        !has_all(features.leaf7_ebx, bit_AVX512F | bit_AVX512BW | bit_AVX512DQ | bit_AVX512VL))
        return MRT_ISA_AVX2;
    return MRT_ISA_AVX512;
}

/* Older compilers have no names for these bits. */
enum { LEAF7_1_AVX_VNNI = 1 << 4, LEAF7_AVX512_VNNI = 1 << 11 };

static inline bool has_avx_vnni(x86_features features) { return features.leaf7_1_eax & LEAF7_1_AVX_VNNI; }
static inline bool has_avx512_vnni(x86_features features) { return features.leaf7_ecx & LEAF7_AVX512_VNNI; }

#endif
