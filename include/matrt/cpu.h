/* The CPU, and which instruction set's kernels run on it. Any thread may call these. */
#ifndef MATRT_CPU_H
#define MATRT_CPU_H

#include "status.h"

MRT_BEGIN_DECLS

typedef enum mrt_isa {
    MRT_ISA_AUTO = 0, /* the widest that the CPU and the OS support */
    MRT_ISA_GENERIC,
    MRT_ISA_SSE2,
    MRT_ISA_AVX2, /* with FMA and F16C */
    MRT_ISA_AVX512,
    MRT_ISA_NEON,   /* of 64-bit or 32-bit ARM */
    MRT_ISA_SIMD128 /* of WebAssembly */
} mrt_isa;

/* The enumerator's last word in lower case, such as "avx2"; NULL past the last, so a loop can list them. */
MRT_API const char *mrt_isa_name(mrt_isa isa);

/* Whether this build and this machine can run `isa`. */
MRT_API bool mrt_isa_supported(mrt_isa isa);

/* The instruction set in use; never MRT_ISA_AUTO. */
MRT_API mrt_isa mrt_isa_current(void);

/* Forces an instruction set for the whole process, which also keeps ops away from OpenBLAS; MRT_ISA_AUTO
 * undoes it. The environment variable MATRT_ISA does the same at first use, and a bad value there goes to the
 * diagnostic callback. An op with weights keeps the set that it was created under. */
MRT_API mrt_status mrt_isa_force(mrt_isa isa);

/* The machine's packing: the floats in one vector of the current instruction set (4, 8 or 16). */
MRT_API int mrt_native_elempack(void);

typedef struct mrt_cpu_info {
    char name[64];
    size_t l1_bytes, l2_bytes, l3_bytes; /* data caches; typical sizes where the system does not say */
    size_t reserved[8];
} mrt_cpu_info;

/* Owned by the library, and never changes. */
MRT_API const mrt_cpu_info *mrt_cpu(void);

/* Times a loop of independent multiply-adds in the current instruction set, on the calling thread, for about
 * `seconds`, and returns its best rate: the ceiling for any kernel on this core. */
MRT_API double mrt_cpu_peak_gflops(double seconds);

MRT_END_DECLS

#endif
