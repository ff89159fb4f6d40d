/* How a kernel is written once and chosen at run time.
 *
 * The build compiles every file named *_kernels.c once for each set of base/isa_list.h, against base/simd.h.
 * Such a file exports one table, and its header declares it:
 *
 *     typedef struct relu_kernels { void (*run)(float *data, size_t count); } relu_kernels;
 *     MRT_DECLARE_KERNELS(relu_kernels);                           // relu_kernels.h
 *     MRT_DEFINE_KERNELS(relu_kernels) = {.run = run};             // relu_kernels.c
 *     relu_kernels_for(mrt_isa_current())->run(data, count);       // the caller
 */
#ifndef MRT_BASE_DISPATCH_H
#define MRT_BASE_DISPATCH_H

#include "base/compiler.h"
#include "base/isa_list.h"

#include <matrt/cpu.h>

#define MRT_KERNELS_EXTERN(table, suffix, isa, lanes, flags) extern const struct table mrt_##table##_##suffix;
#define MRT_KERNELS_CASE(table, suffix, isa, lanes, flags)                                                   \
    case isa:                                                                                                \
        return &mrt_##table##_##suffix;

#define MRT_DECLARE_KERNELS(table)                                                                           \
    MRT_COMPILED_ISAS(MRT_KERNELS_EXTERN, table)                                                             \
    static inline const struct table *table##_for(mrt_isa isa) {                                             \
        switch (isa) {                                                                                       \
        default: MRT_COMPILED_ISAS(MRT_KERNELS_CASE, table)                                                  \
        }                                                                                                    \
    }                                                                                                        \
    struct table

#define MRT_KERNELS_JOIN(table, suffix) mrt_##table##_##suffix
#define MRT_KERNELS_NAME(table, suffix) MRT_KERNELS_JOIN(table, suffix)
#define MRT_DEFINE_KERNELS(table) const struct table MRT_KERNELS_NAME(table, MRT_ISA_SUFFIX)

#define MRT_LANES_CASE(table, suffix, each, lanes, flags) isa == (each) ? (lanes):

/* The floats in one vector of `isa`, or 0 if it is not compiled in. */
static inline int isa_lanes(mrt_isa isa) { return MRT_COMPILED_ISAS(MRT_LANES_CASE, ) 0; }

/* Whether the current set was forced, by mrt_isa_force or by MATRT_ISA. */
MRT_PRIVATE_API bool mrt_isa_is_forced(void);

#endif
