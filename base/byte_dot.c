#include "base/byte_dot.h"

#include "base/os_cpu.h"

#include <stdatomic.h>
#if defined(__x86_64__)
#include "base/x86_features.h"
#endif

static atomic_bool forbidden;

/* A bit for each instruction set. MRT_ISA_AUTO's is always set, so that 0 can mean "not looked up yet". */
static unsigned find_sets_with_byte_dot(void) {
    unsigned sets = 1U << MRT_ISA_AUTO;
#if defined(MRT_EMULATE_AVX512) /* which emulates both kinds of VNNI too */
    sets |= 1U << MRT_ISA_AVX2 | 1U << MRT_ISA_AVX512;
#elif defined(__x86_64__)
    x86_features features = read_x86_features();
    if (has_avx_vnni(features))
        sets |= 1U << MRT_ISA_AVX2;
    if (has_avx512_vnni(features))
        sets |= 1U << MRT_ISA_AVX512;
#else
    if (mrt_os_has_neon_dotprod())
        sets |= 1U << MRT_ISA_NEON;
#endif
    return sets;
}

bool mrt_isa_has_byte_dot(mrt_isa isa) {
    static atomic_uint sets; /* kept, because a hypervisor takes microseconds over CPUID */
    if (!sets)
        sets = find_sets_with_byte_dot();
    return !forbidden && (sets >> isa & 1);
}

void mrt_isa_forbid_byte_dot(bool forbid) { forbidden = forbid; }
