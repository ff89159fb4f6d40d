/* Which instruction sets this machine can run, and which one is in use. */
#include "base/dispatch.h"
#include "base/error.h"
#include "base/os_cpu.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#if defined(__x86_64__) || defined(__i386__)
#include "base/x86_features.h"
#endif

/* In the order of mrt_isa. */
static const char *const names[] = {"auto", "generic", "sse2", "avx2", "avx512", "neon", "simd128"};

/* The set in use, with FORCED added if it was asked for; 0 until the first use. */
static atomic_int choice;
enum { FORCED = 0x100 };

const char *mrt_isa_name(mrt_isa isa) { return (size_t)isa < MRT_COUNT_OF(names) ? names[isa] : NULL; }

bool mrt_isa_supported(mrt_isa isa) {
#if defined(__x86_64__) || defined(__i386__)
#ifdef MRT_EMULATE_AVX512 /* a build for tests, whose AVX-512 kernels are made of AVX2 instructions */
    if (isa == MRT_ISA_AVX512)
        isa = MRT_ISA_AVX2;
#endif
    static _Atomic mrt_isa widest; /* kept, because a hypervisor takes microseconds over CPUID */
    if (!widest)
        widest = widest_x86_isa(read_x86_features());
    if (isa > widest)
        return false;
#endif
    /* The first test is a constant, so a program for another CPU does not link the system's queries. */
    if (isa_lanes(MRT_ISA_NEON) != 0 && isa == MRT_ISA_NEON && !mrt_os_has_neon())
        return false;
    return isa == MRT_ISA_AUTO || isa_lanes(isa) != 0;
}

/* The value of `choice` for a request. MRT_ISA_AUTO picks the last set that this machine supports. */
static int choice_for(mrt_isa isa) {
    if (isa != MRT_ISA_AUTO)
        return (int)isa | FORCED;
    int widest = (int)MRT_COUNT_OF(names) - 1;
    while (!mrt_isa_supported((mrt_isa)widest))
        widest--;
    return widest;
}

static mrt_isa isa_from_environment(void) {
    const char *name = getenv("MATRT_ISA");
    if (!name || !*name)
        return MRT_ISA_AUTO;
    for (size_t isa = 0; isa < MRT_COUNT_OF(names); isa++)
        if (strcmp(name, names[isa]) == 0 && mrt_isa_supported((mrt_isa)isa))
            return (mrt_isa)isa;
    mrt_diagnose("MATRT_ISA is \"%s\", which is not an instruction set of this machine; it is ignored", name);
    return MRT_ISA_AUTO;
}

static int current_choice(void) {
    int current = atomic_load_explicit(&choice, memory_order_relaxed);
    if (MRT_LIKELY(current))
        return current;
    int first = choice_for(isa_from_environment());
    if (atomic_compare_exchange_strong(&choice, &current, first))
        return first;
    return current; /* another thread chose meanwhile */
}

mrt_isa mrt_isa_current(void) { return (mrt_isa)(current_choice() & ~FORCED); }

bool mrt_isa_is_forced(void) { return current_choice() & FORCED; }

int mrt_native_elempack(void) { return isa_lanes(mrt_isa_current()); }

mrt_status mrt_isa_force(mrt_isa isa) {
    if (!mrt_isa_name(isa))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "isa: %d is not an instruction set", (int)isa);
    if (!mrt_isa_supported(isa))
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "isa: this machine cannot run %s", names[isa]);
    atomic_store(&choice, choice_for(isa));
    return MRT_OK;
}
